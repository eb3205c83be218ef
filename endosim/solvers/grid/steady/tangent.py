"""The full Jacobian J at one state, matrix-free, for a Newton–Krylov method.

See Knoll and Keyes (2004), J. Comput. Phys. 193, 357.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lu_solve
from scipy.linalg.lapack import dgetrf
from scipy.sparse.linalg import LinearOperator, gmres

from endosim.native.function import Array
from endosim.solvers.grid.dynamics import Dynamics
from endosim.solvers.grid.steady.scales import Scales
from endosim.solvers.grid.stepping.jacobian import Jacobian

# A central difference is exact for fusion, so it can be wide enough to keep round-off small.
_WIDTH = 1e-5
# Transport limits its slopes, and has a kink wherever the density has a peak or ends.
_WIDTH_WITH_TRANSPORT = 3e-8
_KRYLOV_VECTORS = 80
_DENSE = 200


class Tangent:
    """J on the vectors of `Scales.entries`, each entry divided by its unit in `units`.

    `stiffness` is about the fastest rate that the stepper's Jacobian leaves out.
    """

    def __init__(
        self, dynamics: Dynamics, scales: Scales, vector: Array, stiffness: float, floor: float
    ) -> None:
        self._dynamics, self._entries, self._vector = dynamics, scales.entries, vector
        self._stiffness = stiffness
        self.units = scales.units(vector, floor)
        self.is_small = len(self.units) <= _DENSE and not any(d.grid.axes for d in dynamics.domains)
        has_transport = any(edge.kind == "lower" for edge in dynamics.edges)
        self._width = _WIDTH_WITH_TRANSPORT if has_transport else _WIDTH
        self.tolerance = 1e-6 if has_transport else 1e-8
        """The relative change down to which Newton's method converges with this J."""
        self.slope = self._derivative(np.zeros(len(self.units)))
        amounts = self.units[: len(dynamics.well_mixed.names)]
        self._rough = Jacobian(dynamics)
        self._rough.update(vector, np.append(0.0, amounts))
        if self._rough.omitted_rate() > 30 * stiffness:
            self._rough = Jacobian(dynamics, is_whole=True)
            self._rough.update(vector, np.append(0.0, amounts))
        self.fastest = max(self._rough.fastest_rate(), stiffness)

    def times(self, direction: Array) -> Array:
        """J·direction, by a central difference."""
        shift = self._width / (np.linalg.norm(direction) or 1.0)
        return (self._derivative(shift * direction) - self._derivative(-shift * direction)) / (
            2 * shift
        )

    def matrix(self) -> Array:
        """J itself, at the cost of two right-hand sides for each entry."""
        columns = [self.times(unit) for unit in np.eye(len(self.units))]
        return np.nan_to_num(np.array(columns).T, posinf=0, neginf=0)

    def solve(self, length: float, right: Array, matrix: Array | None = None) -> tuple[Array, bool]:
        """x with (I − length·J)·x = right, and whether it can be relied on.

        The method is GMRES (Saad and Schultz 1986, SIAM J. Sci. Stat. Comput. 7, 856),
        preconditioned on the left by the stepper's Jacobian, or else by a `matrix` near J. Both
        conserve what the model does, and so each Krylov vector does too.
        """
        is_noise = np.linalg.norm(right) < 1e-15 * length * self.fastest
        precondition = self._preconditioner(length, matrix)
        size, residuals = len(right), [1.0]
        operator = LinearOperator(
            (size, size), lambda x: precondition(x - length * self.times(x)), dtype=float
        )
        solution, _ = gmres(
            operator,
            precondition(right),
            rtol=1e-4,
            restart=min(size, _KRYLOV_VECTORS),
            maxiter=1,
            callback=residuals.append,
            callback_type="pr_norm",
        )
        is_solved = residuals[-1] < 0.03 or is_noise or not right.any()
        return solution, bool(is_solved and np.isfinite(solution).all())

    def _preconditioner(self, length: float, matrix: Array | None) -> Callable[[Array], Array]:
        if matrix is not None:
            *factors, _ = dgetrf(np.eye(len(matrix)) - length * matrix)
            return lambda values: lu_solve(factors, values, check_finite=False)
        # Far past the time scale of fusion, a shorter step stands in for the loss that it lacks.
        self._rough.factorise(min(length, 30 / self._stiffness))
        slope = self._dynamics.slope

        def precondition(values: Array) -> Array:
            slope[:] = 0
            slope[self._entries] = values * self.units
            self._rough.solve()
            return slope[self._entries] / self.units

        return precondition

    def _derivative(self, shift: Array) -> Array:
        dynamics = self._dynamics
        dynamics.point[:] = self._vector
        dynamics.point[self._entries] += shift * self.units
        dynamics.evaluate()
        return dynamics.slope[self._entries] / self.units
