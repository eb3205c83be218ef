"""The FFT's convolution against SciPy's direct sum in extended precision."""

from concurrent.futures import ThreadPoolExecutor
from itertools import product

import numba
import numpy as np
import pytest
from scipy import signal

from endosim.native.threads import spare_cores
from endosim.solvers.grid.operators.fusion.convolution import convolution, row_products

COUNTS = row_products(((),))


def convolved(first, second, coefficients=((1.0,),), products=COUNTS):
    out = np.full(first.shape[1:], np.nan)
    convolution(first, second, np.array(coefficients), products, out)()
    return out


def exact(one, other):
    whole = signal.convolve2d(one.astype(np.longdouble), other.astype(np.longdouble))
    return whole[: one.shape[0], : one.shape[1]].astype(float)


def assert_right(first, second):
    found, expected = convolved(first, second)[0], exact(first[0, 0], second[0, 0])
    assert abs(found - expected).max() <= 3e-15 * np.linalg.norm(first) * np.linalg.norm(second)
    assert not found[expected == 0].any()


def test_every_short_line():
    for width in range(1, 270):
        first, second = np.random.default_rng(width).normal(size=(2, 1, 1, 1, width))
        assert_right(first, second)
        assert_right(first, first)


def test_every_low_plane():
    for height, width in product(range(2, 36), (2, 5, 12, 27)):
        first, second = np.random.default_rng(height).normal(size=(2, 1, 1, height, width))
        assert_right(first, second)
        assert_right(first, first)


def test_the_occupied_part_may_grow_and_shrink_between_calls():
    random = np.random.default_rng(0)
    (first, second), out = np.empty((2, 1, 1, 13, 90)), np.empty((1, 13, 90))
    call = convolution(first, second, np.ones((1, 1)), COUNTS, out)
    for _ in range(150):
        for side in (first, second):
            side[...] = random.random(side.shape)
            side[..., random.integers(91) :] = side[..., random.integers(14) :, :] = 0
        call()
        expected = exact(first[0, 0], second[0, 0])
        np.testing.assert_allclose(out[0], expected, atol=1e-12)
        assert not out[0][expected == 0].any()


@pytest.mark.parametrize("shape", [(1, 1280), (1, 28_000), (1, 400_000), (64, 512), (100, 200)])
def test_members_of_one_kind_leave_all_other_cells_exactly_empty(shape):
    """All frequencies then err alike, which is the worst case for round-off."""
    random = np.random.default_rng(1)
    for _ in range(12):
        counts = np.zeros((1, 1, *shape))
        j, i = random.integers((np.array(shape) + 1) // 2)
        counts[0, 0, j, i] = value = 10 ** random.uniform(-9, 9)
        found = convolved(counts, counts)[0]
        assert found[2 * j, 2 * i] == pytest.approx(value**2, rel=1e-14)
        assert np.count_nonzero(found) == 1


@pytest.mark.parametrize("height", [1, 3])
@pytest.mark.parametrize("same", [True, False])
def test_terms_and_moments_add_up(same, height):
    random = np.random.default_rng(2)
    first = random.random((2, 3, height, 50))
    second = first if same else random.random((3, 3, height, 50))
    coefficients = random.normal(size=(2, len(second)))
    expected = np.zeros(first.shape[1:])
    for (k, m), weight in np.ndenumerate(coefficients):
        (n, a, aa), (other_n, b, bb) = first[k], second[m]
        expected[0] += weight * exact(n, other_n)
        expected[1] += weight * (exact(a, other_n) + exact(n, b))
        expected[2] += weight * (exact(aa, other_n) + 2 * exact(a, b) + exact(n, bb))
    found = convolved(first, second, coefficients, row_products(((0,), (1,), (2,))))
    np.testing.assert_allclose(found, expected, atol=1e-12)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_value_that_is_not_finite_spreads(bad):
    counts = np.zeros((1, 1, 4, 40))
    counts[0, 0, 0, 0], counts[0, 0, 1, 9] = 1, bad
    assert not np.isfinite(convolved(counts, counts)).all()


@pytest.mark.parametrize("threads", [2, 3])
def test_threads_change_no_bit_of_the_result(threads, monkeypatch):
    counts = np.random.default_rng(3).random((1, 1, 301, 1003))
    counts[..., 100:, :] = 0
    found = []
    for count in (1, threads):
        monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", count)
        found.append(convolved(counts, counts))
    np.testing.assert_array_equal(*found)
    expected = signal.fftconvolve(counts[0, 0], counts[0, 0])[:301, :1003]
    np.testing.assert_allclose(found[0][0], expected, atol=1e-9)


def test_a_run_on_a_workers_thread_starts_no_more(monkeypatch):
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", 8)
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(spare_cores).result() == 1
