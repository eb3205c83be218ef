"""Puts distributions, densities and rates on a mesh."""
