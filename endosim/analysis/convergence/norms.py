"""The paper's six weighted L¹ norms, for densities on different grids."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import make_interp_spline

from endosim.language.settings import PaperScheme
from endosim.language.symbols import Population, Size
from endosim.native.function import Array
from endosim.results.result import Result
from endosim.solvers.grid.mesh import Axis


@dataclass(frozen=True)
class Density:
    """One population's density at one time, with a dimension for each of its `axes`."""

    values: Array
    axes: tuple[Axis, ...]
    letters: str
    """What the norms call each axis: r is the size, a and b are amounts."""

    def on(self, axes: tuple[Axis, ...]) -> "Density":
        """On finer axes: constant in each of the paper's cells, and else linear between nodes."""
        values = self.values
        for number, (old, new) in enumerate(zip(self.axes, axes, strict=True)):
            if old.left_edges:
                values = values.take((new.positions / old.step).astype(int), axis=number)
            else:
                values = make_interp_spline(old.nodes, values, k=1, axis=number)(new.nodes)
        return Density(values, axes, self.letters)

    def norms(self) -> dict[str, float]:
        """∫ w·|f| for w = 1, r, a, r², a² and r·a, under the names 0, 1r, 1a, 2r, 2a and 2ra."""
        powers = {"0": ""} | {f"{n}{x}": n * x for n in (1, 2) for x in self.letters}
        if len(self.letters) == 2:
            powers[f"2{self.letters}"] = self.letters
        found = {}
        for name, factors in powers.items():
            total = np.abs(self.values)
            for axis, letter in zip(self.axes, self.letters, strict=True):
                total = (axis.widths * axis.positions ** factors.count(letter)) @ total
            found[name] = float(total)
        return found

    def distances(self, finer: "Density") -> dict[str, float]:
        """The norms of the difference."""
        return Density(self.on(finer.axes).values - finer.values, finer.axes, self.letters).norms()


def last_density(result: Result, population: Population) -> Density:
    grid, left_edges = result.grid, isinstance(result.solver, PaperScheme)
    coordinates = [x for x in result.model.coordinates[population] if x in grid]
    amounts = iter("ab")
    return Density(
        result.density(population).values[-1].copy(),
        tuple(Axis(grid[x].cells, grid[x].upper, left_edges) for x in coordinates),
        "".join("r" if isinstance(x, Size) else next(amounts) for x in coordinates),
    )
