"""Chooses a solver where the user names none. For most models that needs no compiler."""

from endosim.errors import ModelError
from endosim.language.model import Model
from endosim.language.settings import FiniteVolume, Moments, Solver


def default_solver(model: Model) -> Solver:
    if too_many_coordinates(model) is None:
        return FiniteVolume()
    from endosim.accuracy.method_choice import obstacle

    if (reason := obstacle(model)) is None:
        return Moments()
    raise ModelError(
        f"no solver is exact and deterministic for this model: {too_many_coordinates(model)}, "
        f"and for es.Moments {reason}. Choose solver=es.Stochastic(…), which is exact but "
        'noisy, or solver=es.Moments(closure="quadrature"), which is fast but approximate.'
    )


def too_many_coordinates(model: Model) -> str | None:
    for population, coordinates in model.coordinates.items():
        if len(coordinates) > 2:
            return (
                f"{population.name!r} has {len(coordinates)} coordinates "
                f"({', '.join(x.name for x in coordinates)}), and a full density has at most 2"
            )
    return None
