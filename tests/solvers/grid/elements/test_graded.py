"""Every process on graded axes, against closed forms and moment equations."""

import numpy as np
import pandas as pd
import pytest
import sympy as sp
from scipy import special, stats

import endosim as es
from tests.support import once

drops, hosts = es.Population("drops"), es.Population("hosts")
dye, salt = es.Species("dye"), es.Species("salt")
r, s, a = drops.size, drops.partner.size, drops[dye]
EXPONENTIAL = {drops: es.Cohort(1, size=es.Exponential(1))}


def graded(cells, upper):
    return es.Axis(cells, upper, "graded")


def test_smooth_observables_converge_at_fourth_order():
    """Under κ = 1 sizes stay exponential, with the mean 1 + t/2."""
    observed = {"x": es.Mean(sp.log(1 + r))}
    model = es.Model("test", [es.Fusion(drops, 1)], EXPONENTIAL, observed)
    exact = np.exp(1 / 51) * special.exp1(1 / 51)
    errors = [
        abs(
            once(es.Simulation(model, [100], es.FiniteVolume({r: graded(n, 3e3)}, 1e-10)))["x"]
            - exact
        )
        for n in (24, 96)
    ]
    assert np.log2(errors[0] / errors[1]).item() / 2 > 4


def test_the_density_of_additive_fusion_over_five_decades():
    model = es.Model("test", [es.Fusion(drops, r + s)], EXPONENTIAL)
    result = es.Simulation(model, [4], es.FiniteVolume({r: graded(200, 3e5)})).run()
    density = result.density(drops)[0]
    x, gone = density["size"].values[1:], 1 - np.exp(-4)
    root = np.sqrt(gone)
    exact = (1 - gone) * np.exp(-((1 - root) ** 2) * x) * special.i1e(2 * x * root) / (x * root)
    assert np.trapezoid(abs(density.values[1:] - exact) * x, x) < 5e-3
    assert density.sizes["size"] == result.grid[r].cells == 200
    assert result.grid[r].spacing == "graded"
    assert (np.diff(x, 2) > 0).all()


@pytest.mark.parametrize(
    "grid", [{r: graded(24, 500), a: graded(24, 5e4)}, {r: graded(24, 500), a: es.Axis(24, 5e4)}]
)
def test_no_density_is_negative_beside_a_narrow_source(grid):
    processes = [
        es.Endocytosis(drops, rate=10, size=es.Normal(1, 0.01), cargo={dye: 100 * r}),
        es.Fusion(drops, 0.02),
        es.Degradation(drops, 0.2),
    ]
    result = once(es.Simulation(es.Model("test", processes), [0, 1, 20], es.FiniteVolume(grid)))
    density = result.density(drops)
    assert density.min() >= 0
    assert result.profile(a).min() >= 0
    np.testing.assert_allclose(
        density.integrate(["size", "dye"]), result[es.Count(drops)], rtol=1e-9
    )


def test_a_cohort_keeps_its_shape_as_it_grows():
    model = es.Model("test", [es.Growth(drops, 1)], {drops: es.Cohort(1, size=es.Normal(2, 0.2))})
    density = es.Simulation(model, [10]).run().density(drops)[0]
    x = density["size"].values
    assert np.trapezoid(abs(density - stats.norm.pdf(x, 12, 0.2)), x) < 0.03


@pytest.mark.parametrize("share", [es.Uniform(0, 1), es.Normal(0.3, 0.1), 0.01])
@pytest.mark.parametrize(
    "solver",
    [es.FiniteVolume({r: graded(40, 12), a: graded(28, 30)}), es.Moments({r: graded(40, 12)})],
)
def test_fission_scales_both_coordinates_by_one_share(share, solver):
    """Σ r·a grows at the rate E[s² + (1 − s)²] − 1."""
    start = {drops: es.Cohort(1, size=es.Uniform(4, 8), cargo={dye: 2 * r})}
    model = es.Model(
        "test", [es.Fission(drops, 1, share)], start, {"x": es.Total(r * a), "y": es.Total(a)}
    )
    law = {es.Uniform: stats.uniform(), es.Normal: stats.truncnorm(-3, 7, 0.3, 0.1)}.get(
        type(share)
    )
    kept = law.expect(lambda x: x**2 + (1 - x) ** 2) if law else share**2 + (1 - share) ** 2
    result = once(es.Simulation(model, [2], solver))
    assert result["x"].item() == pytest.approx(2 * (36 + 4 / 3) * np.exp(2 * (kept - 1)), rel=1e-4)
    assert result["y"].item() == pytest.approx(12, rel=1e-12)


@pytest.mark.parametrize(
    "kernel",
    [1, a + drops.partner[dye], sp.Max(r * a, s * drops.partner[dye]), sp.sqrt(1 + r + s)],
    ids=["constant", "factored", "high rank", "of sizes"],
)
def test_the_first_fusions_on_a_plane_follow_any_kernel(kernel):
    """At first, the count falls at half of the kernel's mean."""
    start = {drops: es.Cohort(1, size=es.Uniform(1, 2), cargo={dye: es.Uniform(1, 2)})}
    model = es.Model("test", [es.Fusion(drops, kernel)], start, {"n": es.Count(drops)})
    solver = es.FiniteVolume({r: graded(24, 8), a: graded(24, 8)}, 1e-9)
    points = stats.qmc.Sobol(4, seed=1).random(2**14).T + 1
    mean = np.mean(sp.lambdify([r, s, a, drops.partner[dye]], kernel, dummify=True)(*points))
    lost = 1 - once(es.Simulation(model, [1e-4], solver))["n"].item()
    assert lost == pytest.approx(1e-4 * mean / 2, rel=0.01)


@pytest.mark.parametrize("solver", [es.FiniteVolume, es.Moments])
def test_members_without_a_size_are_converted_and_absorbed(solver):
    """Each host takes in a Poisson number of drops, whose cargo lies on its second axis."""
    held = hosts[dye]
    processes = [es.Fusion(drops, 0.5, into=hosts)]
    start = {
        drops: es.Cohort(6, cargo={dye: es.Exponential(2)}),
        hosts: es.Cohort(2, size=es.Uniform(1, 3)),
    }
    grid = {a: graded(28, 60), held: graded(36, 200), hosts.size: graded(12, 4)}
    model = es.Model("test", processes, start, {"sd": es.Std(held), "size": es.Total(hosts.size)})
    result = once(es.Simulation(model, [1], solver(grid)))
    assert result["sd"].item() == pytest.approx(np.sqrt(3 * (1 - np.exp(-1)) * 8), rel=1e-4)
    assert result["size"].item() == pytest.approx(4, rel=1e-12)
    converting = model.replace(
        processes=[es.Conversion(drops, hosts, 1)], observables={"x": es.Total(held**2)}
    )
    found = once(es.Simulation(converting, [1], solver(grid)))["x"].item()
    assert found == pytest.approx(48 * (1 - np.exp(-1)), rel=1e-4)


@pytest.mark.parametrize(("oversize", "lost"), [("block", 0.25), ("remove", 0.75)])
def test_max_size_cuts_exactly_through_an_element(oversize, lost):
    """Half of the pairs from Uniform(0, 4) fit: those lose one member, the others 0 or 2."""
    small = es.Population("small", max_size=4)
    start = {small: es.Cohort(1, size=es.Uniform(0, 4))}
    model = es.Model("test", [es.Fusion(small, 1, oversize)], start, {"n": es.Count(small)})
    solver = es.FiniteVolume({small.size: es.Axis(12, spacing="graded")}, 1e-10)
    assert 1 - once(es.Simulation(model, [1e-5], solver))["n"].item() == pytest.approx(
        1e-5 * lost, rel=1e-4
    )


def exchange(speed):
    b = drops[salt]
    start = {drops: es.Cohort(1, cargo={dye: es.Uniform(2, 4)})}
    observed = {"sd": es.Std(a + b), "busy": es.Mean(b**3)}
    model = es.Model("test", [es.Reaction(a, b, rate=speed * (2 * a - b))], start, observed)
    return es.Simulation(model, [1], es.FiniteVolume({a: graded(40, 9), b: graded(40, 9)}))


def test_a_reaction_between_two_contents_keeps_their_sum_in_each_member():
    assert once(exchange(0.3))["sd"].item() == pytest.approx(3**-0.5, rel=1e-3)


def test_a_fast_one_is_refused_on_graded_axes_and_solved_on_chosen_ones():
    with pytest.raises(es.SolverError, match=r"unstable .* even axes"):
        exchange(1e5).run()
    found = es.Simulation(exchange(1e5).model, [1]).run()["busy"].item()
    assert found == pytest.approx(30 * (2 / 3) ** 3, rel=5e-3)


@pytest.mark.parametrize(
    ("kernel", "removal", "expected"),
    [
        (0.05, 0.02, [62.847, 81.696, 960.08, 1.8211, 3.3660]),
        (
            0.01 * (sp.cbrt(r) + sp.cbrt(s)) ** 2,
            0.01 * sp.cbrt(r),
            [50.176, 11.887, 509.59, 1.2740, 0.45509],
        ),
    ],
    ids=["constant", "by cross-section"],
)
def test_sizes_over_many_decades_need_no_settings(kernel, removal, expected):
    """The values are from an independent program, on 320 graded nodes."""
    processes = [
        es.Endocytosis(drops, rate=100, size=es.LogNormal(1, 0.3)),
        es.Fusion(drops, kernel),
        es.Degradation(drops, removal),
    ]
    observed = [
        es.Count(drops),
        es.Mean(r),
        es.Std(r),
        es.Mean(sp.cbrt(r)),
        es.Total(r**4 / (r**4 + 1e8)),
    ]
    model = es.Model("test", processes, observables={str(x): x for x in observed})
    np.testing.assert_allclose(
        es.Simulation(model, [200]).run().to_dataframe().iloc[0], expected, rtol=5e-3
    )


def test_a_grid_that_cannot_fit_is_refused():
    model = es.Model("test", [es.Fusion(drops, 1)], EXPONENTIAL)
    with pytest.raises(es.SolverError, match="GB of memory"):
        es.Simulation(model, [1], es.FiniteVolume({r: graded(200_000, 1e6)})).run()


def test_a_fit_and_a_derivative_on_a_graded_axis():
    rate = es.Parameter("rate", 1)
    model = es.Model("test", [es.Fusion(drops, rate)], EXPONENTIAL, {"d": es.Mean(sp.cbrt(r))})
    times = np.array([10, 100, 1e3])
    simulation = es.Simulation(model, times)
    slopes = es.sensitivities(simulation, ["rate"])["d"].values[:, 0]
    np.testing.assert_allclose(
        slopes, special.gamma(4 / 3) * times / 6 * (1 + times / 2) ** (-2 / 3), rtol=5e-3
    )
    data = pd.DataFrame({"time": times, "d": special.gamma(4 / 3) * np.cbrt(1 + 3 * times / 2)})
    found = es.fit(
        simulation, data, {"rate": (0.1, 10)}, es.Log10Noise(0.01), starts=1, progress=False
    )
    assert found.values["rate"] == pytest.approx(3, rel=2e-3)
