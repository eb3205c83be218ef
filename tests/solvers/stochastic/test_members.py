"""Arrival, fusion and conversion of members."""

import numpy as np
import pytest
import sympy as sp
from scipy import stats

import endosim as es
from tests import closed_forms
from tests.sampling import assert_conserved, assert_law, assert_mean, sample

cell = es.Compartment("cell")
free, small = es.Population("free"), es.Population("small", max_size=3)
cargo = es.Species("cargo")
r, s, a, M = free.size, free.partner.size, free[cargo], cell[cargo]
k = es.Parameter("k", 1)
COUNT = {"count": es.Count(free)}


def test_each_law():
    laws = {
        "normal": (es.Normal(1, 2), stats.truncnorm(-0.5, np.inf, 1, 2)),
        "tail": (es.Normal(-6, 2), stats.truncnorm(3, np.inf, -6, 2)),
        "log": (es.LogNormal(2, 0.5), stats.lognorm(0.5, scale=2)),
        "exponential": (es.Exponential(3), stats.expon(scale=3)),
        "uniform": (es.Uniform(1, 4), stats.uniform(1, 3)),
        "few": (es.Poisson(3), stats.poisson(3)),
        "many": (es.Poisson(400), stats.poisson(400)),
    }
    cohort = es.Cohort(1, cargo={es.Species(name): law for name, (law, _) in laws.items()})
    members = sample(es.Model("laws", [], {free: cohort}), [0], scale=50_000).members(free)
    for name, (_, law) in laws.items():
        assert_law(members[name], law)


def test_an_initial_density_keeps_its_count():
    density = k * r**2 * sp.exp(-r) / 2 / sp.sqrt(a) * sp.Heaviside(1 - a) / 2
    result = sample(es.Model("start", [], {free: density}, COUNT), [0], 1, 20_000, {"k": 1.5})
    assert result["count"].item() == pytest.approx(1.5, rel=1e-4)
    assert_law(result.members(free)["size"], stats.gamma(3))
    assert_law(result.members(free).cargo, stats.powerlaw(0.5))


def gaussian(x, mean, sd):
    return sp.exp(-(((x - mean) / sd) ** 2) / 2) / (sd * sp.sqrt(2 * sp.pi))


OTHERS = [free[es.Species(name)] for name in "bcde"]


@pytest.mark.parametrize(
    "density",
    [
        sp.exp(-r - a - sum(OTHERS)),
        gaussian(r, 200, 10) * gaussian(a, r, 0.5) * gaussian(OTHERS[0], r, 5),
        (gaussian(r, 5, 0.01) + gaussian(r, 1e5, 1)) / 2,
        2 * sp.Heaviside(1 - r - a),
        2 / (1 + r) ** 3,
        sp.exp(-r / 1e-18) / 1e-18,
    ],
    ids=["six coordinates", "three tied", "far apart", "triangle", "long tail", "tiny"],
)
def test_awkward_densities_of_total_one(density):
    result = sample(es.Model("start", [], {free: density}, COUNT), [0], scale=10_000)
    assert result["count"].item() == pytest.approx(1, abs=0.005)


def test_a_source_whose_density_is_a_narrow_ridge():
    ridge = sp.exp(-((r - 200) ** 2) / 200 - 2 * (a - r) ** 2) / (10 * sp.pi)
    source = es.Endocytosis(free, source=cell, density=M * ridge / 200)
    model = es.Model("ridge", [source], {M: 2e4}, {"M": M})
    result = sample(model, [1], runs=20, scale=10)
    assert_mean(result["M"], 2e4 / np.e)
    members = result.members(free)
    assert_law(members["size"], stats.norm(200, 10))
    assert_law(members.cargo - members["size"], stats.norm(0, 0.5))
    assert_conserved(result)


def test_a_source_whose_shape_moves():
    source = es.Endocytosis(free, density=sp.Heaviside(r - es.t) * sp.Heaviside(es.t + 1 - r))
    result = sample(es.Model("moving", [source], observables=COUNT), [3], runs=40, scale=100)
    assert_mean(result["count"], 3)
    assert_law(result.members(free)["size"], stats.trapezoid(0.25, 0.75, scale=4))


@pytest.mark.parametrize(
    ("rate", "time", "count", "solution"),
    [
        (1, 4, 1 / 3, closed_forms.constant_kernel),
        (r + s, 0.5, np.exp(-0.5), closed_forms.additive_kernel),
        (r * s, 0.2, 0.9, closed_forms.product_kernel),
    ],
)
def test_closed_forms_of_fusion(rate, time, count, solution):
    model = es.Model("fusion", [es.Fusion(free, rate=rate)], {free: sp.exp(-r)}, COUNT)
    result = sample(model, [time], runs=20, scale=20_000)
    assert_mean(result["count"], count)
    density = result.density(free, bins=np.linspace(0, 10, 51))[0]
    assert closed_forms.relative_error(density, lambda x: solution(time, x)) < 0.02


@pytest.mark.parametrize(
    "rate",
    [
        (sp.cbrt(r) + sp.cbrt(s)) * (1 / sp.cbrt(r) + 1 / sp.cbrt(s)),
        (r - s) ** 2,
        abs(r - s) * sp.sqrt(r + s) + sp.Max(r, s),
        sp.exp(-abs(r - s) / M) / (r + s),
        sp.Max(r + s - 4, 0) ** 4 + (sp.log(M) * r + sp.log(M) * s) ** 1.5,
        sp.Piecewise((sp.Min(r, s), r + s < 7), (0, True)),
    ],
    ids=["brownian", "signs", "loosened", "joint", "threshold", "guarded"],
)
def test_the_first_fusion_is_of_each_pair_at_its_rate(rate):
    """Once a pair has fused the rate is 0, and the sizes tell which pair it was."""
    sizes = [0.5, 1, 2, 4, 8]
    once = sp.Heaviside(es.Count(free) - 4.5)
    start = {M: 3, free: [es.Cohort(1, size=size) for size in sizes]}
    result = sample(es.Model("pairs", [es.Fusion(free, rate=once * rate)], start), [1e3], 4000)
    found = result.members(free)["size"]
    chances = np.zeros(25)
    for i, one in enumerate(sizes):
        for other in sizes[:i]:
            chances[int(2 * (one + other))] = rate.subs({r: one, s: other, M: 3})
    assert_law(2 * found[~found.isin(sizes)], chances / chances.sum())


def test_a_joint_rate_as_sizes_outgrow_its_bound():
    rate = sp.log(1 + r + s) * sp.exp(-es.t * sp.Min(r, s) / 10)
    start = {free: es.Cohort(1, size=es.Uniform(0.5, 1.5))}
    model = es.Model("joint", [es.Fusion(free, rate=rate)], start, COUNT)
    exact = es.Simulation(model, [3], es.FiniteVolume({r: es.Axis(256, upper=50)})).run()
    assert_mean(sample(model, [3], runs=20, scale=3000)["count"], exact["count"], rtol=1e-3)


def test_a_small_difference_of_large_terms_costs_few_rejections():
    start = {M: 1000, free: es.Cohort(1, size=1001)}
    model = es.Model("near", [es.Degradation(free, rate=(r - M) ** 4)], start, COUNT)
    result = sample(model, [1], runs=20, scale=1000)
    assert_mean(result["count"], 1 / np.e)
    assert result.statistics["rejections"] < 20 * result.statistics["events"]


def test_members_with_neither_size_nor_contents():
    processes = [es.Fission(free, rate=1), es.Conversion(free, to=small, rate=0.5)]
    model = es.Model("bare", [*processes, es.Fusion(small, rate=1)], {free: 2}, COUNT)
    assert_mean(sample(model, [0, 1], runs=500)["count"], [2, 2 * np.exp(0.5)])


def test_absorption_by_another_population():
    processes = [es.Fusion(small, into=free, rate=small.size * (1 + a))]
    start = {small: es.Cohort(6, size=0.5), free: es.Cohort(2, size=1, cargo={cargo: 1})}
    model = es.Model("into", processes, start, {"left": es.Count(small), "size": es.Total(r)})
    result = sample(model, [0.5], runs=3000)
    assert_law(result["left"], stats.binom(6, np.exp(-1)))
    assert (result["size"] == 5 - result["left"] / 2).all()
    assert_mean(sample(model, [0.5], runs=20, scale=500)["left"], 6 / np.e)


@pytest.mark.parametrize(("oversize", "left"), [("block", 2), ("remove", 0), (None, 2)])
def test_fusion_past_max_size(oversize, left):
    start = {small: es.Cohort(2, size=k, cargo={cargo: 5})}
    fusion = es.Fusion(small, rate=1, oversize=oversize)
    model = es.Model("oversize", [fusion], start, {"count": es.Count(small)})
    assert sample(model, [50], values={"k": 1.5})["count"].item() == 1
    if oversize is None:
        with pytest.warns(es.AccuracyWarning, match="blocks the fusions .* max_size = 3"):
            result = sample(model, [50], values={"k": 2})
    else:
        result = sample(model, [50], values={"k": 2})
    assert result["count"].item() == left
    assert_conserved(result)


def test_what_does_not_fit_is_cut_or_stays():
    processes = [
        es.Conversion(free, to=small, rate=1, name="maturation"),
        es.Endocytosis(small, rate=1, size=4, name="giants"),
    ]
    start = {free: [es.Cohort(5, size=2), es.Cohort(3, size=4)], small: 9 * sp.exp(-small.size)}
    with pytest.warns(es.AccuracyWarning) as caught:
        result = sample(es.Model("fit", processes, start, COUNT), [30], runs=10)
    for warning, words in zip(
        caught,
        ["maturation is stopped", "giants has members cut", "'small' has members cut"],
        strict=True,
    ):
        assert words in str(warning.message)
    assert (result["count"] == 3).all()
    assert result.members(small)["size"].max() == 3
    assert abs(result.ledger(r).residual).max() < 1e-10
