"""Discrete species against exact laws."""

import numpy as np
import pytest
import sympy as sp
from scipy import linalg, stats

import endosim as es
from tests.sampling import assert_conserved, assert_law, assert_mean, sample

cell, vesicles = es.Compartment("cell"), es.Population("vesicles")
x, y = es.Species("x", discrete=True), es.Species("y", discrete=True)
fuel = es.Species("fuel")
X, Y, F = cell[x], cell[y], cell[fuel]
k = es.Parameter("k", 1)


def master_equation(size, start, time, *jumps):
    """The chances of 0, 1, …, size − 1. Each jump is a change and its rate as a function."""
    generator = np.zeros((size, size))
    for change, rate in jumps:
        for n in range(max(0, -change), min(size, size - change)):
            generator[n + change, n] += rate(n)
            generator[n, n] -= rate(n)
    return linalg.expm(generator * time)[:, start]


@pytest.mark.parametrize("scale", [1, 3])
def test_mass_action_counts_combinations(scale):
    a = vesicles[x]
    model = es.Model(
        "pairs",
        [es.Reaction(2 * X, Y, k=0.1), es.Reaction(3 * a, 0, k=0.01)],
        {X: 7, vesicles: es.Cohort(1, cargo={x: 8})},
        {"X": X},
    )
    result = sample(model, [1], runs=4000, scale=scale)
    pairs = (-2, lambda n: 0.1 * n * (n - 1) / scale)
    assert_law(np.rint(result["X"] * scale), master_equation(22, 7 * scale, 1, pairs))
    triples = (-3, lambda n: 0.01 * n * (n - 1) * (n - 2))
    assert_law(result.members(vesicles).x, master_equation(9, 8, 1, triples))


def test_a_negative_rate_runs_a_reaction_backwards():
    a = vesicles[x]
    model = es.Model(
        "signed",
        [es.Reaction(0, X, rate=3.5 - X), es.Reaction(0, a, rate=F - a)],
        {X: 9, F: 3.5, vesicles: es.Cohort(1, cargo={x: 9})},
        {"X": X},
    )
    result = sample(model, [1.5], runs=4000)
    law = master_equation(
        10, 9, 1.5, (1, lambda n: max(3.5 - n, 0)), (-1, lambda n: max(n - 3.5, 0))
    )
    assert_law(result["X"], law)
    assert_law(result.members(vesicles).x, law)


@pytest.mark.parametrize(
    ("rate", "integral"),
    [
        (sp.Piecewise((500, (es.t > 500) & (es.t < 500.01)), (0, True)), 5),
        (300 * sp.exp(-(((es.t - 321.5) / 0.01) ** 2)), 3 * np.sqrt(np.pi)),
        ((1 + sp.sin(es.t)) / 200, (1001 - np.cos(1000)) / 200),
        (0.1 / sp.sqrt(es.t), 0.2 * np.sqrt(1000)),
        (sp.exp(es.t / 2 - 499), 2 * np.e),
    ],
    ids=["pulse", "peak", "wave", "pole", "steep"],
)
def test_rates_that_follow_time(rate, integral):
    model = es.Model("timed", [es.Reaction(0, X, rate=rate)], observables={"X": X})
    assert_law(sample(model, [1000], runs=2000)["X"], stats.poisson(integral))


def test_rates_that_follow_a_continuous_amount():
    """The narrow peak is in an amount, so no schedule knows of it."""
    peak = 300 * sp.exp(-(((F - 321.5) / 0.01) ** 2))
    decaying = es.Compartment("other")[fuel]
    processes = [
        es.Reaction(0, F, rate=1),
        es.Reaction(0, X, rate=peak),
        es.Reaction(decaying, 0, k=0.5),
        es.Reaction(0, Y, rate=decaying),
    ]
    result = sample(es.Model("driven", processes, {decaying: 2}, {"X": X, "Y": Y}), [1000], 1000)
    assert_law(result["X"], stats.poisson(3 * np.sqrt(np.pi)))
    assert_law(result["Y"], stats.poisson(4))


def test_a_guarded_ratio_of_amounts_that_start_at_zero():
    other = es.Compartment("other")[fuel]
    share = sp.Piecewise((F / (F + other), F + other > 0), (0, True))
    processes = [es.Reaction(0, F + 3 * other, rate=1), es.Reaction(0, X, rate=share)]
    result = sample(es.Model("ratio", processes, observables={"X": X}), [8], runs=1000)
    assert_law(result["X"], stats.poisson(2))


def test_a_reaction_of_discrete_and_continuous_species_moves_whole_units():
    model = es.Model("mixed", [es.Reaction(X + F, Y, rate=X)], {X: 10, F: 12.25}, {"X": X, "F": F})
    result = sample(model, [1], runs=2000)
    assert_law(result["X"], stats.binom(10, np.exp(-1)))
    assert (result["F"] - result["X"] == 2.25).all()


def test_fractions_of_molecules_and_members_are_rounded_without_bias():
    model = es.Model(
        "fractions",
        [es.Event(at=1, set={X: X / 2, Y: X})],
        {X: 2.3, vesicles: es.Cohort(1.75, cargo={x: es.Uniform(0, 0.5)})},
        {"X": X, "Y": Y, "count": es.Count(vesicles)},
    )
    result = sample(model, [0, 1], runs=4000)
    assert_law(result["X"][0], [0, 0, 0.7, 0.3])
    assert_law(result["X"][1], [0, 0.85, 0.15])
    assert (result["Y"][1] == result["X"][0]).all()
    assert_law(result["count"][0], [0, 0.25, 0.75])
    assert_law(result.members(vesicles).query("time == 0").x, [0.75, 0.25])
    assert_conserved(result)


def test_members_exchange_molecules_with_a_compartment():
    a = vesicles[x]
    processes = [es.Reaction(X, a, k=0.5), es.Reaction(a, X, k=1)]
    model = es.Model("exchange", processes, {X: 12, vesicles: es.Cohort(4)}, {"X": X})
    outside = 1 / 3 + 2 / 3 * np.exp(-3 * 0.4)
    assert_law(sample(model, [0.4], runs=3000)["X"], stats.binom(12, outside))
    assert_mean(sample(model, [0.4], runs=20, scale=500)["X"], 12 * outside)


@pytest.mark.parametrize("molecules", [6, 300])
def test_fission_draws_binomially(molecules):
    """Only the first member is large enough to split."""
    r = vesicles.size
    model = es.Model(
        "split",
        [es.Fission(vesicles, rate=sp.Piecewise((1, r > 0.9), (0, True)), share=0.3)],
        {vesicles: es.Cohort(5000, size=1, cargo={x: k, fuel: 2})},
    )
    members = sample(model, [40], values={"k": molecules}).members(vesicles)
    assert_law(members.x[members["size"] < 0.5], stats.binom(molecules, 0.3))
    assert members.x.sum() == 5000 * molecules
    np.testing.assert_allclose(members.fuel, 2 * members["size"])


def test_rates_that_follow_aggregates():
    a = vesicles[x]
    arrival = es.Endocytosis(vesicles, rate=6 / (1 + es.Count(vesicles)), cargo={x: 2})
    removal = es.Degradation(vesicles, rate=es.Total(a * k + Y * a) / 20 + es.Mean(a) / 4)
    model = es.Model("feedback", [arrival, removal], {Y: 1}, {"count": es.Count(vesicles)})
    law = master_equation(30, 0, 2, (1, lambda n: 6 / (1 + n)), (-1, lambda n: n * (n / 5 + 0.5)))
    assert_law(sample(model, [2], runs=3000)["count"], law)
