"""Published and independently computed values."""

import numpy as np
import pytest

from tests.sampling import assert_conserved, assert_mean, assert_spread, sample
from tests.support import REFERENCE_COLUMNS, case_name, model_file, reference_cases


@pytest.mark.parametrize("case", list(reference_cases()), ids=case_name)
def test_reference_tables_at_a_large_scale(case):
    model, scenario, rows = case
    scale = 2000 if rows["count"].max() < 2 else 300
    result = sample(model, rows.time, runs=16, scale=scale, values=scenario)
    for name in REFERENCE_COLUMNS:
        # Below a thousand members, a run seldom holds the rare large ones that make the spread.
        rich = (rows["count"].values * scale > 1000) | (name != "std_size")
        assert_mean(result[name].values[rich], rows[name].values[rich], rtol=1e-5)
    assert_conserved(result)


def test_nested_birth_and_death_has_the_exact_moments():
    model = model_file("nested_birth_death")["model"]
    early = sample(model, [50], runs=4000)
    late = sample(model, [500], runs=300)
    for result, name, mean, sd in (
        (early, "count", 39.953, 6.292),
        (early, "total", 399.50, 66.01),
        (late, "count", 99.333, 9.967),
        (late, "total", 993.33, 104.53),
    ):
        assert_mean(result[name], mean)
        assert_spread(result[name], sd)
    assert not early.ledger("molecule").residual.any()


def test_coagulation_and_fragmentation():
    result = sample(model_file("coagulation_fragmentation")["model"], [100], runs=1000)
    assert_mean(result["total"], 4999.8)
    # The count's figures come from an approximate closure.
    assert result["count"].mean() == pytest.approx(100.0, rel=0.01)
    assert result["count"].std() == pytest.approx(9.5, rel=0.06)
    assert not result.ledger("molecule").residual.any()
    assert result.members("vesicles").molecule.dtype == np.int64
