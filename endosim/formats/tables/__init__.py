"""Tables of measurements and of parameter values."""
