"""Models and solver settings as JSON."""
