"""Compiles the common parts of the grid engine once, so that no later model has to wait for one."""

import functools

import numpy as np

from endosim.accuracy import controller
from endosim.accuracy.planning import Request, first_plans
from endosim.compiler.for_grids import compile_gridded
from endosim.language.base import FrozenMap
from endosim.language.distributions import Normal
from endosim.language.expressions import Count
from endosim.language.model import Model
from endosim.language.processes import Endocytosis, Fission, Fusion, Reaction, Recycling
from endosim.language.symbols import Compartment, Population, Species
from endosim.native.cache import claim
from endosim.native.jit import source_digest
from endosim.results.readout import readout
from endosim.solvers.schedule import no_progress


@functools.cache
def warm_up() -> None:
    """Does nothing if the cache has seen this engine before, or cannot keep what is compiled."""
    if not claim(source_digest(controller.__name__)):
        return
    system = readout(_model_with_everything()).system
    for order in (None, 1):
        problem = compile_gridded(system, order)
        plans = [first_plans(x, [Request(20, 10.0)] * x.axes) for x in problem.populations]
        controller.solve(problem, plans, 0.1, np.empty(0), np.ones(1), no_progress)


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
