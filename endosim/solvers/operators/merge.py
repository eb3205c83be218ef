"""Members that fuse. Two nodes add up to a node, so the gain is an exact discrete convolution."""

import numpy as np

from endosim.native.function import Array
from endosim.native.kernel import kernel
from endosim.solvers import problem
from endosim.solvers.operators import pairs
from endosim.solvers.operators.base import Edge, Operator, Setting, State
from endosim.solvers.operators.convolution import convolve, row_products
from endosim.solvers.operators.fusion_rate import FactoredRate, FusionRate, JointRate
from endosim.solvers.operators.low_rank import Factors
from endosim.solvers.operators.placement import Placement

# Up to this many cells, the direct sum beats the fixed cost of calling the FFT.
_FEW_CELLS = 96


class _Merging(Operator):
    def __init__(self, term: problem.Merge, setting: Setting) -> None:
        self._term = term
        self._origin = setting.domains[term.population]
        self._target = target = setting.domains[term.destination.population]
        domains = self._origin, target
        self._rate: FusionRate
        if isinstance(term.kernel, problem.FactoredKernel):
            self._rate = FactoredRate(term.label, term.kernel, domains, setting.slots)
        else:
            self._rate = JointRate(term.label, term.kernel, domains, setting.rtol)
        # Half of a pair that lands on max_size is past it; without that the order would be 1.
        bounded = target.ends_at_max_size
        self._limits = pairs.Limits(
            *target.grid.shape[1:], 0.5 if bounded else 1.0, bounded and term.oversize == "remove"
        )
        self._products = row_products(target.grid.rows)
        self._steps = np.array([axis.step for axis in target.grid.axes])
        intended = bounded and term.oversize is not None
        self._held = setting.add_edges(
            [
                Edge(term.label, target.number, axis, "fusion", intended and axis == 0)
                for axis in range(len(self._steps))
            ]
        )
        self.inputs = set()

    def check(self, slots: Array, state: State) -> None:
        self._rate.check(slots, self._members(state))

    def _members(self, state: State) -> tuple[Array, Array]:
        return state.populations[self._origin.number], state.populations[self._target.number]


class Merge(_Merging):
    """Fusion within one population, by FFT where the rate factors and else by the direct sum."""

    def __init__(self, term: problem.Merge, setting: Setting) -> None:
        super().__init__(term, setting)
        height, width = self._target.grid.shape[1:]
        self.is_direct = height * width <= _FEW_CELLS and self._rate.is_fixed
        self._gain_by_layers = height * width > _FEW_CELLS
        self._matrix: Array | None = None
        self._factors: Factors | None = None
        self._cumulative = np.zeros((height + 1, width + 1))

    def add(self, slots: Array, state: State, change: State) -> None:
        members = state.populations[self._target.number]
        factors = None if self.is_direct else self._factored(slots, members)
        rates, held = np.zeros(members.shape[1:]), np.zeros(2)
        if factors is None:
            gain = self._by_direct_sum(slots, members, rates, held)
        else:
            own, coefficients, _ = factors
            weighted = np.empty((len(own), *members.shape))
            arguments = self._cumulative, weighted, rates, held
            _weigh_and_lose(own, coefficients, members, *self._limits, *arguments)
            gain = convolve(weighted, weighted, coefficients, self._products)
        out, edges = change.populations[self._target.number], change.held[self._held]
        _add_net(gain, rates, members, self._limits.last_weight, out, held, self._steps, edges)
        if self._limits.remove:
            change.flows[self._term.removed] -= self._target.grid.totals(gain)

    def _factored(self, slots: Array, members: Array) -> Factors | None:
        if self._factors is not None:
            return self._factors
        factors = self._rate.factors(slots, (members, members))
        self.is_direct = factors is None
        if factors is not None:
            factors = factors._replace(first=_full(factors.first, members))
            self._factors = factors if self._rate.is_fixed else None
        return factors

    def _by_direct_sum(self, slots: Array, members: Array, rates: Array, held: Array) -> Array:
        if self._matrix is None or not self._rate.is_fixed:
            self._matrix = self._rate.matrix(slots, (members, members))
        pairs.add_direct_loss(self._matrix, members[0], self._limits, rates, held)
        if len(self._matrix) < members.shape[1] and self._gain_by_layers:
            return pairs.layered_gain(self._matrix, members)
        return pairs.direct_gain(self._matrix, members, self._products)


class Absorption(_Merging):
    """Fusion of a member of one population into a member of another, on the other's grid."""

    def __init__(self, term: problem.Merge, setting: Setting) -> None:
        super().__init__(term, setting)
        self._placement = placement = Placement(
            self._origin.grid, self._target.grid, term.destination
        )
        height, width = self._target.grid.shape[1:]
        self._cells_above = (placement.above[1] * (width + 1) + placement.above[0]).ravel()
        self._cumulative = np.zeros((height + 1, width + 1)), np.zeros((height + 2, width + 2))
        if self._target.ends_at_max_size:
            # A member between two nodes counts as the larger, so it never lands exactly on the end.
            on_nodes = np.mean(placement.lower_share[0] == 0) if term.destination.coordinates else 0
            self._limits = self._limits._replace(last_weight=float(1 - on_nodes / 2))
        self._factors: Factors | None = None

    def add(self, slots: Array, state: State, change: State) -> None:
        joining, hosts = self._members(state)
        own, coefficients, other = self._factored(slots, joining, hosts)
        weighted, weighted_hosts = own * joining, other * hosts
        limits, held = self._limits, np.zeros(2)

        rates = np.zeros(joining.shape[1:])
        above = self._placement.above[0], self._placement.above[1]
        for term, weights in enumerate(coefficients):
            pairs.cumulate(weights, weighted_hosts, self._cumulative[0])
            arguments = own[term, 0], joining[0], above, limits, rates, held
            pairs.add_placed_loss(self._cumulative[0], *arguments)
        leaving = rates * joining

        rates = np.zeros(hosts.shape[1:])
        placed = self._on_nodes_above(weighted)
        for term, weights in enumerate(coefficients.T.copy()):
            pairs.cumulate(weights, placed, self._cumulative[1])
            pairs.add_loss(self._cumulative[1], other[term, 0], hosts[0], limits, rates, held)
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
        gain = np.zeros(hosts.shape[1:])
        height, width = hosts.shape[2:]
        for (left, down), matrix in self._placement.corners:
            placed = (matrix @ weighted.reshape(len(weighted), -1).T).T.reshape(-1, *gain.shape)
            landed = convolve(np.ascontiguousarray(placed), hosts, coefficients, self._products)
            landed[..., -1] *= self._limits.last_weight
            gain[:, : height - down, : width - left] += landed[:, down:, left:]
        return gain

    def _on_nodes_above(self, weighted: Array) -> Array:
        """The counts on the target's grid, with one more node for those past each axis's end."""
        shape = self._limits.height + 1, self._limits.width + 1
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


@kernel
def _weigh_and_lose(
    own: Array,
    coefficients: Array,
    members: Array,
    height: int,
    width: int,
    last_weight: float,
    remove: bool,
    cumulative: Array,
    weighted: Array,
    rates: Array,
    held: Array,
) -> None:
    """Fills `weighted` with each factor times the members, and adds each cell's rate of loss."""
    for term in range(len(own)):
        for row in range(len(members)):
            for j in range(height):
                for i in range(width):
                    weighted[term, row, j, i] = own[term, 0, j, i] * members[row, j, i]
    limits = pairs.Limits(height, width, last_weight, remove)
    for term in range(len(own)):
        pairs.cumulate(coefficients[term], weighted, cumulative)
        pairs.add_loss(cumulative, own[term, 0], members[0], limits, rates, held)


@kernel
def _add_net(
    gain: Array,
    rates: Array,
    members: Array,
    last_weight: float,
    change: Array,
    held: Array,
    steps: Array,
    edges: Array,
) -> None:
    """Turns `gain` into the net change and adds it, along with what the edges have held back."""
    net, out = pairs.net_change(gain, rates, members, last_weight).ravel(), change.ravel()
    for i in range(len(out)):
        out[i] += net[i]
    for axis in range(len(steps)):
        edges[axis] += held[axis] * steps[axis]
