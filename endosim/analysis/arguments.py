"""Checks on what the steady state and the refinement study are given."""

from endosim.errors import ModelError
from endosim.language.base import describe
from endosim.language.settings import Solver
from endosim.simulation import Simulation


def require_solver(caller: str, given: object, kinds: tuple[type[Solver], ...]) -> None:
    """Raises unless `given` is a simulation with one of these kinds of solver."""
    if not isinstance(given, Simulation):
        raise ModelError(
            f"es.{caller} takes a simulation, not {describe(given)}. "
            f"Write es.{caller}(es.Simulation(model, times=30))."
        )
    if not isinstance(given.solver, kinds):
        names = " or ".join(f"es.{kind.__name__}" for kind in kinds)
        raise ModelError(
            f"es.{caller} cannot work with es.{type(given.solver).__name__}. "
            f"Give the simulation {names} as its solver."
        )
