"""Judges a steady state by its Jacobian, and says why a run has none."""

import numpy as np

from endosim.errors import SolverError
from endosim.native.function import Array


def lasting_rate(jacobian: Array, age: float) -> complex | None:
    """An eigenvalue whose mode grows, or swings undamped, in a run that took the time `age`.

    Eigenvalues of 0 belong to conserved totals, and do not count.
    """
    rates = np.linalg.eigvals(jacobian)
    doubt = 1e-10 * np.abs(rates).max(initial=0) + 1e-5 / age
    swings = (np.abs(rates.imag) > 1e3 * doubt) & (rates.real > -1e-6 * np.abs(rates))
    return next(iter(rates[(rates.real > doubt) | swings]), None)


def still_changing(what: str, time: float) -> SolverError:
    return SolverError(
        f"the run tends to no steady state that can be found: {what} is still changing at "
        f"t = {time:.3g}. Check that all that is made is also removed, at every size. If the run "
        "oscillates, look at its time course instead."
    )


def unstable(rate: complex) -> SolverError:
    how = f"grows at the rate {rate.real:.3g}"
    if rate.imag:
        how = f"oscillates with a period of {2 * np.pi / abs(rate.imag):.3g} and does not die away"
    return SolverError(
        f"there is no stable steady state that the run tends to. The one found is unstable: a "
        f"small disturbance {how}. Look at the time course, or start from other values."
    )
