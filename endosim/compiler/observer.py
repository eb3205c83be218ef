"""Evaluates expressions in amounts and aggregates along a trajectory."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import sympy as sp

from endosim.compiler.for_grids import compile_sums, population_fields
from endosim.compiler.lowering import lowered
from endosim.compiler.program import Program
from endosim.compiler.terms import System
from endosim.language.model import Model
from endosim.language.symbols import Amount
from endosim.native.function import Array, Indices, call
from endosim.native.jit import compiled
from endosim.solvers.grid.problem import Sum
from endosim.solvers.grid.projection.fields import SampledSum
from endosim.solvers.trajectory import GridRecord, MemberRecord, Trajectory

_ROUND_OFF = 1e-11
"""What a long run may gather, relative to an amount or a sum."""
_STRAYS = 1e-5
"""The share of the members that a scheme may put past a threshold which none reaches."""


class Observer:
    """Compiled once for some lowered expressions and a kind of trajectory."""

    def __init__(
        self,
        system: System,
        expressions: Sequence[sp.Expr],
        on_grids: bool,
        order: int | None,
        scatter: bool = False,
    ) -> None:
        self._program = program = Program(system, empty=sp.nan)
        self._populations = list(system.coordinates)
        self._values = program.vector(expressions)
        self._coordinates = system.coordinates
        if on_grids:
            fields = population_fields(system, program, order, scatter)
            self.sums = compile_sums(program, fields)
            """On grids, the sums over members that the expressions need."""
        else:
            self._summands = [program.scalar(total.summand) for total in program.sums]
        self._amounts = [program.slots[x] for x in expressions if isinstance(x, Amount)]
        self._is_plain = len(self._amounts) == len(expressions)
        if not self._is_plain:
            program.compile()

    def __call__(self, trajectory: Trajectory, parameters: Array) -> Array:
        """(time, expression), or (run, time, expression)."""
        values = self._evaluated(self._slots(trajectory, parameters))
        return values.reshape(*trajectory.amounts.shape[:-1], self._values.outputs)

    def round_off(self, trajectory: Trajectory, parameters: Array) -> Array:
        """(time, expression): how far the values move with round-off in each amount and sum."""
        slots = self._slots(trajectory, parameters)
        values, largest = self._evaluated(slots), np.zeros((len(slots), self._values.outputs))
        amounts, peaks = trajectory.amounts.shape[-1], trajectory.peaks
        sizes = np.abs(slots)
        # What has decayed keeps the round-off of what it was.
        sizes[:, 1 : 1 + amounts] += np.abs(
            trajectory.initial[:amounts] if peaks is None else peaks[:amounts]
        )
        for total in self.sums:
            counts = np.abs(trajectory.grid_records[total.population].counts[:, 0]).sum(axis=(1, 2))
            peak = 0.0 if peaks is None else peaks[amounts + total.population]
            sizes[:, total.slot] *= 1 + peak / np.maximum(counts, 1e-290)
            strays = _STRAYS * counts * self._step(total, trajectory, slots[-1])
            sizes[:, total.slot] += (np.abs(slots[:, total.slot]) <= strays) * strays / _ROUND_OFF
        for slot in set(self._values.reads) - {0}:
            moved = slots.copy()
            moved[:, slot] += _ROUND_OFF * sizes[:, slot]
            largest = np.fmax(largest, np.abs(self._evaluated(moved) - values))
        return largest

    def _step(self, total: Sum, trajectory: Trajectory, slots: Array) -> float:
        """A usual value of a summand that is 0 for some members, as past a threshold; else 0."""
        record = trajectory.grid_records[total.population]
        population = self._populations[total.population]
        has_size = population.size in self._coordinates[population]
        with np.errstate(all="ignore"):
            parts = SampledSum(total.summand, record.grid, has_size, slots).parts
            values = np.abs(parts[0][1].at(slots, record.counts[-1]))
        inner = values[1:] if len(values) > 1 else values
        has_step = (inner[:, min(1, inner.shape[1] - 1) :] == 0).any() and (values > 0).any()
        return float(np.median(values[values > 0])) if has_step and parts[0][0] == 0 else 0.0

    def first_slots(self, known: Array) -> Array:
        """Slots for this observer's functions, from the time, the amounts and the parameters."""
        return np.append(known, np.zeros(len(self._program.slots) - len(known)))

    def _evaluated(self, slots: Array) -> Array:
        """Plain amounts need no compiled code."""
        return slots[:, self._amounts] if self._is_plain else self._values.table(slots)

    def _slots(self, trajectory: Trajectory, parameters: Array) -> Array:
        """(frame, slot), with the sums filled in."""
        slots = trajectory.slots(len(self._program.slots), parameters)
        for number, total in enumerate(self._program.sums):
            population = total.population
            record = trajectory.populations[self._populations.index(population)]
            coordinates = self._coordinates[population]
            if isinstance(record, GridRecord):
                summand, has_size = self.sums[number].summand, population.size in coordinates
                with np.errstate(all="ignore"):
                    summed = SampledSum(summand, record.grid, has_size, slots[0])
                    found = summed.over_frames(slots, record.counts)
                # A conserved total keeps its noise, or the ledger would not add up.
                may_clip = self.sums[number].is_nonnegative and not _is_content(total.summand)
                slots[:, total.slot] = np.maximum(found, 0) if may_clip else found
            else:
                places = np.array([self._program.slots[x] for x in coordinates], dtype=np.int64)
                slots[:, total.slot] = self._over_members(number, record, places, slots)
        return slots

    def _over_members(
        self, number: int, record: MemberRecord, places: Indices, slots: Array
    ) -> Array:
        summand = self._summands[number]
        out = np.zeros(len(slots))
        function = summand.code.address, summand.number
        _add_over_members(function, record.members, record.starts, places, slots.copy(), out)
        return record.weight * out


def _is_content(summand: sp.Expr) -> bool:
    """Whether it is a weighted sum of coordinates."""
    return all(term.as_coeff_Mul()[1].is_Symbol for term in sp.Add.make_args(summand))


@lru_cache(maxsize=1024)
def observer(
    model: Model,
    expressions: tuple[sp.Expr, ...],
    order: int | None,
    on_grids: bool = True,
    scatter: bool = False,
) -> Observer:
    """One for all equal models. `order` is that of the trajectory's moments; see `Fields`."""
    return Observer(lowered(model), expressions, on_grids, order, scatter)


@compiled
def _add_over_members(
    function: tuple[int, int],
    members: Array,
    starts: Indices,
    places: Indices,
    slots: Array,
    out: Array,
) -> None:
    for frame in range(len(slots)):
        for member in range(starts[frame], starts[frame + 1]):
            for coordinate in range(len(places)):
                slots[frame, places[coordinate]] = members[member, coordinate]
            out[frame] += call(function[0], function[1], slots[frame])
