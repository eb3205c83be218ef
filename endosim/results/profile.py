"""How the total of an expression over a population is spread along its size."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy as sp
import xarray as xr

from endosim.compiler.for_grids import population_fields
from endosim.compiler.program import Program
from endosim.errors import ModelError
from endosim.language.expressions import Count, Statistic, Total
from endosim.language.symbols import Population
from endosim.native.function import Array
from endosim.results.density import with_units
from endosim.results.members import member_density
from endosim.results.observer import moment_order
from endosim.solvers.grid.projection.fields import SampledSum
from endosim.solvers.trajectory import GridRecord, MemberRecord

if TYPE_CHECKING:
    from endosim.results.result import Result

_BATCH = 100_000


def profile(result: "Result", total: Total, bins: Any) -> xr.DataArray:
    """See `Result.profile`."""
    model, population = result.model, total.population
    if population.size not in model.coordinates[population]:
        raise ModelError(f"{population.name!r} has no size to spread over. Use result[{total}].")
    if total.expression.has(Count, Statistic):
        raise ModelError(
            f"a profile of {total.expression} would hold a sum over members. Take that out, and "
            "apply it afterwards, as in result.profile(a) / result[es.Total(a)]."
        )
    checked = result._readout.checked(total)
    # A content that nothing sets is lowered to 0, which leaves a multiple of the count.
    summand = checked.expression if isinstance(checked, Total) else checked / Count(population)
    program = Program(result._readout.system)
    record = result._record(population)
    if isinstance(record, GridRecord):
        values = _on_grid(result, program, population, summand, record)
        labels = {"time": result.times, "size": record.grid.axes[0].positions}
        array = xr.DataArray(values, labels, list(labels))
    else:
        weights = _of_each_member(result, program, population, summand, record)
        sizes = replace(record, members=record.members[:, :1])
        array = member_density(sizes, [population.size], result.times, bins, weights)
    return with_units(array.rename(f"{total.expression} per unit size"), model, [population.size])


def _slots(result: "Result", program: Program) -> Array:
    return result._trajectory.slots(len(program.slots), result._parameters)


def _on_grid(
    result: "Result", program: Program, population: Population, summand: sp.Expr, record: GridRecord
) -> Array:
    """(time, size)."""
    fields = population_fields(result._readout.system, program, moment_order(result._trajectory))
    compiled = fields[population].summand(summand)
    program.compile()
    slots = _slots(result, program)
    totals = np.zeros((len(slots), record.grid.axes[0].cells))
    with np.errstate(all="ignore"):
        parts = SampledSum(compiled, record.grid, True, slots[0]).parts
        for out, known, state in zip(totals, slots, record.counts, strict=True):
            for row, field in parts:
                out += np.where(state[row] != 0, field.at(known, state) * state[row], 0).sum(axis=0)
    return totals / record.grid.axes[0].widths


def _of_each_member(
    result: "Result",
    program: Program,
    population: Population,
    summand: sp.Expr,
    record: MemberRecord,
) -> Array:
    function = program.vector([summand])
    program.compile()
    slots, frames = _slots(result, program), record.frames
    places = [program.slots[x] for x in result.model.coordinates[population]]
    weights = np.empty(len(frames))
    for start in range(0, len(frames), _BATCH):
        batch = slice(start, start + _BATCH)
        table = slots[frames[batch]]
        table[:, places] = record.members[batch]
        weights[batch] = function.table(table)[:, 0]
    return weights
