"""Well-mixed networks of extreme stiffness, against closed forms. All values are illustrative."""

from itertools import pairwise

import numpy as np
import pytest
import sympy as sp
from scipy.linalg import expm
from scipy.special import wrightomega

import endosim as es

cell = es.Compartment("cell")
A, B, C, D = (cell[es.Species(name)] for name in "ABCD")
fast, slow, K = es.Parameter("fast", 1), es.Parameter("slow", 1), es.Parameter("K", 1)
LEAK = [es.Reaction(A, B, k=fast), es.Reaction(B, A, k=3 * fast), es.Reaction(B, C, k=slow)]


def simulation(processes, initial, times=10):
    return es.Simulation(es.Model("test", processes, initial), times)


@pytest.mark.parametrize("speed", [1e6, 1e12, 1e22])
def test_a_slow_leak_from_a_fast_equilibrium(speed):
    times = np.array([1e3, 4e5])
    result = simulation(LEAK, {A: 1}, times).run({"fast": speed, "slow": 1e-5})
    np.testing.assert_allclose(result[C], -np.expm1(-times * 1e-5 / 4), rtol=1e-6)
    np.testing.assert_allclose(result[A + B + C], 1, rtol=1e-12)


@pytest.mark.parametrize("constant", [1, 1e-5, 1e-12, 1e-25])
def test_saturated_uptake_stops_at_zero(constant):
    uptake, times = es.Reaction(A, B, rate=1e3 * A / (K + A)), np.array([50, 99, 200, 1000])
    result = simulation([uptake], {A: 1e5}, times).run({"K": constant})
    exact = constant * wrightomega(np.log(1e5 / constant) + (1e5 - 1e3 * times) / constant)
    np.testing.assert_allclose(result[A], exact, rtol=1e-5, atol=1e-12)
    np.testing.assert_allclose(result[A + B], 1e5, rtol=1e-12)


@pytest.mark.parametrize("constant", [1e-10, 1e-25])
def test_a_supply_that_comes_to_exceed_a_saturated_uptake(constant):
    processes = [es.Reaction(0, A, rate=es.t), es.Reaction(A, B, rate=3 * A / (K + A))]
    result = simulation(processes, {A: 1}, [2, 7]).run({"K": constant})
    np.testing.assert_allclose(result[A], [0, 8], rtol=1e-6, atol=1e-9)


def test_instant_competing_reactions_after_a_late_event():
    processes = [es.Reaction(2 * A, B, k=1e20), es.Reaction(A, C, k=2e20), es.Event(1e4, {A: 1})]
    assert simulation(processes, {}, [2e4]).run()[C].item() == pytest.approx(np.log(2), rel=1e-6)


def test_a_wash_out_of_tight_binding():
    processes = [
        es.Reaction(A + B, C, k=1e12),
        es.Reaction(C, A + B, k=0.1),
        es.Reaction(A, 0, rate=1e22 * A * sp.Heaviside(es.t - 15)),
    ]
    result = simulation(processes, {A: 5, B: 1}, [10, 45]).run()
    np.testing.assert_allclose(result[C], [1, np.exp(-3)], rtol=1e-6)


def test_what_is_washed_out_at_every_output_draws_no_warning():
    processes = [es.Reaction(A, B, k=50), es.Event(3, {A: 1}), es.Event(13, {A: 1})]
    result = simulation(processes, {}, [10, 20]).run()
    np.testing.assert_allclose([result[A], result[B]], [[0, 0], [1, 2]], atol=1e-12)


def test_a_random_linear_network_equals_the_matrix_exponential():
    random, amounts = np.random.default_rng(1), [cell[es.Species(f"x{i}")] for i in range(25)]
    matrix, processes = np.zeros((25, 25)), []
    for source, target in [*pairwise(range(25)), *(random.permutation(25)[:2] for _ in range(50))]:
        rate = 10 ** random.uniform(-3, 5)
        matrix[[source, target], source] += -rate, rate
        processes.append(es.Reaction(amounts[source], amounts[target], k=rate))
    result = simulation(processes, {amounts[0]: 1}, [3]).run()
    found = [result[amount].item() for amount in amounts]
    np.testing.assert_allclose(found, expm(3 * matrix)[:, 0], rtol=1e-6, atol=1e-13)


def test_what_makes_itself_grows_back_from_next_to_nothing():
    processes = [es.Reaction(A, 2 * A, rate=es.t * A), es.Reaction(A, 0, k=15)]
    assert simulation(processes, {A: 1}, [30]).run()[A].item() == pytest.approx(1, rel=1e-4)


def test_what_makes_each_other_grows_back_from_next_to_nothing():
    processes = [es.Reaction(x, x + y, rate=es.t * x) for x, y in ((A, B), (B, A))]
    processes += [es.Reaction(x, 0, k=15) for x in (A, B)]
    result = simulation(processes, {A: 1, B: 1}, [30]).run()
    assert result[A].item() == pytest.approx(1, rel=1e-4)


@pytest.mark.parametrize("clock", [es.t, C], ids=["time", "amount"])
def test_a_ramp_that_starts_after_all_else_has_decayed(clock):
    processes = [
        es.Reaction(A, 0, k=10),
        es.Reaction(0, C, rate=1),
        es.Event(40, {D: 1}),
        es.Reaction(0, B, rate=sp.Max(clock - 50, 0)),
    ]
    assert simulation(processes, {A: 1}, [60]).run()[B].item() == pytest.approx(50, rel=1e-7)


def test_a_weakly_damped_oscillation_comes_to_rest():
    processes = [es.Reaction(0, A, rate=B - 2), es.Reaction(0, B, rate=2 - A - (B - 2) / 200)]
    result = es.steady_state(simulation(processes, {A: 3, B: 2}))
    assert result[A].item() == pytest.approx(2, rel=1e-9)


def test_an_amount_that_the_model_takes_below_zero_keeps_its_formulas():
    processes = [es.Reaction(A, 0, rate=1), es.Reaction(0, B, rate=A**2)]
    with pytest.warns(es.AccuracyWarning, match=r"cell\[A\]"):
        result = simulation(processes, {A: 1}, [4]).run()
    assert result[B].item() == pytest.approx(28 / 3, rel=1e-7)


@pytest.mark.parametrize(
    ("processes", "cause"),
    [
        ([es.Reaction(0, A, rate=A**2)], r"t = 1,.*cell\[A\] grows without bound"),
        (
            [LEAK[2], es.Reaction(0, A, rate=sp.Piecewise((-1, A > 0.5), (2, True)), name="pump")],
            r"t = 0\.5,.*pump switches on and off",
        ),
        ([es.Reaction(0, A, rate=1 / (2 - A))], r"t = 0\.5,.*cell\[A\] changes so abruptly"),
        ([es.Reaction(A, B, k=1e40), es.Reaction(B, A, k=3e40), LEAK[2]], "round-off hides"),
        (
            [es.Reaction(0, A, rate=1), es.Reaction(0, B, rate=sp.sqrt(3 - A), name="root")],
            "root is not a finite real number at t = 2,",
        ),
    ],
    ids=["blow-up", "chatter", "pole", "too fast", "no value"],
)
def test_a_failure_gives_its_cause(processes, cause):
    with pytest.raises(es.EndosimError, match=cause):
        simulation(processes, {A: 1}).run()


@pytest.mark.parametrize(("speed", "leak"), [(1e6, 1e-5), (1e6, 1e-12), (1e15, 1e-7), (1e22, 1e-3)])
def test_the_steady_state_lies_past_a_slow_leak(speed, leak):
    result = es.steady_state(simulation(LEAK, {A: 1}), {"fast": speed, "slow": leak})
    np.testing.assert_allclose([result[x].item() for x in (A, B, C)], [0, 0, 1], rtol=1e-9)


def test_a_steady_state_between_two_fast_equilibria():
    back = [es.Reaction(C, D, k=fast), es.Reaction(D, C, k=fast), es.Reaction(D, A, k=2 * slow)]
    result = es.steady_state(simulation(LEAK + back, {A: 1}), {"fast": 1e9, "slow": 1e-9})
    assert result[A + B].item() == pytest.approx(0.8, rel=1e-8)


def test_round_off_does_not_drain_a_total_that_separate_rates_conserve():
    processes = [
        es.Reaction(0, A, rate=70 * B - (slow + fast) * A),
        es.Reaction(0, B, rate=slow * A - 70 * B),
        es.Reaction(0, C, rate=fast * A - 11 * C),
        es.Reaction(0, A, rate=11 * C),
    ]
    result = es.steady_state(simulation(processes, {A: 1}), {"slow": 0.1, "fast": 20.2})
    assert result[A].item() == pytest.approx(1 / (1 + 0.1 / 70 + 20.2 / 11), rel=1e-7)
