"""Grids that are left to the solver need no tuning."""

import numpy as np
import pytest

import endosim as es

endosomes = es.Population("endosomes", max_size=50)
receptor = es.Species("receptor")
r, a = endosomes.size, endosomes[receptor]
load, growth = es.Parameter("load", 1), es.Parameter("growth", 0)
MODEL = es.Model(
    "test",
    [es.Reaction(0, a, rate=growth * a)],
    {endosomes: es.Cohort(1, cargo={receptor: es.Normal(5 * load, load)})},
    {"mean": es.Mean(a), "spread": es.Std(a)},
)


@pytest.mark.parametrize("values", [{"load": 1e-9}, {"load": 1e7}, {"growth": 1}, {"growth": -1}])
def test_an_amount_axis_finds_its_scale(values):
    result = es.Simulation(MODEL, 2).run(values)
    scale = result.values["load"] * np.exp(2 * result.values["growth"])
    assert result["mean"][-1] == pytest.approx(5 * scale, rel=1e-4)
    assert result["spread"][-1] == pytest.approx(scale, rel=5e-3)


def test_sizes_far_below_max_size_are_still_resolved():
    roomy = es.Population("roomy", max_size=1e6)
    start = {roomy: es.Cohort(1, size=es.Exponential(1))}
    result = es.Simulation(es.Model("test", [es.Fusion(roomy, 1)], start), 4).run()
    assert result[es.Std(roomy.size)][-1] == pytest.approx(3, rel=1e-3)


def test_the_chosen_grid_repeats_the_run():
    first = es.Simulation(MODEL, 2, es.FiniteVolume()).run({"growth": 1})
    again = es.Simulation(MODEL, 2, es.FiniteVolume(first.grid)).run({"growth": 1})
    np.testing.assert_array_equal(first.density(endosomes), again.density(endosomes))


def test_an_expression_that_the_first_cells_cannot_tell_is_solved_again():
    start = {endosomes: es.Cohort(1, size=es.Uniform(10, 20), cargo={receptor: es.Normal(99, 0.1)})}
    result = es.Simulation(es.Model("test", [], start), 1, es.FiniteVolume()).run()
    assert result[es.Std(a)][-1] == pytest.approx(0.1, rel=5e-3)


def test_an_empty_population_has_no_mean_but_counts_as_zero_in_a_rate():
    medium = es.Compartment("medium")
    processes = [
        es.Endocytosis(endosomes, rate=growth, size=3),
        es.Reaction(0, medium[receptor], rate=1 + es.Mean(r) + es.Std(r)),
    ]
    result = es.Simulation(es.Model("test", processes), [2]).run()
    assert np.isnan(result[es.Mean(r)].item())
    assert result[medium[receptor]].item() == pytest.approx(2)


def test_cells_that_the_totals_depend_on_are_refined():
    """Removal in proportion to the contents leaves members with less and less."""
    start = {endosomes: es.Cohort(1, size=5, cargo={receptor: es.Exponential(1)})}
    model = es.Model("test", [es.Degradation(endosomes, a)], start)
    result = es.Simulation(model, [9], es.FiniteVolume({r: 11})).run()
    assert result[es.Count(endosomes)].item() == pytest.approx(0.1, rel=5e-3)
    assert result[es.Total(a)].item() == pytest.approx(0.01, rel=5e-3)


def test_a_cohort_follows_logistic_growth_over_three_decades():
    start = {endosomes: es.Cohort(1, size=5, cargo={receptor: 0.1})}
    model = es.Model("test", [es.Reaction(0, a, rate=a * (1 - a / 100))], start)
    found = es.Simulation(model, [7]).run()[es.Total(a)].item()
    assert found == pytest.approx(100 / (1 + 999 * np.exp(-7)), rel=5e-3)
