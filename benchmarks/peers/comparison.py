"""Runs every solver on its problems, prints the ratios and draws the figure."""

import math
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numba
from threadpoolctl import threadpool_limits

import endosim as es
from benchmarks.peers import with_endosim, with_particula, with_partmc, with_pysdm
from benchmarks.peers.figure import PATH, draw
from benchmarks.peers.ladder import Rung, Solve, measure, time_to
from benchmarks.peers.problems import BROWNIAN, DECADES, LATER, PLANE, Problem
from benchmarks.timing import report

_Solvers = dict[str, tuple[Callable[[Problem, Any], Solve], Mapping[Problem, Sequence[Any]]]]

_OURS: _Solvers = {
    "es.FiniteVolume": (with_endosim.finite_volume, with_endosim.GRID_LADDERS),
    "with its error estimate": (with_endosim.with_estimate, with_endosim.GRID_LADDERS),
    "es.Stochastic": (with_endosim.stochastic, with_endosim.MEMBER_LADDERS),
}
_PEERS: _Solvers = {
    "PyPartMC": (with_partmc.prepare, with_partmc.LADDERS),
    "particula": (with_particula.prepare, with_particula.LADDERS),
    "PySDM": (with_pysdm.prepare, with_pysdm.LADDERS),
}
_TARGETS: dict[Problem, dict[str, float]] = {
    DECADES: {"es.FiniteVolume": 5},
    LATER: {},
    BROWNIAN: {},
    PLANE: {"es.FiniteVolume": 20, "es.Stochastic": 1},
}
"""How many times as fast as the fastest peer each of our solvers should be."""


def main() -> None:
    measured = {}
    with _one_thread(), warnings.catch_warnings():
        # The coarse rungs are coarse on purpose, and their errors are measured.
        warnings.simplefilter("ignore", es.AccuracyWarning)
        for problem in _TARGETS:
            measured[problem] = _climb(problem)
            _compare(problem, measured[problem])
    draw(measured, [*_OURS, *_PEERS])
    print(f"Wrote {PATH}")


@contextmanager
def _one_thread() -> Iterator[None]:
    threads = numba.get_num_threads()
    numba.set_num_threads(1)
    try:
        with threadpool_limits(1):
            yield
    finally:
        numba.set_num_threads(threads)


def _climb(problem: Problem) -> dict[str, list[Rung]]:
    print(problem.title)
    measured: dict[str, list[Rung]] = {}
    for name, (prepare, ladders) in (_OURS | _PEERS).items():
        for setting in ladders.get(problem, ()):
            rung = measure(problem, prepare, setting)
            measured.setdefault(name, []).append(rung)
            chosen = ", ".join(f"{key}={value}" for key, value in setting._asdict().items())
            print(f"  {name:23} {1e3 * rung.seconds:7.1f} ms  error {rung.error:.1e}  {chosen}")
    return measured


def _compare(problem: Problem, measured: dict[str, list[Rung]]) -> None:
    times = {name: time_to(problem.target, ladder) for name, ladder in measured.items()}
    # A peer that stops short counts with its slowest rung, which cannot flatter us.
    short = [name for name in _PEERS if math.isnan(times.get(name, 0))]
    times |= {name: max(rung.seconds for rung in measured[name]) for name in short}
    peers = sorted(times.keys() & _PEERS.keys(), key=times.__getitem__)
    listed = ", ".join(f"{x} {'over ' * (x in short)}{1e3 * times[x]:.1f} ms" for x in peers)
    for name in (name for name in _OURS if name in times):
        what = f"{problem.title}, error {problem.target:g}, {name}"
        ratio = times[peers[0]] / times[name]
        found = f"{1e3 * times[name]:.1f} ms, {ratio:.3g} times as fast as the best of {listed}"
        if wanted := _TARGETS[problem].get(name):
            report(what, found, f"{wanted:g} times", ratio >= wanted)
        else:
            print(f"        {what}: {found}", flush=True)
