"""Stiffness does not set the step, and nothing in time is stepped over."""

from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp
from scipy.stats import poisson

import endosim as es
from endosim.solvers.grid.stepping.methods import ROWS, Rosenbrock

medium = es.Compartment("medium")
endosomes = es.Population("endosomes", max_size=10)
vesicles = es.Population("vesicles")
A, B, C = (es.Species(name) for name in "ABC")
r, a = endosomes.size, endosomes[A]
speed = es.Parameter("speed", 1)
COHORT = {endosomes: es.Cohort(2, size=es.Uniform(1, 5), cargo={A: es.Uniform(0, 4)})}
GRID = es.FiniteVolume({r: 41, a: es.Axis(33, 8)})
# A population that does nothing moves a well-mixed model to the grid engine's stepper.
BYSTANDERS = pytest.mark.parametrize("extra", [{}, {vesicles: 1}], ids=["ode", "stepper"])


def fast_and_faster(model, solver=GRID, times=(5,)):
    simulation = es.Simulation(model, times, solver)
    fast, faster = (simulation.run({"speed": value}) for value in (1e4, 1e8))
    assert faster.statistics["steps"] < min(2 * fast.statistics["steps"], 1500)
    return faster


def test_the_implicit_method_has_order_three_whatever_the_jacobian():
    def error(steps):
        rows, (y, slope) = np.ones((ROWS, 1)), np.ones((2, 1))
        system = SimpleNamespace(point=y, slope=slope, evaluate=lambda: np.negative(y * y, slope))
        wrong = 1 / (1 + 0.7 * Rosenbrock.GAMMA / steps)
        method = Rosenbrock(system, rows, lambda: np.multiply(slope, wrong, slope))
        for _ in range(steps):
            rows[:2] = y, -y * y
            method.step(1 / steps)
        return abs(y[0] - 0.5)

    assert np.log2(error(40) / error(80)) == pytest.approx(3, abs=0.15)


def test_stiff_removal():
    processes = [
        es.Endocytosis(endosomes, rate=3, size=es.Uniform(1, 5), cargo={A: 2}),
        es.Recycling(endosomes, to=medium, rate=speed),
    ]
    result = fast_and_faster(es.Model("test", processes, COHORT))
    assert result[es.Count(endosomes)].item() == pytest.approx(3e-8, rel=1e-3)
    assert result[medium[A]].item() == pytest.approx(34, rel=1e-6)


@pytest.mark.parametrize("solver", [GRID, es.Moments({r: 41})], ids=["density", "moments"])
def test_stiff_transport(solver):
    processes = [es.Reaction(0, a, rate=speed * (r - a)), es.Degradation(endosomes, rate=0.1)]
    result = fast_and_faster(es.Model("test", processes, COHORT), solver)
    assert result[es.Total(a)].item() == pytest.approx(6 * np.exp(-0.5), rel=1e-4)


def test_stiff_exchange_between_members_and_a_compartment():
    model = es.Model("test", [es.Reaction(medium[A], a, rate=speed * (medium[A] - a))], COHORT)
    assert fast_and_faster(model)[medium[A]].item() == pytest.approx(4 / 3, rel=1e-5)


@pytest.mark.parametrize("order", [1, 2])
def test_a_stiff_reaction_between_two_contents_keeps_their_sum_in_each_member(order):
    x, y = vesicles[A], vesicles[B]
    start = {vesicles: es.Cohort(1, cargo={A: es.Uniform(2, 4)})}
    model = es.Model("test", [es.Reaction(order * x, y, rate=speed * (2 * x - y))], start)
    result = fast_and_faster(model, es.FiniteVolume(dict.fromkeys((x, y), 48)))
    assert result[es.Total(y)].item() == pytest.approx(6 / (1 + 2 * order), rel=1e-4)
    assert result[es.Std(x + order * y)].item() == pytest.approx(3**-0.5, rel=0.01)


def test_stiff_conversion():
    late = es.Population("late", max_size=10)
    processes = [es.Conversion(endosomes, late, speed), es.Conversion(late, endosomes, 1)]
    result = fast_and_faster(es.Model("test", processes, COHORT), es.Moments())
    assert result[es.Count(endosomes)].item() == pytest.approx(2e-8, rel=1e-2)


@BYSTANDERS
def test_robertsons_stiff_reactions(extra):
    x, y, z = medium[A], medium[B], medium[C]
    reactions = [
        es.Reaction(x, y, k=0.04),
        es.Reaction(2 * y, y + z, k=3e7),
        es.Reaction(y + z, x + z, k=1e4),
    ]
    result = es.Simulation(es.Model("test", reactions, {x: 1, **extra}), [1, 4e3]).run()

    def rates(_, u):
        one, two, three = 0.04 * u[0], 3e7 * u[1] ** 2, 1e4 * u[1] * u[2]
        return [three - one, one - two - three, two]

    truth = solve_ivp(rates, (0, 4e3), [1, 0, 0], "Radau", [1, 4e3], rtol=1e-9, atol=1e-14).y
    np.testing.assert_allclose([result[u] for u in (x, y, z)], truth, rtol=1e-4)
    np.testing.assert_allclose(result[x + y + z], 1, rtol=1e-12)
    assert result.statistics.get("steps", 0) < 1500


@BYSTANDERS
def test_an_amount_that_stiffly_follows_time(extra):
    follow = es.Reaction(0, medium[A], rate=1e7 * (2 + sp.sin(es.t) - medium[A]))
    result = es.Simulation(es.Model("test", [follow], extra), [10]).run()
    assert result[medium[A]].item() == pytest.approx(2 + np.sin(10), rel=1e-4)
    assert result.statistics.get("steps", 0) < 1500


@BYSTANDERS
@pytest.mark.parametrize(
    ("pulse", "area"),
    [
        (sp.Piecewise((1, (es.t > 500) & (es.t < 500.01)), (0, True)), 0.01),
        (sp.Heaviside(es.t - 333) - sp.Heaviside(es.t - 333.01), 0.01),
        (sp.Max(0, 1 - abs(es.t - 777.7) / 0.005), 0.005),
        (sp.exp(-(((es.t - 421.3) / 0.004) ** 2)), 0.004 * np.sqrt(np.pi)),
        (sp.tanh((es.t - 123.4) / 1e-4) - sp.tanh((es.t - 123.41) / 1e-4), 0.02),
        (sp.Piecewise((1, sp.Mod(es.t, 70) < 0.01), (0, True)), 0.15),
        (sp.Piecewise((1, sp.sin(es.t / 50) > np.cos(1e-4)), (0, True)), 0.03),
    ],
    ids=["window", "steps", "tent", "gaussian", "sigmoids", "periodic", "crests"],
)
def test_a_short_pulse_in_a_long_run(pulse, area, extra):
    model = es.Model("test", [es.Reaction(0, medium[A], rate=pulse)], extra)
    assert es.Simulation(model, 1000).run()[medium[A]][-1] == pytest.approx(area, rel=1e-4)


@BYSTANDERS
def test_events_apply_in_order_and_before_an_output_at_their_time(extra):
    x, y, when = medium[A], medium[B], es.Parameter("when", 0.1)
    processes = [
        es.Reaction(x, 0, k=1),
        es.Event(0, {x: 5}),
        es.Event(3 * when, {x: y, y: x}),
        es.Event(0.3, {y: 2 * y}),
        es.Event(1, {x: x + 7}),
        es.Event(2, {x: 100}),
    ]
    result = es.Simulation(es.Model("test", processes, {y: 1, **extra}), [0, 0.3, 1]).run()
    np.testing.assert_allclose(result[x], [5, 1, np.exp(-0.7) + 7], rtol=1e-5)
    np.testing.assert_allclose(result[y], [1, *[10 * np.exp(-0.3)] * 2], rtol=1e-5)
    assert abs(result.ledger(A).residual).max() < 1e-12


@BYSTANDERS
@pytest.mark.parametrize("scale", [1e-12, 1e9])
def test_accuracy_does_not_depend_on_the_units(scale, extra):
    x, y, z, unit = medium[A], medium[B], medium[C], es.Parameter("unit", 1)
    processes = [es.Reaction(2 * x, y, k=1 / unit), es.Reaction(0, z, rate=1e5)]
    model = es.Model("test", processes, {x: unit, **extra})
    result = es.Simulation(model, [1, 50]).run({"unit": scale})
    np.testing.assert_allclose(result[x] / scale, [1 / 3, 1 / 101], rtol=1e-4)


@BYSTANDERS
def test_a_root_of_an_amount_that_runs_out(extra):
    drain = es.Reaction(medium[A], medium[B], rate=sp.sqrt(medium[A]))
    result = es.Simulation(es.Model("test", [drain], {medium[A]: 1, **extra}), [1, 5]).run()
    np.testing.assert_allclose(result[medium[B]], [0.75, 1], rtol=1e-4)


@BYSTANDERS
def test_something_that_starts_in_the_middle_of_a_long_step(extra):
    x, y = medium[A], medium[B]
    processes = [es.Reaction(0, x, rate=1), es.Reaction(0, y, rate=sp.Max(x - 8.3, 0))]
    result = es.Simulation(es.Model("test", processes, extra), [10]).run()
    assert result[y].item() == pytest.approx(1.7**2 / 2, rel=1e-4)


@BYSTANDERS
def test_the_end_of_a_long_chain(extra):
    links = [medium[es.Species(f"link {i}")] for i in range(12)]
    processes = [es.Reaction(one, other, k=1) for one, other in pairwise(links)]
    result = es.Simulation(es.Model("test", processes, {links[0]: 1, **extra}), [2]).run()
    assert result[links[10]].item() == pytest.approx(poisson.pmf(10, 2), rel=1e-4)
    assert result.statistics.get("steps", 0) < 300


@BYSTANDERS
@pytest.mark.parametrize(
    ("window", "area"),
    [
        (lambda x: sp.Piecewise((1, (x > 0) & (x < 1)), (0, True)), 1),
        (lambda x: sp.Max(0, 1 - abs(x)), 1),
        (lambda x: sp.exp(-(x**2)), np.sqrt(np.pi)),
    ],
    ids=["window", "tent", "gaussian"],
)
def test_a_rate_that_acts_in_a_narrow_range_of_an_amount(window, area, extra):
    x, y = medium[A], medium[B]
    processes = [es.Reaction(x, 0, k=1), es.Reaction(0, y, rate=window((x - 0.5) / 1e-4))]
    result = es.Simulation(es.Model("test", processes, {x: 1, **extra}), [10]).run()
    # The amount passes at a speed of 0.5.
    assert result[y].item() == pytest.approx(2e-4 * area, rel=2e-4)


def test_a_stochastic_run_finds_a_narrow_range_of_an_amount():
    x, y = medium[A], medium[B]
    window = sp.Piecewise((1, abs(x - 503) < 0.05), (0, True))
    model = es.Model("test", [es.Reaction(0, x, rate=1), es.Reaction(0, y, rate=window)])
    result = es.Simulation(model, [1000], es.Stochastic(seed=1)).run()
    assert result[y].item() == pytest.approx(0.1, rel=1e-3)


def test_a_power_of_a_count_that_stiffly_dies_out():
    feed = es.Reaction(0, medium[A], rate=speed * es.Count(vesicles) ** 1.5)
    model = es.Model("test", [es.Degradation(vesicles, rate=speed), feed], {vesicles: 1})
    assert fast_and_faster(model, None)[medium[A]].item() == pytest.approx(2 / 3, rel=1e-4)


def test_the_mean_of_a_population_that_has_all_but_died_out_gets_a_warning():
    model = es.Model(
        "test", [es.Degradation(endosomes, rate=speed)], COHORT, {"total": es.Total(r)}
    )
    simulation = es.Simulation(model, [10], GRID)
    assert simulation.run()[es.Mean(r)].item() == pytest.approx(3, rel=1e-4)
    late = simulation.run({"speed": 4})
    assert abs(late[es.Total(r)].item()) < 1e-9
    with pytest.warns(es.AccuracyWarning, match="'endosomes' has all but died out"):
        late[es.Mean(r)]


@pytest.mark.parametrize("clock", [r - 2, medium[B]], ids=["size", "amount"])
def test_a_stochastic_member_finds_a_narrow_range_of_the_state(clock):
    processes = [
        es.Growth(endosomes, rate=1),
        es.Reaction(0, medium[B], rate=1),
        es.Reaction(0, a, rate=sp.Piecewise((1, abs(clock - 5.03) < 0.005), (0, True))),
    ]
    model = es.Model("test", processes, {endosomes: es.Cohort(1, size=2)})
    result = es.Simulation(model, [7], es.Stochastic(seed=1)).run()
    assert result[es.Total(a)].item() == pytest.approx(0.01, rel=1e-3)


@BYSTANDERS
def test_what_has_all_but_vanished_grows_back_rightly(extra):
    x = medium[A]
    turn = es.Reaction(0, x, rate=sp.Piecewise((-x, es.t < 30), (x, True)))
    result = es.Simulation(es.Model("test", [turn], {x: 1, **extra}), [60]).run()
    assert result[x].item() == pytest.approx(1, rel=1e-3)


@BYSTANDERS
def test_a_guarded_drain_stops_at_zero(extra):
    drain = es.Reaction(medium[A], medium[B], rate=sp.Piecewise((1, medium[A] > 0), (0, True)))
    result = es.Simulation(es.Model("test", [drain], {medium[A]: 1, **extra}), [0.5, 5]).run()
    np.testing.assert_allclose(result[medium[B]], [0.5, 1], rtol=1e-6)


def test_a_stochastic_run_follows_what_has_all_but_vanished():
    x = medium[A]
    turn = es.Reaction(0, x, rate=sp.Piecewise((-x, es.t < 30), (x, True)))
    result = es.Simulation(es.Model("test", [turn], {x: 1}), [60], es.Stochastic()).run()
    assert result[x].item() == pytest.approx(1, rel=1e-3)
