"""Joins each kind of solver to its part of the compiler. A new solver needs one entry here."""

from functools import lru_cache
from pkgutil import resolve_name

from endosim.errors import ModelError
from endosim.language.model import Model
from endosim.language.settings import FiniteVolume, Moments, PaperScheme, Solver, Stochastic
from endosim.solvers.trajectory import Runner

# By name, so that a run loads only the solver that it uses.
_RUNNERS = {
    FiniteVolume: "endosim.backends.gridded:grid_runner",
    Moments: "endosim.backends.gridded:grid_runner",
    PaperScheme: "endosim.backends.paper:paper_runner",
    Stochastic: "endosim.backends.stochastic:stochastic_runner",
}


@lru_cache(maxsize=64)
def prepare(solver: Solver, model: Model) -> Runner:
    """Checks that the solver can take the model, and compiles the model for it."""
    for kind, name in _RUNNERS.items():
        if isinstance(solver, kind):
            return resolve_name(name)(solver, model)
    raise ModelError(f"{type(solver).__name__} is not one of endosim's solvers.")
