"""Streams, threads, progress, and all that must end a run with a clear message."""

import pickle

import numpy as np
import pytest
import sympy as sp

import endosim as es
from tests.sampling import sample
from tests.support import model_file

cell, vesicles = es.Compartment("cell"), es.Population("vesicles")
cargo, x = es.Species("cargo"), es.Species("x", discrete=True)
r, s, M, X = vesicles.size, vesicles.partner.size, cell[cargo], cell[x]
k = es.Parameter("k", 1)
START = {vesicles: es.Cohort(5, size=es.Uniform(1, 2))}
BUSY = es.Model(
    "busy",
    [
        es.Endocytosis(vesicles, density=k * 20 * sp.exp(-r * (1 + M))),
        es.Fusion(vesicles, rate=1 / (1 + r + s)),
        es.Growth(vesicles, rate=M / (1 + r)),
        es.Degradation(vesicles, rate=r / (1 + M + r)),
        es.Reaction(0, M, rate=es.Mean(r) - M),
    ],
    {vesicles: sp.exp(-r)},
)


def test_a_seed_gives_the_same_runs_on_any_number_of_threads():
    one, two, three = (sample(BUSY, [1, 3], runs=7, workers=n).members(vesicles) for n in (1, 2, 3))
    assert one.equals(two) and one.equals(three)
    assert sample(BUSY, [1, 3], runs=2).members(vesicles).equals(one[one.run < 2])
    assert not one["size"].duplicated().any()


def test_no_seed_gives_other_runs_and_tells_how_to_repeat_them():
    simulation = pickle.loads(pickle.dumps(es.Simulation(BUSY, [1], es.Stochastic())))
    first, second = simulation.run(), simulation.run()
    assert not first.members(vesicles).equals(second.members(vesicles))
    again = sample(BUSY, [1], seed=first.statistics["seed"])
    assert again.members(vesicles).equals(first.members(vesicles))


@pytest.mark.parametrize("workers", [1, 2])
def test_progress_is_reported_and_a_run_can_be_interrupted(workers):
    model, shares = model_file("nested_birth_death")["model"], []
    es.Simulation(model, [500], es.Stochastic(8, 1, workers=workers)).run(progress=shares.append)
    assert shares == sorted(shares) and shares[-1] == 1

    def interrupt(share):
        assert share < 0.1
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        es.Simulation(model, [1e6], es.Stochastic(2, 1, workers=workers)).run(progress=interrupt)


@pytest.mark.parametrize(
    ("process", "message"),
    [
        (es.Degradation(vesicles, rate=1e-9 * (r - 3)), r"is negative .* vesicles.size = 1\."),
        (es.Fission(vesicles, rate=sp.sqrt(r - 3)), r"not a real number at vesicles.size = 1\."),
        (es.Fusion(vesicles, rate=sp.log((r + s) / 9)), "is negative .* partner's vesicles.size"),
        (es.Growth(vesicles, rate=sp.log(r - 3)), r"not a real number at vesicles.size = 1\."),
        (es.Endocytosis(vesicles, rate=1 - es.t, size=1), r"is negative .* at t = [1-9]"),
        (es.Endocytosis(vesicles, density=9 * sp.sin(r) * sp.exp(-r / 3)), "density .* negative"),
        (es.Endocytosis(vesicles, density=1 / (1 + r)), "no finite integral"),
        (es.Endocytosis(vesicles, rate=9, size=es.Normal(1, -k)), "impossible arguments"),
        (es.Fission(vesicles, rate=1, share=2 * k), "between 0 and 1"),
        (es.Reaction(0, X, rate=1 / M), "is infinite at t = "),
        (es.Reaction(0, M, rate=sp.log(X - 1)), "not a real number at t = "),
        (es.Event(at=1, set={M: 1 / X}), "not a finite real number"),
    ],
)
def test_an_impossible_value_names_the_process_and_a_point(process, message):
    with pytest.raises(es.ModelError, match=message) as caught:
        sample(es.Model("bad", [process.replace(name="culprit")], START), [10], runs=2)
    assert "culprit" in str(caught.value)


def test_a_rate_with_no_bound_is_refused():
    fusion = es.Fusion(vesicles, rate=1 / abs(r - s), name="culprit")
    with pytest.raises(es.SolverError, match=r"no upper bound .* culprit"):
        sample(es.Model("pole", [fusion], START), [1])


def test_an_amount_below_zero_gets_a_warning_with_the_time():
    uptake = es.Endocytosis(vesicles, source=cell, rate=X, size=1, cargo={x: 2}, name="uptake")
    model = es.Model("empty", [es.Reaction(M, 0, rate=2, name="pump"), uptake], {M: 3, X: 3})
    with pytest.warns(es.AccuracyWarning) as caught:
        sample(model, [20])
    pump, uptake = (str(warning.message) for warning in caught)
    assert pump.startswith("cell[cargo] went below 0 at t = 1.5: pump")
    assert uptake.startswith("cell[x] went below 0") and "uptake" in uptake


@pytest.mark.parametrize(
    ("process", "message"),
    [
        (es.Reaction(0, M, rate=M**2), r"cannot get past t = (1|0\.99)"),
        (es.Growth(vesicles, rate=r**2), r"cannot get past t = 0\.[5-9]"),
        (es.Reaction(X, 2 * X, k=1), r"steps to reach t = [12]\d"),
    ],
)
def test_a_blow_up_ends_with_its_time(process, message):
    with pytest.raises(es.SolverError, match=message):
        sample(es.Model("blow-up", [process], START | {M: 1, X: 1}), [100])


def test_a_product_kernel_past_gelation_leaves_one_giant():
    model = es.Model("gel", [es.Fusion(vesicles, rate=r * s)], {vesicles: es.Cohort(1, size=1)})
    sizes = sample(model, [2], scale=20_000).members(vesicles)["size"]
    # The root of g = 1 − exp(−2 g).
    assert sizes.max() / 20_000 == pytest.approx(0.7968, abs=0.015)


def test_a_member_that_holds_all_the_cargo_is_not_drawn_against_itself():
    kernel = vesicles[x] * vesicles.partner[x]
    start = {vesicles: [es.Cohort(5, cargo={x: 0}), es.Cohort(1, cargo={x: 10**6})]}
    result = sample(es.Model("alone", [es.Fusion(vesicles, rate=kernel)], start), [100])
    assert len(result.members(vesicles)) == 6
    assert result.statistics["rejections"] < 100


@pytest.mark.parametrize(
    ("times", "settings"),
    [([1], {"scale": 1e13}), ([1], {"runs": 10**12}), (np.arange(1e5), {"runs": 10**6})],
)
def test_what_cannot_fit_in_memory_is_refused(times, settings):
    with pytest.raises(es.SolverError, match="GB of memory"):
        sample(es.Model("still", [], START), times, **settings)


def test_a_record_that_cannot_fit_in_memory_is_refused():
    with pytest.raises(es.SolverError, match=r"a record of .* GB of memory"):
        sample(es.Model("still", [], START), np.arange(1000), runs=1000, scale=1e5)
