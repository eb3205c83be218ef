"""The paper's two applications, with default settings, against independently computed values."""

import numpy as np
import pytest

import endosim as es
from tests.support import REFERENCE_COLUMNS, case_name, reference_cases

CASES = list(reference_cases())


def errors(case, solver):
    model, scenario, rows = case
    result = es.Simulation(model, rows.time, solver).run(scenario)
    ledger = result.ledger(next(iter(model.species)))
    assert abs(ledger.residual).max() < 1e-10 * ledger.present.max()
    density = result.density("endosomes")
    assert density.min() > -1e-5 * density.max()
    return {name: np.abs(result[name].values / rows[name] - 1).max() for name in REFERENCE_COLUMNS}


@pytest.mark.parametrize("case", CASES, ids=case_name)
def test_finite_volume(case):
    found = errors(case, None)
    assert found.pop("std_size") < 0.015
    assert max(found.values()) < 0.005


@pytest.mark.parametrize("case", CASES, ids=case_name)
def test_moments(case):
    assert max(errors(case, es.Moments()).values()) < 0.002
