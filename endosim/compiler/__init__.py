"""Lowers a model to general terms, and turns their expressions into compiled functions."""
