"""Time to a given accuracy, against PyPartMC, particula and PySDM. Needs the `bench` extra."""

from benchmarks.peers.comparison import main

__all__ = ["main"]
