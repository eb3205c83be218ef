"""Sets the solvers' answers, error estimates and warnings against independent answers."""
