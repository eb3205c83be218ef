"""The problems that the solvers are given. Each starts from exp(−x), or exp(−x − y)."""

from collections.abc import Callable
from functools import cache
from typing import Any, Literal, NamedTuple

import numpy as np
import sympy as sp

import endosim as es
from endosim.native.function import Array
from tests import closed_forms
from tests.support import once


class Problem(NamedTuple):
    title: str
    kernel: Literal["constant", "additive", "brownian"]
    end: float
    solution: Callable[..., Array]
    target: float
    """The error at which times are compared."""
    coordinates: int = 1

    def rate(self, size: Any, partner: Any) -> Any:
        if self.kernel == "brownian":
            third = sp.Rational(1, 3) if isinstance(size, sp.Expr) else 1 / 3
            return (size**third + partner**third) * (size**-third + partner**-third)
        return size + partner if self.kernel == "additive" else 1


@cache
def _finely_solved(end: float) -> tuple[Array, Array]:
    drops = es.Population("drops")
    fusion = es.Fusion(drops, BROWNIAN.rate(drops.size, drops.partner.size))
    model = es.Model("fusion", [fusion], {drops: es.Cohort(1, es.Exponential(1))})
    solver = es.FiniteVolume({drops.size: es.Axis(480, 40 * end, "graded")}, 1e-4)
    density = once(es.Simulation(model, [end], solver)).density(drops)
    return density["size"].values, density.values[0]


def _brownian(end: float, sizes: Array) -> Array:
    """It has no closed form, so this is endosim's own answer on 480 graded nodes."""
    return np.interp(sizes, *_finely_solved(end))


PLANE = Problem("2D, κ = 1, t = 10", "constant", 10, closed_forms.constant_kernel_2d, 1.5e-2, 2)
# By this time the mass is spread over sizes from 0.1 to 10⁴.
DECADES = Problem("1D, κ = x + x′, t = 3", "additive", 3, closed_forms.additive_kernel, 1e-2)
LATER = Problem("1D, κ = x + x′, t = 5", "additive", 5, closed_forms.additive_kernel, 1e-2)
# The mean size grows from 1 to 10⁶.
BROWNIAN = Problem("1D, Brownian, t = 5·10⁵", "brownian", 5e5, _brownian, 1e-2)
