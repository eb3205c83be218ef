"""Fusion, removal and transport, as the paper's equation for one step has them.

Arrays are (amount, size), and hold each cell's count: the paper's f times the cell's area.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from endosim.errors import ModelError
from endosim.native.calls import Call
from endosim.native.function import Array
from endosim.solvers.grid import problem
from endosim.solvers.grid.axes import EvenAxis
from endosim.solvers.grid.operators.fusion.merge import Merge
from endosim.solvers.grid.operators.interface import Edge, Operator, Setting, State
from endosim.solvers.grid.operators.rate import SignCheck, impossible, impossible_rate
from endosim.solvers.paper.cell_averages import Tabulated, averages, corners
from endosim.solvers.well_mixed import TIME

# A kernel with no exact factors is factored only where that is right to round-off.
_FACTOR_RTOL = 1e-13


class Fusion(Merge):
    """½ Σ κ(k, i−k)·n(k, m)·n(i−k, j−m) − n(i, j)·Σ κ(i, k)·n(k, m), with κ at the left edges.

    The second sum is over the partners with which the product stays on the grid.
    """

    def __init__(self, term: problem.Merge, setting: Setting) -> None:
        super().__init__(term, replace(setting, rtol=_FACTOR_RTOL))
        self._limits = self._limits._replace(last_weight=1.0)


class Removal(Operator):
    """Members leave at the rate's cell average, and carry off the exact ∫ a·λ·f over the cell."""

    def __init__(self, term: problem.Sink, setting: Setting) -> None:
        self._term, self._domain = term, setting.domains[term.population]
        self._averages = Tabulated(term.rate, self._domain.grid.even_axes, averages)
        self._sign, self._is_cleared = SignCheck(self._averages.is_fixed), False

    def bind(self, slots: Array, state: State, change: State) -> Call:
        return partial(self._add, slots, state, change)

    def _add(self, slots: Array, state: State, change: State) -> None:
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
        axes = self._domain.grid.even_axes
        self._rates = [Tabulated(term.rate[0][1], axes, _on_faces) for term in terms]
        label = " and ".join(term.label for term in terms)
        self._held = setting.add_edges(
            [Edge(label, self._domain.number, 1, side) for side in ("lower", "upper")]
        )
        self._padded = np.zeros((axes[1].cells + 2, axes[0].cells))
        self._is_cleared = False

    def bind(self, slots: Array, state: State, change: State) -> Call:
        return partial(self._add, slots, state, change)

    def _add(self, slots: Array, state: State, change: State) -> None:
        rates = [rate.at(slots) for rate in self._rates]
        speeds = sum(term.changes[1] * rate for term, rate in zip(self._terms, rates, strict=True))
        self._padded[1:-1] = state.populations[self._domain.number][0]
        upwind = np.where(speeds >= 0, self._padded[:-1], self._padded[1:])
        flux = speeds * upwind / self._domain.grid.even_axes[1].step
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
                size, amount = self._domain.grid.even_axes
                names = self._domain.population.coordinates
                raise ModelError(
                    f"the rate of {term.label} has no finite value at {names[0]} = "
                    f"{size.faces[cell]:.6g} or {size.faces[cell + 1]:.6g}, {names[1]} = "
                    f"{amount.faces[face]:.6g}, t = {slots[TIME]:.6g}. PaperScheme evaluates it at "
                    "every corner of its cells, 0 included: guard it there with sp.Piecewise."
                )
        self._is_cleared = all(rate.is_fixed for rate in self._rates)


def _on_faces(shapes: Sequence[problem.Shape], axes: Sequence[EvenAxis], slots: Array) -> Array:
    values = corners(shapes, axes, slots)
    return (values[:, 1:] + values[:, :-1]) / 2
