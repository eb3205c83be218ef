"""Refinement studies: observed orders, and the effect of each bound."""
