"""Birth and death at two levels: of compartments, and of the molecules inside each.

The nested birth-death process of Duso and Zechner (2020). Members have contents and no size.
All rates are linear, so the mean count and the mean total are those of the deterministic solvers.
"""

import endosim as es

vesicles = es.Population("vesicles")
molecule = es.Species("molecule", discrete=True)

k_in = es.Parameter("k_in", 1, "new vesicles per unit time")
k_out = es.Parameter("k_out", 0.01, "rate at which a vesicle leaves")
load = es.Parameter("load", 10, "mean number of molecules in a new vesicle")
k_birth = es.Parameter("k_birth", 1, "molecules made per unit time in a vesicle")
k_death = es.Parameter("k_death", 0.1, "rate at which a molecule is lost")

x = vesicles[molecule]

model = es.Model(
    "nested_birth_death",
    processes=[
        es.Endocytosis(vesicles, rate=k_in, cargo={molecule: es.Poisson(load)}, name="intake"),
        es.Degradation(vesicles, rate=k_out, name="exit"),
        es.Reaction(0, x, rate=k_birth, name="birth"),
        es.Reaction(x, 0, k=k_death, name="death"),
    ],
    initial={vesicles: es.Cohort(1, cargo={molecule: 1})},
    observables={"count": es.Count(vesicles), "total": es.Total(x)},
)

simulation = es.Simulation(model, times=500, solver=es.Stochastic(runs=100, seed=1))
