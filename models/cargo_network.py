"""Cargo in a network of early endosomes, which fuse, split and mature into late ones.

After Foret et al. (2012). An endosome is known by its cargo alone. Fusion gathers the cargo into
fewer endosomes. Where it is much faster than fission and conversion, their number falls as the
power −3/2 of the load, over a wide range. The values are illustrative; time is in minutes.
"""

import endosim as es

early = es.Population("early")
late = es.Population("late")
cargo = es.Species("cargo")

influx = es.Parameter("influx", 20, "new early endosomes per minute")
load = es.Parameter("load", 1, "mean cargo of a new endosome")
fusion = es.Parameter("fusion", 0.005, "rate at which a pair of early endosomes fuses")
fission = es.Parameter("fission", 0.02, "rate at which an early endosome splits")
conversion = es.Parameter("conversion", 0.08, "rate at which an early endosome becomes a late one")
breakdown = es.Parameter("breakdown", 0.05, "rate at which a late endosome is degraded")

s = early[cargo]

model = es.Model(
    "cargo_network",
    processes=[
        es.Endocytosis(early, rate=influx, cargo={cargo: es.Exponential(load)}, name="influx"),
        es.Fusion(early, rate=fusion),
        es.Fission(early, rate=fission),
        es.Conversion(early, to=late, rate=conversion, name="conversion"),
        es.Degradation(late, rate=breakdown, name="breakdown"),
    ],
    observables={
        "early_count": es.Count(early),
        "early_cargo": es.Total(s),
        "mean_load": es.Mean(s),
        "std_load": es.Std(s),
        "late_count": es.Count(late),
        "late_cargo": es.Total(late[cargo]),
    },
    scenarios={"control": {}, "no-fission": {"fission": 0}, "slow-fusion": {"fusion": 0.0005}},
)

simulation = es.Simulation(model, times=60)
