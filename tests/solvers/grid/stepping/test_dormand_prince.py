"""The pair's coefficients against SciPy's."""

import numpy as np
from scipy.integrate import RK45

from endosim.solvers.grid.stepping import dormand_prince


def test_the_coefficients_are_scipys():
    for ours, theirs in zip(dormand_prince.STAGES, (*RK45.A[1:], RK45.B), strict=True):
        np.testing.assert_array_equal(ours, np.trim_zeros(theirs, "b"))
    np.testing.assert_array_equal(dormand_prince.ERROR, RK45.E)
    np.testing.assert_allclose(dormand_prince.DENSE_OUTPUT, RK45.P, rtol=1e-14)
