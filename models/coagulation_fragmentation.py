"""Compartments that arrive, leave, fuse and split, each with a whole number of molecules.

The coagulation-fragmentation process of Duso and Zechner (2020). Fusion and fission keep the
molecules, so the mean total is known exactly. The equations for the count's moments do not close.
"""

import endosim as es

vesicles = es.Population("vesicles")
molecule = es.Species("molecule", discrete=True)

k_in = es.Parameter("k_in", 10, "new vesicles per unit time")
k_out = es.Parameter("k_out", 0.1, "rate at which a vesicle leaves")
load = es.Parameter("load", 50, "mean number of molecules in a new vesicle")
k_fusion = es.Parameter("k_fusion", 0.005, "rate at which a pair of vesicles fuses")
k_fission = es.Parameter("k_fission", 0.005, "rate of fission for each molecule in a vesicle")

x = vesicles[molecule]

model = es.Model(
    "coagulation_fragmentation",
    processes=[
        es.Endocytosis(vesicles, rate=k_in, cargo={molecule: es.Poisson(load)}, name="intake"),
        es.Degradation(vesicles, rate=k_out, name="exit"),
        es.Fusion(vesicles, rate=k_fusion),
        # With a uniform share, a daughter is as likely to get any number from 0 to x.
        es.Fission(vesicles, rate=k_fission * x),
    ],
    initial={vesicles: es.Cohort(100, cargo={molecule: 10})},
    observables={"count": es.Count(vesicles), "total": es.Total(x)},
)

simulation = es.Simulation(model, times=100, solver=es.Stochastic(runs=100, seed=1))
