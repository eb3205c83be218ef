"""cAMP made at the membrane and in endosomes, after two ligands of the PTH receptor.

From Alamichel et al., "Modeling Compartmentalization within Intracellular Signaling Pathway",
section 5.2. Under hypothesis H1 the ligands differ in their rates; under H2, in saturation too.
The values follow the paper's tables, where LA-PTH signals from the membrane and PTH 7D from
endosomes. Its prose has them the other way round.
"""

import sympy as sp

import endosim as es

membrane = es.Compartment("membrane")
endosomes = es.Population("endosomes", max_size=2000)
cAMP = es.Species("cAMP")

v_s = es.Parameter("v_s", 0.05, "production in a small endosome")
v_l = es.Parameter("v_l", 0.02, "production in a large endosome")
p = es.Parameter("p", 1 / 20, "cAMP per unit size at which an endosome saturates")
v_M = es.Parameter("v_M", 3.5, "production at the membrane")
M_bar = es.Parameter("M_bar", 10, "cAMP at which the membrane saturates")
kappa = es.Parameter("kappa", 0.2, "rate at which a pair of endosomes fuses")
# The paper gives no value for these two; they are illustrative.
r_bar = es.Parameter("r_bar", 500, "size above which an endosome is large")
epsilon = es.Parameter("epsilon", 1, "size below which an endosome makes nothing")

r = endosomes.size
a = endosomes[cAMP]  # cAMP in one endosome
M = membrane[cAMP]

# Removal rises with the surface and falls with the volume.
removal = sp.cbrt((1 - r / 2100) * (r / 2000) ** 2)
degradation = sp.Piecewise((removal, r <= 1950), (200 * ((r - 1950) / 50) ** 4, True))

room = 1 - a / (p * r)
production = sp.Piecewise((0, r < epsilon), (v_s * room, r <= r_bar), (v_l * room, True))

model = es.Model(
    "camp",
    processes=[
        # The paper's source is half a Gaussian in cAMP, so endosomes appear at the rate M / 2.
        es.Endocytosis(
            endosomes,
            source=membrane,
            rate=M / 2,
            size=es.Normal(200, 10),
            cargo={cAMP: es.Normal(0, 0.1)},
        ),
        es.Fusion(endosomes, rate=kappa, oversize="block"),
        es.Recycling(endosomes, to=membrane, rate=removal / 100),
        es.Degradation(endosomes, rate=degradation),
        es.Reaction(0, M, rate=v_M * (1 - M / M_bar), name="membrane production"),
        es.Reaction(0, a, rate=production, name="endosomal production"),
    ],
    observables={
        "count": es.Count(endosomes),
        "mean_size": es.Mean(r),
        "std_size": es.Std(r),
        "endosomal_total": es.Total(a),
        "membrane": M,
        "total": es.Total(a) + M,
    },
    scenarios={
        "LA-PTH-H1": {},
        "PTH-7D-H1": {"v_s": 5, "v_l": 2, "v_M": 0.035},
        "LA-PTH-H2": {"v_s": 0.5, "v_l": 0.2, "p": 1 / 200},
        "PTH-7D-H2": {"v_s": 5, "v_l": 2, "v_M": 0.35, "M_bar": 1},
    },
)

simulation = es.Simulation(model, times=20)
