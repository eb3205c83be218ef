"""The fusion operators against a plain sum over pairs."""

from itertools import product

import numpy as np
import pytest
import sympy as sp

import endosim as es
from tests.support import dynamics_on

drops, hosts = es.Population("drops", max_size=8), es.Population("hosts", max_size=12)
cargo = es.Species("cargo")
r, s, a, b = drops.size, drops.partner.size, drops[cargo], drops.partner[cargo]
START = {place: es.Cohort(1, size=1, cargo={cargo: 1}) for place in (drops, hosts)}
SPREAD = es.Cohort(1, size=es.Uniform(1, 2), cargo={cargo: es.Uniform(1, 2)})


def derivative(dynamics, states):
    vector, change = np.zeros((2, dynamics.size))
    for view, state in zip(dynamics.view(vector).populations, states, strict=True):
        view[0] = state
    dynamics.derivative(vector, change)
    return [view[0] for view in dynamics.view(change).populations]


def by_pairs(rate, counts, sizes, amounts, oversize):
    height, width = counts.shape
    kernel = sp.lambdify((r, a, s, b), rate, "math")
    change = np.zeros_like(counts)
    for (j, i), (m, n) in product(np.ndindex(height, width), repeat=2):
        flow = kernel(sizes[i], amounts[j], sizes[n], amounts[m]) * counts[j, i] * counts[m, n]
        within = np.heaviside(width - 1 - i - n, 0.5)
        allowed = within * (j + m < height)
        change[j, i] -= flow * (allowed + (1 - within) * (oversize == "remove"))
        if allowed:
            change[j + m, i + n] += flow * allowed / 2
    return change


@pytest.mark.parametrize("oversize", ["block", "remove"])
@pytest.mark.parametrize(
    ("rate", "tolerance"),
    [
        (2 + r * s + (r + s) * (a + b), 1e-13),
        (sp.Max(r, s), 1e-13),
        (sp.Max(a, b), 1e-13),
        (1 / sp.sqrt(1 + r + s), 1e-8),
        (1 / (1 + r + s + a * b), 1e-8),
    ],
    ids=["factored", "full rank", "full rank in contents", "low rank", "low rank in contents"],
)
def test_fast_paths_equal_the_sum_over_pairs(rate, tolerance, oversize):
    model = es.Model("test", [es.Fusion(drops, rate, oversize)], {drops: SPREAD})
    counts = np.random.default_rng(1).random((6, 33))
    expected = by_pairs(rate, counts, np.linspace(0, 8, 33), np.arange(6.0), oversize)
    for direct in (False, True):
        dynamics = dynamics_on(model, {r: es.Axis(33, 8), a: es.Axis(6, 5)}, 1e-8, direct)
        (found,) = derivative(dynamics, [counts])
        np.testing.assert_allclose(found, expected, atol=tolerance * abs(expected).max())


@pytest.mark.parametrize(
    "rate",
    [1 / sp.sqrt(1 + r + s), sp.sqrt(1 / (r + 0.01) + 1 / (s + 0.01)) * (sp.cbrt(r) + sp.cbrt(s))],
)
def test_a_rate_with_no_finite_factoring_is_right_to_the_tolerance(rate):
    model = es.Model("test", [es.Fusion(drops, rate, "block")], {drops: sp.exp(-r)})
    counts = np.exp(-np.linspace(0, 8, 1500))[None]
    (fast,), (direct,) = (
        derivative(dynamics_on(model, {r: es.Axis(1500, 8)}, 1e-5, direct), [counts])
        for direct in (False, True)
    )
    # An error well above round-off shows that the factors were used.
    assert 1e-12 < abs(fast - direct).sum() / abs(direct).sum() < 1e-5


def test_a_jump_in_the_rate_acts_like_a_smaller_max_size():
    def count(population, rate):
        fusion = es.Fusion(population, rate, "block")
        model = es.Model("test", [fusion], {population: es.Cohort(5, es.Uniform(0, 2))})
        solver = es.FiniteVolume({population.size: 300})
        return es.Simulation(model, [2], solver).run()[es.Count(population)].item()

    gated = count(drops, sp.Piecewise((1, r + s < 3), (0, True)))
    assert gated == pytest.approx(count(es.Population("drops", max_size=3), 1), rel=1e-3)


def test_the_brownian_rate_is_finite_although_it_has_a_pole_at_size_zero():
    rate = (sp.cbrt(r) + sp.cbrt(s)) * (1 / sp.cbrt(r) + 1 / sp.cbrt(s))
    model = es.Model("test", [es.Fusion(drops, rate, "block")], {drops: 16 * r * sp.exp(-4 * r)})
    count = es.Simulation(model, [0, 1e-3]).run()[es.Count(drops)].values
    # For this gamma law, E[r^(1/3)]·E[r^(−1/3)] = Γ(7/3)·Γ(5/3).
    mean_rate = 2 + 2 * float(sp.gamma(sp.Rational(7, 3)) * sp.gamma(sp.Rational(5, 3)))
    assert np.diff(1 / count).item() / 1e-3 == pytest.approx(mean_rate / 2, rel=2e-3)


@pytest.mark.parametrize("solver", [es.FiniteVolume, es.Moments])
def test_absorption_follows_its_closed_form(solver):
    """Hosts keep their number, so drops decay at the rate κ·hosts and bring along all they have."""
    big = es.Population("big", max_size=60)
    start = {
        drops: es.Cohort(3, es.Uniform(1, 2), {cargo: es.Poisson(2)}),
        big: es.Cohort(2, es.Normal(5, 0.5)),
    }
    model = es.Model("test", [es.Fusion(drops, into=big, rate=0.25)], start)
    result = es.Simulation(model, [2], solver()).run()
    moved = 3 * (1 - np.exp(-1))
    assert result[es.Count(big)].item() == pytest.approx(2, rel=1e-10)
    assert result[es.Count(drops)].item() == pytest.approx(3 - moved, rel=1e-4)
    assert result[es.Total(big[cargo])].item() == pytest.approx(2 * moved, rel=1e-4)
    # A host's gain is a compound Poisson sum.
    variance = 0.25 + moved / 2 * (1.5**2 + 1 / 12)
    assert result[es.Std(big.size)].item() == pytest.approx(np.sqrt(variance), rel=2e-3)


def test_absorption_by_a_rate_of_full_rank():
    model = es.Model("test", [es.Fusion(drops, into=hosts, rate=abs(r - hosts.size))], START)
    grid = {r: es.Axis(150, 8), hosts.size: es.Axis(200, 12)}
    grid |= dict.fromkeys((a, hosts[cargo]), es.Axis(2, 1))
    counts = np.zeros((2, 150)), np.zeros((2, 200))
    counts[0][0, :50], counts[1][0, :100] = 1, 1
    loss, _ = derivative(dynamics_on(model, grid), counts)
    rates = abs(np.linspace(0, 8, 150)[:50, None] - np.linspace(0, 12, 200)[:100]).sum(axis=1)
    np.testing.assert_allclose(-loss[0, :50], rates, rtol=1e-5)


def test_a_rate_may_follow_time_amounts_and_aggregates():
    medium = es.Compartment("medium")
    rate = es.t * medium[cargo] / es.Count(drops)
    start = {drops: es.Cohort(1, es.Exponential(0.2)), medium[cargo]: 2}
    result = es.Simulation(es.Model("test", [es.Fusion(drops, rate)], start), [1]).run()
    assert result[es.Count(drops)].item() == pytest.approx(np.exp(-0.5), rel=1e-4)


@pytest.mark.parametrize(
    "solver", [es.FiniteVolume({r: 40, a: es.Axis(5, 4)}), es.Moments({r: 40})]
)
@pytest.mark.parametrize("into", [None, hosts])
@pytest.mark.parametrize("form", ["zero", "factor", "no modes"])
def test_a_rate_that_is_zero_everywhere_fuses_nothing(form, into, solver):
    off, partner = es.Parameter("off", 0), into.size if into else s
    rate = {"zero": 0, "factor": off * r * partner, "no modes": sp.sin(off * r * partner) ** 2}[
        form
    ]
    model = es.Model("test", [es.Fusion(drops, rate, "block", into=into)], START)
    solver = solver.replace(grid={**solver.grid, hosts.size: 20})
    assert es.Simulation(model, [1], solver).run()[es.Count(drops)].item() == pytest.approx(1)
