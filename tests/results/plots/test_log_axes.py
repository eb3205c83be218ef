"""Sizes over many decades, from fusion at a constant rate: their density stays exponential."""

from functools import cache

import numpy as np
import pytest

import endosim as es
from tests.results.plots.test_plots import panel
from tests.support import once

drops, cargo = es.Population("drops"), es.Species("cargo")


def fusing(end, grid, contents=None):
    start = {drops: es.Cohort(1, es.Exponential(1), contents or {})}
    model = es.Model("fusion", [es.Fusion(drops, 1)], start, {"surface": es.Total(drops.size**0.7)})
    return es.Simulation(model, end, es.FiniteVolume(grid))


@cache
def solved(end):
    return once(fusing(end, {drops.size: es.Axis(120, 20 * end, "graded")}))


def test_a_density_over_decades_is_drawn_per_decade():
    axes = panel(solved(2000).plot(), "members per decade of size")
    assert axes.get_xscale() == axes.get_yscale() == "log"
    assert 0 < axes.get_xlim()[0] < 0.1 and 5000 < axes.get_xlim()[1] < 40000
    sizes, values = axes.lines[-1].get_data()
    exact = np.log(10) * sizes * np.exp(-sizes / 1001) / 1001**2
    np.testing.assert_allclose(values, exact, atol=0.02 * exact.max())


def test_overlaid_results_share_the_log_axis():
    axes = panel(solved(2000).plot(solved(2)), "members per decade of size")
    for line, count in zip(axes.lines, (1 / 1001, 1 / 2), strict=True):
        sizes, values = line.get_data()
        assert np.trapezoid(values[1:], np.log10(sizes[1:])) == pytest.approx(count, rel=0.03)


def test_the_mean_size_has_a_log_axis_only_if_it_spans_decades():
    assert panel(solved(2000).plot(), "size").get_yscale() == "log"
    assert panel(solved(2).plot(), "size").get_yscale() == "linear"


def test_a_narrow_density_on_a_graded_axis_keeps_a_linear_one():
    assert panel(solved(2).plot(), "members per unit size").get_xscale() == "linear"


def test_a_heat_map_has_a_log_axis_for_each_wide_coordinate():
    start = {drops: es.Cohort(1, es.LogNormal(10, 2), {cargo: es.Normal(5, 1)})}
    grid = {drops.size: es.Axis(64, 1e6, "graded"), drops[cargo]: es.Axis(32, 12, "graded")}
    model = es.Model("wide", [es.Degradation(drops, rate=1)], start)
    axes = panel(once(es.Simulation(model, 1, es.FiniteVolume(grid))).plot(), "cargo")
    assert (axes.get_xscale(), axes.get_yscale()) == ("log", "linear")
    assert axes.get_xlim()[0] > 0


@pytest.mark.filterwarnings("ignore::endosim.AccuracyWarning")
def test_the_convergence_plot_of_a_graded_axis():
    study = es.convergence(fusing(20, {drops.size: es.Axis(64, 400, "graded")}))
    densities, observables = study.plot().axes
    assert densities.get_legend().get_texts()[-1].get_text() == "order 2"
    assert observables.get_legend().get_texts()[-1].get_text() == "order 4"
    assert (np.diff(densities.lines[0].get_ydata()) < 0).all()
