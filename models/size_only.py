"""Endosomes with a size and no contents: they appear, fuse and are removed.

Model M1 of Alamichel et al., "Modeling Compartmentalization within Intracellular Signaling
Pathway", with the values of its long-time figure. Its Theorem 1 promises one stable steady state
where 3 · kappa · influx < gamma². The second scenario breaks that condition, and settles too.
"""

import sympy as sp

import endosim as es

endosomes = es.Population("endosomes", max_size=5)

influx = es.Parameter("influx", 1, "new endosomes per unit time")
kappa = es.Parameter("kappa", 1, "rate at which a pair of endosomes fuses")
gamma = es.Parameter("gamma", 3.1**0.5, "rate at which an endosome is removed")

r = endosomes.size


def gaussian(mean, sd):
    return sp.exp(-(((r - mean) / sd) ** 2) / 2) / (sd * sp.sqrt(2 * sp.pi))


model = es.Model(
    "size_only",
    processes=[
        es.Endocytosis(endosomes, rate=influx, size=es.Normal(0.6, 0.1)),
        es.Fusion(endosomes, rate=kappa, oversize="block"),
        es.Degradation(endosomes, rate=gamma),
    ],
    initial={endosomes: gaussian(0.2, 0.15) / 2},
    observables={
        "count": es.Count(endosomes),
        "mean_size": es.Mean(r),
        "std_size": es.Std(r),
    },
    scenarios={"inside-the-condition": {}, "outside-the-condition": {"gamma": 0.7}},
)

simulation = es.Simulation(model, times=10)
