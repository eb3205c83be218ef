"""Derivatives of the observables by the parameters."""
