"""A fusion kernel on two grids: as factors for the FFT, or as a matrix for the direct sum."""

import math
from typing import Any, NamedTuple

import numpy as np

from endosim.errors import ModelError, SolverError
from endosim.native.calls import Call
from endosim.native.function import Array, Indices, call
from endosim.native.jit import compiled
from endosim.solvers.grid import problem
from endosim.solvers.grid.array_routines import evaluating, flat
from endosim.solvers.grid.operators.fusion import low_rank
from endosim.solvers.grid.operators.fusion.low_rank import Factors
from endosim.solvers.grid.operators.interface import Domain
from endosim.solvers.grid.operators.rate import SignCheck, impossible, impossible_rate
from endosim.solvers.grid.projection.fields import Remembered, SampledField
from endosim.solvers.grid.projection.sampling import sample_plane
from endosim.solvers.well_mixed import TIME

_MAX_MATRIX = 8192**2
_MAX_AVERAGED = 2049**2

Pair = tuple[Array, Array]
"""The states of the two populations."""


class FusionRate:
    """κ between the cells of two domains. Cells are numbered over the axes that it depends on."""

    is_fixed: bool
    shapes: tuple[tuple[int, int], tuple[int, int]]

    def __init__(self, label: str, domains: tuple[Domain, Domain], used: list[set[int]]) -> None:
        """`used` has, for each side, the axes that the rate depends on."""
        self._label, self._domains = label, domains
        self._same = domains[0] is domains[1]
        first, second = (
            (height if 1 in axes else 1, 1 if axes == {1} else width)
            for (_, height, width), axes in zip((d.grid.shape for d in domains), used, strict=True)
        )
        self.shapes = first, second
        self._sign: SignCheck | None = None

    def factors(self, slots: Array, states: Pair) -> Factors | None:
        """κ's factors, each (term, 1, height or 1, width or 1); None if its rank is high."""
        raise NotImplementedError

    def track_factors(self, slots: Array, states: Pair) -> tuple[Factors, list[Call]] | None:
        """Factors, and calls that update their coefficients; None if more than those vary."""
        raise NotImplementedError

    def entries(self, slots: Array, states: Pair, first: Indices, second: Indices) -> Array:
        raise NotImplementedError

    def matrix(self, slots: Array, states: Pair) -> Array:
        """κ for all pairs of cells, (height or 1, width, height or 1, width)."""
        first, second = (np.arange(height * width) for height, width in self.shapes)
        shape = [
            n
            for (height, _), d in zip(self.shapes, self._domains, strict=True)
            for n in (height, d.grid.shape[2])
        ]
        if math.prod(shape) > _MAX_MATRIX:
            raise SolverError(
                f"the rate of {self._label} is not close to a short sum of products, so it needs "
                f"a table over all pairs of cells: {math.prod(shape) * 8 / 1e9:.3g} GB "
                "here. Use at most 8192 cells, smooth the rate, or use es.Stochastic."
            )
        values = self.entries(slots, states, first, second)
        return np.broadcast_to(values.reshape(*self.shapes[0], *self.shapes[1]), shape).copy()

    def check(self, slots: Array, states: Pair) -> None:
        """Raises if κ is negative, not finite or not symmetric on a sample of pairs."""
        if self._sign is not None and self.is_fixed:
            return
        self._sign = self._sign or SignCheck(self.is_fixed)
        if (bound := self._plain_bound(slots, states)) is not None and self._sign.allows(bound):
            return
        count = 200 if self.is_fixed else 24
        cells = [low_rank.spread_cells(shape, count) for shape in self.shapes]
        values = self._unaveraged(slots, states, *cells)
        self._raise_at(impossible(values, self._sign.least(values)), values, cells, slots)
        if self._same:
            mismatch = np.abs(values - values.T)
            if (mismatch > 1e-9 * np.abs(values) + 1e-12 * np.abs(values).max()).any():
                i, j = np.unravel_index(mismatch.argmax(), mismatch.shape)
                raise ModelError(
                    f"the rate of {self._label} is not symmetric: it is {values[i, j]:.4g} at "
                    f"{', '.join(self._describe([cells[0][i], cells[1][j]], slots))}, but "
                    f"{values[j, i]:.4g} with the members swapped. Treat the two alike."
                )

    def _plain_bound(self, slots: Array, states: Pair) -> float | None:
        """A bound on the rate, if its form shows that it is symmetric and not negative."""
        return None

    def _unaveraged(self, slots: Array, states: Pair, first: Indices, second: Indices) -> Array:
        """The entries, before any averaging could hide that they are not symmetric."""
        return self.entries(slots, states, first, second)

    def _raise_at(self, bad: Array, values: Array, cells: list[Indices], slots: Array) -> None:
        if bad.any():
            i, j = np.unravel_index(bad.argmax(), bad.shape)
            where = self._describe([cells[0][i], cells[1][j]], slots)
            raise impossible_rate(f"the rate of {self._label}", values[i, j], where)

    def _describe(self, cells: list[Any], slots: Array) -> list[str]:
        first, second = (
            domain.describe(divmod(int(cell), shape[1]))
            for domain, cell, shape in zip(self._domains, cells, self.shapes, strict=True)
        )
        return [*first, *(f"its partner's {text}" for text in second), f"t = {slots[TIME]:.6g}"]


class FactoredRate(FusionRate):
    """A rate that the compiler has written as a sum of products."""

    def __init__(
        self,
        label: str,
        form: problem.FactoredKernel,
        domains: tuple[Domain, Domain],
        slots: Array,
    ) -> None:
        sides = (form.first, form.second)
        shapes = [[shape for field in side for p in field for shape in p.shapes] for side in sides]
        super().__init__(label, domains, [{i for s in x for i in s.coordinates} for x in shapes])
        self._coefficients = form.coefficients
        self._fields = [
            [SampledField(field, domain.grid, domain.population.has_size, slots) for field in side]
            for side, domain in zip(sides[: 2 - self._same], domains, strict=False)
        ]
        self._has_fixed_shapes = all(field.is_fixed for side in self._fields for field in side)
        self.is_fixed = self._has_fixed_shapes and not form.coefficients.reads
        self._factors: Factors | None = None

    def factors(self, slots: Array, states: Pair) -> Factors:
        known = self._factors
        if known is not None and self.is_fixed:
            return known
        if known is not None and self._has_fixed_shapes:
            first, second = known.first, known.second
        else:
            sides = [
                np.array([field.at(slots, state)[None, : shape[0], : shape[1]] for field in fields])
                for fields, state, shape in zip(self._fields, states, self.shapes, strict=False)
            ]
            first, second = sides[0], sides[-1]
        coefficients = self._coefficients.vector(slots).reshape(len(first), len(second))
        self._factors = Factors(first, coefficients, second)
        return self._factors

    def track_factors(self, slots: Array, states: Pair) -> tuple[Factors, list[Call]] | None:
        if not self._has_fixed_shapes:
            return None
        factors = self.factors(slots, states)
        if self.is_fixed:
            return factors, []
        coefficients = factors.coefficients.copy()
        update = evaluating(self._coefficients, slots, flat(coefficients))
        return factors._replace(coefficients=coefficients), [update]

    def _plain_bound(self, slots: Array, states: Pair) -> float | None:
        first, coefficients, second = self.factors(slots, states)
        if self._same and not (coefficients == coefficients.T).all():
            return None
        if not all(values.min(initial=0) >= 0 for values in (first, coefficients, second)):
            return None
        return float(first.max(axis=(1, 2, 3)) @ coefficients @ second.max(axis=(1, 2, 3)))

    def entries(self, slots: Array, states: Pair, first: Indices, second: Indices) -> Array:
        one, coefficients, other = self.factors(slots, states)
        one, other = one.reshape(len(one), -1), other.reshape(len(other), -1)
        return one[:, first].T @ coefficients @ other[:, second]


class JointRate(FusionRate):
    """A rate that is factored numerically, to the tolerance."""

    def __init__(
        self, label: str, form: problem.JointKernel, domains: tuple[Domain, Domain], rtol: float
    ) -> None:
        self._slots = [np.array(s, dtype=np.int64) for s in (form.first_slots, form.second_slots)]
        used = [np.isin(slots, form.function.reads) for slots in self._slots]
        axes = [len(domain.grid.axes) for domain in domains]
        super().__init__(
            label,
            domains,
            [set(np.flatnonzero(u[:n]).tolist()) for n, u in zip(axes, used, strict=True)],
        )
        self._form, self._rtol = form, rtol
        self._uses_means = any(u[n:].any() for n, u in zip(axes, used, strict=True))
        self.is_fixed = not (self._uses_means or form.inputs or form.factor.reads)
        self._states: Pair
        self._table = Remembered(form.inputs, self._averages)
        self._low_rank = Remembered(form.inputs, self._factorise)

    def factors(self, slots: Array, states: Pair) -> Factors | None:
        self._states = states
        found = self._factorise(slots) if self._uses_means else self._low_rank.at(slots)
        return found and found._replace(coefficients=found.coefficients * self._form.factor(slots))

    def track_factors(self, slots: Array, states: Pair) -> tuple[Factors, list[Call]] | None:
        if self._uses_means or self._form.inputs or not (found := self._low_rank.at(slots)):
            return None
        factor, coefficients = self._form.factor, found.coefficients * self._form.factor(slots)

        def update() -> None:
            np.multiply(found.coefficients, factor(slots), out=coefficients)

        return found._replace(coefficients=coefficients), [update] if factor.reads else []

    def entries(self, slots: Array, states: Pair, first: Indices, second: Indices) -> Array:
        self._states = states
        return self._form.factor(slots) * self._values(slots, first, second)

    def _unaveraged(self, slots: Array, states: Pair, first: Indices, second: Indices) -> Array:
        self._states = states
        return self._form.factor(slots) * self._at_nodes(slots, first, second)

    def _factorise(self, slots: Array) -> Factors | None:
        found = low_rank.factor(
            lambda first, second: self._values(slots, first, second),
            self.shapes,
            self._same,
            self._rtol,
        )
        if found is None:
            return None
        first, second = (
            np.ascontiguousarray(side).reshape(len(side), 1, *shape)
            for side, shape in zip((found.first, found.second), self.shapes, strict=True)
        )
        return Factors(first, found.coefficients, first if self._same else second)

    def _values(self, slots: Array, first: Indices, second: Indices) -> Array:
        if (table := self._table.at(slots)) is not None:
            values = table[np.ix_(first, second)]
        else:
            values = self._at_nodes(slots, first, second)
        self._raise_at(~np.isfinite(values), values, [first, second], slots)
        return values

    def _averages(self, slots: Array) -> Array | None:
        """The whole kernel, averaged over the cells that its breakpoints cross."""
        shape = self._form.by_first_axis
        if shape is None or self.shapes[0][1] * self.shapes[1][1] > _MAX_AVERAGED:
            return None
        one, other = self._domains
        sizes = one.population.has_size, other.population.has_size
        values = sample_plane(shape, one.grid.axes[0], other.grid.axes[0], sizes, slots.copy())[0].T
        return (values + values.T) / 2 if self._same else values

    def _at_nodes(self, slots: Array, first: Indices, second: Indices) -> Array:
        function = self._form.function
        one, other = (
            _Side(self._slots[side], self._points(side, cells), self._points(side, cells, 0.25))
            for side, cells in enumerate((first, second))
        )
        out = np.empty((len(first), len(second)))
        _tabulate(function.code.address, function.number, slots.copy(), one, other, out)
        return out

    def _points(self, side: int, cells: Indices, least: float = 0.0) -> Array:
        """(cell, coordinate), with nodes at least `least` steps from 0."""
        grid = self._domains[side].grid
        index = divmod(cells, self.shapes[side][1])[::-1]
        axes = zip(index, grid.axes, strict=False)
        columns = [np.maximum(axis.nodes[i], least * axis.nodes[1]) for i, axis in axes]
        if grid.rows[0]:
            columns += list(grid.means(self._states[side])[:, index[0]])
        return np.array(columns).T.reshape(len(cells), -1).copy()


class _Side(NamedTuple):
    """The points (cell, coordinate) at which one member of a pair is taken."""

    slots: Indices
    nodes: Array
    inside: Array
    """The same, but with 0 moved into the half cell."""


@compiled
def _tabulate(
    address: int, number: int, slots: Array, first: _Side, second: _Side, out: Array
) -> None:
    """out[i, j] = κ at two nodes, or just inside the half cell where κ is singular at 0."""
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            for one, other in ((first.nodes, second.nodes), (first.inside, second.inside)):
                for k in range(len(first.slots)):
                    slots[first.slots[k]] = one[i, k]
                for k in range(len(second.slots)):
                    slots[second.slots[k]] = other[j, k]
                out[i, j] = call(address, number, slots)
                if np.isfinite(out[i, j]):
                    break
