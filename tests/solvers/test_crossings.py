"""No step passes over a range in which a rate acts. All values are illustrative."""

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import quad
from scipy.special import beta

import endosim as es

cell, vesicles = es.Compartment("cell"), es.Population("vesicles")
A, B, C = (cell[es.Species(name)] for name in "ABC")
BYSTANDERS = pytest.mark.parametrize("extra", [{}, {vesicles: 1}], ids=["ode", "stepper"])


def when(condition):
    return sp.Piecewise((1, condition), (0, True))


def made(processes, initial, end):
    return es.Simulation(es.Model("test", processes, initial), [end]).run()[B].item()


def band(x):
    return 1 / (1 + (x / 51) ** 150) - 1 / (1 + (x / 50) ** 150)


@BYSTANDERS
@pytest.mark.parametrize(
    ("rate", "area"),
    [
        (when((A > 50) & (A < 80)), 30),
        (when((A + 0.1 > 50.3) & (A / 3 < 50.200003 / 3)), 3e-6),
        (sp.Max(0, 10 - abs(A - 60)), 100),
        (sp.exp(-(((A - 63) / 0.02) ** 2)), 0.02 * np.sqrt(np.pi)),
        (2 ** -(((A - 63) / 0.02) ** 2), 0.02 * np.sqrt(np.pi / np.log(2))),
        (1 / (1 + ((A - 63) / 0.01) ** 8), 0.02 * (np.pi / 8) / np.sin(np.pi / 8)),
        (band(A), quad(band, 30, 80, points=[50, 51])[0]),
        (sp.sin(A / 40) ** 2000, 40 * beta(0.5, 1000.5)),
        (when(sp.Mod(A, 30) > 29.9), 0.3),
        (when(sp.Eq(sp.floor(A), 71)), 1),
        (when((es.t > A / 2 + 20) & (A < 40.5)), 0.5),
    ],
    ids=[
        "window",
        "sliver",
        "tent",
        "bell",
        "power",
        "lorentzian",
        "hills",
        "crest",
        "periodic",
        "stair",
        "clock",
    ],
)
def test_a_window_in_an_amount_that_rises_steadily(rate, area, extra):
    processes = [es.Reaction(0, A, rate=1), es.Reaction(0, B, rate=rate)]
    tolerance = 1e-4 if extra else 1e-6
    assert made(processes, extra, 100) == pytest.approx(area, rel=tolerance, abs=1e-7 * bool(extra))


@BYSTANDERS
def test_an_amount_that_only_just_tops_a_threshold(extra):
    """A = 25 − (t − 5)², which any step follows exactly."""
    processes = [
        es.Reaction(0, A, rate=10 - 2 * C),
        es.Reaction(0, C, rate=1),
        es.Reaction(0, B, rate=when(A > 24.9999)),
    ]
    assert made(processes, extra, 9) == pytest.approx(0.02, rel=1e-3 if extra else 1e-5)


@BYSTANDERS
def test_a_window_that_changes_the_speed_through_it(extra):
    inside = when((A > 5) & (A < 6))
    processes = [es.Reaction(0, A, rate=1 + 99 * inside), es.Reaction(0, B, rate=inside)]
    assert made(processes, extra, 50) == pytest.approx(0.01, rel=1e-4 if extra else 1e-7)


@BYSTANDERS
def test_each_turn_of_an_oscillation_passes_the_window_twice(extra):
    processes = [
        es.Reaction(0, A, rate=C - 2),
        es.Reaction(0, C, rate=2 - A),
        es.Reaction(0, B, rate=when(abs(A - 2) < 1e-3)),
    ]
    found = made(processes, {A: 3, C: 2, **extra}, 20 * np.pi)
    assert found == pytest.approx(40 * np.arcsin(1e-3), rel=1e-3 if extra else 1e-6)


@BYSTANDERS
def test_a_start_on_the_threshold_and_a_rest_on_it(extra):
    processes = [es.Reaction(0, A, rate=51 - A), es.Reaction(0, B, rate=when(A > 50))]
    processes.append(es.Reaction(0, C, rate=sp.Max(A - 51, 0)))
    assert made(processes, {A: 50, C: 1, **extra}, 1e4) == pytest.approx(1e4, rel=1e-8)


@pytest.mark.parametrize("stiffness", [0, 1e7])
def test_a_window_in_a_count(stiffness):
    count = es.Count(vesicles)
    processes = [
        es.Degradation(vesicles, rate=1),
        es.Reaction(0, B, rate=when((count > 50) & (count < 50.5))),
        es.Reaction(0, C, rate=stiffness * (count - C)),
    ]
    assert made(processes, {vesicles: 100}, 10) == pytest.approx(np.log(1.01), rel=1e-4)
