"""Receptor trafficking: why do B2AR's endosomes grow larger than LHR's?

From Alamichel et al., "Modeling Compartmentalization within Intracellular Signaling Pathway",
section 5.1. Under hypothesis H1 the receptors differ in uptake alone; under H2, in fusion too.
Size is in arbitrary units.
"""

import sympy as sp

import endosim as es

membrane = es.Compartment("membrane")
endosomes = es.Population("endosomes", max_size=2000)
receptor = es.Species("receptor")

uptake = es.Parameter("uptake", 8e-5, "new endosomes per membrane receptor and unit time")
kappa = es.Parameter("kappa", 5e-3, "rate at which a pair of endosomes fuses")
# The paper prints 7.2e-4, with which no two endosomes ever meet: probably a misprinted sign.
M0 = es.Parameter("M0", 7.2e4, "receptors on the membrane at the start")

r = endosomes.size
a = endosomes[receptor]  # receptors in one endosome
M = membrane[receptor]

model = es.Model(
    "trafficking",
    processes=[
        # A new endosome carries about one receptor for each unit of its size.
        es.Endocytosis(
            endosomes,
            source=membrane,
            rate=uptake * M,
            size=es.Normal(200, 10),
            cargo={receptor: es.Normal(r, 0.5)},
        ),
        # As in the paper, no fusion may pass max_size. B2AR's large endosomes rest on that.
        es.Fusion(endosomes, rate=kappa, oversize="block"),
        # Recycling rises with the surface and falls with the volume.
        es.Recycling(endosomes, to=membrane, rate=sp.cbrt((1 - r / 2000) * (r / 2000) ** 2) / 100),
        # Degradation is slow, except for the largest endosomes.
        es.Degradation(endosomes, rate=1e-5 + 20 * (sp.Max(r - 1950, 0) / 50) ** 4),
    ],
    initial={M: M0},
    observables={
        "count": es.Count(endosomes),
        "mean_size": es.Mean(r),
        "std_size": es.Std(r),
        "endosomal_total": es.Total(a),
        "membrane": M,
        "internalised": es.Total(a) / M0,
    },
    scenarios={
        "LHR-H1": {"kappa": 0.5},
        "LHR-H2": {},
        "B2AR": {"uptake": 3e-4, "kappa": 0.5},
        "printed-M0": {"M0": 7.2e-4},
    },
)

simulation = es.Simulation(model, times=30)
