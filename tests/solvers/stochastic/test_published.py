"""Published and independently computed values."""

import numpy as np
import pytest

import endosim as es
from tests.sampling import assert_conserved, assert_mean, assert_spread, sample
from tests.support import REFERENCE_COLUMNS, case_name, model_file, reference_cases


@pytest.mark.parametrize("case", list(reference_cases()), ids=case_name)
def test_reference_tables_at_a_large_scale(case):
    model, scenario, rows = case
    for _, row in rows.iterrows():
        # With fewer members, a run seldom holds the rare large ones that make the spread.
        result = sample(model, [row.time], runs=20, scale=1500 / row["count"], values=scenario)
        for name in REFERENCE_COLUMNS:
            assert_mean(result[name], row[name], rtol=1e-5)
        assert_conserved(result)


def test_nested_birth_and_death_has_the_exact_moments():
    model = model_file("nested_birth_death")["model"]
    early = sample(model, [50], runs=1500)
    late = sample(model, [500], runs=150)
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
    result = sample(model_file("coagulation_fragmentation")["model"], [100], runs=500)
    assert_mean(result["total"], 4999.8)
    # The count's figures come from an approximate closure.
    assert_mean(result["count"], 100.0)
    assert_spread(result["count"], 9.5)
    assert not result.ledger("molecule").residual.any()
    assert result.members("vesicles").molecule.dtype == np.int64


@pytest.mark.parametrize("name", ["gpcr", "cargo_network"])
def test_illustrative_models_agree_with_their_moments(name):
    model = model_file(name)["model"]
    moments = es.Simulation(model, [10, 24], es.Moments()).run()
    members = sample(model, [10, 24], runs=12, scale=4, rtol=1e-5)
    for observable in model.observables:
        assert_mean(members[observable], moments[observable], rtol=1e-3)
    assert_conserved(members)
