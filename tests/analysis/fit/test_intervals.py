import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import endosim as es
from tests.analysis.small_models import A, decay, k, merging, merging_exactly

TIMES = np.repeat([0.5, 1, 2, 4], 2)


@pytest.mark.parametrize("sd", [0.2, None])
def test_intervals_cover_the_truth_in_95_trials_of_100(sd):
    random, truth, trials = np.random.default_rng(0), {"k": 0.5, "start": 10}, 100
    covered = 0
    for _ in range(trials):
        data = pd.DataFrame({"time": TIMES, "left": random.normal(10 * np.exp(-TIMES / 2), 0.2)})
        fit = es.fit(decay, data, dict.fromkeys(truth, (0.01, 100)), es.NormalNoise(sd), starts=1)
        covered += sum(low < truth[name] < high for name, (low, high) in fit.intervals.items())
    assert 0.91 <= covered / (2 * trials) <= 0.985


@pytest.mark.parametrize("noise", [None, es.NormalNoise(0.5)])
def test_totals_alone_leave_fusion_undetermined(noise):
    times = np.array(merging.times)
    data = pd.DataFrame({"time": times, "inside": merging_exactly(times, uptake=0.03)["inside"]})
    bounds = {"uptake": (1e-3, 1), "kappa": (1e-3, 1)}
    fit = es.fit(merging, data, bounds, noise, starts=1, workers=1)
    assert fit.values["uptake"] == pytest.approx(0.03, rel=1e-4)
    assert list(fit.undetermined) == ["kappa"]
    assert fit.intervals["kappa"] == bounds["kappa"]
    assert "cannot determine kappa: it has no effect on what was measured" in str(fit)


def test_a_product_is_undetermined_and_does_not_narrow_the_rest():
    data = pd.DataFrame({"time": TIMES, "left": 7 * np.exp(-0.8 * TIMES)})
    bounds, noise = {"k": (0.01, 10), "start": (1, 100)}, es.NormalNoise(0.2)
    fit = es.fit(decay, data, bounds | {"gain": (0.1, 10)}, noise)
    assert fit.undetermined == {
        "start": "a change in it can be undone by gain",
        "gain": "a change in it can be undone by start",
    }
    plain = es.fit(decay, data, bounds, noise)
    assert fit.intervals["k"] == pytest.approx(plain.intervals["k"], rel=1e-4)


def test_a_rate_too_fast_to_see_has_only_a_lower_limit():
    data = pd.DataFrame({"time": TIMES, "left": 0.0})
    fit = es.fit(decay, data, {"k": (0.01, 100)}, es.NormalNoise(0.2))
    limit = optimize.brentq(lambda k: np.sum((50 * np.exp(-k * TIMES)) ** 2) - 3.8415, 1, 100)
    assert fit.intervals["k"] == pytest.approx((limit, 100), rel=5e-3)
    assert "only say that it is above" in fit.undetermined["k"]


def test_a_best_value_on_a_bound_is_not_passed_off_as_determined():
    data = pd.DataFrame({"time": TIMES, "left": 10 * np.exp(-2 * TIMES)})
    fit = es.fit(decay, data, {"k": (0.01, 1)}, es.NormalNoise(0.2))
    assert fit.values["k"] == pytest.approx(1)
    assert "upper bound" in fit.undetermined["k"]


def test_a_second_optimum_that_fits_as_well_is_reported():
    model = es.Model("square", [es.Reaction(A, 0, k=k**2)], {A: 10}, {"left": A})
    data = pd.DataFrame({"time": TIMES, "left": 10 * np.exp(-TIMES)})
    fit = es.fit(es.Simulation(model, 1), data, {"k": (-3, 3)}, es.NormalNoise(0.2))
    assert fit.undetermined == {"k": "another optimum, at -1, fits as well"}
    assert fit.intervals["k"][0] <= -0.999
