import numpy as np
import pytest
import sympy as sp

import endosim as es
from tests.analysis.small_models import A, B, decay, k, merging, merging_exactly
from tests.support import model_file


def test_derivatives_of_a_decay_are_its_closed_forms():
    found = es.sensitivities(decay, values="slow")["left"]
    t = np.array(decay.times)
    left = np.exp(-0.1 * t)
    exact = {"k": -10 * t * left, "start": left, "gain": 10 * left, "offset": 1 + 0 * t}
    assert found.dims == ("time", "parameter")
    assert set(found["parameter"].values) == set(exact)
    for name, slope in exact.items():
        np.testing.assert_allclose(found.sel(parameter=name), slope, rtol=1e-5, atol=1e-9)


@pytest.mark.parametrize("value", [0, 1e-12])
def test_a_value_at_or_near_zero_has_its_derivative(value):
    found = es.sensitivities(decay, k, {"k": value})["left"].sel(parameter="k")
    np.testing.assert_allclose(found, -10 * found.time, rtol=1e-3)


@pytest.mark.parametrize(
    ("solver", "at"), [(es.Moments(rtol=1e-3), {}), (merging.solver, {"kappa": 0})]
)
def test_adaptive_steps_and_chosen_grids_do_not_spoil_them(solver, at):
    found = es.sensitivities(merging.replace(solver=solver), ["uptake", "kappa"], at, workers=1)
    for name in ("uptake", "kappa"):
        value = merging.model.values(at)[name]
        up, down = (merging_exactly(merging.times, **at | {name: value + h}) for h in (1e-6, -1e-6))
        for observable in up:
            exact = (up[observable] - down[observable]) / 2e-6
            np.testing.assert_allclose(found[observable].sel(parameter=name), exact, 1e-3, 1e-3)


def test_the_error_of_a_chosen_grid_is_taken_out():
    file, values = model_file("trafficking"), {"uptake": 3e-4, "kappa": 0.5}
    simulation = es.Simulation(file["model"], [10], es.Moments())
    found = es.sensitivities(simulation, "kappa", values)["internalised"].item()
    fine = simulation.replace(solver=es.Moments({file["r"]: 8192}, rtol=1e-7))
    up, down = (fine.run(values | {"kappa": x})["internalised"].item() for x in (0.502, 0.498))
    assert found == pytest.approx((up - down) / 0.004, rel=3e-4)


def test_the_step_shrinks_for_a_fast_oscillation_and_a_jump_is_reported():
    when = es.Parameter("when", 1)
    observables = {"parameter": sp.sin(1000 * k * es.t), "dosed": B}
    model = es.Model("dose", [es.Event(at=when, set={B: 1})], {A: 0}, observables)
    simulation = es.Simulation(model, [0.5, 1, 2])
    found = es.sensitivities(simulation, "k")["parameter"].sel(parameter_="k")
    np.testing.assert_allclose(found, 1000 * found.time * np.cos(500 * found.time), rtol=1e-3)
    with pytest.warns(es.AccuracyWarning, match="'dosed' by 'when' does not settle"):
        es.sensitivities(simulation, "when")


def test_mistakes():
    with pytest.raises(es.ModelError, match="Did you mean 'gain'"):
        es.sensitivities(decay, ["gian"])
    with pytest.raises(es.ModelError, match="smoothly"):
        es.sensitivities(merging.replace(solver=es.Stochastic()))
    with pytest.raises(es.ModelError, match="takes a Simulation"):
        es.sensitivities(decay.model)
