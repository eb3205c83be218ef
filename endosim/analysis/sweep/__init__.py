"""Many runs over a grid or a table of parameter values."""
