"""Second order in the cell width, measured against closed forms."""

from functools import partial

import numpy as np
import pytest
import sympy as sp
from scipy.special import lambertw

import endosim as es
from tests import closed_forms as exact
from tests.closed_forms import observed_order, relative_error

drops = es.Population("drops", max_size=60)
cargo = es.Species("cargo")
x, partner, y = drops.size, drops.partner.size, drops[cargo]


def errors(processes, start, time, grids, solution, solver=es.FiniteVolume):
    model = es.Model("test", processes, initial={drops: start})
    results = (es.Simulation(model, [time], solver(grid, rtol=1e-7)).run() for grid in grids)
    return [relative_error(r.density(drops)[0], partial(solution, time)) for r in results]


def by_size(upper=None):
    return [{x: es.Axis(cells + 1, upper)} for cells in (256, 512, 1024)]


@pytest.mark.parametrize(
    ("rate", "time", "solution"),
    [
        (1, 4, exact.constant_kernel),
        (x + partner, 0.4, exact.additive_kernel),
        (x * partner, 0.15, exact.product_kernel),
    ],
)
def test_fusion(rate, time, solution):
    found = errors([es.Fusion(drops, rate=rate)], sp.exp(-x), time, by_size(), solution)
    assert observed_order(found) > 1.8
    assert found[-1] < 1e-3


def test_fusion_in_two_coordinates():
    grids = [dict.fromkeys((x, y), es.Axis(cells + 1, 30)) for cells in (48, 96, 192)]
    fusion = es.Fusion(drops, rate=1)
    found = errors([fusion], sp.exp(-x - y), 2, grids, exact.constant_kernel_2d)
    assert observed_order(found) > 1.8
    assert found[-1] < 5e-3


@pytest.mark.parametrize("growth", [0.3, -0.3])
@pytest.mark.parametrize("solver", [es.FiniteVolume, es.Moments])
def test_fusion_with_growth(growth, solver):
    processes = [es.Fusion(drops, rate=1), es.Growth(drops, rate=es.Parameter("g", growth) * x)]
    solution = partial(exact.constant_kernel_with_growth, growth=growth)
    found = errors(processes, sp.exp(-x), 1.5, by_size(), solution, solver)
    assert observed_order(found) > 1.8
    assert found[-1] < 2e-3


def test_uniform_fission():
    found = errors([es.Fission(drops, rate=x)], sp.exp(-x), 2, by_size(20), exact.uniform_fission)
    assert observed_order(found) > 1.8
    assert found[-1] < 1e-3


def test_fission_in_two_coordinates():
    """At a constant rate, Σ xᵖ·yᵠ grows at the rate 2/(p + q + 1) − 1."""
    model = es.Model("test", [es.Fission(drops, rate=1)], initial={drops: sp.exp(-x - y)})
    found = []
    for cells in (80, 160, 320):
        grid = dict.fromkeys((x, y), es.Axis(cells + 1, 20))
        result = es.Simulation(model, [1], es.FiniteVolume(grid, rtol=1e-7)).run()
        assert result[es.Total(x * y)].item() == pytest.approx(np.exp(-1 / 3), rel=0.03)
        found.append(abs(result[es.Total(x**2)].item() / (2 * np.exp(-1 / 3)) - 1))
    assert observed_order(found) > 1.8


def bump(a):
    return np.exp(-((a - 4) ** 2))


def test_transport_by_a_saturating_reaction():
    """da/dt = −a/(1 + a) keeps a·exp(a + t) constant, and rate times density along a path."""

    def solution(time, a):
        start = lambertw(a * np.exp(a + time)).real
        return bump(start) * np.divide(start / (1 + start), a / (1 + a), where=a > 0, out=0 * a)

    grids = [{y: es.Axis(cells + 1, 10)} for cells in (100, 200, 400)]
    reaction = es.Reaction(y, 0, rate=y / (1 + y))
    found = errors([reaction], sp.exp(-((y - 4) ** 2)), 2, grids, solution)
    assert observed_order(found) > 1.8


def test_transport_towards_a_point_inside_the_density():
    """da/dt = a·(1 − a/4): the velocity changes sign where the density is largest."""

    def solution(time, a):
        scale = np.exp(time) - a / 4 * (np.exp(time) - 1)
        return np.where(scale > 0, bump(a / scale) * np.exp(time) / scale**2, 0)

    grids = [{y: es.Axis(cells + 1, 9.7)} for cells in (100, 200, 400)]
    reaction = es.Reaction(0, y, rate=y * (1 - y / 4))
    found = errors([reaction], sp.exp(-((y - 4) ** 2)), 0.5, grids, solution)
    assert observed_order(found) > 1.8


def test_blocking_at_max_size():
    small = es.Population("small", max_size=4)
    model = es.Model(
        "test",
        [es.Fusion(small, rate=1, oversize="block")],
        initial={small: es.Cohort(5, size=es.Uniform(0, 2))},
    )
    counts = [
        es.Simulation(model, [3], es.FiniteVolume({small.size: cells + 1}, 1e-8))
        .run()[es.Count(small)]
        .item()
        for cells in (32, 64, 128, 256)
    ]
    assert observed_order(np.abs(np.diff(counts))) > 1.8


def test_steady_sizes_follow_the_power_law_of_constant_fusion():
    """With a source and weak removal, f falls as s^(−3/2) well above the size of new members."""
    wide = es.Population("wide", max_size=4000)
    model = es.Model(
        "test",
        [
            es.Endocytosis(wide, rate=1, size=es.Exponential(1)),
            es.Fusion(wide, rate=1, oversize="remove"),
            es.Degradation(wide, rate=0.005),
        ],
    )
    solver = es.FiniteVolume({wide.size: 4001}, rtol=1e-4)
    density = es.Simulation(model, [400], solver).run().density(wide)[0].sel(size=slice(30, 200))
    slope = np.polyfit(np.log(density["size"]), np.log(density), 1)[0]
    assert slope == pytest.approx(-1.5, abs=0.02)
