"""New members keep their count and first moments on any grid, however narrow they are."""

import numpy as np
import pytest
import sympy as sp
from scipy import stats

import endosim as es

membrane = es.Compartment("membrane")
endosomes = es.Population("endosomes", max_size=2000)
receptor = es.Species("receptor")
r, a, M = endosomes.size, endosomes[receptor], membrane[receptor]
COARSE = es.FiniteVolume({r: 31, a: es.Axis(7, 2500)})
TOTALS = {"count": es.Count(endosomes), "size": es.Total(r), "cargo": es.Total(a)}


def gaussian(x, mean, sd):
    return sp.exp(-((x - mean) ** 2) / (2 * sd**2)) / (sd * sp.sqrt(2 * sp.pi))


def totals(start, solver=COARSE, observables=TOTALS):
    model = es.Model("test", [], {endosomes: start}, observables)
    return es.Simulation(model, [0], solver).run().to_dataframe().iloc[0].to_numpy()


@pytest.mark.parametrize(
    ("law", "truth"),
    [
        (es.Normal(200, 0.01), stats.norm(200, 0.01)),
        (es.Normal(0, 0.1), stats.halfnorm(0, 0.1)),
        (es.Normal(-30, 2), stats.truncnorm(15, np.inf, -30, 2)),
        (es.LogNormal(5, 0.6), stats.lognorm(0.6, scale=5)),
        (es.Exponential(0.003), stats.expon(0, 0.003)),
        (es.Uniform(66, 68), stats.uniform(66, 2)),
        (es.Poisson(50), stats.poisson(50)),
        (123.4, stats.norm(123.4, 1e-30)),
    ],
    ids=lambda value: type(value).__name__,
)
def test_distributions(law, truth):
    cohort = es.Cohort(3, size=law, cargo={receptor: law})
    np.testing.assert_allclose(totals(cohort), [3, *[3 * truth.mean()] * 2], rtol=1e-9)
    square = totals(cohort, es.Moments({r: 31}), {"square": es.Mean(a**2)})
    np.testing.assert_allclose(square, truth.var() + truth.mean() ** 2, rtol=1e-9)


def test_a_cargo_that_jumps_with_the_size():
    cargo = {receptor: es.Poisson(sp.Piecewise((r, r > 110), (0, True)))}
    found = totals(es.Cohort(1, size=es.Uniform(100, 120), cargo=cargo))
    np.testing.assert_allclose(found, [1, 110, 57.5], rtol=1e-10)


@pytest.mark.parametrize("solver", [COARSE, es.Moments({r: 31})], ids=["density", "moments"])
@pytest.mark.parametrize(
    ("density", "expected"),
    [
        (gaussian(r, 200, 10) * gaussian(a, r, 0.5), [1, 200, 200]),
        (sp.exp(-((r - 211) ** 2) / 0.02 - (a - 2 * r) ** 2 / 0.02) / 0.02 / sp.pi, [1, 211, 422]),
        (gaussian(r, 777, 0.001) * sp.exp(-a / 1e-4) / 1e-4, [1, 777, 1e-4]),
        (sp.Piecewise((2, (r > 100) & (r < 101) & (a < r - 100)), (0, True)), [1, 302 / 3, 1 / 3]),
        (sp.Piecewise((1, abs(r - 90) < 0.5), (0, True)) * gaussian(a, 5, 0.1), [1, 90, 5]),
        (sp.exp(-r - a) / sp.sqrt(sp.pi * r), [1, 0.5, 1]),
    ],
    ids=["the paper's ridge", "one exponent", "spike", "triangle", "window", "singular"],
)
def test_densities(density, expected, solver):
    np.testing.assert_allclose(totals(density, solver), expected, rtol=2e-6)


def test_both_forms_of_endocytosis_agree():
    def run(**form):
        model = es.Model("test", [es.Endocytosis(endosomes, membrane, **form)], {M: 1e4}, TOTALS)
        return es.Simulation(model, [3], COARSE).run()

    by_laws = run(rate=M / 1000, size=es.Normal(200, 10), cargo={receptor: es.Normal(r, 0.5)})
    by_density = run(density=M / 1000 * gaussian(r, 200, 10) * gaussian(a, r, 0.5))
    assert by_laws[M].item() == pytest.approx(1e4 * np.exp(-0.6), rel=1e-5)
    one, other = by_laws.density(endosomes), by_density.density(endosomes)
    np.testing.assert_allclose(one, other, atol=1e-6 * one.max().item())


def test_a_cargo_that_follows_the_membrane():
    uptake = es.Endocytosis(endosomes, membrane, 2, size=100, cargo={receptor: es.Poisson(M / 10)})
    result = es.Simulation(es.Model("test", [uptake], {M: 500}), [4], COARSE).run()
    assert result[M].item() == pytest.approx(500 * np.exp(-0.8), rel=1e-5)


def test_a_content_that_is_not_named_starts_at_zero():
    model = es.Model("test", [es.Reaction(0, a, rate=3)], {endosomes: gaussian(r, 500, 5)}, TOTALS)
    result = es.Simulation(model, [0, 2], COARSE).run()
    np.testing.assert_allclose(result["cargo"], [0, 6], atol=1e-8)
    np.testing.assert_allclose(result["size"], 500)


def test_a_density_whose_factors_overflow_far_along_its_tail():
    density = a**20 * sp.exp(-a) / sp.factorial(20)
    found = totals(density, es.Moments(), {"count": TOTALS["count"], "cargo": TOTALS["cargo"]})
    np.testing.assert_allclose(found, [1, 21], rtol=1e-6)
