"""Stochastic results as tables and histograms."""

import numpy as np
import pytest

import endosim as es
from tests.sampling import sample

vesicles, bare = es.Population("vesicles"), es.Population("bare")
x = es.Species("x", discrete=True)
MODEL = es.Model(
    "still",
    [es.Degradation(vesicles, rate=1)],
    {
        vesicles: [es.Cohort(2, size=1, cargo={x: 3}), es.Cohort(1, size=4, cargo={x: 0})],
        bare: es.Cohort(5),
    },
)


@pytest.fixture(scope="module")
def result():
    return sample(MODEL, [0, 100], runs=3, scale=2)


def test_the_table_has_a_row_for_each_member(result):
    table = result.members(vesicles)
    assert list(table.columns) == ["run", "time", "size", "x"]
    assert table.groupby(["run", "time"]).x.sum().to_dict() == {(run, 0): 12 for run in range(3)}
    assert len(result.members(bare)) == 3 * 2 * 10


def test_the_histogram_is_per_cell_and_integrates_to_the_count(result):
    density = result.density(vesicles)
    assert density.dims == ("time", "size", "x")
    np.testing.assert_allclose(density.integrate("size"), [[1, 0, 0, 2], [0, 0, 0, 0]])
    np.testing.assert_allclose(result.density(bare), [5, 5])


def test_bins_may_be_given(result):
    density = result.density(vesicles, bins={vesicles.size: [0, 0.5, 2.5], "x": 2})[0]
    np.testing.assert_allclose(density, [[0, 0], [0, 0.5]])
    np.testing.assert_allclose(density["size"], [0.25, 1.5])
    np.testing.assert_allclose(density["x"], [0.5, 2.5])


@pytest.mark.parametrize("bins", [0, 2.5, "many", [2, 1], [0, np.nan], {"sise": 4}])
def test_bad_bins_are_explained(result, bins):
    with pytest.raises(es.ModelError, match="bins="):
        result.density(vesicles, bins=bins)
