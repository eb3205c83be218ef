"""Shares the runs out over threads, and puts their records together."""

import secrets
import threading
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from endosim.native.function import Array
from endosim.native.threads import spare_cores
from endosim.solvers.memory import memory_limit, require_memory
from endosim.solvers.schedule import Progress, schedule
from endosim.solvers.stochastic import engine, messages
from endosim.solvers.stochastic.state import State, working_space
from endosim.solvers.stochastic.tables import STOP, MemberProblem, rows
from endosim.solvers.trajectory import MemberRecord, Trajectory

_SMALLER = "Lower scale= or runs=, or ask for fewer output times."


@dataclass(frozen=True)
class Settings:
    runs: int
    seed: int | None
    scale: float
    rtol: float
    workers: int | None


def simulate(
    problem: MemberProblem, settings: Settings, parameters: Array, times: Array, progress: Progress
) -> Trajectory:
    well_mixed, runs = problem.well_mixed, settings.runs
    per_frame = problem.slots + len(well_mixed.labels) + len(well_mixed.names)
    what = f"{runs:,} runs of {len(times):,} output times"
    require_memory(16.0 * runs * len(times) * per_frame, what, _SMALLER)
    slots = well_mixed.initial_slots(problem.slots, parameters)
    slots[problem.tables["unit_slot"]] = 1 / settings.scale
    stops = _stops(problem, slots, times)
    # A drawn seed is reported, so it must fit a float.
    seed = secrets.randbits(52) if settings.seed is None else settings.seed
    streams = np.random.PCG64(np.random.SeedSequence(seed)).random_raw((runs, 4))
    threads = min(settings.workers or spare_cores(), runs)
    batches = [
        _Batch(problem, settings, slots, stops, streams[first:last], threads)
        for first, last in pairwise(runs * thread // threads for thread in range(threads + 1))
    ]
    _run(batches, progress)
    states = [batch.state for batch in batches]
    work = {name: sum(getattr(s, name) for s in states) for name in ("events", "rejections")}
    drawn = {"seed": seed} if settings.seed is None else {}
    return replace(_trajectory(problem, states, times), statistics=work | drawn)


def _stops(problem: MemberProblem, slots: Array, times: Array) -> Array:
    stops: list[dict[str, float]] = []
    for segment in schedule(problem.well_mixed, slots, times):
        earliest, latest = segment.inside
        cut = {"time": segment.start, "earliest": earliest, "latest": latest}
        stops.append(cut)
        for reset in segment.resets:
            if count := len(reset.accounts):
                event = {"values": reset.values.number, "account": reset.accounts[0]}
                stops.append(cut | event | {"accounts": count})
        stops += [cut | {"output": i, "time": min(times[i], segment.stop)} for i in segment.outputs]
    return rows(STOP, stops)


class _Batch:
    """The runs of one thread. It finds room for them whenever the engine asks."""

    def __init__(
        self,
        problem: MemberProblem,
        settings: Settings,
        slots: Array,
        stops: Array,
        seeds: Array,
        threads: int,
    ) -> None:
        self._problem, self._threads = problem, threads
        self.state = s = State(**problem.tables, scale=settings.scale, rtol=settings.rtol, stop=-1)
        amounts, accounts = problem.well_mixed.changes.shape
        for name, array in working_space(s, len(slots), accounts).items():
            setattr(s, name, array)
        s.slots, s.start_amounts = slots.copy(), slots[problem.well_mixed.amounts]
        s.box[:] = s.envelope[:] = slots[:, None]
        s.stops, s.seeds, s.duration = stops, seeds, stops["time"].max()
        frames, populations = (len(seeds), stops["output"].max() + 1), len(s.populations)
        s.out_amounts, s.out_flows = np.zeros((*frames, amounts)), np.zeros((*frames, accounts))
        s.out_initial = np.zeros((len(seeds), amounts + s.populations["width"].sum()))
        s.out_counts = np.zeros((populations, *frames))
        s.out_negative = np.tile(np.where(s.start_amounts < 0, np.nan, np.inf), (len(seeds), 1))
        s.members, s.nodes = np.zeros((populations, 16, s.columns)), np.zeros((len(s.trees), 32))
        s.log = np.zeros((populations, 1024, s.stamp))

    @property
    def done(self) -> float:
        """The number of runs, with a share for the one under way."""
        s = self.state
        return s.run + (s.time / s.duration if s.stop >= 0 and s.duration else 0.0)

    def advance(self) -> bool:
        """Goes on for a moment. Returns whether there is more to do."""
        status = engine.advance(self.state)
        if status == engine.FAILED:
            raise messages.explain_fault(self._problem, self.state)
        if status == engine.NEEDS_MEMBERS:
            self._grow_members()
        elif status == engine.NEEDS_LOG:
            self._grow_log()
        return status != engine.DONE

    def _require(self, members: float, logged: float, what: str) -> None:
        """Growing and gathering each hold two copies for a moment."""
        s, populations = self.state, len(self.state.populations)
        live = members * (populations * s.columns + 4 * len(s.trees))
        require_memory(16 * self._threads * (live + logged * max(s.stamp, 1)), what, _SMALLER)

    def _grow_members(self) -> None:
        s = self.state
        what = f"{s.needed:,.0f} members at t = {s.time:.4g}"
        self._require(s.needed, s.logged.sum(), what)
        room, old = 1 << int(s.needed - 1).bit_length(), s.members.shape[1]
        if s.time > 0 and old >= 1 << 22:
            # So far past the limit that it is not worth waiting for growth to level off.
            expected = (old - s.out_counts[:, s.run, 0].max()) * s.duration / s.time
            if 8 * expected * s.columns > 100 * memory_limit():
                self._require(expected, 0, f"{what}, if they go on arriving as fast,")
        members = np.zeros((len(s.populations), room, s.columns))
        members[:, :old] = s.members
        # The old tree becomes the leftmost branch of the new one.
        nodes, level = np.zeros((len(s.trees), 2 * room)), 1
        while level <= room:
            width = max(level * old // room, 1)
            nodes[:, level : level + width] = s.nodes[:, width : 2 * width]
            level *= 2
        s.members, s.nodes = members, nodes

    def _grow_log(self) -> None:
        s = self.state
        needed = s.logged + s.counts
        expected = needed.sum()
        if s.run:
            expected = max(expected, s.out_counts[:, : s.run].sum() * len(s.seeds) / s.run)
        elif s.counts.sum() >= s.out_counts[:, 0].sum(axis=0).max() and self.done > 0.02:
            # The population has not begun to shrink, so each later output will need as much.
            later = (s.stops["output"][s.stop + 1 :] >= 0).sum()
            expected = (expected + later * s.counts.sum()) * len(s.seeds)
        what = f"a record of {self._threads * expected:,.0f} members, over all runs and times,"
        self._require(s.counts.max(), expected, what)
        log = np.empty((len(needed), int(max(1.5 * needed.max(), min(expected, 1e7))), s.stamp))
        for population, used in enumerate(s.logged):
            log[population, :used] = s.log[population, :used]
        s.log = log


def _run(batches: list[_Batch], progress: Progress) -> None:
    runs = sum(len(batch.state.seeds) for batch in batches)
    cancelled, reported = threading.Event(), 0.0

    def report() -> None:
        nonlocal reported
        reported = min(max(reported, sum(batch.done for batch in batches) / runs), 1.0)
        progress(reported)

    def finish(batch: _Batch) -> None:
        while not cancelled.is_set() and batch.advance():
            if len(batches) == 1:
                report()

    # The first call may compile, which Ctrl-C can stop only on this thread.
    batches[0].advance()
    if len(batches) == 1:
        finish(batches[0])
    else:
        with ThreadPoolExecutor(len(batches)) as pool:
            try:
                pending = {pool.submit(finish, batch) for batch in batches}
                while pending:
                    finished, pending = wait(pending, 0.1, FIRST_EXCEPTION)
                    for future in finished:
                        future.result()
                    report()
            finally:
                cancelled.set()
    report()


def _trajectory(problem: MemberProblem, states: list[State], times: Array) -> Trajectory:
    scale = states[0].scale
    amounts, flows, initial, negative = (
        np.concatenate([getattr(s, f"out_{name}") for s in states])
        for name in ("amounts", "flows", "initial", "negative")
    )
    records = []
    for number, names in enumerate(problem.coordinates):
        members = np.concatenate([s.log[number, : s.logged[number], : len(names)] for s in states])
        counts = np.concatenate([[0], *(s.out_counts[number].ravel() for s in states)])
        records.append(MemberRecord(members, np.cumsum(counts), 1 / scale))
    for pooled in (amounts, flows, initial):
        pooled /= scale
    held = np.sum([s.held for s in states], axis=0) / scale
    since = np.min([s.held_since for s in states], axis=0)
    facts = messages.negative_amounts(problem, negative, flows)
    facts += messages.held_back(problem, held, since, records, flows)
    return Trajectory(times, amounts, flows, initial, tuple(records), tuple(facts))
