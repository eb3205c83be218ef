"""Grids, operators, steppers and particles. They know terms and arrays, and no SymPy."""
