"""The finite-volume solver, for the full density or for moments by size."""
