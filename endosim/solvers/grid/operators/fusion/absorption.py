"""Fusion of a member of one population into a member of another, on the other's grid."""

from functools import partial

import numpy as np

from endosim.native.calls import Call
from endosim.native.function import Array
from endosim.solvers.grid import problem
from endosim.solvers.grid.operators.fusion import pairs
from endosim.solvers.grid.operators.fusion.convolution import convolution
from endosim.solvers.grid.operators.fusion.low_rank import Factors
from endosim.solvers.grid.operators.fusion.merge import EvenMerging
from endosim.solvers.grid.operators.interface import Setting, State
from endosim.solvers.grid.projection.remapping import Placement


class Absorption(EvenMerging):
    """The joining members are placed on the hosts' grid, and then convolved with the hosts.

    Whether a pair fits is decided by the node at or above the joining member.
    """

    def __init__(self, term: problem.Merge, setting: Setting) -> None:
        super().__init__(term, setting)
        self._placement = placement = Placement(
            self._origin.grid, self._target.grid, term.destination
        )
        _, height, width = self._target.grid.shape
        self._cells_above = placement.above[1] * (width + 1) + placement.above[0]
        self._extended = height + 1, width + 1
        if self._is_halved:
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

        arriving = self._on_nodes_above(weighted)
        rates = np.zeros(joining.shape[1:])
        # With the hosts one node higher, the extended grid ends where the target's does.
        shifted = np.zeros((len(other), 1, *self._extended))
        shifted[:, 0, 1:, 1:] = weighted_hosts[:, 0]
        ones = np.ones((1, 1, self._extended[1]))
        for factor, weights, counts in zip(own, coefficients, arriving, strict=True):
            loss = pairs.Loss(counts[0], limits, np.zeros(self._extended), held)
            pairs.adding_loss(ones, weights[None], shifted, loss)()
            rates += factor[0] * loss.rates.take(self._cells_above)
        leaving = rates * joining

        rates = np.zeros(hosts.shape[1:])
        loss = pairs.Loss(hosts[0], limits, rates, held)
        pairs.adding_loss(other[:, 0], coefficients.T.copy(), arriving, loss)()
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
        """The convolution, summed over the nodes between which each joining member is shared."""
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
        shape, cells = self._extended, self._cells_above.ravel()
        counts = [np.bincount(cells, w[0].ravel(), np.prod(shape)) for w in weighted]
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
