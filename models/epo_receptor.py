"""Epo and its receptor: binding, endocytosis, recycling and degradation.

The model of Becker et al., Science 2010, with the best fit of the Benchmark-Models collection
(Benchmarking-Initiative, BSD-3-Clause), rounded. Time is in minutes.

It comes in two forms. In `model` the inside of the cell is well mixed. In `population_model` the
same molecules sit in endosomes, which fuse. The two agree on every total, so totals say nothing
about fusion.
"""

import endosim as es

medium = es.Compartment("medium")
membrane = es.Compartment("membrane")
interior = es.Compartment("interior")
endosomes = es.Population("endosomes", max_size=200)

epo = es.Species("Epo")
receptor = es.Species("EpoR")
bound = es.Species("Epo_EpoR")
degraded = es.Species("dEpo")

kon = es.Parameter("kon", 0.151343, "binding, at the first concentration of Epo")
koff = es.Parameter("koff", 0.0806861, "unbinding")
kt = es.Parameter("kt", 0.0160125, "turnover of free receptors")
ke = es.Parameter("ke", 0.0554601, "endocytosis of bound receptors")
kex = es.Parameter("kex", 0.000578005, "recycling")
kdi = es.Parameter("kdi", 0.00127266, "degradation, with the remains kept in the cell")
kde = es.Parameter("kde", 0.0119882, "degradation, with the remains released")
init_Epo = es.Parameter("init_Epo", 1347.49, "Epo at the start")
init_EpoR_rel = es.Parameter("init_EpoR_rel", 0.0920515, "receptors at the start, over 4 init_Epo")
offset = es.Parameter("offset", 1e-5, "background of the measurement")
scale = es.Parameter("scale", 0.97983, "signal of all the Epo")
# Only the population form has these two; they are illustrative.
load = es.Parameter("load", 5, "bound receptors in a new endosome")
kappa = es.Parameter("kappa", 1e-3, "rate at which a pair of endosomes fuses")

Epo, R, C, De = medium[epo], membrane[receptor], membrane[bound], medium[degraded]
R0 = 4 * init_Epo * init_EpoR_rel

at_the_surface = [
    es.Reaction(0, R, rate=kt * R0, name="receptor synthesis"),
    es.Reaction(R, 0, k=kt, name="receptor turnover"),
    es.Reaction(Epo + R, C, k=kon / init_Epo, name="binding"),
    es.Reaction(C, Epo + R, k=koff, name="unbinding"),
]


def sorting(Ci, Di):
    return [
        es.Reaction(Ci, Epo + R, rate=kex * Ci, name="recycling"),
        es.Reaction(Ci, Di, rate=kdi * Ci, name="degradation, kept"),
        es.Reaction(Ci, De, rate=kde * Ci, name="degradation, released"),
    ]


def measured(inside):
    amounts = {"Epo_ext_cpm": Epo + De, "Epo_mem_cpm": C, "Epo_int_cpm": inside}
    return {name: offset + scale * amount / init_Epo for name, amount in amounts.items()}


model = es.Model(
    "epo_receptor",
    processes=[
        *at_the_surface,
        es.Reaction(C, interior[bound], k=ke, name="endocytosis"),
        *sorting(interior[bound], interior[degraded]),
    ],
    initial={Epo: init_Epo, R: R0},
    observables=measured(interior[bound] + interior[degraded]),
)

population_model = es.Model(
    "epo_receptor_in_endosomes",
    processes=[
        *at_the_surface,
        es.Endocytosis(endosomes, source=membrane, rate=ke * C / load, size=1, cargo={bound: load}),
        es.Fusion(endosomes, rate=kappa, oversize="block"),
        *sorting(endosomes[bound], endosomes[degraded]),
    ],
    initial={Epo: init_Epo, R: R0},
    observables={
        **measured(es.Total(endosomes[bound] + endosomes[degraded])),
        "count": es.Count(endosomes),
        "mean_size": es.Mean(endosomes.size),
    },
)

simulation = es.Simulation(model, times=300)
population_simulation = es.Simulation(population_model, times=300)
