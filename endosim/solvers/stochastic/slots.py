"""Fills the slots, evaluates the model's functions there, and records faults."""

import math

from endosim.native.function import Array, call_into
from endosim.native.inner import inlined, inner
from endosim.solvers.stochastic import cubics, sum_trees
from endosim.solvers.stochastic.state import Ledger, Members, Point


@inner
def evaluate(point: Point, function: int) -> float:
    """A function of the slots. An amount below 0 counts as 0 where it would give NaN."""
    value = call_into(point.address, function, point.slots, point.slots)
    if math.isnan(value):
        for slot in range(len(point.slots)):
            is_amount = 1 <= slot <= len(point.start_amounts)
            point.scratch[slot] = max(point.slots[slot], 0.0) if is_amount else point.slots[slot]
        value = call_into(point.address, function, point.scratch, point.scratch)
    return value


@inner
def fail(point: Point, kind: int, culprit: int, value: float) -> None:
    """Records a fault with the current slots, unless there is an earlier one."""
    fault = point.fault
    if not fault.kind:
        fault.kind, fault.culprit, fault.value = kind, culprit, value
        for slot in range(len(point.slots)):
            fault.slots[slot] = point.slots[slot]


@inner
def set_time(point: Point, time: float) -> None:
    point.slots[0] = min(max(time, point.earliest), point.latest)


@inlined
def load_booked(point: Point, ledger: Ledger, members: Members) -> None:
    """Fills the slots with the ledger's amounts, and with the sums that only jumps change."""
    unit = point.slots[point.unit_slot]
    for amount in range(len(ledger.amounts)):
        point.slots[1 + amount] = ledger.amounts[amount] * unit
    for number in range(len(members.sums)):
        row = members.sums[number]
        point.slots[row.slot] = sum_trees.total(members, row.tree, row.population) / ledger.scale


@inner
def load_path(point: Point, path: Array, end: float, time: float) -> None:
    """Fills the slots of the time, amounts and sums from cubics (slot, 4) that end at `end`."""
    set_time(point, time)
    for number in range(len(point.state_slots)):
        slot = point.state_slots[number]
        point.slots[slot] = cubics.value(path[slot], 0, end - time)
