"""Fusion of a member of one population into a member of another, on the other's grid."""

from functools import partial

import numpy as np

from endosim.native.function import Array, Indices
from endosim.native.jit import compiled
from endosim.native.tape import Call
from endosim.solvers.grid import problem
from endosim.solvers.grid.operators.fusion import pairs
from endosim.solvers.grid.operators.fusion.convolution import convolution
from endosim.solvers.grid.operators.fusion.low_rank import Factors
from endosim.solvers.grid.operators.fusion.merge import Merging
from endosim.solvers.grid.operators.interface import Setting, State
from endosim.solvers.grid.projection.remapping import Placement


class Absorption(Merging):
    def __init__(self, term: problem.Merge, setting: Setting) -> None:
        super().__init__(term, setting)
        self._placement = placement = Placement(
            self._origin.grid, self._target.grid, term.destination
        )
        _, height, width = self._target.grid.shape
        self._cells_above = (placement.above[1] * (width + 1) + placement.above[0]).ravel()
        self._cumulative = np.zeros((height + 1, width + 1))
        if self._target.ends_at_max_size:
            # A member between two nodes counts as the larger, so it never lands exactly on the end.
            on_nodes = np.mean(placement.lower_share[0] == 0) if term.destination.coordinates else 0
            self._limits = self._limits._replace(last_weight=float(1 - on_nodes / 2))
        self._factors: Factors | None = None

    def bind(self, slots: Array, state: State, change: State) -> Call:
        return partial(self._add, slots, state, change)

    def _add(self, slots: Array, state: State, change: State) -> None:
        joining, hosts = self._members(state)
        own, coefficients, other = self._factored(slots, joining, hosts)
        weighted, weighted_hosts = own * joining, other * hosts
        limits, held = self._limits, np.zeros(2)

        rates = np.zeros(joining.shape[1:])
        above = self._placement.above[0], self._placement.above[1]
        for term, weights in enumerate(coefficients):
            _cumulate(weights, weighted_hosts, self._cumulative)
            _add_loss(self._cumulative, own[term, 0], joining[0], above, limits, rates, held)
        leaving = rates * joining

        rates = np.zeros(hosts.shape[1:])
        partners = coefficients.T.copy(), self._on_nodes_above(weighted)
        pairs.adding_loss(other[:, 0], *partners, hosts[0], limits, rates, held)()
        net = self._gain(weighted, weighted_hosts, coefficients) - rates * hosts

        change.populations[self._origin.number][...] -= leaving
        change.populations[self._target.number][...] += net
        change.held[self._held] += held[: len(self._steps)] * self._steps
        moved = self._origin.grid.totals(leaving)
        change.flows[self._term.accounts] += moved
        if limits.remove:
            removed = change.flows[self._term.removed]
            removed -= self._target.grid.totals(net)
            removed[list(self._term.destination.coordinates)] += moved

    def _gain(self, weighted: Array, hosts: Array, coefficients: Array) -> Array:
        gain, landed = np.zeros((2, *hosts.shape[1:]))
        placed = np.empty((len(weighted), *gain.shape))
        convolve = convolution(placed, hosts, coefficients, self._products, landed)
        height, width = hosts.shape[2:]
        for (left, down), matrix in self._placement.corners:
            by_term = weighted.reshape(len(weighted), matrix.shape[1])
            placed[...] = (matrix @ by_term.T).T.reshape(placed.shape)
            convolve()
            landed[..., -1] *= self._limits.last_weight
            gain[:, : height - down, : width - left] += landed[:, down:, left:]
        return gain

    def _on_nodes_above(self, weighted: Array) -> Array:
        """The counts on the target's grid, with one more node for those past each axis's end."""
        shape = self._cumulative.shape
        counts = [np.bincount(self._cells_above, w[0].ravel(), np.prod(shape)) for w in weighted]
        return np.reshape(counts, (len(weighted), 1, *shape))

    def _factored(self, slots: Array, joining: Array, hosts: Array) -> Factors:
        if self._factors is not None:
            return self._factors
        factors = self._rate.factors(slots, (joining, hosts))
        if factors is None:
            # At full rank, each cell of the joining population is a term of its own.
            matrix = self._rate.matrix(slots, (joining, hosts))
            cells = np.eye(matrix.shape[0] * matrix.shape[1])
            first = cells.reshape(-1, 1, *matrix.shape[:2])
            factors = Factors(first, cells, matrix.reshape(-1, 1, *matrix.shape[2:]))
        first, coefficients, second = factors
        factors = Factors(_full(first, joining), coefficients, _full(second, hosts))
        self._factors = factors if self._rate.is_fixed else None
        return factors


def _full(factors: Array, members: Array) -> Array:
    """Factors with a value in every cell."""
    if factors.shape[2:] == members.shape[1:]:
        return factors
    return np.broadcast_to(factors, (len(factors), 1, *members.shape[1:])).copy()


@compiled
def _cumulate(weights: Array, partners: Array, out: Array) -> None:
    """out[j + 1, i + 1] = Σ weights[l] · partners[l, 0] over cells up to (j, i); 0 at its edges."""
    height, width = partners.shape[2:]
    for j in range(height):
        line, before = out[j + 1, 1:], out[j, 1:]
        line[:] = 0
        for term in range(len(weights)):
            weight, counts = weights[term], partners[term, 0, j]
            for i in range(width if weight else 0):
                line[i] += weight * counts[i]
        running = 0.0
        for i in range(width):
            running += line[i]
            line[i] = running + before[i]


@compiled
def _add_loss(
    cumulative: Array,
    own: Array,
    counts: Array,
    above: tuple[Indices, Indices],
    limits: pairs.Limits,
    rates: Array,
    held: Array,
) -> None:
    """One term of `pairs.adding_loss`, for members that count as being on the nodes `above`."""
    last, remove = limits
    height, width, everyone = len(cumulative) - 1, cumulative.shape[1] - 1, cumulative[-1]
    for j in range(rates.shape[0]):
        for i in range(rates.shape[1]):
            first, second = above[0][j, i], above[1][j, i]
            allowed, reach = cumulative[height - second], width - first
            within = last * everyone[reach] + (1 - last) * everyone[max(reach - 1, 0)]
            both = last * allowed[reach] + (1 - last) * allowed[max(reach - 1, 0)]
            past = everyone[-1] - within
            rates[j, i] += own[j, i] * (both + past if remove else both)
            held[0] += 0.0 if remove else own[j, i] * counts[j, i] * past * first
            held[1] += own[j, i] * counts[j, i] * (within - both) * second
