# %% [markdown]
# # 2. A new receptor: FSHR beside LHR and B2AR
#
# Alamichel et al., "Modeling Compartmentalization within Intracellular Signaling Pathway", model
# two receptors: LHR stays in small endosomes and B2AR reaches large ones. We add a third, the
# follicle-stimulating hormone receptor, in four steps.
#
# LHR (under the paper's hypothesis H2) and B2AR have the values of `models/trafficking.py`.
# **Every value and rate given to FSHR here is illustrative**: put in your own measurements.

# %%
from pathlib import Path

import pandas as pd
import sympy as sp

import endosim as es

# %% [markdown]
# ## Step 1: start from the paper's model
#
# Naming the processes lets us swap one later. Each scenario is a set of parameter values. We
# want the sizes but only totals of receptors, so the `Moments` solver will do, and is quick.

# %%
membrane = es.Compartment("membrane")
endosomes = es.Population("endosomes", max_size=2000)
receptor = es.Species("receptor")
r, a, M = endosomes.size, endosomes[receptor], membrane[receptor]

uptake = es.Parameter("uptake", 8e-5, "new endosomes per membrane receptor and unit time")
kappa = es.Parameter("kappa", 5e-3, "rate at which a pair of endosomes fuses")
M0 = es.Parameter("M0", 7.2e4, "receptors on the membrane at the start")

recycling = sp.cbrt((1 - r / 2000) * (r / 2000) ** 2) / 100
degradation = 1e-5 + 20 * (sp.Max(r - 1950, 0) / 50) ** 4

paper = es.Model(
    "trafficking",
    processes=[
        es.Endocytosis(
            endosomes,
            source=membrane,
            rate=uptake * M,
            size=es.Normal(200, 10),
            cargo={receptor: es.Normal(r, 0.5)},
            name="uptake",
        ),
        es.Fusion(endosomes, rate=kappa, oversize="block", name="fusion"),
        es.Recycling(endosomes, to=membrane, rate=recycling, name="recycling"),
        es.Degradation(endosomes, rate=degradation, name="degradation"),
    ],
    initial={M: M0},
    observables={"count": es.Count(endosomes), "internalised": es.Total(a) / M0},
    scenarios={"LHR": {}, "B2AR": {"uptake": 3e-4, "kappa": 0.5}},
)
simulation = es.Simulation(paper, times=30, solver=es.Moments())
lhr, b2ar = simulation.run("LHR"), simulation.run("B2AR")

# %% [markdown]
# ## Step 2: give it values
#
# Rates can be worked out from what is measured. Say that 3% of the membrane's receptors are taken
# up per unit time. A new endosome carries about 200, so `uptake` is 0.03 / 200. Say too that its
# endosomes fuse twice as readily as those of LHR.

# %%
values = {"uptake": 0.03 / 200, "kappa": 0.01}
first_try = simulation.run(values)
print(f"share of FSHR inside at t = 30: {first_try['internalised'].sel(time=30):.2f}")

# %% [markdown]
# ## Step 3: change a mechanism
#
# If values are all that differ, you are done. Suppose instead that FSHR returns to the membrane
# quickly from small endosomes and hardly at all from large ones. Models never change, so each
# method here returns a new one, and `paper` stays as it was.

# %%
fast = es.Parameter("fast", 0.4, "recycling from a very small endosome (illustrative)")
cutoff = es.Parameter("cutoff", 400, "size at which recycling is halved (illustrative)")
from_small = es.Recycling(
    endosomes, to=membrane, rate=fast / (1 + (r / cutoff) ** 4), name="recycling"
)

model = paper.without("recycling").extend([from_small]).with_values(values)
model = model.replace(name="FSHR", scenarios={})
print(model)

# %% [markdown]
# ## Step 4: compare
#
# The peaks in size are endosomes made of one, two, three… new ones. B2AR's pile up below 2000
# because, as in the paper, no fusion may pass `max_size`.

# %%
fshr = simulation.replace(model=model).run()
results = {"LHR": lhr, "B2AR": b2ar, "FSHR (illustrative)": fshr}

at_the_end = {
    name: {
        "mean size": float(result[es.Mean(r)][-1]),
        "share inside": float(result["internalised"][-1]),
        "receptors recycled": result.ledger(receptor)["recycling"].iloc[-1],
    }
    for name, result in results.items()
}
print(pd.DataFrame(at_the_end).T.round(2))
lhr.plot(b2ar, fshr, labels=list(results))

# %% [markdown]
# ## Keep it as a model file
#
# `endosim run results/fshr.py --until 30` then runs it and writes a report.

# %%
folder = Path("results")
folder.mkdir(exist_ok=True)
(folder / "fshr.py").write_text(model.to_python(), encoding="utf-8")
lhr.plot(b2ar, fshr, labels=list(results)).savefig(folder / "receptors.png")
print(f"wrote fshr.py and receptors.png in {folder}/")
