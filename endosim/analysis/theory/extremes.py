"""The norms of the rates of a population whose members have a size alone."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import sympy as sp

from endosim.compiler import terms
from endosim.compiler.program import Program
from endosim.compiler.switches import outer_switches, switches
from endosim.errors import ModelError
from endosim.language.symbols import Size
from endosim.native.function import Array, Indices
from endosim.solvers.grid.operators.rate import impossible_rate
from endosim.solvers.grid.projection.quadrature import weighted_points
from endosim.solvers.roots import MARGIN, find_roots

# With no max_size, a rate that still grows or shrinks between these sizes does so for ever.
_FAR, _FARTHER = 1e15, 1e30
_ZOOMS = 8


class _Rates:
    """The rates of some processes, as functions of a member's size and its partner's."""

    def __init__(self, program: Program, size: Size, rates: dict[str, sp.Expr]) -> None:
        self.labels, partner = list(rates), size.swapped()
        total = sp.Add(*rates.values())
        self.each, self.total = program.vector(rates.values()), program.scalar(total)
        self.switches = program.numbers(switches(total, size))
        self.partner_switches = program.numbers(outer_switches(total, partner, size))


class SizeRates:
    """Extremes are found by sampling, at every breakpoint and peak too, and then zooming in."""

    def __init__(self, system: terms.System, parameters: Array) -> None:
        (population,) = system.coordinates
        self._size = size = population.size
        self._max_size = population.max_size
        program = Program(system)
        # A population with no size has no slots for one.
        self._own, self._other = (
            program.slots.setdefault(symbol, len(program.slots))
            for symbol in (size, size.swapped())
        )
        sources = [term for term in system.terms if isinstance(term, terms.Source)]
        self._removal, self._fusion, self._counted, self._densities = (
            _Rates(program, size, rates)
            for rates in (
                {x.label: x.rate for x in system.terms if isinstance(x, terms.Sink)},
                {x.label: x.rate for x in system.terms if isinstance(x, terms.Merge)},
                {x.label: x.rate for x in sources if x.density is None},
                {x.label: x.density for x in sources if x.density is not None},
            )
        )
        initial = program.vector(system.amounts.values())
        program.compile()
        self._slots = np.zeros(len(program.slots))
        self._slots[1 + len(system.amounts) :][: len(parameters)] = parameters
        self._slots[1 : 1 + len(system.amounts)] = initial.vector(self._slots)

    def influx(self) -> float:
        """‖α‖₁."""
        rates = self._densities
        counted = float(self._values(self._counted, 0.0, np.zeros(1))[0])
        edges = self._samples(self._max_size or _FARTHER, 200)
        self._values(rates, 0.0, edges)
        function, slots = rates.total, self._slots.copy()
        x, weights = weighted_points(
            function.code.address, function.number, rates.switches, slots, self._own, edges
        )
        total = float(np.nansum(weights))
        has_tail = self._max_size is None and np.nansum(weights[x > _FAR]) > 1e-3 * total
        return math.inf if has_tail else counted + total

    def removal_range(self) -> tuple[float, float]:
        """The least and the largest γ."""
        least, largest = (
            [sign * self._along_size(self._removal, sign, end, 2000, 0.0) for end in self._ends]
            for sign in (-1, 1)
        )
        return 0.0 if least[-1] < least[0] / 1.1 else max(0.0, least[-1]), _unless_growing(largest)

    def max_fusion(self) -> float:
        """‖κ‖∞, over all pairs of sizes."""
        sizes = self._samples(self._ends[0], 20)
        table = np.array([self._values(self._fusion, partner, sizes) for partner in sizes])
        if not np.allclose(table, table.T, rtol=1e-9, atol=0, equal_nan=True):
            raise ModelError(
                f"the rate of {' and '.join(self._fusion.labels)} is not symmetric. "
                "Treat the two members alike."
            )
        return _unless_growing([self._max_fusion(end) for end in self._ends])

    @property
    def _ends(self) -> Sequence[float]:
        return (self._max_size,) if self._max_size else (_FAR, _FARTHER)

    def _max_fusion(self, end: float) -> float:
        line = np.vectorize(partial(self._along_size, self._fusion, 1, end, 100))
        switches = self._fusion.partner_switches
        return _largest(line, self._with_roots(switches, self._other, self._samples(end, 100)))

    def _along_size(
        self, rates: _Rates, sign: int, end: float, count: int, partner: float
    ) -> float:
        """The largest value of sign × the total rate."""
        self._slots[self._other] = partner
        sizes = self._with_roots(rates.switches, self._own, self._samples(end, count))
        return _largest(lambda x: sign * self._values(rates, partner, x), sizes)

    def _samples(self, end: float, count: int) -> Array:
        least = 1e-15 * (self._max_size or 1)
        return np.union1d(np.linspace(0, end, count + 1), np.geomspace(least, end, count))

    def _with_roots(self, numbers: Indices, slot: int, samples: Array) -> Array:
        address = self._fusion.total.code.address
        roots = find_roots(address, numbers, self._slots.copy(), slot, samples)
        sides = np.outer(roots, [1 - MARGIN, 1, 1 + MARGIN]).ravel()
        return np.union1d(samples, sides.clip(max=samples[-1]))

    def _values(self, rates: _Rates, partner: float, sizes: Array) -> Array:
        """The total rate. It may be NaN at a few sizes, where a formula is 0/0 or ∞/∞."""
        slots = np.tile(self._slots, (len(sizes), 1))
        slots[:, self._own], slots[:, self._other] = sizes, partner
        values = rates.each.table(slots)
        largest = np.abs(values).max(initial=0, where=np.isfinite(values))
        bad = values < -1e-12 * largest
        if self._max_size and (partner > 0 or rates is not self._fusion):
            bad |= np.isnan(values) & (np.isnan(values).sum(axis=0) > max(2, len(sizes) // 50))
        for point, process in zip(*np.nonzero(bad), strict=True):
            where = [f"{self._size.name} = {sizes[point]:.6g}"]
            raise impossible_rate(
                f"the rate of {rates.labels[process]}", values[point, process], where
            )
        return values.sum(axis=1)


def _largest(function: Callable[[Array], Array], points: Array) -> float:
    best = -math.inf
    for _ in range(_ZOOMS):
        values = function(points)
        values = np.where(np.isnan(values), -np.inf, values)
        top = int(values.argmax())
        best = max(best, float(values[top]))
        if best == math.inf or values[top] == values.min():
            break
        points = np.linspace(points[max(top - 1, 0)], points[min(top + 1, len(points) - 1)], 21)
    return best


def _unless_growing(largest: Sequence[float]) -> float:
    return math.inf if largest[-1] > 1.1 * largest[0] else largest[-1]
