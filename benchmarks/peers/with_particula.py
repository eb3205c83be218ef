"""particula's continuous gain and loss rates, on a grid of radii, under SciPy's RK45."""

from typing import NamedTuple

import numpy as np
from particula.dynamics import (
    get_coagulation_gain_rate_continuous,
    get_coagulation_loss_rate_continuous,
)
from scipy.integrate import solve_ivp

from benchmarks.peers.accuracy import Density, at_nodes
from benchmarks.peers.ladder import Solve
from benchmarks.peers.problems import ADDITIVE, CONSTANT, DECADES, Problem
from endosim.native.function import Array


class Setting(NamedTuple):
    cells: int
    smallest: float
    largest: float
    power: float
    """The radii to this power are evenly spaced: 1 is a linear grid, and near 0 a geometric one."""
    rtol: float


LADDERS = {
    CONSTANT: [
        Setting(18, 7.7e-7, 61, 1.1, 1.7e-4),
        Setting(23, 9.6e-7, 67, 1.1, 1.4e-4),
        Setting(25, 8.4e-7, 64, 1.1, 1.1e-4),
        Setting(31, 6.3e-6, 77, 1.1, 1.7e-4),
    ],
    ADDITIVE: [
        Setting(19, 1.3e-7, 150, 1, 2.7e-3),
        Setting(22, 1.3e-7, 150, 1, 2.7e-3),
        Setting(25, 2.1e-7, 170, 1, 2.5e-3),
        Setting(29, 2.3e-7, 220, 1, 7.5e-4),
    ],
    DECADES: [
        Setting(34, 2e-5, 8000, 0.46, 1.2e-3),
        Setting(39, 4.4e-5, 9400, 0.46, 6.5e-4),
        Setting(47, 4.9e-5, 9400, 0.46, 6.5e-4),
    ],
}


def prepare(problem: Problem, setting: Setting) -> Solve:
    def solve(_seed: int) -> Density:
        radii = _radii(setting)
        sizes = radii**3
        kernel = np.ones((setting.cells, setting.cells)) * problem.rate(sizes[:, None], sizes)

        def change(_time: float, density: Array) -> Array:
            gain = get_coagulation_gain_rate_continuous(radii, density, kernel)
            return gain - get_coagulation_loss_rate_continuous(radii, density, kernel)

        # Its density is per unit of radius.
        stretch = 3 * radii**2
        # The error weighs each point by its size, and so does the tolerance.
        tolerances = {"rtol": setting.rtol, "atol": setting.rtol / (sizes * radii[-1])}
        run = solve_ivp(change, (0, problem.end), stretch * np.exp(-sizes), "RK45", **tolerances)
        return at_nodes(run.y[:, -1] / stretch, sizes)

    return solve


def _radii(setting: Setting) -> Array:
    first, last = np.cbrt([setting.smallest, setting.largest]) ** setting.power
    return np.linspace(first, last, setting.cells) ** (1 / setting.power)
