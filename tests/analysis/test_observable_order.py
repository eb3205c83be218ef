"""Equal models share their compiled code, though they may list their observables differently."""

import numpy as np
import pandas as pd
import pytest

import endosim as es

k, amount = es.Parameter("k", 1), es.Compartment("medium")[es.Species("A")]


@pytest.fixture
def reordered():
    def decay(observables):
        model = es.Model("ordered", [es.Reaction(amount, 0, k=k)], {amount: 1}, observables)
        return es.Simulation(model, [1])

    decay({"left": amount, "percent": 100 * amount}).run()
    return decay({"percent": 100 * amount, "left": amount})


def test_a_sweep(reordered):
    swept = es.sweep(reordered, {"k": [2]}, progress=False)
    assert swept["left"].item() == pytest.approx(np.exp(-2), rel=1e-6)


def test_sensitivities(reordered):
    assert es.sensitivities(reordered)["left"].item() == pytest.approx(-np.exp(-1), rel=1e-6)


def test_a_fit(reordered):
    times = np.arange(1.0, 5)
    data = pd.DataFrame({"time": times, "left": np.exp(-0.5 * times), "left_sd": 0.01})
    fit = es.fit(reordered, data, {"k": (0.01, 10)}, starts=1, progress=False)
    assert fit.values["k"] == pytest.approx(0.5, rel=1e-4)
