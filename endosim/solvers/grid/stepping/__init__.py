"""Adaptive time stepping: explicit where that is stable, and linearly implicit elsewhere."""
