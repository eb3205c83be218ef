# %% [markdown]
# # 3. Signalling from the membrane and from endosomes
#
# A ligand is added at 2 minutes and washed out at 12. Bound receptors make cAMP on the membrane,
# and go on making it inside endosomes, where the wash does not reach. How much of the response
# outlasts the wash-out? All values are illustrative.

# %%
from pathlib import Path

import sympy as sp

import endosim as es

medium, membrane, cytosol = (es.Compartment(name) for name in ("medium", "membrane", "cytosol"))
endosomes = es.Population("endosomes", max_size=40)
ligand, free, bound, cAMP = (es.Species(name) for name in ("ligand", "free", "bound", "cAMP"))

L, R, C, signal = medium[ligand], membrane[free], membrane[bound], cytosol[cAMP]
r, inside = endosomes.size, endosomes[bound]

# %% [markdown]
# ## The pulse and the binding
#
# An `Event` sets well-mixed amounts at a time, and the solver stops exactly there. With `k=` a
# reaction follows mass action. The medium is so large that binding does not deplete it, so `L`
# is in the rate but not among the reactants.

# %%
dose = es.Parameter("dose", 1, "ligand in the medium during the pulse")
wash = es.Parameter("wash", 12, "time of the wash-out")
k_on, k_off = es.Parameter("k_on", 1), es.Parameter("k_off", 1)

binding = [
    es.Event(at=2, set={L: dose}, name="dose"),
    es.Event(at=wash, set={L: 0}, name="wash-out"),
    es.Reaction(R, C, k=k_on * L, name="binding"),
    es.Reaction(C, R, k=k_off, name="unbinding"),
]

# %% [markdown]
# ## Trafficking
#
# Only bound receptors are taken up. A reaction with an endosome's contents in it runs in every
# endosome: here receptors lose their ligand, and faster in large, more acidic, endosomes.
# Recycling returns all that an endosome holds.

# %%
uptake = es.Parameter("uptake", 0.004, "new endosomes per bound receptor and minute")
release = es.Parameter("release", 0.03, "loss of ligand in an endosome of size 1")

trafficking = [
    es.Endocytosis(
        endosomes, source=membrane, rate=uptake * C, size=es.Normal(1, 0.2), cargo={bound: 50 * r}
    ),
    es.Fusion(endosomes, rate=0.001),
    es.Reaction(inside, endosomes[free], k=release * sp.sqrt(r), name="release"),
    es.Recycling(endosomes, to=membrane, rate=0.05),
]

# %% [markdown]
# ## cAMP from both places
#
# `inside` stands on both sides of the second reaction, as a catalyst. The cytosol receives the
# total over all endosomes.

# %%
making = es.Parameter("making", 0.01, "cAMP per bound receptor and minute")

signalling = [
    es.Reaction(C, C + signal, k=making, name="made at the membrane"),
    es.Reaction(inside, inside + signal, k=making, name="made in endosomes"),
    es.Reaction(signal, 0, k=1, name="breakdown"),
]

model = es.Model(
    "pulse",
    processes=[*binding, *trafficking, *signalling],
    initial={R: 10_000},
    observables={
        "ligand": L,
        "bound on the membrane": C,
        "bound in endosomes": es.Total(inside),
        "cAMP": signal,
    },
    scenarios={"control": {}, "uptake blocked": {"uptake": 0}},
)

# %% [markdown]
# ## Run
#
# An endosome now has a size and two contents, one too many for a full density. Since the rates
# are linear in the contents, `Simulation` takes the `Moments` solver, which is exact here.

# %%
simulation = es.Simulation(model, times=40)
print(simulation.solver)
control, blocked = simulation.run("control"), simulation.run("uptake blocked")
control.plot(blocked, observables=model.observables)

# %% [markdown]
# With uptake blocked, cAMP is gone a few minutes after the wash-out. In the control it lasts.
# The ledger tells how much each process has made so far.

# %%
for result in (control, blocked):
    left = result["cAMP"].sel(time=22) / result["cAMP"].max()
    print(f"{result.scenario}: {left:.0%} of the peak is left 10 minutes after the wash-out")

made = control.ledger(cAMP)[["made at the membrane", "made in endosomes"]]
print(made.loc[[12, 40]].round())

# %%
folder = Path("results")
folder.mkdir(exist_ok=True)
control.plot(blocked, observables=model.observables).savefig(folder / "signalling.png")
print(f"wrote signalling.png in {folder}/")
