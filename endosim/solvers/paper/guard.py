"""Tells when an explicit step is too long."""

import numpy as np

from endosim.native.function import Array
from endosim.solvers.facts import NegativeAmount
from endosim.solvers.paper.equations import Equations
from endosim.solvers.well_mixed import TIME

_ROUND_OFF = 1e-12
_SWINGS = 2


class StepTooLong(Exception):
    """What went wrong, and roughly the longest step with which it would not have."""

    def __init__(self, symptom: str, limit: float) -> None:
        super().__init__(symptom, limit)
        self.symptom, self.limit = symptom, limit


class Guard:
    """Raises if a step makes a count or an amount negative, or makes an amount oscillate.

    A CFL bound on rate × step would refuse the paper's own steps, for cells that hold no members.
    """

    def __init__(self, equations: Equations, vector: Array) -> None:
        self._equations = equations
        self._mixed = mixed = equations.dynamics.well_mixed
        self._peaks = np.abs(vector[mixed.amounts])
        self._slopes = np.zeros(len(mixed.names))
        self._swings = np.zeros(len(mixed.names), dtype=int)
        self.facts: dict[int, NegativeAmount] = {}
        """For each amount that the model itself takes below 0."""

    def restart(self) -> None:
        """After an event or a jump in a rate, a slope may turn round for good reason."""
        self._slopes[:] = 0

    def check(self, old: Array, slope: Array, new: Array, length: float) -> None:
        dynamics = self._equations.dynamics
        at = f"at t = {old[TIME] + length:.6g}"
        for domain, counts in zip(dynamics.domains, dynamics.view(new).populations, strict=True):
            if not counts.min() >= -_ROUND_OFF * abs(counts.max()):
                cell = counts.argmin()
                before = dynamics.view(old).populations[domain.number]
                # A population that empties in one step leaves round-off of either sign.
                if counts.flat[cell] >= -_ROUND_OFF * 1e-3 * before.max():
                    continue
                limit = length * before.flat[cell] / (before.flat[cell] - counts.flat[cell])
                name = domain.population.name
                raise StepTooLong(f"makes the density of {name!r} negative {at}", limit)
        if len(self._peaks):
            self._check_amounts(old, slope, new, length, at)

    def _check_amounts(self, old: Array, slope: Array, new: Array, length: float, at: str) -> None:
        names, amounts = self._mixed.names, self._mixed.amounts
        values, slopes = new[amounts], slope[amounts]
        np.maximum(self._peaks, np.abs(values), out=self._peaks)
        for amount in np.flatnonzero(~np.isfinite(values)).tolist():
            raise StepTooLong(f"makes {names[amount]} overflow {at}", length / 10)
        swinging = (slopes * self._slopes < 0) & (np.abs(slopes) > 0.999 * np.abs(self._slopes))
        swinging &= length * np.abs(slopes) > 1e-9 * self._peaks
        self._swings = np.where(swinging, self._swings + 1, 0)
        for amount in np.flatnonzero(self._swings >= _SWINGS).tolist():
            limit = length / (1 - slopes[amount] / self._slopes[amount])
            raise StepTooLong(f"is unstable: {names[amount]} swings up and down {at}", limit)
        self._slopes[:] = slopes
        floor = -_ROUND_OFF * self._peaks
        for amount in np.flatnonzero((values < floor) & (old[amounts] >= floor)).tolist():
            limit = old[amounts][amount] / -slopes[amount]
            if not self._falls_from_zero(old, amount):
                raise StepTooLong(f"makes {names[amount]} negative {at}", limit)
            flows = self._equations.dynamics.view(slope).flows
            self.facts.setdefault(
                amount, self._mixed.went_negative(amount, old[TIME] + limit, flows)
            )

    def _falls_from_zero(self, vector: Array, amount: int) -> bool:
        """Whether the model takes an amount when none is left, so that no step would do."""
        emptied, slope = vector.copy(), np.empty_like(vector)
        emptied[self._mixed.amounts][amount] = 0
        self._equations.derivative(emptied, slope)
        return bool(slope[self._mixed.amounts][amount] < 0)
