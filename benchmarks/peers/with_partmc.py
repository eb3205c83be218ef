"""PyPartMC's sectional solver: Bott's flux method on a geometric grid, with fixed steps."""

import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import PyPartMC as partmc

from benchmarks.peers.accuracy import Density
from benchmarks.peers.ladder import Solve
from benchmarks.peers.problems import DECADES, LATER, Problem

# PartMC works in SI units. Size 1 is a sphere of this radius.
_RADIUS = 1e-5
_VOLUME = 4 / 3 * np.pi * _RADIUS**3
_CONSTANT_KERNEL = 0.25 / (60 * 2e8)
"""In m³/s. It cannot be set, so the count is scaled to it, and the additive kernel to match."""

_MODE = {
    "mode_type": "exp",
    "mass_frac": [{"water": [1]}],
    "diam_type": "geometric",
    "num_conc": 0,
    "diam_at_mean_vol": 2 * _RADIUS,
}
_NEVER = [{"time": [0]}, {"rate": [0]}]
_CLOSED_BOX = {
    "temp_profile": [{"time": [0]}, {"temp": [290]}],
    "pressure_profile": [{"time": [0]}, {"pressure": [1e5]}],
    "height_profile": [{"time": [0]}, {"height": [1]}],
    "gas_emissions": [*_NEVER, {"air": [0]}],
    "gas_background": [*_NEVER, {"air": [0]}],
    "aero_emissions": [*_NEVER, {"dist": [[{"none": _MODE}]]}],
    "aero_background": [*_NEVER, {"dist": [[{"none": _MODE}]]}],
    "loss_function": "none",
}
_PLACE = dict.fromkeys(
    ("rel_humidity", "latitude", "longitude", "altitude", "start_time", "start_day"), 0
)


class Setting(NamedTuple):
    cells: int
    smallest: float
    largest: float
    steps: int


LADDERS = {
    DECADES: [
        Setting(27, 0.09, 8000, 100),
        Setting(40, 0.08, 8000, 124),
        Setting(45, 0.08, 8000, 140),
        Setting(64, 0.07, 11000, 190),
    ],
    LATER: [
        Setting(50, 0.08, 4.5e5, 180),
        Setting(64, 0.08, 4.5e5, 270),
        Setting(90, 0.08, 4.5e5, 270),
    ],
}


def prepare(problem: Problem, setting: Setting) -> Solve:
    # The members per m³ at which a step lasts one second, and so divides the run exactly.
    count = problem.end / (setting.steps * _CONSTANT_KERNEL)
    options: dict[str, object] = {"do_coagulation": True, "coag_kernel": problem.kernel}
    if problem.kernel == "additive":
        options["additive_kernel_coeff"] = _CONSTANT_KERNEL / _VOLUME
    options |= {"t_max": setting.steps, "del_t": 1, "t_output": setting.steps}
    # Without an interval longer than the run, it prints a line at every step.
    options["t_progress"] = 2 * setting.steps

    def solve(_seed: int) -> Density:
        radii = _RADIUS * np.cbrt([setting.smallest, setting.largest])
        grid = partmc.BinGrid(setting.cells, "log", *radii)
        gases = partmc.GasData(("air",))
        material = partmc.AeroData(({"water": [1000, 0, 18e-3, 0, 0, 0]},))
        start = partmc.AeroDist(material, [{"start": _MODE | {"num_conc": count}}])
        scenario = partmc.Scenario(gases, material, _CLOSED_BOX)
        air = partmc.EnvState(_PLACE)
        scenario.init_env_state(air, 0)
        # It hands back its result in NetCDF files alone, which is a fixed part of its time.
        with tempfile.TemporaryDirectory() as folder:
            prefix = str(Path(folder) / "run")
            run = partmc.RunSectOpt(options | {"output_prefix": prefix}, air)
            partmc.run_sect(grid, gases, material, start, scenario, air, run)
            binned = partmc.input_sectional(f"{prefix}_00000002.nc")[2]
        sizes, edges = ((np.array(r) / _RADIUS) ** 3 for r in (grid.centers, grid.edges))
        # Its density is per unit of log radius.
        return Density(np.array(binned.num_conc) / (3 * sizes * count), [edges], [sizes])

    return solve
