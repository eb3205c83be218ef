"""PySDM's super-droplets in a box, with the dry volume as the second coordinate."""

from functools import cache
from typing import NamedTuple

import numpy as np
from PySDM import Particulator
from PySDM.backends import CPU
from PySDM.dynamics import Coalescence
from PySDM.dynamics.collisions.collision_kernels import ConstantK
from PySDM.environments import Box

from benchmarks.peers.accuracy import BIN_EDGES, Density
from benchmarks.peers.ladder import Solve
from benchmarks.peers.problems import PLANE, Problem
from endosim.native.function import Array

_DROPLETS = 1e15
"""In the box at the start: so many that whole multiplicities lose nothing."""
_GOLDEN = (np.sqrt(5) - 1) / 2

# Its compiled code belongs to a backend, so all runs share one.
_backend = cache(CPU)


class Setting(NamedTuple):
    particles: int
    steps: int


LADDERS = {
    PLANE: [
        Setting(65_000, 70),
        Setting(260_000, 130),
        Setting(600_000, 200),
    ],
}


def prepare(problem: Problem, setting: Setting) -> Solve:
    step = problem.end / setting.steps

    def solve(seed: int) -> Density:
        backend = _backend()
        backend.formulae.seed = seed
        x, y, shares = _start(setting.particles)
        # The step that the error needs is too short for adaptive substeps to help.
        fusion = Coalescence(
            collision_kernel=ConstantK(1), adaptive=False, dt_coal_range=(step, step)
        )
        box = Particulator(
            setting.particles,
            environment=Box(step, _DROPLETS, backend=backend),
            attributes={
                "multiplicity": np.ceil(shares * _DROPLETS),
                "water mass": x,
                "dry volume": y,
            },
            dynamics=[fusion],
        )
        box.advance(setting.steps)
        x, y, weights = (
            box.attributes[name].to_ndarray()
            for name in ("signed water mass", "dry volume", "multiplicity")
        )
        counts = np.histogram2d(x, y, BIN_EDGES, weights=weights / _DROPLETS)[0]
        return Density(counts / np.outer(*[np.diff(BIN_EDGES)] * 2), [BIN_EDGES] * 2)

    return solve


def _start(particles: int) -> tuple[Array, Array, Array]:
    """The coordinates of each super-droplet, and its share of the count.

    Quantiles paired as a lattice have less noise than random draws. They are those of a law twice
    as wide as the start, which spends more super-droplets where the mass is.
    """
    ranks = np.arange(particles) + 0.5
    x, y = -2 * np.log1p(-ranks / particles), -2 * np.log1p(-(ranks * _GOLDEN % 1))
    weights = np.exp(-(x + y) / 2)
    return x, y, weights / weights.sum()
