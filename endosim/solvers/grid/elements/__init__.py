"""The discontinuous Galerkin scheme on axes of elements, which may be graded."""
