"""Fusion at a rate that depends on contents which are known by their moments."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from endosim.native.calls import Call
from endosim.native.function import Array
from endosim.solvers.grid import problem
from endosim.solvers.grid.operators.interface import Linear, Operator, Setting, State
from endosim.solvers.grid.projection.fields import SampledField


class SelectiveMerge(Operator):
    """For κ(x, y) = Σ c[k, l]·u[k](x)·v[l](y), where each factor weighs each moment differently.

    Fusion is bilinear. So each product acts as a kernel of 1 does on the states u·n and v·n. Within
    one population, c is first diagonalised, which makes the two states the same.
    """

    def __init__(
        self,
        term: problem.Merge,
        setting: Setting,
        merge: Callable[[problem.Merge, Setting], Operator],
    ) -> None:
        """`merge` builds the operator for a kernel that is the same for all members of a size."""
        kernel = term.kernel
        assert isinstance(kernel, problem.FactoredKernel) and term.unit_kernel is not None
        self._coefficients = kernel.coefficients
        self._sides = term.population, term.destination.population
        self._is_within = self._sides[0] == self._sides[1]
        self._unit = merge(replace(term, kernel=term.unit_kernel), setting)
        # The kernel's averages do for the checks and for an approximate Jacobian.
        self._averaged = merge(term, setting)
        domains = [setting.domains[side] for side in self._sides[: 2 - self._is_within]]
        self._fields = [
            [SampledField(x, own.grid, own.population.has_size, setting.slots, True) for x in side]
            for side, own in zip((kernel.first, kernel.second), domains, strict=False)
        ]
        self.inputs = set()

    def bind(self, slots: Array, state: State, change: State) -> Call:
        weighted, part = _like(state), _like(change)
        fuse = self._unit.bind(slots, weighted, part)
        changed = [
            (change.flows, part.flows),
            (change.held, part.held),
            *((change.populations[side], part.populations[side]) for side in set(self._sides)),
        ]

        def add() -> None:
            for weight, *states in self._products(slots, state):
                for side, members in zip(self._sides, states, strict=False):
                    weighted.populations[side][...] = members
                for _, own in changed:
                    own.fill(0)
                fuse()
                for out, own in changed:
                    out += weight * own

        return add

    def linearise(self, slots: Array, state: State) -> Iterator[Linear]:
        return self._averaged.linearise(slots, state)

    def check(self, slots: Array, state: State) -> None:
        self._averaged.check(slots, state)

    def _products(self, slots: Array, state: State) -> Iterator[tuple[Any, ...]]:
        """Each product's weight, and the weighted state of each population."""
        members = [state.populations[side] for side in self._sides]
        sides = [
            np.array([field.at(slots, own)[:, None] * own for field in fields])
            for fields, own in zip(self._fields, members, strict=False)
        ]
        coefficients = self._coefficients.vector(slots).reshape(len(sides[0]), -1)
        if not self._is_within:
            hosts = np.tensordot(coefficients, sides[1], 1)
            return zip(np.ones(len(hosts)), sides[0], hosts, strict=True)
        # In units of their own totals, no factor is lost in the round-off of another.
        units = np.abs(sides[0][:, 0]).sum(axis=(1, 2)) + 1e-100
        weights, vectors = np.linalg.eigh(np.nan_to_num(coefficients * np.outer(units, units)))
        return zip(weights, np.tensordot(vectors.T / units, sides[0], 1), strict=True)


def _like(state: State) -> State:
    scalars, flows, held = map(np.zeros_like, state[:3])
    return State(scalars, flows, held, [np.zeros_like(x) for x in state.populations])
