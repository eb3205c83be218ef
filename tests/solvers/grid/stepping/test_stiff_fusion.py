"""Fusion and fission far faster than removal, and reactions in members, set no step."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import endosim as es
from endosim.simulation import solve
from tests.support import dynamics_on, once

drops, free, bound = es.Population("drops"), es.Species("free"), es.Species("bound")
r, a, b = drops.size, drops[free], drops[bound]
fast = es.Parameter("fast", 1e4)
TIMES = np.linspace(0, 3, 7)
SIZES = {r: es.Axis(64, 200, "graded")}


def mixing(cargo, *more):
    processes = [
        es.Endocytosis(drops, rate=10, size=es.Exponential(1), cargo=cargo),
        es.Fusion(drops, fast),
        es.Fission(drops, fast * r),
        es.Degradation(drops, rate=1),
    ]
    return es.Model("mixing", [*processes, *more])


def count(rate):
    """N′ = 10 − κN²/2 + κV − N, where the total size is V = 10·(1 − exp(−t))."""

    def change(t, n):
        return 10 - rate * n**2 / 2 + rate * 10 * -np.expm1(-t) - n

    return solve_ivp(change, (0, 3), [0.0], "LSODA", TIMES, rtol=1e-9, atol=1e-14).y[0]


def counts(result):
    """On the given grid."""
    return result._record(drops).counts[:, 0].sum(axis=(1, 2))


@pytest.mark.parametrize("rate", [1e4, 1e6])
def test_on_one_axis(rate):
    result = once(es.Simulation(mixing({}), TIMES, es.FiniteVolume(SIZES, 1e-3)), {"fast": rate})
    np.testing.assert_allclose(counts(result), count(rate), rtol=2e-3)
    assert result.statistics["steps"] < 150


def test_with_fast_reactions_in_the_members():
    model = mixing({free: r}, es.Reaction(a, b, k=fast), es.Reaction(b, a, k=3 * fast))
    result = once(es.Simulation(model, TIMES, es.Moments(SIZES, 1e-3)), {"fast": 1e6})
    np.testing.assert_allclose(result[es.Total(b)], 2.5 * -np.expm1(-TIMES), rtol=2e-3)
    assert result.statistics["steps"] < 150


@pytest.mark.parametrize("rate", [1e4, 1e6])
def test_a_steady_state(rate):
    simulation = es.Simulation(mixing({}), TIMES, es.FiniteVolume(SIZES, 1e-3))
    result = solve(simulation, {"fast": rate}, effort="none", is_steady=True)
    exact = (np.sqrt(1 + 2 * rate * (10 + 10 * rate)) - 1) / rate
    assert counts(result).item() == pytest.approx(exact, rel=1e-3)
    assert result.statistics["steps"] < 150


PLANE = {r: es.Axis(32, 60, "graded"), a: es.Axis(24, 100, "graded")}


def test_on_two_axes():
    simulation = es.Simulation(
        mixing({free: es.Exponential(1)}), TIMES, es.FiniteVolume(PLANE, 1e-2)
    )
    result = once(simulation)
    np.testing.assert_allclose(counts(result), count(1e4), rtol=1e-2)
    assert result.statistics["dense_steps"] <= result.statistics["steps"] < 100
    for quantity in (r, free):
        ledger = result.ledger(quantity)
        assert abs(ledger.residual).max() <= 1e-10 * abs(ledger).to_numpy().max()


def test_the_dense_matrix_is_not_built_for_slow_fusion():
    simulation = es.Simulation(
        mixing({free: es.Exponential(1)}), TIMES, es.FiniteVolume(PLANE, 1e-2)
    )
    assert "dense_steps" not in once(simulation, {"fast": 0.1}).statistics


@pytest.mark.parametrize("rate", [1 + r + drops.partner.size, 1 + a * drops.partner[free]], ids=str)
@pytest.mark.parametrize("axes", [1, 2])
def test_the_matrices_are_the_derivative(rate, axes):
    grid = {r: es.Axis(12, 9, "graded"), a: es.Axis(8, 7, "graded")}
    cargo = {free: es.Uniform(0, 2)} if axes == 2 else {}
    rate = rate if cargo else rate.subs(a, 0)
    processes = [es.Fusion(drops, rate), es.Fission(drops, r + a)]
    model = es.Model("both", processes, {drops: es.Cohort(1, es.Uniform(0, 5), cargo)})
    dynamics = dynamics_on(model, grid if cargo else {r: grid[r]})
    point, (size,) = dynamics.start(), (x.grid.size for x in dynamics.domains)
    direction, slopes = np.zeros(dynamics.size), np.empty((2, dynamics.size))
    direction[-size:] = np.random.default_rng(0).normal(size=size)
    # The right-hand side is quadratic, so a central difference is exact.
    for sign, slope in zip((1, -1), slopes, strict=True):
        dynamics.derivative(point + sign * direction, slope)
    slots = dynamics.load(point)
    linears = [x for each in dynamics.operators for x in each.linearise(slots, dynamics.state)]
    found = sum(x.matrix() @ direction[-size:] for x in linears)
    np.testing.assert_allclose(found, (slopes[0] - slopes[1])[-size:] / 2, atol=1e-9)


def test_many_outputs_set_no_implicit_step():
    medium = es.Compartment("medium")[free]
    processes = [es.Endocytosis(drops, rate=medium, size=1), es.Degradation(drops, rate=1e6)]
    model = es.Model("slaved", [*processes, es.Reaction(medium, 0, k=1)], {medium: 1})
    times = np.linspace(0, 3, 2001)
    result = once(es.Simulation(model, times, es.FiniteVolume({r: es.Axis(5, 2)}, 1e-4)))
    np.testing.assert_allclose(counts(result)[1:], np.exp(-times[1:]) / (1e6 - 1), rtol=5e-4)
    assert result.statistics["steps"] < 200


def test_a_graded_axis_that_cannot_fit_is_refused():
    solver = es.FiniteVolume({r: es.Axis(200_000, 200, "graded")})
    with pytest.raises(es.SolverError, match=r"would need about [\d,.]+ GB"):
        es.Simulation(mixing({}), 1, solver).run()
