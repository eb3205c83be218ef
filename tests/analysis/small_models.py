"""Two models with closed forms, which the tests of sweeps, sensitivities and fits share."""

import numpy as np

import endosim as es

cell = es.Compartment("cell")
A, B = cell[es.Species("A")], cell[es.Species("B")]
k, start = es.Parameter("k", 0.5), es.Parameter("start", 10)
gain, offset = es.Parameter("gain", 1), es.Parameter("offset", 0)

decay = es.Simulation(
    es.Model(
        "decay",
        [es.Reaction(A, B, k=k)],
        initial={A: start},
        observables={"left": offset + gain * A, "made": B},
        scenarios={"slow": {"k": 0.1}, "fast": {"k": 2, "start": 20}},
        time_unit="min",
    ),
    times=[0, 0.5, 1, 2, 4],
)

membrane, endosomes = es.Compartment("membrane"), es.Population("endosomes", max_size=128)
receptor = es.Species("receptor")
uptake, kappa = es.Parameter("uptake", 0.02), es.Parameter("kappa", 0.1)
removal = es.Parameter("removal", 0.3)
M = membrane[receptor]

# Removal does not depend on size, so totals do not depend on kappa.
merging = es.Simulation(
    es.Model(
        "merging",
        [
            es.Endocytosis(endosomes, membrane, rate=uptake * M, size=1, cargo={receptor: 5}),
            es.Fusion(endosomes, rate=kappa, oversize="block"),
            es.Degradation(endosomes, rate=removal),
        ],
        initial={M: 100},
        observables={
            "inside": es.Total(endosomes[receptor]),
            "mean_size": es.Mean(endosomes.size),
            "count": es.Count(endosomes),
        },
    ),
    times=[1, 2, 4, 6, 8],
    solver=es.Moments({endosomes.size: 129}),
)


def merging_exactly(times, uptake=0.02, kappa=0.1, removal=0.3):
    """The observables of `merging`, from the ODEs that its count and totals obey."""
    from scipy.integrate import solve_ivp

    def change(t, y):
        arrivals = uptake * 100 * np.exp(-5 * uptake * t)
        return [arrivals - removal * y[0], arrivals - removal * y[1] - kappa * y[1] ** 2 / 2]

    span = (0, times[-1])
    size, count = solve_ivp(change, span, [0, 0], t_eval=times, rtol=1e-12, atol=1e-14).y
    return {"inside": 5 * size, "mean_size": size / count, "count": count}
