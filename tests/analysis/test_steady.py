import pickle

import numpy as np
import pytest
import sympy as sp
from scipy.optimize import brentq
from scipy.special import i0e, i1e

import endosim as es
from tests.support import model_file

membrane, cargo = es.Compartment("membrane"), es.Species("cargo")
endosomes = es.Population("endosomes", max_size=60)
r, a, M = endosomes.size, endosomes[cargo], membrane[cargo]
x, y = membrane[es.Species("x")], membrane[es.Species("y")]
alpha, gamma, kappa = es.Parameter("alpha", 1), es.Parameter("gamma", 1), es.Parameter("kappa", 1)
M1 = es.Model(
    "M1",
    [
        es.Endocytosis(endosomes, rate=alpha, size=es.Exponential(1)),
        es.Fusion(endosomes, rate=kappa, oversize="block"),
        es.Degradation(endosomes, rate=gamma),
    ],
    observables={"count": es.Count(endosomes), "mean_size": es.Mean(r)},
)
COARSE = es.Simulation(M1, 5, es.FiniteVolume({r: 61}))


def one_amount(rate, start=1):
    return es.Simulation(es.Model("x", [es.Reaction(0, x, rate=rate)], {x: start}), 10)


def test_the_density_equals_the_closed_form():
    result = es.steady_state(es.Simulation(M1, 1, es.FiniteVolume({r: 2049})), {"alpha": 2})
    assert list(result.times) == [np.inf]
    density = result.density(endosomes)[0]
    size, c = density["size"].values, np.sqrt(5)
    q = 2 / c**2
    exact = 2 / c * np.exp(-(1 - 2 * q) * size) * (i0e(q * size) - i1e(q * size))
    np.testing.assert_allclose(density[1:1000], exact[1:1000], rtol=5e-4)


@pytest.mark.parametrize(
    ("total", "fusion", "removal"), [(1, 1, 2), (1e-6, 1e6, 3), (1e5, 1e-5, 2)]
)
def test_the_count_equals_the_closed_form(total, fusion, removal):
    result = es.steady_state(COARSE, {"alpha": total, "kappa": fusion, "gamma": removal})
    exact = (np.sqrt(removal**2 + 2 * fusion * total) - removal) / fusion
    assert result["count"].item() == pytest.approx(exact, rel=1e-8)


@pytest.mark.parametrize("solver", ["FiniteVolume", "Moments"])
def test_camp_equals_a_long_run(solver):
    file = model_file("camp")
    solver = getattr(es, solver)({file["r"]: 64, file["a"]: es.Axis(32, 150)})
    steady = es.steady_state(es.Simulation(file["model"], 20, solver), "PTH-7D-H2")
    long = es.Simulation(file["model"], [300], solver).run("PTH-7D-H2")
    np.testing.assert_allclose(steady.to_dataframe(), long.to_dataframe(), rtol=1e-4)


def test_members_that_gather_where_next_to_nothing_is_degraded():
    """Even cells converge at first order: 2.6500, 2.6682 and 2.6774 on 10,241 to 40,961."""
    result = es.steady_state(es.Simulation(model_file("camp")["model"], 20))
    assert result["endosomal_total"].item() == pytest.approx(2.6865, rel=5e-3)


def test_fusion_and_fission_keep_the_total_size():
    processes = [es.Fusion(endosomes, rate=1, oversize="block"), es.Fission(endosomes, rate=r)]
    model = es.Model("balanced", processes, {endosomes: es.Cohort(2, size=4)})
    result = es.steady_state(es.Simulation(model, 1, es.FiniteVolume({r: 241})))
    assert result[es.Total(r)].item() == pytest.approx(8, rel=1e-8)
    assert result[es.Count(endosomes)].item() == pytest.approx(4, rel=1e-6)


def test_a_closed_cell_keeps_its_total_and_gets_an_axis_for_the_long_run():
    processes = [
        es.Endocytosis(endosomes, source=membrane, rate=M / 100, size=1, cargo={cargo: 5}),
        es.Fusion(endosomes, rate=0.1, oversize="block"),
        es.Recycling(endosomes, to=membrane, rate=0.5),
    ]
    model = es.Model("closed", processes, {M: 110})
    result = es.steady_state(es.Simulation(model, 0.01, es.FiniteVolume({r: 61, a: 32})))
    assert result[M + es.Total(a)].item() == pytest.approx(110, rel=1e-9)
    assert result[M].item() == pytest.approx(100, rel=1e-4)
    assert result.ledger(cargo)["residual"].item() == pytest.approx(0, abs=1e-7)
    assert result.grid[a].upper > 30


def test_slow_removal_beside_fast_fusion():
    result = es.steady_state(COARSE, {"gamma": 1e-5})
    assert result[es.Total(r)].item() == pytest.approx(1e5, rel=1e-6)


def test_a_population_that_dies_out_is_empty():
    model = M1.extend(initial={endosomes: es.Cohort(5, size=2)})
    result = es.steady_state(COARSE.replace(model=model), {"alpha": 0})
    assert result["count"].item() == 0
    assert np.isnan(result["mean_size"].item())
    assert pickle.loads(pickle.dumps(result)).times == [np.inf]


def test_pure_fusion_with_a_source_has_none():
    with pytest.raises(es.SolverError, match=r"no steady state.*pile up"):
        es.steady_state(COARSE, {"gamma": 0})


def test_removal_that_misses_the_largest_sizes_has_none():
    sink = es.Degradation(endosomes, rate=sp.Piecewise((0.01, r < 5), (0, True)))
    model = M1.replace(processes=[*M1.processes[:2], sink])
    with pytest.raises(es.SolverError, match="no steady state"):
        es.steady_state(es.Simulation(model, 5, es.FiniteVolume({r: 31})))


def test_members_that_grow_up_to_the_bound_are_no_steady_state():
    model = es.Model("growing", [es.Growth(endosomes, rate=1)], {endosomes: es.Cohort(1, size=2)})
    with pytest.raises(es.SolverError, match="piles members up"):
        es.steady_state(COARSE.replace(model=model))


@pytest.mark.parametrize(
    ("rate", "limit"),
    [
        (1e-9 * (5 - x), 5),
        (-(x**2), 0),
        (2 * sp.Heaviside(es.t - 1e4) - x, 2),
        (3 - sp.exp(-es.t / 100) - x, 3),
        (sp.exp(-((es.t - 500) ** 2)), 1 + np.sqrt(np.pi)),
        (-(x - 0.5) * (x - 1 + 1e-5) * (x - 2), 2),
    ],
    ids=["slow", "algebraic", "late step", "ramp", "late pulse", "near an unstable state"],
)
def test_limits_of_one_amount(rate, limit):
    assert es.steady_state(one_amount(rate))[x].item() == pytest.approx(limit, rel=1e-6)


@pytest.mark.parametrize(
    ("rate", "message"),
    [
        (1e-11, "still changing"),
        (x, "without bound"),
        (1 + sp.sin(es.t) - x, "changing with time"),
        (sp.Heaviside(sp.sin(es.t)) - x, "changing with time"),
        ((x - 1) * (2 - x), "unstable"),
    ],
)
def test_amounts_with_no_stable_limit(rate, message):
    with pytest.raises(es.SolverError, match=message):
        es.steady_state(one_amount(rate))


def test_an_event_after_the_end_counts_and_a_limit_may_depend_on_the_path():
    processes = [es.Reaction(x + y, 2 * y, k=2), es.Reaction(y, 0, k=1), es.Event(50, {y: 0.01})]
    result = es.steady_state(es.Simulation(es.Model("epidemic", processes, {x: 1}), 10))
    final_size = brentq(lambda s: np.log(s) - 2 * (s - 1.01), 0.01, 0.5)
    assert result[x].item() == pytest.approx(final_size, rel=1e-5)


@pytest.mark.parametrize("with_population", [False, True])
def test_the_centre_of_an_oscillation_is_not_returned(with_population):
    b = es.Parameter("b", 1.9)
    processes = [
        es.Reaction(0, x, rate=1 - (b + 1) * x + x**2 * y),
        es.Reaction(0, y, rate=b * x - x**2 * y),
        *M1.processes[: 3 * with_population],
    ]
    solver = es.FiniteVolume({r: 31} if with_population else {}, rtol=1e-3)
    simulation = es.Simulation(es.Model("Brusselator", processes, {x: 1, y: 2.02}), 10, solver)
    assert es.steady_state(simulation)[y].item() == pytest.approx(1.9)
    with pytest.raises(es.SolverError, match=r"oscillates with a period of 6\.2"):
        es.steady_state(simulation, {"b": 2.02})


def test_other_solvers_are_refused():
    with pytest.raises(es.ModelError, match=r"es\.FiniteVolume or es\.Moments"):
        es.steady_state(es.Simulation(M1, 1, es.Stochastic()))


@pytest.mark.parametrize("cells", [161, 321, es.Axis(96, spacing="graded")], ids=str)
def test_with_no_ligand_the_state_is_stable_and_has_no_complex(cells):
    place, surface = es.Population("place", max_size=3000), es.Compartment("surface")
    free, bound, ligand = map(es.Species, ("free", "bound", "ligand"))
    R, C, L = surface[free], surface[bound], surface[ligand]
    processes = [
        es.Reaction(0, R, rate=80),
        es.Reaction(R + L, C, rate=0.02 * L * R - 0.1 * C),
        es.Endocytosis(place, surface, 1e-3 * R, es.Normal(40, 8), {free: 8}),
        es.Endocytosis(place, surface, 2e-2 * C, es.Normal(40, 8), {bound: 8}),
        es.Fusion(place, rate=0.002, oversize="block"),
        es.Recycling(place, to=surface, rate=0.06),
        es.Degradation(place, rate=0.02),
    ]
    observables = {"count": es.Count(place), "complex": C + es.Total(place[bound])}
    model = es.Model("basal", processes, {R: 1e4}, observables)
    steady = es.steady_state(es.Simulation(model, 10, es.Moments({place.size: cells})))
    assert steady["count"].item() == pytest.approx((np.sqrt(0.08**2 + 0.16) - 0.08) / 0.002, 1e-3)
    assert steady["complex"].item() == 0
