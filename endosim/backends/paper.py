"""Prepares `PaperScheme`, for the models that the paper's scheme covers."""

from endosim.accuracy.planning import Request, first_plans
from endosim.backends.gridded import axis_requests, gridded_problem
from endosim.errors import ModelError
from endosim.language.model import Model
from endosim.language.processes import Conversion, Fission, Fusion, Growth
from endosim.language.settings import PaperScheme
from endosim.results.readout import readout
from endosim.solvers.grid import problem
from endosim.solvers.grid.mesh import Axis, Grid
from endosim.solvers.grid.operators.interface import Domain
from endosim.solvers.paper.scheme import Scheme
from endosim.solvers.trajectory import Runner

_MISSING = {Conversion: "conversion", Fission: "fission", Growth: "growth in size"}


def paper_runner(solver: PaperScheme, model: Model, *, direct: bool = False) -> Runner:
    """`direct` sums over pairs as the paper does, to test the FFT and to time it."""
    _require_paper_form(model)
    compiled = gridded_problem(model, None)
    requests = axis_requests(readout(model).system, compiled, solver.grid)
    domains = [
        Domain(number, population, Grid(_axes(population, asked)), (False,) * population.axes)
        for number, (population, asked) in enumerate(
            zip(compiled.populations, requests, strict=True)
        )
    ]
    return Scheme(compiled, domains, solver.dt, direct)


def _require_paper_form(model: Model) -> None:
    for label, process in zip(model.process_names, model.processes, strict=True):
        missing = _MISSING.get(type(process))
        if isinstance(process, Fusion) and process.into is not None:
            missing = "fusion between two populations"
        if missing:
            raise ModelError(
                f"PaperScheme cannot run {label}: the paper's scheme has no {missing}. "
                "Use es.FiniteVolume."
            )
    for population, coordinates in model.coordinates.items():
        if population.size not in coordinates or len(coordinates) > 2:
            names = ", ".join(x.name for x in coordinates) or "no coordinates"
            raise ModelError(
                "PaperScheme needs members with a size and at most one species, but "
                f"{population.name!r} has {names}. Leave out solver= to have one chosen."
            )


def _axes(population: problem.Population, requests: list[Request]) -> tuple[Axis, ...]:
    """The answer depends much on the grid, so nothing about it is chosen."""
    for number, (name, request) in enumerate(zip(population.coordinates, requests, strict=True)):
        if request.cells is None or (number > 0 and request.upper is None):
            example = "es.Axis(30, upper=<the largest amount>)" if number else "30"
            raise ModelError(
                f"PaperScheme does not choose its grid, and grid= gives no "
                f"{'upper bound' if request.cells else 'axis'} for {name}. Map it to {example}."
            )
    plans = first_plans(population, requests)
    return tuple(Axis(plan.cells, float(plan.upper), left_edges=True) for plan in plans)
