"""Explicit steps would need 10⁹ or more for each of these, and end in an error."""

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import endosim as es

cell, vesicles = es.Compartment("cell"), es.Population("vesicles")
first, second, third = map(es.Species, "ABC")
A, B, C = cell[first], cell[second], cell[third]
a, b, c = vesicles[first], vesicles[second], vesicles[third]
k = es.Parameter("k", 1e8)
TIMES = np.array([0.5, 3, 20])


def run(processes, initial, value=k.value, **settings):
    model = es.Model("stiff", processes, initial)
    return es.Simulation(model, TIMES, es.Stochastic(seed=1, **settings)).run({"k": value})


def chain(x, y, z):
    return [es.Reaction(x, y, k=3 * k), es.Reaction(y, x, k=k), es.Reaction(y, z, k=0.2)]


@pytest.mark.parametrize("value", [1, 1e3, 1e8])
@pytest.mark.parametrize("is_inside", [False, True])
def test_a_fast_equilibrium_with_a_slow_leak(is_inside, value):
    if is_inside:
        result = run(chain(a, b, c), {vesicles: es.Cohort(5, cargo={first: 20})}, value)
    else:
        result = run(chain(A, B, C), {A: 100}, value)
    matrix = np.array([[-3 * value, value], [3 * value, -value - 0.2]])
    expected = [100 * expm(matrix * t)[1, 0] for t in TIMES]
    assert result[es.Total(b) if is_inside else B].values.ravel() == pytest.approx(expected, 1e-5)


def test_members_bind_a_ligand_that_they_deplete_and_that_decays():
    processes = [
        es.Reaction(A + a, b, k=k / 10),
        es.Reaction(b, A + a, k=k),
        es.Reaction(A, 0, k=0.3),
    ]
    result = run(processes, {A: 60, vesicles: es.Cohort(10, cargo={first: es.Uniform(2, 8)})})
    receptors = result[es.Total(a + b)].values[0, 0]

    def free(total):
        half = (10 + receptors - total) / 2
        return np.sqrt(half**2 + 10 * total) - half

    path = solve_ivp(lambda _, x: -0.3 * free(x), (0, 20), [60], t_eval=TIMES, rtol=1e-10)
    assert result[A].values.ravel() == pytest.approx(free(path.y[0]), rel=1e-5)


def test_members_hold_far_more_than_the_pool_that_they_exchange_with():
    processes = [es.Reaction(A, a, rate=k * (A - a)), es.Reaction(A, 0, k=1)]
    result = run(processes, {A: 100, vesicles: es.Cohort(49, cargo={first: 0})})
    assert result[A].values.ravel() == pytest.approx(2 * np.exp(-TIMES / 50), rel=1e-5)


def test_a_saturated_uptake_stops_at_zero():
    result = run([es.Reaction(A, 0, rate=10 * A / (A + 1 / k))], {A: 100})
    assert result[A].values.ravel() == pytest.approx([95, 70, 0], abs=1e-6)


def test_members_that_have_stopped_growing_at_max_size():
    small = es.Population("small", max_size=5)
    processes = [*chain(small[first], small[second], small[third]), es.Growth(small, rate=1)]
    with pytest.warns(es.AccuracyWarning, match="max_size"):
        result = run(processes, {small: es.Cohort(5, size=1, cargo={first: 20})})
    assert result[es.Mean(small.size)].values.ravel() == pytest.approx([1.5, 4, 5])
    made = result[es.Total(small[third])].values.ravel()
    assert made == pytest.approx(100 * (1 - np.exp(-0.15 * TIMES)), rel=1e-5)


def test_a_fast_reaction_follows_the_time_and_feeds_the_members():
    processes = [es.Reaction(0, A, rate=k * (2 + sp.sin(es.t) - A)), es.Reaction(0, a, rate=A)]
    result = run(processes, {vesicles: es.Cohort(2, cargo={first: 0})})
    assert result[es.Mean(a)].values.ravel() == pytest.approx(2 * TIMES + 1 - np.cos(TIMES), 1e-5)


def test_competing_fast_reactions_in_new_members_keep_their_shares():
    processes = [
        es.Endocytosis(vesicles, rate=1, cargo={first: 1}),
        es.Reaction(a, b, rate=k * a**2),
        es.Reaction(a, c, k=k),
        es.Fusion(vesicles, rate=0.1),
    ]
    result = run(processes, {})
    assert result[es.Total(c) / es.Total(a + b + c)][-1].item() == pytest.approx(np.log(2), 1e-5)


def test_jumps_see_the_fast_equilibrium():
    processes = [*chain(A, B, C)[:2], es.Endocytosis(vesicles, rate=B, size=1)]
    counts = run(processes, {A: 4}, runs=200)[es.Count(vesicles)][-1]
    assert counts.mean() == pytest.approx(60, abs=4 * np.sqrt(60 / 200))


def test_a_reaction_that_takes_molecules_that_are_not_there_is_named():
    X = cell[es.Species("X", discrete=True)]
    with pytest.raises(es.ModelError, match=r"pairing took cell\[X\] below 0 at t = .*k="):
        run([es.Reaction(2 * X, 0, rate=k * X**2, name="pairing")], {X: 3}, 10)
