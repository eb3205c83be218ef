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
from benchmarks.peers.problems import ADDITIVE, CONSTANT, DECADES, PLANE, Problem
from benchmarks.timing import report

_Solvers = dict[str, tuple[Callable[[Problem, Any], Solve], Mapping[Problem, Sequence[Any]]]]

_OURS: _Solvers = {
    "es.FiniteVolume": (with_endosim.finite_volume, with_endosim.GRID_LADDERS),
    "es.Stochastic": (with_endosim.stochastic, with_endosim.MEMBER_LADDERS),
}
_PEERS: _Solvers = {
    "PyPartMC": (with_partmc.prepare, with_partmc.LADDERS),
    "particula": (with_particula.prepare, with_particula.LADDERS),
    "PySDM": (with_pysdm.prepare, with_pysdm.LADDERS),
}
_TARGETS: dict[Problem, dict[str, float]] = {
    CONSTANT: {"es.FiniteVolume": 50},
    ADDITIVE: {"es.FiniteVolume": 20},
    PLANE: {"es.FiniteVolume": 20, "es.Stochastic": 1},
    DECADES: {},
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
            print(f"  {name:15} {1e3 * rung.seconds:7.1f} ms  error {rung.error:.1e}  {chosen}")
    return measured


def _compare(problem: Problem, measured: dict[str, list[Rung]]) -> None:
    times = {name: time_to(problem.target, ladder) for name, ladder in measured.items()}
    # Leaving out a peer whose ladder stops short could flatter us, so nothing is compared then.
    short = [name for name, seconds in times.items() if math.isnan(seconds)]
    peers = sorted(times.keys() & _PEERS.keys(), key=times.__getitem__)
    listed = ", ".join(f"{name} {1e3 * times[name]:.1f} ms" for name in peers)
    for name in (name for name in _OURS if name in times):
        what = f"{problem.title}, error {problem.target:g}, {name}"
        ratio = math.nan if short else times[peers[0]] / times[name]
        found = f"{1e3 * times[name]:.1f} ms, {ratio:.3g} times as fast as the best of {listed}"
        if short:
            found = f"not compared; add a finer rung for {' and '.join(short)}"
        if wanted := _TARGETS[problem].get(name):
            report(what, found, f"{wanted:g} times", ratio >= wanted)
            if ratio < wanted and name == "es.FiniteVolume":
                _show_limit(problem, measured[name], times[peers[0]] / wanted)
        else:
            print(f"        {what}: {found}", flush=True)


def _show_limit(problem: Problem, ladder: list[Rung], allowed: float) -> None:
    """What no tuning of the code around the scheme could remove, beside what the target allows."""
    rungs = zip(with_endosim.GRID_LADDERS[problem], ladder, strict=True)
    setting = next(setting for setting, rung in rungs if rung.error <= problem.target)
    costs = with_endosim.least_costs(problem, setting)
    listed = ", ".join(f"{what} {1e3 * seconds:.2f} ms" for what, seconds in costs.items())
    print(f"        the target allows {1e3 * allowed:.2f} ms; {listed}", flush=True)
