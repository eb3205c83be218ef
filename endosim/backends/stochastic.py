"""Prepares `Stochastic`."""

from functools import lru_cache, partial

from endosim.compiler.for_members import compile_members
from endosim.language.model import Model
from endosim.language.settings import Stochastic
from endosim.results.readout import readout
from endosim.solvers.stochastic.ensemble import Settings, simulate
from endosim.solvers.stochastic.tables import MemberProblem
from endosim.solvers.trajectory import Runner


def stochastic_runner(solver: Stochastic, model: Model) -> Runner:
    settings = Settings(solver.runs, solver.seed, solver.scale, solver.rtol, solver.workers)
    return partial(simulate, _problem(model), settings)


@lru_cache(maxsize=64)
def _problem(model: Model) -> MemberProblem:
    return compile_members(readout(model).system)
