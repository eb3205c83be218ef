"""A line is advected alike, whichever way it lies in the grid."""

import numpy as np
import pytest

from endosim.solvers.grid.operators.advection import advection


def advected(speeds, members, right, up):
    change = np.zeros((1, *members.shape))
    advection(speeds.copy(), members[None].copy(), right, up, change)()
    return change[0]


def random_state(shape):
    random = np.random.default_rng(shape)
    return random.normal(size=shape), random.random(shape) - 0.1


SHAPES = pytest.mark.parametrize("shape", [(2, 2), (3, 32), (9, 33), (40, 7), (5, 100)])


@SHAPES
def test_columns_go_as_rows_do(shape):
    speeds, members = random_state(shape)
    expected = advected(speeds.T, members.T, 1, 0).T
    np.testing.assert_allclose(advected(speeds, members, 0, 1), expected, atol=1e-14)


@SHAPES
@pytest.mark.parametrize("up", [1, -1])
def test_diagonals_go_as_rows_do(shape, up):
    speeds, members = random_state(shape)
    found = advected(speeds, members, 1, up)
    for offset in range(1 - shape[0], shape[1]):
        along, counts, change = (x[::up].diagonal(offset)[None] for x in (speeds, members, found))
        np.testing.assert_allclose(change, advected(along, counts, 1, 0), atol=1e-14)


@SHAPES
def test_each_column_keeps_its_count_and_its_total_follows_the_speeds(shape):
    speeds, members = random_state(shape)
    speeds[0], speeds[-1] = abs(speeds[0]), -abs(speeds[-1])
    change = advected(speeds, members, 0, 1)
    np.testing.assert_allclose(change.sum(axis=0), 0, atol=1e-13)
    np.testing.assert_allclose(np.arange(shape[0]) @ change, (speeds * members).sum(0), atol=1e-12)
