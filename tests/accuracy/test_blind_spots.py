"""Models on which two even grids agree, and are both wrong."""

import numpy as np
import pytest
import sympy as sp
from scipy import integrate, stats

import endosim as es

drops = es.Population("drops")
dye = es.Species("dye", discrete=True)
r, a = drops.size, drops[dye]


def where(condition, value=1):
    return sp.Piecewise((value, condition), (0, True))


def last(processes, start, observable, end, solver=None):
    model = es.Model("test", processes, {drops: start} if start else {}, {"x": observable})
    return es.Simulation(model, [end], solver).run()["x"].item()


@pytest.mark.parametrize(("condition", "spared"), [(a > 3, 3), (a >= 3, 2), (a > 2.5, 2)])
@pytest.mark.parametrize(
    "solver",
    [None, es.FiniteVolume({a: es.Axis(61, 30)}), es.FiniteVolume({a: es.Axis(32, 30, "graded")})],
)
def test_a_threshold_on_whole_numbers(condition, spared, solver):
    start = es.Cohort(1, cargo={dye: es.Poisson(3)})
    found = last([es.Degradation(drops, where(condition))], start, es.Count(drops), 2, solver)
    kept = stats.poisson.cdf(spared, 3)
    assert found == pytest.approx(kept + (1 - kept) * np.exp(-2), rel=1e-4)


@pytest.mark.parametrize(("condition", "passed"), [(r > 0.3, 3), (r >= 0.3, 2)])
def test_sums_of_a_fixed_size_that_is_no_binary_fraction(condition, passed):
    """Under κ = 1 a member is made of a geometric number of the first ones."""
    found = last([es.Fusion(drops, 1)], es.Cohort(1, size=0.1), es.Mean(where(condition)), 4)
    assert found == pytest.approx((2 / 3) ** passed, rel=1e-4)


@pytest.mark.parametrize("size", [np.pi, np.e / 7, 1e3 / 3])
@pytest.mark.parametrize("spacing", [None, "graded"])
def test_a_threshold_on_multiples_of_a_size_that_is_not_round(size, spacing):
    unit = es.Parameter("unit", size)
    solver = spacing and es.FiniteVolume({r: es.Axis(64, spacing=spacing)})
    for condition, passed in ((r > unit, 1), (r > 3 * unit, 3), (r >= 3 * unit, 2)):
        share = es.Mean(where(condition))
        found = last([es.Fusion(drops, 1)], es.Cohort(1, size=unit), share, 4, solver)
        assert found == pytest.approx((2 / 3) ** passed, rel=1e-3)


def test_a_threshold_on_the_first_of_thousands_of_lattice_points():
    bounded, unit = es.Population("bounded", max_size=1e4), es.Parameter("unit", 1.5 * np.pi)
    start, share = {bounded: es.Cohort(1, size=unit)}, es.Mean(where(bounded.size > unit))
    model = es.Model("test", [es.Fusion(bounded, 1)], start, {"share": share})
    assert es.Simulation(model, [4]).run()["share"].item() == pytest.approx(2 / 3, rel=1e-3)


@pytest.mark.parametrize(("condition", "share"), [(r > 2, 0.0), (r >= 2, 1.0)])
def test_fixed_sizes_on_a_threshold_among_others_that_are_spread(condition, share):
    """Only two unfused members of size 1 make the size 2; the others are all larger."""
    start = [es.Cohort(1, size=1), es.Cohort(1, size=es.Uniform(2.5, 3.5))]
    found = last([es.Fusion(drops, 1)], start, es.Total(where(~condition)), 1)
    assert found == pytest.approx(1 / 4 + (1 - share) / 16, rel=1e-3)


def test_halving_lands_exactly_on_a_threshold():
    """A member's generation is Poisson with the mean 2t, and the first two are above 2."""
    found = last([es.Fission(drops, 1, share=0.5)], es.Cohort(1, size=8), es.Mean(where(r > 2)), 1)
    assert found == pytest.approx(3 * np.exp(-2), rel=1e-3)


def test_a_smooth_peak_far_narrower_than_a_cell():
    peak = 200 * sp.exp(-(((r - 7) / 0.004) ** 2))
    processes = [es.Growth(drops, 2), es.Degradation(drops, peak)]
    found = last(processes, es.Cohort(1, size=es.Uniform(1, 3)), es.Count(drops), 5)
    assert found == pytest.approx(np.exp(-0.4 * np.sqrt(np.pi)), rel=5e-3)


def test_a_sensor_that_saturates_far_below_the_sources():
    processes = [es.Reaction(a, 0, k=1)]
    found = last(processes, es.Cohort(1, cargo={dye: 1000}), es.Total(a / (0.01 + a)), 12)
    assert found == pytest.approx(1 / (1 + 1e-5 * np.exp(12)), rel=5e-3)


def test_members_that_stop_at_a_threshold():
    processes = [es.Growth(drops, where(r < 5))]
    found = last(processes, es.Cohort(1, size=es.Uniform(1, 3)), es.Mean(r**2), 3)
    assert found == pytest.approx(25 / 2 + (125 - 64) / 6, rel=5e-3)


def test_a_threshold_that_moves_with_an_amount():
    level = es.Compartment("cell")[es.Species("level")]
    processes = [es.Reaction(0, level, rate=1), es.Degradation(drops, where(r < level, 3))]
    found = last(processes, es.Cohort(1, size=es.Uniform(1, 3)), es.Count(drops), 2.5)
    assert found == pytest.approx(0.25 + (1 - np.exp(-4.5)) / 6, rel=5e-3)


def test_a_threshold_that_no_member_reaches_is_no_cause_for_alarm():
    processes = [es.Growth(drops, 1), es.Fission(drops, 0.5)]
    assert (
        0 <= last(processes, es.Cohort(1, size=es.Uniform(8, 10)), es.Mean(where(r > 16)), 1) < 1e-5
    )


def test_cargo_that_is_drawn_from_a_pool_which_fills_later():
    pool, cargo = es.Compartment("cell")[es.Species("pool")], es.Species("cargo")
    processes = [
        es.Reaction(0, pool, rate=1e4),
        es.Endocytosis(drops, rate=1, cargo={cargo: es.Exponential(pool)}),
    ]
    found = last(processes, None, es.Total(sp.sqrt(drops[cargo])), 3)
    assert found == pytest.approx(100 * np.sqrt(np.pi) / 3 * 3**1.5, rel=5e-3)


def test_a_wide_log_normal_keeps_its_second_moment():
    found = last([es.Degradation(drops, 1)], es.Cohort(1, size=es.LogNormal(1, 2)), es.Std(r), 1)
    assert found == pytest.approx(stats.lognorm(2).std(), rel=5e-3)


def test_a_threshold_on_concentration():
    cargo = es.Species("cargo")
    start = es.Cohort(1, size=es.Uniform(1, 2), cargo={cargo: es.Exponential(10)})
    found = last([es.Degradation(drops, where(drops[cargo] > 5 * r))], start, es.Count(drops), 1)
    above = integrate.quad(lambda x: np.exp(-x / 2), 1, 2)[0]
    assert found == pytest.approx(1 - above * (1 - np.exp(-1)), rel=5e-3)


@pytest.mark.parametrize("speed", [1e4, 1e8])
def test_a_fast_pairing_in_new_members_sets_no_step(speed):
    free, paired = es.Species("free"), es.Species("paired")
    x, y, k = drops[free], drops[paired], es.Parameter("k", speed)
    processes = [
        es.Endocytosis(drops, rate=10, cargo={free: es.Uniform(8, 12)}),
        es.Reaction(2 * x, y, rate=k * (x**2 / 10 - y)),
        es.Degradation(drops, rate=0.1),
    ]
    result = es.Simulation(es.Model("test", processes, {}, {"pairs": es.Total(y)}), 20).run()
    pairs = integrate.quad(lambda total: (total - (np.sqrt(1 + 0.8 * total) - 1) / 0.4) / 8, 8, 12)
    assert result["pairs"][-1] == pytest.approx(100 * (1 - np.exp(-2)) * pairs[0], rel=1e-3)
    assert result.statistics["steps"] < 1000
