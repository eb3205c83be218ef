"""Measures a change of state against the state itself, part by part."""

import numpy as np

from endosim.native.function import Array
from endosim.solvers.grid.dynamics import Dynamics


class Scales:
    """Divides the state into parts: each amount, and each row of each population."""

    def __init__(self, dynamics: Dynamics) -> None:
        places = dynamics.view(np.arange(dynamics.size))
        self.names = list(dynamics.well_mixed.names)
        parts = list(places.scalars[1:, None])
        for domain, rows in zip(dynamics.domains, places.populations, strict=True):
            name = domain.population.name
            self.names += [f"the density of {name!r}", *[f"what {name!r} holds"] * (len(rows) - 1)]
            parts += [row.ravel() for row in rows]
        self.entries = np.concatenate([np.empty(0, dtype=np.int64), *parts])
        """The places in the vector that belong to a part."""
        self._lengths = np.array([len(part) for part in parts], dtype=np.int64)
        self._starts = np.cumsum(self._lengths) - self._lengths
        self.peaks = np.zeros(len(parts))

    def sizes(self, vector: Array) -> Array:
        """Each part's sum of absolute values."""
        values = np.abs(vector[self.entries])
        return np.add.reduceat(values, self._starts) if len(values) else values

    def observe(self, vector: Array) -> None:
        np.fmax(self.peaks, self.sizes(vector), out=self.peaks)

    def changes(self, old: Array, new: Array, floor: float) -> Array:
        """Relative to each part's size, or to `floor` times its peak where that is larger."""
        scale = np.max([self.sizes(old), self.sizes(new), floor * self.peaks], axis=0)
        return np.nan_to_num(self.sizes(new - old) / np.maximum(scale, 1e-300), nan=np.inf)

    def distance(self, old: Array, new: Array, floor: float) -> float:
        return float(self.changes(old, new, floor).max(initial=0))

    def units(self, vector: Array, floor: float) -> Array:
        """For each entry, a unit in which its part has a Euclidean length of about 1."""
        values = vector[self.entries]
        lengths = np.sqrt(np.add.reduceat(values**2, self._starts))
        lengths = np.maximum(lengths, floor * self.peaks / np.sqrt(self._lengths))
        least = 1e-12 * (lengths.max() or 1.0)
        return self.spread(np.where(lengths > 1e-150, lengths, least))

    def spread(self, by_part: Array) -> Array:
        """One value for each part becomes one for each entry."""
        return np.repeat(by_part, self._lengths)
