"""Compiles the common parts of the grid engine once, so that no later model has to wait for one."""

import functools

import numpy as np

from endosim.accuracy.method_choice import compiled
from endosim.language.base import FrozenMap
from endosim.language.distributions import Normal
from endosim.language.expressions import Count
from endosim.language.model import Model
from endosim.language.processes import Endocytosis, Fission, Fusion, Reaction, Recycling
from endosim.language.symbols import Compartment, Population, Species
from endosim.native.cache import claim
from endosim.native.jit import source_digest
from endosim.solvers.grid.axes import EvenAxis
from endosim.solvers.grid.mesh import Grid
from endosim.solvers.grid.operators.interface import Domain
from endosim.solvers.grid.time_course import time_course


@functools.cache
def warm_up() -> None:
    """Does nothing if the cache has seen this engine before, or cannot keep what is compiled."""
    if not claim(source_digest(time_course.__module__)):
        return
    for order in (None, 1):
        problem = compiled(_model_with_everything(), order)
        (own,), slots = (
            problem.populations,
            problem.well_mixed.initial_slots(problem.slot_count, np.empty(0)),
        )
        domain = Domain(
            0, own, Grid((EvenAxis(20, 10.0),) * own.axes, own.rows), (False,) * own.axes
        )
        with np.errstate(all="ignore"):
            time_course(problem, [domain], slots, np.ones(1), 0.1, lambda _: None)


def _model_with_everything() -> Model:
    cargo, members, outside = Species("cargo"), Population("members", 10), Compartment("outside")
    size, content = members.size, members[cargo]
    processes = [
        Endocytosis(members, rate=1, size=Normal(2, 1), cargo=FrozenMap({cargo: size})),
        Fusion(members, 1 + outside[cargo]),
        Fission(members, 1),
        # Fast enough for the implicit method.
        Recycling(members, to=outside, rate=1e4 * (1 + Count(members))),
        Reaction(content, 0, k=1),
    ]
    return Model("warm-up", processes, {members: 1 / (1 + size + content) ** 4})
