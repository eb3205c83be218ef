"""A quick sample of `python -m benchmarks.accuracy`, and of its random models."""

import pytest

from benchmarks.accuracy.catalogue import check
from benchmarks.accuracy.random_models import check_seed


@pytest.mark.parametrize(
    "name",
    [
        "fast_unloading",
        "narrow_gate",
        "members_shrink_to_nothing",
        "members_within_one_cell",
        "short_axis",
    ],
)
def test_a_case_is_right_or_rightly_warned(name):
    for pair in check(name):
        assert pair.verdict in ("right", "rightly warned"), pair
        assert pair.ratio <= 3, pair


@pytest.mark.parametrize("seed", [9, 10, 11])
def test_the_solvers_agree_on_a_random_model(seed):
    assert check_seed(seed) == []
