"""particula's continuous gain and loss rates, on a grid of radii, under SciPy's integrators."""

from typing import Literal, NamedTuple

import numpy as np
from particula.dynamics import (
    get_coagulation_gain_rate_continuous,
    get_coagulation_loss_rate_continuous,
)
from scipy.integrate import solve_ivp

from benchmarks.peers.accuracy import Density, at_nodes
from benchmarks.peers.ladder import Solve
from benchmarks.peers.problems import BROWNIAN, DECADES, LATER, Problem
from endosim.native.function import Array


class Setting(NamedTuple):
    cells: int
    smallest: float
    largest: float
    power: float
    """The radii to this power are evenly spaced: 1 is a linear grid, and near 0 a geometric one."""
    rtol: float
    method: Literal["RK45", "BDF"] = "RK45"


LADDERS = {
    DECADES: [
        Setting(34, 2e-5, 8000, 0.46, 1.2e-3),
        Setting(39, 4.4e-5, 9400, 0.46, 6.5e-4),
        Setting(47, 4.9e-5, 9400, 0.46, 6.5e-4),
    ],
    LATER: [Setting(80, 4e-5, 5e5, 0.33, 5e-4), Setting(120, 4e-5, 5e5, 0.33, 5e-4)],
    BROWNIAN: [Setting(cells, 1e-3, 1.2e7, 0.3, 1e-3, "BDF") for cells in (40, 50)],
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
        run = solve_ivp(
            change, (0, problem.end), stretch * np.exp(-sizes), setting.method, **tolerances
        )
        return at_nodes(run.y[:, -1] / stretch, sizes)

    return solve


def _radii(setting: Setting) -> Array:
    first, last = np.cbrt([setting.smallest, setting.largest]) ** setting.power
    return np.linspace(first, last, setting.cells) ** (1 / setting.power)
