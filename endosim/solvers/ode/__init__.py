"""The solver for models with no population."""
