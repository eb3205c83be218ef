"""Averages a function over the contents of the members of each size, from their moments.

A rate g acts on the moment a^α as Σ g(a)·a^α. So each row of the state gets a rate of its own,
⟨g·a^α⟩ / ⟨a^α⟩, under a law that has the known moments:

- From moments up to order 2, the joint log-normal law. Weighted by a^α it is log-normal again, so
  only the contents that g reads are integrated, however many others there are.
- From moments up to order 3, two points along each direction, which have its skewness too. For one
  content that is the conditional quadrature of Yuan and Fox (2011), J. Comput. Phys. 230, 8216.
  Being as unlike a log-normal law as the moments allow, it serves to test that.
"""

import math
from functools import cache, cached_property, lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from endosim.native.function import Array, Indices, call
from endosim.native.jit import compiled
from endosim.solvers.grid.axes import ORDER
from endosim.solvers.grid.mesh import Grid
from endosim.solvers.grid.problem import Shape
from endosim.solvers.roots import find_roots, merged

_POINTS = {1: 24, 2: 8, 3: 4, 4: 3}
"""The Gauss–Hermite points along each direction, by the number of contents read; else 2."""
_PANELS = np.linspace(-6, 6, 17)
_GAUSS_POINTS, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(3)
# Sizes with next to no members have moments that are only noise.
_FEW, _LEAST_VARIANCE, _MOST_VARIANCE, _MOST_SKEW = 1e-7, 1e-14, 100.0, 100.0


class _Integrand(NamedTuple):
    address: int
    number: int
    switches: Indices
    """The functions that change sign where it jumps along the last content."""
    slots: Array
    size_slot: int
    """−1 for members with no size."""
    content_slots: Indices


class _Rule(NamedTuple):
    """For independent standard normal variables: a rule for the last, and one for all others."""

    line: Array
    line_weights: Array
    others: Array
    """(point, variable)."""
    other_weights: Array


def averages(shape: Shape, grid: Grid, slots: Array, state: Array, rows: int) -> Array:
    """(row, node): ⟨shape·a^α⟩ / ⟨a^α⟩ for the first `rows` moments."""
    assert shape.scatter is not None
    used, function = list(shape.scatter.contents), shape.function
    integrand = _Integrand(
        function.code.address,
        function.number,
        shape.scatter.switches,
        slots,
        shape.slots[0] if shape.slots else -1,
        np.array(shape.mean_slots)[used],
    )
    contents, sizes = _contents(grid, state.tobytes()), grid.nodes[0]
    average = contents.at_two_points if sum(grid.rows[-1]) > 2 else contents.log_normal
    values = average(integrand, sizes, used, rows)
    if len(sizes) > 1 and np.isnan(values[:, 0]).any():
        # A concentration has no value at size 0, whose node stands for the smallest members.
        values[:, 0] = average(integrand, sizes[1:2] / 3, used, rows)[:, 0]
    return values


@lru_cache(maxsize=8)
def _contents(grid: Grid, state: bytes) -> "_Contents":
    """All rates ask about the same state in turn."""
    return _Contents(grid, np.frombuffer(state).reshape(grid.shape))


class _Contents:
    """The law of the contents at each node, as their means and their scatter relative to those.

    On elements the means lie on each element's regression line, and its nodes share the scatter
    about that line. So contents in proportion to the size have none, however wide the element.
    """

    def __init__(self, grid: Grid, state: Array) -> None:
        self._grid, self._state, self._powers = grid, state[:, 0], np.array(grid.rows, dtype=float)
        self._means = grid.means(state)

    def log_normal(self, integrand: _Integrand, sizes: Array, used: list[int], rows: int) -> Array:
        """(row, node), for as many nodes as there are `sizes`."""
        covariances = self._log_covariances[:, used]
        own = np.ascontiguousarray(covariances[:, :, used])
        shifts = covariances @ self._powers[:rows].T - own.diagonal(0, 1, 2)[..., None] / 2
        medians = (self._means[used].T[..., None] * np.exp(shifts)).transpose(2, 0, 1).copy()
        return _log_normal_averages(integrand, sizes, medians, _cholesky(own), _rule(len(used)))

    def at_two_points(
        self, integrand: _Integrand, sizes: Array, used: list[int], rows: int
    ) -> Array:
        """As `log_normal`."""
        points, weights = self._two_points
        values = _values_at(integrand, sizes, np.ascontiguousarray(points[..., used]))
        weights = weights[:rows, : len(sizes)] * np.isfinite(values)
        return (weights * np.nan_to_num(values)).sum(axis=2) / weights.sum(axis=2)

    @cached_property
    def _log_covariances(self) -> Array:
        """(node, content, content), made positive semidefinite."""
        factors = _cholesky(np.log1p(self._covariances.clip(min=1e-6 - 1)))
        return factors @ factors.transpose(0, 2, 1)

    @cached_property
    def _two_points(self) -> tuple[Array, Array]:
        """Points (node, point, content), and their weights times a^α, (row, node, point)."""
        factors = _cholesky(self._covariances)
        whitening = np.linalg.inv(factors)
        skews = np.einsum("nijk,nai,naj,nak->na", self._central(3), *[whitening] * 3)
        half = skews.clip(-_MOST_SKEW, _MOST_SKEW)[:, None] / 2
        sides, reach = np.array(list(product((-1, 1), repeat=len(self._means)))), np.hypot(1, half)
        relative = np.maximum(1 + (half + sides * reach) @ factors.transpose(0, 2, 1), 1e-12)
        weights = ((1 - sides * half / reach) / 2).prod(axis=2)
        tilts = np.exp(np.log(relative) @ self._powers.T).transpose(2, 0, 1)
        return relative * self._means.T[:, None], weights * tilts

    @cached_property
    def _covariances(self) -> Array:
        return self._central(2).clip(-_MOST_VARIANCE, _MOST_VARIANCE)

    def _central(self, order: int) -> Array:
        """(node, content, …): ⟨Π (aᵢ − μᵢ)⟩ / ⟨Π μᵢ⟩, over `order` contents."""
        rows = _rows_of_products(self._grid.rows, order)
        sums, scales = _about_means(self._state, self._means, rows)
        counts = self._state[0]
        few = _FEW * np.abs(counts).max() + 1e-150
        sizes = np.maximum(self._pooled(counts * scales), 0) + self._pooled(few * scales)
        relative = self._grid.soundness(counts) * self._pooled(sums) / sizes
        return relative.T.reshape(-1, *[len(self._means)] * order).copy()

    def _pooled(self, values: Array) -> Array:
        """Overwrites (line, node) with the total of each node's element, if it is in one."""
        for axis in self._grid.element_axes:
            totals = values[:, axis.inner].reshape(len(values), -1, ORDER).sum(axis=2)
            values[:, axis.inner] = totals.repeat(ORDER, axis=1)
        return values


@cache
def _rows_of_products(rows: tuple[tuple[int, ...], ...], order: int) -> tuple[Indices, Indices]:
    """The contents (product, factor) in every ordered product, and the row (product, subset) of
    each subset of its factors. A subset's bits say which it has."""
    contents = range(len(rows[0]))
    factors = list(product(contents, repeat=order))

    def row(own: tuple[int, ...], subset: int) -> int:
        chosen = [x for bit, x in enumerate(own) if subset >> bit & 1]
        return rows.index(tuple(map(chosen.count, contents)))

    return np.array(factors), np.array([[row(x, i) for i in range(2**order)] for x in factors])


@cache
def _rule(variables: int) -> _Rule:
    points, weights = np.polynomial.hermite_e.hermegauss(_POINTS.get(variables, 2))
    chosen = np.array(list(product(range(len(points)), repeat=variables - 1)), dtype=np.int64)
    weights = weights / weights.sum()
    return _Rule(points, weights, points[chosen], weights[chosen].prod(axis=1))


@compiled
def _about_means(state: Array, means: Array, table: tuple[Indices, Indices]) -> tuple[Array, Array]:
    """(product, node): Σ Π (aᵢ − μᵢ) over the members, multiplied out, and Π μᵢ."""
    factors, rows = table
    sums, scales = np.zeros((len(rows), state.shape[1])), np.ones((len(rows), state.shape[1]))
    for own in range(len(rows)):
        for node in range(state.shape[1]):
            for subset in range(rows.shape[1]):
                term = state[rows[own, subset], node]
                for bit in range(len(factors[0])):
                    term *= 1.0 if subset >> bit & 1 else -means[factors[own, bit], node]
                sums[own, node] += term
            for bit in range(len(factors[0])):
                scales[own, node] *= means[factors[own, bit], node]
    return sums, scales


@compiled
def _cholesky(covariances: Array) -> Array:
    """Lower factors (node, content, content). Correlations that no law has are cut back."""
    factors = np.zeros(covariances.shape)
    for node in range(len(factors)):
        for i in range(len(factors[0])):
            left = max(covariances[node, i, i], 0.0)
            for j in range(i):
                shared = covariances[node, i, j]
                for k in range(j):
                    shared -= factors[node, i, k] * factors[node, j, k]
                limit = math.sqrt(left)
                factors[node, i, j] = min(max(shared / factors[node, j, j], -limit), limit)
                left = max(left - factors[node, i, j] ** 2, 0.0)
            factors[node, i, i] = math.sqrt(left + _LEAST_VARIANCE)
    return factors


@compiled
def _log_normal_averages(
    integrand: _Integrand, sizes: Array, medians: Array, factors: Array, rule: _Rule
) -> Array:
    """(row, node): the mean at the contents medians[row, node]·exp(factors[node]·z), for normal z.

    Points at which the function has no value are left out: the law's tails reach past any bound.
    """
    address, number, switches, slots, size_slot, places = integrand
    last, out = len(places) - 1, np.empty((len(medians), len(sizes)))
    steps, centres = np.empty(len(rule.line)), np.empty((len(rule.others), len(places)))
    for node in range(len(sizes)):
        if size_slot >= 0:
            slots[size_slot] = sizes[node]
        width = factors[node, last, last]
        for point in range(len(steps)):
            steps[point] = math.exp(width * rule.line[point])
        for line in range(len(centres)):
            for i in range(len(places)):
                exponent = 0.0
                for j in range(last):
                    exponent += factors[node, i, j] * rule.others[line, j]
                centres[line, i] = math.exp(exponent)
        for row in range(len(medians)):
            total = mass = 0.0
            for line in range(len(centres)):
                for i in range(len(places)):
                    slots[places[i]] = medians[row, node, i] * centres[line, i]
                centre, along, weights = slots[places[last]], steps, rule.line_weights
                if len(switches):
                    along, weights = _rule_between_jumps(integrand, centre, width)
                for point in range(len(along)):
                    slots[places[last]] = centre * along[point]
                    value = call(address, number, slots)
                    if abs(value) < np.inf:
                        weight = rule.other_weights[line] * weights[point]
                        total, mass = total + weight * value, mass + weight
            out[row, node] = total / mass
    return out


@compiled
def _rule_between_jumps(integrand: _Integrand, centre: float, width: float) -> tuple[Array, Array]:
    """Values of exp(width·z) and their weights, from Gauss rules on panels cut at each jump.

    With fixed points the mean would itself jump, whenever one of them crossed a threshold.
    """
    address, _, switches, slots, _, places = integrand
    roots = find_roots(address, switches, slots, places[-1], centre * np.exp(width * _PANELS))
    cuts = merged(_PANELS.copy(), np.log(roots / centre) / width)
    along, weights = np.empty(3 * (len(cuts) - 1)), np.empty(3 * (len(cuts) - 1))
    for point in range(len(along)):
        low, high = cuts[point // 3], cuts[point // 3 + 1]
        z = low + (high - low) * (1 + _GAUSS_POINTS[point % 3]) / 2
        along[point] = math.exp(width * z)
        weights[point] = (high - low) * _GAUSS_WEIGHTS[point % 3] * math.exp(-z * z / 2)
    return along, weights


@compiled
def _values_at(integrand: _Integrand, sizes: Array, points: Array) -> Array:
    """(node, point), for contents (node, point, content)."""
    address, number, _, slots, size_slot, places = integrand
    out = np.empty((len(sizes), points.shape[1]))
    for node in range(len(sizes)):
        if size_slot >= 0:
            slots[size_slot] = sizes[node]
        for point in range(points.shape[1]):
            for i in range(len(places)):
                slots[places[i]] = points[node, point, i]
            out[node, point] = call(address, number, slots)
    return out
