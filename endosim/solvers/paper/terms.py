"""Fusion, removal and transport, as the paper's equation for one step has them.

Arrays are (amount, size), and hold each cell's count: the paper's f times the cell's area.
"""

from collections.abc import Sequence

import numpy as np

from endosim.errors import ModelError
from endosim.native.function import Array
from endosim.solvers import problem
from endosim.solvers.grid import Axis
from endosim.solvers.operators import pairs
from endosim.solvers.operators.base import Edge, Operator, Setting, State
from endosim.solvers.operators.convolution import convolve, row_products
from endosim.solvers.operators.fusion_rate import FactoredRate, FusionRate, JointRate
from endosim.solvers.operators.rate import SignCheck, impossible, impossible_rate
from endosim.solvers.paper.cells import Tabulated, averages, corners
from endosim.solvers.well_mixed import TIME

# A kernel with no exact factors is factored only where that is right to round-off.
_FACTOR_RTOL = 1e-13


class Fusion(Operator):
    """½ Σ κ(k, i−k)·n(k, m)·n(i−k, j−m) − n(i, j)·Σ κ(i, k)·n(k, m), with κ at the left edges.

    The second sum is over the partners with which the product stays on the grid.
    """

    def __init__(self, term: problem.Merge, setting: Setting, direct: bool) -> None:
        self._term, self._direct = term, direct
        self._domain = domain = setting.domains[term.population]
        self._rate: FusionRate
        if isinstance(term.kernel, problem.FactoredKernel):
            self._rate = FactoredRate(term.label, term.kernel, (domain, domain), setting.slots)
        else:
            self._rate = JointRate(term.label, term.kernel, (domain, domain), _FACTOR_RTOL)
        height, width = domain.grid.shape[1:]
        bounded = domain.ends_at_max_size
        self._limits = pairs.Limits(height, width, 1.0, bounded and term.oversize == "remove")
        self._products = row_products(domain.grid.rows)
        self._steps = np.array([axis.step for axis in domain.grid.axes])
        intended = bounded and term.oversize is not None
        self._held = setting.add_edges(
            [
                Edge(term.label, domain.number, axis, "fusion", intended and axis == 0)
                for axis in range(len(self._steps))
            ]
        )
        self._cumulative = np.zeros((height + 1, width + 1))
        self._matrix: Array | None = None

    def add(self, slots: Array, state: State, change: State) -> None:
        members = state.populations[self._domain.number]
        rates, held = np.zeros(members.shape[1:]), np.zeros(2)
        factors = None if self._direct else self._rate.factors(slots, (members, members))
        if factors is None:
            if self._matrix is None or not self._rate.is_fixed:
                self._matrix = self._rate.matrix(slots, (members, members))
            pairs.add_direct_loss(self._matrix, members[0], self._limits, rates, held)
            gain = pairs.direct_gain(self._matrix, members, self._products)
        else:
            own = factors.first * np.ones_like(members)
            weighted = own * members
            for term, weights in enumerate(factors.coefficients):
                pairs.cumulate(weights, weighted, self._cumulative)
                pairs.add_loss(
                    self._cumulative, own[term, 0], members[0], self._limits, rates, held
                )
            gain = convolve(weighted, weighted, factors.coefficients, self._products)
        net = pairs.net_change(gain, rates, members, 1.0)
        change.populations[self._domain.number][...] += net
        change.held[self._held] += held[: len(self._steps)] * self._steps
        if self._limits.remove:
            change.flows[self._term.removed] -= self._domain.grid.totals(net)

    def check(self, slots: Array, state: State) -> None:
        members = state.populations[self._domain.number]
        self._rate.check(slots, (members, members))


class Removal(Operator):
    """Members leave at the rate's cell average, and carry off the exact ∫ a·λ·f over the cell."""

    def __init__(self, term: problem.Sink, setting: Setting) -> None:
        self._term, self._domain = term, setting.domains[term.population]
        self._averages = Tabulated(term.rate, self._domain.grid.axes, averages)
        self._sign, self._is_cleared = SignCheck(self._averages.is_fixed), False

    def add(self, slots: Array, state: State, change: State) -> None:
        table, counts = self._averages.at(slots), state.populations[self._domain.number][0]
        change.populations[self._domain.number][0] -= table[0] * counts
        flows = change.flows[self._term.accounts]
        flows += table[1 : 1 + len(flows)].reshape(len(flows), -1) @ counts.ravel()

    def check(self, slots: Array, state: State) -> None:
        if self._is_cleared:
            return
        rates = self._averages.at(slots)[0]
        if (bad := impossible(rates, self._sign.least(rates))).any():
            cell = [int(i) for i in np.unravel_index(bad.argmax(), bad.shape)]
            where = [*self._domain.describe(cell), f"t = {slots[TIME]:.6g}"]
            raise impossible_rate(f"the rate of {self._term.label}", rates[tuple(cell)], where)
        self._is_cleared = self._averages.is_fixed


class Transport(Operator):
    """Upwinding along the amount. A face's speed is the mean of V at its two corners.

    The cells beyond both ends are empty, so members that reach an end flow out and are lost.
    """

    def __init__(self, terms: Sequence[problem.Drift], setting: Setting) -> None:
        self._terms, self._domain = terms, setting.domains[terms[0].population]
        axes = self._domain.grid.axes
        self._rates = [Tabulated(term.rate[0][1], axes, _on_faces) for term in terms]
        label = " and ".join(term.label for term in terms)
        self._held = setting.add_edges(
            [Edge(label, self._domain.number, 1, side) for side in ("lower", "upper")]
        )
        self._padded = np.zeros((axes[1].cells + 2, axes[0].cells))
        self._is_cleared = False

    def add(self, slots: Array, state: State, change: State) -> None:
        rates = [rate.at(slots) for rate in self._rates]
        speeds = sum(term.changes[1] * rate for term, rate in zip(self._terms, rates, strict=True))
        self._padded[1:-1] = state.populations[self._domain.number][0]
        upwind = np.where(speeds >= 0, self._padded[:-1], self._padded[1:])
        flux = speeds * upwind / self._domain.grid.axes[1].step
        change.populations[self._domain.number][0] -= flux[1:] - flux[:-1]
        change.held[self._held] += -flux[0].sum(), flux[-1].sum()
        for term, rate in zip(self._terms, rates, strict=True):
            change.flows[term.account] += np.vdot(rate[1:-1], upwind[1:-1])

    def check(self, slots: Array, state: State) -> None:
        if self._is_cleared:
            return
        for term, rate in zip(self._terms, self._rates, strict=True):
            if (bad := ~np.isfinite(rate.at(slots))).any():
                face, cell = np.unravel_index(bad.argmax(), bad.shape)
                size, amount = self._domain.grid.axes
                names = self._domain.population.coordinates
                raise ModelError(
                    f"the rate of {term.label} has no finite value at {names[0]} = "
                    f"{size.faces[cell]:.6g} or {size.faces[cell + 1]:.6g}, {names[1]} = "
                    f"{amount.faces[face]:.6g}, t = {slots[TIME]:.6g}. PaperScheme evaluates it at "
                    "every corner of its cells, 0 included: guard it there with sp.Piecewise."
                )
        self._is_cleared = all(rate.is_fixed for rate in self._rates)


def _on_faces(shapes: Sequence[problem.Shape], axes: Sequence[Axis], slots: Array) -> Array:
    values = corners(shapes, axes, slots)
    return (values[:, 1:] + values[:, :-1]) / 2
