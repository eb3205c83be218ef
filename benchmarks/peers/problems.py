"""The problems that the solvers are given. Each starts from exp(−x), or exp(−x − y)."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

from endosim.native.function import Array
from tests import closed_forms


class Problem(NamedTuple):
    title: str
    kernel: Literal["constant", "additive"]
    end: float
    solution: Callable[..., Array]
    target: float
    """The error at which times are compared."""
    coordinates: int = 1

    def rate(self, size: Any, partner: Any) -> Any:
        return size + partner if self.kernel == "additive" else 1


CONSTANT = Problem("1D, κ = 1, t = 10", "constant", 10, closed_forms.constant_kernel, 1e-3)
ADDITIVE = Problem("1D, κ = x + x′, t = 1", "additive", 1, closed_forms.additive_kernel, 1e-3)
PLANE = Problem("2D, κ = 1, t = 10", "constant", 10, closed_forms.constant_kernel_2d, 1.5e-2, 2)
# By this time the mass is spread over sizes from 0.1 to 10⁴.
DECADES = Problem("1D, κ = x + x′, t = 3", "additive", 3, closed_forms.additive_kernel, 1e-2)
