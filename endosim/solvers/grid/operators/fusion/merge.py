"""Fusion, as the discrete Smoluchowski equation.

    dn(x)/dt = ½ Σ κ(x − y, y)·n(x − y)·n(y) − n(x)·Σ κ(x, y)·n(y)

Two nodes add up to a node, so the gain is an exact discrete convolution.
"""

from functools import partial

import numpy as np

from endosim.native.calls import Call, in_order, routine
from endosim.native.function import Array
from endosim.solvers.grid import problem
from endosim.solvers.grid.array_routines import MINUS_ONE, clearing
from endosim.solvers.grid.operators.fusion import direct, pairs
from endosim.solvers.grid.operators.fusion.convolution import convolution, row_products
from endosim.solvers.grid.operators.fusion.low_rank import Factors
from endosim.solvers.grid.operators.fusion.pair_rate import FactoredRate, FusionRate, JointRate
from endosim.solvers.grid.operators.interface import Edge, Operator, Setting, State

# Up to this many cells, the direct sum is as quick as the FFT.
_FEW_CELLS = 16


class Merging(Operator):
    """What fusion within a population shares with fusion into another."""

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
        bounded = target.ends_at_max_size
        self._removes = bounded and term.oversize == "remove"
        self._products = row_products(target.grid.rows)
        intended = bounded and term.oversize is not None
        self._held = setting.add_edges(
            [
                Edge(term.label, target.number, axis, "fusion", intended and axis == 0)
                for axis in range(len(target.grid.axes))
            ]
        )
        self.inputs = set()

    def check(self, slots: Array, state: State) -> None:
        self._rate.check(slots, self._members(state))

    def _members(self, state: State) -> tuple[Array, Array]:
        return state.populations[self._origin.number], state.populations[self._target.number]


class EvenMerging(Merging):
    """Fusion on even axes, where two nodes add up to a node."""

    def __init__(self, term: problem.Merge, setting: Setting) -> None:
        super().__init__(term, setting)
        axes = self._target.grid.even_axes
        self._steps = np.array([axis.step for axis in axes])
        # Half of a cell at max_size is past it; without that the order would be 1.
        self._is_halved = self._target.ends_at_max_size and not axes[0].on_lattice
        self._limits = pairs.Limits(0.5 if self._is_halved else 1.0, self._removes)


class Merge(EvenMerging):
    """Fusion within one population, by FFT where the rate factors and else by the direct sum.

    Either way gives the gain over ordered pairs, each cell's rate of loss, and what is held back.
    """

    def __init__(self, term: problem.Merge, setting: Setting) -> None:
        super().__init__(term, setting)
        shape = self._target.grid.shape
        self._by_pairs_alone = setting.direct or shape[1] * shape[2] <= _FEW_CELLS
        self._is_direct = setting.direct or (self._by_pairs_alone and self._rate.is_fixed)
        self._gain = np.empty(shape)

    def bind(self, slots: Array, state: State, change: State) -> Call:
        members, out = (
            state.populations[self._target.number],
            change.populations[self._target.number],
        )
        loss = pairs.Loss(members[0], self._limits, np.empty(members.shape[1:]), np.empty(2))
        calls: list[Call] = [
            clearing(loss.rates),
            clearing(loss.held),
            self._pair_up(slots, members, loss),
            partial(_add_net, self._gain, loss, members, out, self._steps, change.held[self._held]),
        ]
        if self._limits.remove:
            removed = change.flows[self._term.removed]
            calls.append(self._target.grid.adding_totals(self._gain, removed, MINUS_ONE))
        return in_order(calls)

    def _pair_up(self, slots: Array, members: Array, loss: pairs.Loss) -> Call:
        """The call that sets the gain and adds the loss."""
        rate, both = self._rate, (members, members)
        if not self._is_direct and (tracked := rate.track_factors(slots, both)):
            factors, update = tracked
            return in_order([*update, self._by_transform(factors, members, loss)])
        if rate.is_fixed:
            return self._by_pairs(rate.matrix(slots, both), members, loss)
        return partial(self._pair_up_anew, slots, members, loss)

    def _pair_up_anew(self, slots: Array, members: Array, loss: pairs.Loss) -> None:
        """For a rate whose factors change, and with them perhaps their number."""
        factors = None if self._is_direct else self._rate.factors(slots, (members, members))
        if factors is None:
            self._is_direct = True
            self._by_pairs(self._rate.matrix(slots, (members, members)), members, loss)()
        else:
            self._by_transform(factors, members, loss)()

    def _by_transform(self, factors: Factors, members: Array, loss: pairs.Loss) -> Call:
        own, coefficients = pairs.along_lines(factors.first, members), factors.coefficients
        weighted = np.empty((len(own), *members.shape))
        return in_order(
            [
                partial(_weigh, own, members, weighted),
                pairs.adding_loss(own, coefficients, weighted, loss),
                convolution(weighted, weighted, coefficients, self._products, self._gain),
            ]
        )

    def _by_pairs(self, matrix: Array, members: Array, loss: pairs.Loss) -> Call:
        losing = partial(direct.add_loss, matrix, loss)
        if len(matrix) < members.shape[1] and not self._by_pairs_alone:
            return in_order([losing, partial(direct.layered_gain, matrix, members, self._gain)])
        return in_order([losing, partial(direct.gain, matrix, members, self._products, self._gain)])


@routine
def _weigh(own: Array, members: Array, out: Array) -> None:
    """out[term, row] = own[term]·members[row], where `own` is (term, height or 1, width)."""
    for term in range(len(own)):
        for row in range(len(members)):
            for j in range(members.shape[1]):
                factors = own[term, min(j, own.shape[1] - 1)]
                for i in range(members.shape[2]):
                    out[term, row, j, i] = factors[i] * members[row, j, i]


@routine
def _add_net(
    gain: Array, loss: pairs.Loss, members: Array, change: Array, steps: Array, held: Array
) -> None:
    """Overwrites `gain` with ½·gain − rates·members, and adds that to `change`.

    All three are (row, height, width). `held` gains the blocked flow, in each axis's own unit.
    """
    _, (last_weight, _), rates, refused = loss
    for row in range(gain.shape[0]):
        for j in range(gain.shape[1]):
            gain[row, j, -1] *= last_weight
            for i in range(gain.shape[2]):
                gain[row, j, i] = net = 0.5 * gain[row, j, i] - rates[j, i] * members[row, j, i]
                change[row, j, i] += net
    for axis in range(len(steps)):
        held[axis] += refused[axis] * steps[axis]
