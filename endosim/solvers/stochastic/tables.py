"""A compiled model as the stochastic engine takes it: rows of numbers, with -1 for none."""

from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np

from endosim.native.function import Array
from endosim.native.shared import Floats2, Integers, Integers2, Shared
from endosim.solvers.well_mixed import WellMixed

FLUX, REACTION, SOURCE, SINK, TRANSFER, MERGE, SPLIT = range(7)
"""The kinds of term. A flux is well mixed, and a reaction runs in members."""
CONSTANT, SLOT, ADD, MULTIPLY, POWER, ABS, MAX, MIN, SINE, CURVE, BELOW, EQUAL, CHOOSE = range(13)
"""The operations on intervals."""


def _row(integers: str, floats: str = "") -> np.dtype:
    fields = [(name, "i8") for name in integers.split()]
    return np.dtype(fields + [(name, "f8") for name in floats.split()], align=True)


def rows(dtype: np.dtype, entries: list[dict[str, Any]]) -> Array:
    names = dtype.names or ()
    return np.array([tuple(entry.get(name, -1) for name in names) for entry in entries], dtype)


OPERATION = _row("code first second third", "value low high")
"""`first` to `third` are earlier operations, or a slot or a function. See `intervals`."""
POPULATION = _row(
    "width slot partner_slot drifts drifts_end trees trees_end is_partner", "max_size"
)
"""Its first coordinate's two slots, and its ranges of terms and trees. `max_size` may be inf."""
TERM = _row(
    "kind population target rate account removed removes channels channels_end laws "
    "paving pavings_end column thresholds thresholds_end"
)
"""`account` and `removed` are the first of one for each coordinate. A drift has a `column`."""
CHANNEL = _row("term factor tape tape_end first second")
"""One product in the bound of a rate: a factor, times the weights in up to two trees."""
TREE = _row("population term function tape tape_end")
"""A weight for each member: a function's size, or its bound. With no `term`, a summand."""
SUM = _row("population slot function tree column coordinate")
"""A count, a tree's total or, if it changes between jumps, a cubic in each member's `column`.

The summand is `function`, which is often just one `coordinate`.
"""
EFFECT = _row("amount", "change")
"""What one unit of an account's flow does to one amount."""
LAW = _row("kind arguments")
PAVING = _row("term function tape tape_end used is_fixed")
"""One independent factor of a density. `used` has a bit for each coordinate in it."""
STOP = _row("output values account accounts", "time earliest latest")
"""An output, an event, or a cut. Until the next, rates see times from `earliest` to `latest`."""


class Tables(Shared):
    """Terms come in the order: smooth fluxes, drifts by population, jumps, the start."""

    address: int
    populations: Annotated[Array, POPULATION, 1]
    discrete: Integers
    """For each slot, whether it holds whole molecules."""
    terms: Annotated[Array, TERM, 1]
    drifts: int
    jumps: int
    starts: int
    changes: Floats2
    """(term, coordinate): what a reaction does to a member."""
    destinations: Integers2
    """(term, coordinate): where it goes in the target population."""
    channels: Annotated[Array, CHANNEL, 1]
    trees: Annotated[Array, TREE, 1]
    sums: Annotated[Array, SUM, 1]
    laws: Annotated[Array, LAW, 1]
    pavings: Annotated[Array, PAVING, 1]
    tape: Annotated[Array, OPERATION, 1]
    entries: Integers
    """Account k has the entries from entries[k] to entries[k + 1] of the next field."""
    effects: Annotated[Array, EFFECT, 1]
    thresholds: int
    """The function whose values change sign where a rate jumps or peaks with the state."""
    threshold_count: int
    drift_thresholds: Integers
    """Likewise, the functions for each drift, which may also read the member."""
    unit_slot: int
    """Holds 1 / scale: one molecule or member, per cell."""
    state_slots: Integers
    """The amounts, then the sums."""
    inputs: Integers
    """The amounts and sums that drifts read."""
    watched: Integers
    """Time, amounts and sums, where weights or pavings read them."""
    stamp: int
    """A member's row holds its coordinates, in this column their time, and then working space."""
    columns: int
    is_smooth: int
    """Whether anything changes between jumps."""
    has_windows: int
    """Whether members or sums do."""
    is_coupled: int
    """Whether they then depend on amounts or sums."""
    has_live_sums: int
    """Whether a summand does, so that any jump may change it for all members."""
    has_envelope: int


@dataclass(frozen=True)
class MemberProblem:
    """`tables` has a value for each field of `Tables`; the names are for messages."""

    well_mixed: WellMixed
    slots: int
    tables: dict[str, Any]
    labels: tuple[str, ...]
    populations: tuple[str, ...]
    coordinates: tuple[tuple[str, ...], ...]
    turnover: tuple[Array, ...]
    """For each population, (coordinate, account): whether the account changes it."""
    intended: frozenset[int]
    """The fusions for which the model says what happens at max_size."""
