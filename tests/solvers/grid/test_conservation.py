"""Random closed models on coarse grids, at loose tolerances, conserve to round-off."""

import numpy as np
import pytest
import sympy as sp

import endosim as es
from tests.support import once

pytestmark = pytest.mark.filterwarnings("ignore::endosim.AccuracyWarning")

membrane = es.Compartment("membrane")
early, late = es.Population("early", max_size=10), es.Population("late", max_size=17)
receptor, bound = es.Species("receptor"), es.Species("bound")
M, B = membrane[receptor], membrane[bound]
r, a, other = early.size, early[receptor], early.partner.size
k = [es.Parameter(f"k{i}", 1) for i in range(16)]

# One model in which a rate of 0 turns a process off stands for many, and compiles once.
SIZED = es.Model(
    "sized",
    [
        es.Endocytosis(
            early, membrane, k[0] * M / 20, es.Normal(2, 0.3), {receptor: es.Normal(r, 0.5)}
        ),
        es.Endocytosis(late, membrane, density=k[1] * M * sp.exp(-late.size - late[receptor]) / 50),
        es.Fusion(early, rate=k[2] * (r + other) / 50 + k[3] * a * early.partner[receptor] / 500),
        es.Fusion(late, rate=k[4] / sp.sqrt(1 + late.size + late.partner.size) / 10),
        es.Fusion(early, into=late, rate=k[5] * (1 + r * late.size) / 100),
        es.Recycling(early, to=membrane, rate=k[6] ** 3 * sp.Piecewise((r, r > 3), (0.1, True))),
        es.Recycling(late, to=membrane, rate=k[7] * late[receptor] / (1 + es.Count(late))),
        es.Conversion(early, to=late, rate=k[8] ** 3 * r),
        es.Conversion(late, to=early, rate=k[9] / (1 + late.size)),
        es.Fission(early, rate=k[10] * r / 20),
        es.Fission(late, rate=k[11] / 10, share=es.Uniform(0.2, 0.5)),
        es.Reaction(M, a, rate=k[12] ** 3 * (M / 50 - a / (1 + a))),
        es.Reaction(2 * M, B, rate=k[13] ** 4 * (M**2 / 100 - B)),
        es.Growth(early, rate=k[14] * (1 - r / 4)),
    ],
    initial={M: 60, early: es.Cohort(3, size=es.Uniform(1, 4), cargo={receptor: es.Poisson(3)})},
)

vesicles = es.Population("vesicles")
free, held = vesicles[receptor], vesicles[bound]
UNSIZED = es.Model(
    "unsized",
    [
        es.Endocytosis(vesicles, membrane, k[0] * M / 20, cargo={receptor: es.Exponential(2)}),
        es.Fusion(vesicles, rate=k[1] / 10),
        es.Fission(vesicles, rate=k[2] * free / 20, share=0.3),
        es.Reaction(2 * free, held, rate=k[3] ** 3 * (free**2 / 10 - held)),
        es.Reaction(free + M, held, k=k[4] / 100),
        es.Recycling(vesicles, to=membrane, rate=k[5] ** 3),
    ],
    initial={M: 60},
)

spacings = pytest.mark.parametrize("spacing", ["even", "graded"])


def receptors(result):
    total = M + 2 * B
    for place in result.model.populations.values():
        total += es.Total(place[receptor] + 2 * place[bound])
    return result[total].values


def check_ledgers(result, quantities):
    for quantity in quantities:
        ledger = result.ledger(quantity)
        assert abs(ledger.residual).max() <= 1e-10 * abs(ledger).to_numpy().max()


def drawn(seed, model, axes):
    """Values, numbers of cells and a tolerance. Hypothesis's draws would vary with the imports."""
    random = np.random.default_rng(seed)
    values = {name: random.uniform(0.01, 8) * (random.random() < 0.5) for name in model.parameters}
    return values, random.integers(2, 14, axes).tolist(), float(random.choice([0.1, 0.01, 0.001]))


@spacings
@pytest.mark.parametrize("seed", range(20))
def test_two_populations_on_different_grids(spacing, seed):
    values, counts, rtol = drawn(seed, SIZED, 4)
    grid = {
        r: es.Axis(counts[0], spacing=spacing),
        a: es.Axis(counts[1], 12),
        late.size: counts[2],
        late[receptor]: es.Axis(counts[3], 21),
    }
    simulation = es.Simulation(SIZED, [0, 0.5, 2], es.FiniteVolume(grid, rtol))
    result = once(simulation, values)
    np.testing.assert_allclose(receptors(result), receptors(result)[0], rtol=1e-10)
    check_ledgers(result, [receptor, bound, r])


@spacings
@pytest.mark.parametrize("seed", range(10))
def test_moments_with_a_closure(spacing, seed):
    values, counts, rtol = drawn(seed, SIZED, 2)
    solver = es.Moments(
        {r: es.Axis(counts[0], spacing=spacing), late.size: counts[1]}, rtol, closure="mean_field"
    )
    result = once(es.Simulation(SIZED, [0, 0.5, 2], solver), values)
    np.testing.assert_allclose(receptors(result), receptors(result)[0], rtol=1e-10)
    check_ledgers(result, [receptor, bound, r])


@spacings
@pytest.mark.parametrize("seed", range(15))
def test_reactions_between_two_contents(spacing, seed):
    values, counts, rtol = drawn(seed, UNSIZED, 2)
    grid = {free: es.Axis(counts[0], 14, spacing), held: es.Axis(counts[1], 9)}
    simulation = es.Simulation(UNSIZED, [0, 0.5, 2], es.FiniteVolume(grid, rtol))
    result = once(simulation, values)
    np.testing.assert_allclose(receptors(result), 60, rtol=1e-10)
    check_ledgers(result, [receptor, bound])


@spacings
@pytest.mark.parametrize("oversize", ["block", "remove"])
def test_fusion_on_finer_grids_accounts_for_all_size(oversize, spacing):
    start = {place: es.Cohort(4, es.Uniform(0, 8), {receptor: 2}) for place in (early, late)}
    fusions = [es.Fusion(early, r + other, oversize), es.Fusion(early, 1, oversize, into=late)]
    grid = {
        r: es.Axis(41, spacing=spacing),
        a: es.Axis(19, 30),
        late.size: 37,
        late[receptor]: es.Axis(23, 25),
    }
    result = once(es.Simulation(es.Model("test", fusions, start), [0, 1], es.FiniteVolume(grid)))
    check_ledgers(result, [receptor, r])
    before, after = result[es.Total(r) + es.Total(late.size)].values
    assert (after == pytest.approx(before, rel=1e-12)) == (oversize == "block")
