"""Linear stability of a steady state: looks for an eigenvalue whose mode does not decay."""

from collections.abc import Iterator

import numpy as np

from endosim.native.function import Array
from endosim.solvers.grid.steady.tangent import Tangent
from endosim.solvers.stability import lasting_rate

_ARNOLDI_VECTORS = 10
_SPAN_RATIO = 30
_SOLVE_ERROR = 3e-4


def lasting_mode(tangent: Tangent, seed: Array, age: float) -> complex | None:
    """The eigenvalue of a growing or an undamped oscillating mode; None if none is found.

    Eigenvalues of 0 belong to conserved totals, and do not count. A large system is searched from
    the vector `seed`, on each time scale from `age` down to its fastest.
    """
    if tangent.is_small:
        return lasting_rate(tangent.matrix(), age)
    spans = [age / 10]
    while len(spans) < 10 and spans[-1] * tangent.fastest > _SPAN_RATIO**0.5:
        spans.append(spans[-1] / _SPAN_RATIO)
    for span in spans:
        for rate, mode, error in _modes(tangent, seed, span):
            if _lasts(tangent, span, rate, mode, error):
                return rate
            # Whether a swing dies away shows best in a step as long as the swing.
            if abs(rate.real) < 0.3 * rate.imag and error < 0.1 and span * abs(rate) > 0.01:
                own = 1 / abs(rate)
                for closer in _modes(tangent, mode.real, own):
                    if _lasts(tangent, own, *closer):
                        return closer[0]
    return None


def _modes(tangent: Tangent, seed: Array, span: float) -> Iterator[tuple[complex, Array, float]]:
    """Approximate eigenvalues λ of J, their modes, and the residuals in μ = 1 / (1 − span·λ).

    This is Arnoldi's method (1951, Quart. Appl. Math. 9, 17) in shift-and-invert form, on (I −
    span·J)⁻¹. ARPACK would iterate until it converges, on a spectrum that mostly does not matter
    here.
    """
    if not seed.any():
        return
    basis = [seed / np.linalg.norm(seed)]
    hessenberg = np.zeros((_ARNOLDI_VECTORS + 1, _ARNOLDI_VECTORS))
    count, rest = 0, 1.0
    while count < _ARNOLDI_VECTORS and rest > 1e-6:
        image, is_solved = tangent.solve(span, basis[count])
        if not is_solved:
            break
        for row, known in enumerate(basis):
            hessenberg[row, count] = known @ image
            image -= hessenberg[row, count] * known
        hessenberg[count + 1, count] = rest = float(np.linalg.norm(image))
        basis.append(image / rest)
        count += 1
    factors, vectors = np.linalg.eig(hessenberg[:count, :count])
    for factor, weights in zip(factors, vectors.T, strict=True):
        yield (1 - 1 / factor) / span, weights @ np.array(basis[:count]), rest * abs(weights[-1])


def _lasts(tangent: Tangent, span: float, rate: complex, mode: Array, error: float) -> bool:
    """Whether a Ritz pair shows, beyond its residual, that a mode does not decay."""
    factor = 1 / (1 - span * rate)
    swings = 0.3 < span * abs(rate.imag) < 3
    # How far μ may be off, with the verdict still the same.
    margin = rate.real * span * abs(factor) ** 2 + (_SOLVE_ERROR if swings else -3 * _SOLVE_ERROR)
    if not 2 * error < margin:
        return False
    # The kinks of transport make modes that a second look does not confirm.
    image = tangent.solve(span, mode.real)[0] + 1j * tangent.solve(span, mode.imag)[0]
    return bool(2 * np.linalg.norm(image - factor * mode) < min(margin, 0.1 * abs(factor)))
