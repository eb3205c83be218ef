"""Steady states: time stepping, then pseudo-transient continuation, then a test of stability."""
