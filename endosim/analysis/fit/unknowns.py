"""The numbers that a fit looks for, and the scale on which it moves each."""

import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from endosim.analysis.sweep.design import name_of
from endosim.errors import ModelError, not_found
from endosim.language.base import describe
from endosim.native.function import Array

_OPEN_REACH = 5.0
"""How far, as a position, starts are drawn towards a bound that is infinite."""


@dataclass(frozen=True)
class Unknown:
    """Its position is ln(value) if its bounds are positive, and else value / `unit`."""

    parameter: str
    scenario: str | None
    """None if all scenarios share it."""
    low: float
    high: float
    start: float

    @property
    def label(self) -> str:
        return self.parameter if self.scenario is None else f"{self.parameter}[{self.scenario}]"

    @property
    def is_log(self) -> bool:
        return self.low > 0

    @property
    def unit(self) -> float:
        span = self.high - self.low
        return max(abs(self.start), span / 100 if math.isfinite(span) else 0) or 1.0

    @property
    def ends(self) -> tuple[float, float]:
        return self.position(self.low), self.position(self.high)

    def position(self, value: float) -> float:
        return math.log(value) if self.is_log else value / self.unit

    def value(self, position: float) -> float:
        if not self.ends[0] < position < self.ends[1]:
            return self.low if position <= self.ends[0] else self.high
        return math.exp(min(position, 700)) if self.is_log else float(position * self.unit)


def find_unknowns(
    bounds: Any, per_scenario: Any, conditions: Mapping[str, Mapping[str, float]]
) -> list[Unknown]:
    """`conditions` has every parameter's value, which is its start, in each scenario."""
    if not isinstance(bounds, Mapping) or not bounds:
        raise ModelError(
            'the parameters to fit must be given with their bounds, as in {"kappa": (1e-4, 10)}, '
            f"not as {describe(bounds)}."
        )
    bounds = {name_of(key): pair for key, pair in bounds.items()}
    separate = listed(per_scenario)
    for name in separate:
        if name not in bounds:
            raise ModelError(f"in per_scenario=, {not_found('fitted parameter', name, bounds)}")
    if separate and "" in conditions:
        raise ModelError("per_scenario= needs data with a 'scenario' column.")
    first = next(iter(conditions.values()))
    unknowns = []
    for name, pair in bounds.items():
        if name not in first:
            raise ModelError(not_found("parameter", name, first))
        low, high = _checked_bounds(name, pair)
        for scenario in conditions if name in separate else [None]:
            start = (first if scenario is None else conditions[scenario])[name]
            if not low <= start <= high:
                start = _middle(low, high)
            unknowns.append(Unknown(name, scenario, low, high, start))
    if len({unknown.label for unknown in unknowns}) < len(unknowns):
        raise ModelError("a parameter is named like another's value in a scenario. Rename it.")
    return unknowns


def listed(names: Any) -> list[Any]:
    """One name or parameter, or several, as a list of names."""
    is_several = isinstance(names, Iterable) and not isinstance(names, str)
    return [] if names is None else list(map(name_of, names if is_several else [names]))


def draw_starts(unknowns: Sequence[Unknown], count: int, seed: int | None) -> list[Array]:
    """The given values, then a Latin hypercube within the bounds."""
    first = np.array([unknown.position(unknown.start) for unknown in unknowns])
    low, high = np.transpose([unknown.ends for unknown in unknowns])
    low = np.where(np.isfinite(low), low, first - _OPEN_REACH)
    high = np.where(np.isfinite(high), high, first + _OPEN_REACH)
    # scipy.stats.qmc has this, but takes longer to import than many a fit takes.
    random = np.random.default_rng(seed)
    strata = np.transpose([random.permutation(count - 1) for _ in unknowns])
    shares = (strata + random.random(strata.shape)) / max(count - 1, 1)
    return [first, *(low + shares * (high - low))]


def _checked_bounds(name: str, pair: Any) -> tuple[float, float]:
    ends = list(pair) if isinstance(pair, Sequence | np.ndarray) else []
    if (
        len(ends) != 2
        or not all(isinstance(x, numbers.Real) for x in ends)
        or not ends[0] < ends[1]
    ):
        raise ModelError(
            f"the bounds of {name!r} must be two numbers, the lower first, not {describe(pair)}. "
            "To hold it at one value, give that in values= instead."
        )
    return float(ends[0]), float(ends[1])


def _middle(low: float, high: float) -> float:
    if math.isinf(high):
        return low + (abs(low) or 1)
    if math.isinf(low):
        return high - (abs(high) or 1)
    return math.sqrt(low) * math.sqrt(high) if low > 0 else (low + high) / 2
