"""Evaluates expressions in amounts and aggregates along a trajectory."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import sympy as sp

from endosim.compiler.for_grids import compile_sums, population_fields
from endosim.compiler.program import Program
from endosim.compiler.separation import degree
from endosim.compiler.terms import System
from endosim.native.function import Array, Indices, call
from endosim.native.jit import compiled
from endosim.solvers.grid.projection.fields import SampledSum
from endosim.solvers.trajectory import GridRecord, MemberRecord, Trajectory


def moment_order(trajectory: Trajectory) -> int | None:
    """The order of the moments that a trajectory holds; None if it has every coordinate whole."""
    return max((sum(x.grid.rows[-1]) for x in trajectory.grid_records), default=0) or None


class Observer:
    """Compiled once for some lowered expressions and a kind of trajectory."""

    def __init__(
        self, system: System, expressions: Sequence[sp.Expr], on_grids: bool, order: int | None
    ) -> None:
        self._program = program = Program(system, empty=sp.nan)
        self._populations = list(system.coordinates)
        self._values = program.vector(expressions)
        self._coordinates = system.coordinates
        self._on_grids = on_grids
        if on_grids:
            fields = population_fields(system, program, order)
            self._grid_sums = compile_sums(program, fields)
            self.curved = [
                (number, axis)
                for number, population in enumerate(self._populations)
                for axis, symbol in enumerate(fields[population].axes)
                if any(degree(total.summand, [symbol]) > 1 for total in program.sums)
            ]
            """The populations and axes on whose cell widths the values depend directly."""
        else:
            self._summands = [program.scalar(total.summand) for total in program.sums]
            self.curved = []
        program.compile()

    def __call__(self, trajectory: Trajectory, parameters: Array) -> Array:
        """(time, expression), or (run, time, expression)."""
        slots = trajectory.slots(len(self._program.slots), parameters)
        for number, total in enumerate(self._program.sums):
            population = total.population
            record = trajectory.populations[self._populations.index(population)]
            coordinates = self._coordinates[population]
            if isinstance(record, GridRecord):
                summand, has_size = self._grid_sums[number].summand, population.size in coordinates
                with np.errstate(all="ignore"):
                    summed = SampledSum(summand, record.grid, has_size, slots[0])
                    slots[:, total.slot] = summed.over_frames(slots, record.counts)
            else:
                places = np.array([self._program.slots[x] for x in coordinates], dtype=np.int64)
                slots[:, total.slot] = self._over_members(number, record, places, slots)
        return self._values.table(slots).reshape(
            *trajectory.amounts.shape[:-1], self._values.outputs
        )

    def grid_error(
        self, trajectory: Trajectory, parameters: Array, population: int, axis: int
    ) -> Array:
        """An estimate of how much the width of one axis's cells adds to the values.

        Sharing members between nodes adds a variance of h²/6. Spreading them by that much again
        changes the values by about as much as it did the first time.
        """
        # The first outputs may show a narrow start that no later one depends on.
        last = len(trajectory.times) - 1
        frames = np.unique([(last + 1) // 2, (3 * last + 3) // 4, last])
        records = [GridRecord(x.grid, x.counts[frames]) for x in trajectory.grid_records]
        times, amounts = trajectory.times[frames], trajectory.amounts[frames]
        sample = replace(trajectory, times=times, amounts=amounts, populations=tuple(records))
        before = self(sample, parameters)
        counts = np.moveaxis(records[population].counts, 3 - axis, 0)
        moved = counts[1:-1] / 12
        counts[1:-1] -= 2 * moved
        counts[:-2] += moved
        counts[2:] += moved
        return self(sample, parameters) - before

    def _over_members(
        self, number: int, record: MemberRecord, places: Indices, slots: Array
    ) -> Array:
        summand = self._summands[number]
        out = np.zeros(len(slots))
        arguments = record.members, record.starts, places, slots.copy(), out
        _add_over_members(summand.code.address, summand.number, *arguments)
        return record.weight * out


@compiled
def _add_over_members(
    address: int,
    number: int,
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
            out[frame] += call(address, number, slots[frame])
