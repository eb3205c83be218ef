"""A tiny model with known answers, in the released language. Its values are illustrative."""

import numpy as np

import endosim as es

membrane, receptor = es.Compartment("membrane"), es.Species("receptor")
vesicles = es.Population("vesicles", max_size=40)
r, a, M = vesicles.size, vesicles[receptor], membrane[receptor]
births, leaving = es.Parameter("births", 10, "new members"), es.Parameter("leaving", 1)

model = es.Model(
    "vesicles",
    processes=[
        es.Endocytosis(
            vesicles, membrane, births, size=es.Uniform(1, 3), cargo={receptor: es.Uniform(4, 6)}
        ),
        es.Fusion(vesicles, rate=0.02, oversize="block"),
        es.Recycling(vesicles, to=membrane, rate=leaving, name="recycling"),
    ],
    initial={M: 1000},
    observables={"count": es.Count(vesicles), "inside": es.Total(a), "std": es.Std(r)},
    scenarios={"slow": {}, "fast": {births: 20}},
)
simulation = es.Simulation(model, [1, 2], es.Moments({r: 81}))


def count(t, births=10):
    """The solution of N′ = births − 0.01 N² − N."""
    root = np.sqrt(1 + 0.04 * births)
    return 2 * births / (1 + root / np.tanh(root * np.asarray(t) / 2))


def inside(t, births=10):
    return 5 * births * (1 - np.exp(-np.asarray(t)))
