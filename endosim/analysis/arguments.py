"""Checks on the simulation that an analysis is given."""

from endosim.errors import ModelError
from endosim.language.base import describe
from endosim.language.settings import Solver, Stochastic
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


def refuse_stochastic(simulation: Simulation, function: str) -> None:
    if isinstance(simulation.solver, Stochastic):
        raise ModelError(
            f"es.{function} needs results that change smoothly with the parameters, and those of "
            "es.Stochastic do not. Use es.Moments or es.FiniteVolume, or es.sweep."
        )
