"""All that one thread needs to go on with its runs. Amounts and flows are pooled over cells."""

from typing import Annotated

import numpy as np

from endosim.native.function import Array
from endosim.native.inner import inner
from endosim.native.shared import Floats, Floats2, Floats3, Integers
from endosim.solvers.stochastic.tables import STOP, Tables

BAD_RATE, BAD_LAW, BAD_SHARE, BAD_EVENT, BAD_SUM, NO_INTEGRAL, NO_BOUND, STUCK, ENDLESS = range(
    1, 10
)
"""The faults that end a run."""
BOXES = 8192
"""The most that a paving may have."""


class State(Tables):
    """A cubic is four coefficients in the time that is left until its window or stride ends."""

    # What is asked for.
    scale: float
    rtol: float
    duration: float
    stops: Annotated[Array, STOP, 1]
    start_amounts: Floats
    seeds: Annotated[Array, np.uint64, 2]

    # Where the run is.
    run: int
    stop: int
    """The next one, or -1 before the run has begun."""
    time: float
    earliest: float
    latest: float
    stream: Annotated[Array, np.uint64, 1]
    slots: Floats
    amounts: Floats
    flows: Floats
    counts: Integers
    members: Floats3
    """(population, member, column)."""
    nodes: Floats2
    """(tree, node). The root is node 1, and the second half are the leaves."""
    needed: float
    """The room for members that a start asks for."""

    # The next jump.
    hazard: float
    """What is left of the exponential draw that times the next candidate."""
    factors: Floats
    propensities: Floats
    chosen: int
    partner: int
    peak_rates: Floats
    must_audit: int

    # Bounds.
    box: Floats2
    """(slot, 2): the range of the well-mixed state over the stride."""
    envelope: Floats2
    """(slot, 2): the wider range within which weights and pavings hold."""
    slack: float
    is_stale: int
    surplus: int
    """Rejections that accepted jumps have not made up for."""
    gaps: int
    """How many strides in a row had no bound."""
    registers: Floats2
    boxes: Floats3
    """(paving, box, column): each coordinate's two ends, then bound, gap and running mass."""
    box_counts: Integers
    masses: Floats
    integrals: Floats
    overhangs: Floats
    """The members that a density puts past max_size, for each one below it."""

    # The window: one step of all members.
    is_open: int
    is_spent: int
    window_end: float
    window_length: float
    window_jumps: int
    forecast: Floats2
    """(slot, 4): the well-mixed state that members expect."""
    deviations: Floats
    """For each input, the integral of its distance from the forecast."""
    sum_cubics: Floats2
    typical: Floats2
    """(population, coordinate): the size against which errors are measured."""
    tallies: Floats2

    # The stride: one step of the well-mixed state.
    stride_end: float
    stride_length: float
    path: Floats2
    extents: Floats2
    """(term, 4): what a flux, or a drift in all members, has done and not yet booked."""
    peak_amounts: Floats
    crawl: int
    """How many steps in a row were as short as can be."""

    # Working space.
    stages: Floats2
    slopes: Floats2
    speeds: Floats
    moved: Floats
    stopped: Floats2
    values: Floats
    spare: Floats
    uncrossed: Floats
    crossed: Floats

    # What is handed back.
    fault: int
    culprit: int
    value: float
    work: int
    milestone: int
    milestone_time: float
    milestone_span: float
    doublings: int
    """How often in a row the work has doubled in no more time than before."""
    events: int
    rejections: int
    out_amounts: Floats3
    out_flows: Floats3
    out_initial: Floats2
    out_counts: Annotated[Array, np.int64, 3]
    out_negative: Floats2
    """(run, amount): when it first went below 0."""
    log: Floats3
    """(population, row, coordinate): the members at each output."""
    logged: Integers
    held: Floats3
    """(term, coordinate, end): how much was kept from passing 0 or max_size."""
    held_since: Floats
    failed_slots: Floats


@inner
def fail(s: State, fault: int, culprit: int, value: float) -> None:
    """Keeps the first fault, and the point where it happened."""
    if not s.fault:
        s.fault, s.culprit, s.value = fault, culprit, value
        for slot in range(len(s.slots)):
            s.failed_slots[slot] = s.slots[slot]


@inner
def hold(s: State, term: int, coordinate: int, end: int, amount: float) -> None:
    s.held[term, coordinate, end] += amount
    s.held_since[term] = min(s.held_since[term], s.time)


def working_space(tables: Tables, slots: int, accounts: int) -> dict[str, Array]:
    """The arrays whose sizes follow from the model alone."""
    terms, populations, width = len(tables.terms), len(tables.populations), tables.stamp
    amounts = len(tables.state_slots) - len(tables.sums)
    shapes = {
        "stream": 4,
        "amounts peak_amounts": amounts,
        "flows": accounts,
        "counts logged": populations,
        "factors propensities": len(tables.channels),
        "peak_rates speeds moved": terms,
        "box envelope": (slots, 2),
        "registers": (len(tables.tape), 2),
        "boxes": (len(tables.pavings), BOXES, 2 * width + 3),
        "box_counts masses integrals overhangs": len(tables.pavings),
        "forecast path": (slots, 4),
        "deviations": len(tables.inputs),
        "sum_cubics": (len(tables.sums), 4),
        "typical": (populations, width),
        "tallies": (width, 2),
        "extents stages": (terms, 4),
        "slopes": (amounts, 4),
        "stopped": (terms, 2),
        "values spare failed_slots": slots + 4,
        "uncrossed crossed": tables.threshold_count,
        "held": (terms, max(width, 1), 2),
    }
    arrays = {name: np.zeros(shape) for names, shape in shapes.items() for name in names.split()}
    return arrays | {"held_since": np.full(terms, np.inf)}
