"""The paper's theorem on the stability of the steady state."""
