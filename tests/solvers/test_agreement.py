"""On random small models the three solvers agree wherever each applies, and each conserves."""

import random

import numpy as np
import pytest
import sympy as sp

import endosim as es
from tests.sampling import assert_conserved, assert_mean, sample

cell = es.Compartment("cell")
early, late = es.Population("early", max_size=8), es.Population("late", max_size=12)
TIMES = [0.7, 2]


def random_model(seed):
    """With an even seed the moments by size close; with an odd one, rates may read contents."""
    chance, closes = random.Random(seed), seed % 2 == 0
    cargo = es.Species("cargo", discrete=closes and chance.random() < 0.5)
    r, s, a, M = early.size, early.partner.size, early[cargo], cell[cargo]

    def some(low=0.1, high=0.6):
        return round(chance.uniform(low, high), 2)

    def rate(population):
        size, content = population.size, population[cargo]
        shapes = [
            1,
            size / 2,
            sp.sqrt(size),
            1 + sp.sin(3 * es.t),
            M / 20,
            1 / (1 + es.Count(late)),
        ]
        return some() * chance.choice(shapes if closes else [content / 2, size / (1 + content)])

    size = chance.choice([es.Uniform(0.5, 1.5), es.Normal(1, 0.3), es.LogNormal(1, 0.25)])
    load = es.Poisson(r) if cargo.discrete else chance.choice([r, es.Exponential(some(0.5, 1))])
    kernel = chance.choice([1, (r + s) / 2, sp.sqrt(r * s), sp.exp(-abs(r - s))])
    optional = [
        es.Fusion(early, rate=some() * kernel, oversize=chance.choice(["block", "remove"])),
        es.Fusion(early, into=late, rate=some() * (1 + r / 4), oversize="block"),
        es.Fission(early, rate=rate(early), share=chance.choice([0.3, es.Uniform(0, 1)])),
        es.Recycling(late, to=cell, rate=rate(late)),
        es.Degradation(early, rate=rate(early)),
        es.Growth(early, rate=some() * (1 - r / 4)),
        es.Reaction(a, M, rate=some() * (a if closes else a / (1 + a))),
        es.Reaction(M, late[cargo], k=some() / 20),
        es.Event(at=some(0.2, 1.5), set={M: M / 2 + 4}),
    ]
    return es.Model(
        f"random {seed}",
        [
            es.Endocytosis(early, source=cell, rate=some() * M / 4, size=size, cargo={cargo: load}),
            es.Conversion(early, to=late, rate=rate(early)),
            *chance.sample(optional, 6),
        ],
        {M: 20, early: es.Cohort(some(1, 2), size=size, cargo={cargo: load})},
        {
            "M": M,
            **{f"{x.name} count": es.Count(x) for x in (early, late)},
            **{f"{x.name} size": es.Total(x.size) for x in (early, late)},
            **{f"{x.name} cargo": es.Total(x[cargo]) for x in (early, late)},
            "size times cargo": es.Total(r * a),
        },
    )


@pytest.mark.parametrize("seed", range(4))
def test_three_solvers_agree(seed):
    model = random_model(seed)
    cargo = model.species["cargo"]
    grid = {early.size: 81, late.size: 121}
    grid |= {x[cargo]: es.Axis(81, upper=20) for x in (early, late)}
    density = es.Simulation(model, TIMES, es.FiniteVolume(grid, rtol=1e-4)).run()
    members = sample(model, TIMES, runs=20, scale=500, seed=seed)
    results = [density, members]
    if seed % 2 == 0:
        results.append(es.Simulation(model, TIMES, es.Moments()).run())
    else:
        with pytest.raises(es.ModelError, match="do not close"):
            es.Simulation(model, TIMES, es.Moments()).run()
    for name in model.observables:
        assert_mean(members[name], density[name], rtol=5e-3)
        for moments in results[2:]:
            assert_mean(members[name], moments[name], rtol=1e-3)
            np.testing.assert_allclose(density[name], moments[name], rtol=5e-3)
    for result in results:
        assert_conserved(result)
        assert abs(result.ledger(early.size).residual).max() < 1e-9
