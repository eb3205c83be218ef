"""Continuous sizes and amounts between jumps, against their ODEs."""

import numpy as np
import pytest
import sympy as sp
from scipy import linalg, stats

import endosim as es
from tests.sampling import assert_conserved, assert_law, assert_mean, sample

cell, vesicles = es.Compartment("cell"), es.Population("vesicles", max_size=10)
cargo, birth = es.Species("cargo"), es.Species("birth")
r, a, M = vesicles.size, vesicles[cargo], cell[cargo]
k = es.Parameter("k", 1)
TOTALS = {"M": M, "inside": es.Total(a), "count": es.Count(vesicles)}


@pytest.mark.parametrize("rtol", [1e-4, 1e-6, 1e-9])
def test_exchange_with_a_compartment_meets_the_tolerance(rtol):
    processes = [es.Reaction(M, a, rate=0.5 * M - a), es.Reaction(M, 0, k=0.2)]
    model = es.Model("exchange", processes, {M: 3, vesicles: es.Cohort(4)}, TOTALS)
    result = sample(model, [0.5, 1, 5], rtol=rtol)
    exact = [linalg.expm(np.array([[-2.2, 1], [2, -1]]) * t) @ [3, 0] for t in result.times]
    np.testing.assert_allclose(np.hstack([result["M"], result["inside"]]), exact, rtol=5 * rtol)
    assert_conserved(result)


@pytest.mark.parametrize("scale", [1, 300])
def test_each_member_follows_its_ode_from_its_birth(scale):
    model = es.Model(
        "ages",
        [
            es.Endocytosis(vesicles, rate=3, size=1, cargo={birth: es.t}),
            es.Degradation(vesicles, rate=0.2),
            es.Reaction(0, a, rate=sp.cos(es.t) + 2 - a),
            es.Growth(vesicles, rate=r / 4),
        ],
    )
    members = sample(model, [6], runs=4, scale=scale).members(vesicles)
    age, cycle = 6 - members.birth, lambda t: 2 + (np.sin(t) + np.cos(t)) / 2
    exact = cycle(6) - cycle(members.birth) * np.exp(-age)
    np.testing.assert_allclose(members.cargo, exact, atol=3e-5)
    np.testing.assert_allclose(members["size"], np.exp(age / 4), rtol=1e-5)


@pytest.mark.parametrize(("members", "step"), [(1, 1), (300, 1), (300, 1e-3)])
def test_members_see_every_jump_of_an_amount(members, step):
    """Each member and the cell integrate the same input, the cell exactly."""
    X = cell[es.Species("x", discrete=True)]
    signal = es.Parameter("step", 1) * X
    processes = [
        es.Reaction(0, X, rate=1 / signal.coeff(X)),
        es.Reaction(0, a, rate=signal - a),
        es.Reaction(0, M, rate=signal - M),
    ]
    model = es.Model("input", processes, {vesicles: es.Cohort(k)}, TOTALS)
    result = sample(model, [3], runs=3, values={"k": members, "step": step})
    np.testing.assert_allclose(result["inside"] / members, result["M"], rtol=1e-5)


@pytest.mark.parametrize("scale", [1, 200])
def test_a_compartment_sees_the_total_over_members(scale):
    """The same loss is counted twice: from the sum, and member by member."""
    copy = es.Compartment("copy")[cargo]
    processes = [
        es.Endocytosis(vesicles, rate=2, cargo={cargo: es.Exponential(1)}),
        es.Fusion(vesicles, rate=0.3),
        es.Reaction(a, M, rate=a**2),
        es.Reaction(0, copy, rate=es.Total(a**2)),
    ]
    model = es.Model("sum", processes, observables={"M": M, "copy": copy})
    result = sample(model, [4], runs=4, scale=scale)
    np.testing.assert_allclose(result["copy"], result["M"], rtol=3e-5)
    assert_conserved(result)


@pytest.mark.parametrize(
    ("rate", "hazard"),
    [
        (r**2 / 4, (3**3 - 1) / 12),
        (30 * sp.exp(-(((r - 2) / 0.01) ** 2)), 0.3 * np.sqrt(np.pi)),
        (sp.Abs(sp.sin(sp.pi * (r + es.t))), 4 / np.pi),
        (1 / (r + M), np.log(7 / 3) / 2),
        (es.Mean(r) / 4, 1),
    ],
    ids=["smooth", "narrow", "time", "amount", "mean"],
)
def test_a_hazard_that_follows_growth(rate, hazard):
    processes = [
        es.Growth(vesicles, rate=1),
        es.Reaction(0, M, rate=1),
        es.Degradation(vesicles, rate=rate),
    ]
    model = es.Model("hazard", processes, {M: 2, vesicles: es.Cohort(k, size=1)}, TOTALS)
    assert_law(sample(model, [2], 1500, values={"k": 3})["count"], stats.binom(3, np.exp(-hazard)))
    assert_mean(sample(model, [2], runs=20, scale=2000)["count"], np.exp(-hazard))


def test_a_sum_that_jumps_as_members_grow():
    large = es.Total(sp.Heaviside(r - 3))
    processes = [es.Growth(vesicles, rate=1), es.Reaction(0, M, rate=large)]
    start = {vesicles: [es.Cohort(1, size=1.234), es.Cohort(2, size=2.5)]}
    result = sample(es.Model("threshold", processes, start, TOTALS), [4])
    assert result["M"].item() == pytest.approx(2.234 + 2 * 3.5, rel=1e-5)


def test_members_stop_at_zero_and_at_max_size():
    processes = [
        es.Growth(vesicles, rate=2, name="swelling"),
        es.Reaction(a, M, rate=3, name="leak"),
        es.Reaction(0, a, rate=1),
    ]
    start = {vesicles: es.Cohort(20, size=es.Uniform(1, 9), cargo={cargo: es.Uniform(0, 2)})}
    with pytest.warns(es.AccuracyWarning) as caught:
        result = sample(es.Model("ends", processes, start, TOTALS), [0, 6])
    swelling, leak = (str(warning.message) for warning in caught)
    assert "swelling is stopped" in swelling and "max_size = 10" in swelling
    assert "leak goes on taking vesicles[cargo]" in leak
    members = result.members(vesicles).query("time == 6")
    np.testing.assert_allclose(members[["size", "cargo"]], [[10, 0]] * 20, atol=1e-5)
    assert result["M"][1].item() == pytest.approx(result["inside"][0].item() + 120, rel=1e-6)
    assert abs(result.ledger(r).residual).max() < 1e-10
    assert_conserved(result)


def test_a_reaction_between_two_units():
    nano, micro = (
        cell[es.Species(name, unit=unit)] for name, unit in (("n", "nmol"), ("u", "umol"))
    )
    reaction = es.Reaction(nano, micro, k=es.Parameter("k", 1, unit="1/s"))
    model = es.Model("units", [reaction], {nano: 5000}, {"made": micro}, time_unit="s")
    assert sample(model, [1])["made"].item() == pytest.approx(5 * (1 - np.exp(-1)), rel=1e-5)


def test_a_short_pulse_and_an_event_reach_members():
    pulse = sp.Piecewise((100, (es.t > 500) & (es.t < 500.01)), (0, True))
    processes = [es.Reaction(0, a, rate=pulse * M), es.Event(at=200, set={M: 2 + es.Mean(a)})]
    model = es.Model("pulse", processes, {vesicles: es.Cohort(2, cargo={cargo: 1})}, TOTALS)
    np.testing.assert_allclose(sample(model, [200, 1000])["inside"].squeeze(), [2, 8], rtol=1e-6)


def test_a_decay_whose_rate_is_one_over_the_step():
    """There the usual error estimate of the method vanishes."""
    model = es.Model("decay", [es.Reaction(M, 0, k=1000)], {M: 1}, {"M": M})
    assert sample(model, [1e-3, 1])["M"][0].item() == pytest.approx(np.exp(-1), rel=1e-5)
