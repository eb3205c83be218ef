"""Parameter estimation, with confidence intervals."""
