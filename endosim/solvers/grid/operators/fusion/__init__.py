"""Fusion on a grid: the rate over pairs of cells, the gain and the loss."""
