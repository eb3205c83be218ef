# %% [markdown]
# # 1. A first model and its plots
#
# Receptors leave the membrane in small endosomes. Endosomes fuse, and now and then one returns
# its receptors to the membrane. How large do endosomes get, and where do the receptors end up?
#
# Run this file with `python`, or open it as a notebook with Jupytext. It writes its figure and
# table to `results/`. All values are illustrative; time is in minutes, size in arbitrary units.

# %%
from pathlib import Path

import endosim as es

# %% [markdown]
# ## Places and molecules
#
# A `Compartment` is one well-mixed place. A `Population` is many small compartments, each with
# its own size and contents. `max_size` is optional: give it if sizes have a limit.

# %%
membrane = es.Compartment("membrane")
endosomes = es.Population("endosomes", max_size=40)
receptor = es.Species("receptor")

r = endosomes.size  # the size of one endosome
a = endosomes[receptor]  # the receptors in one endosome
M = membrane[receptor]  # the receptors on the membrane

# %% [markdown]
# ## What happens
#
# `r`, `a` and `M` are SymPy symbols, and so is a `Parameter`. A rate is a formula in them.
# Observables are what you want to follow over time.

# %%
uptake = es.Parameter("uptake", 0.002, "new endosomes per membrane receptor and minute")
fusion = es.Parameter("fusion", 0.001, "fusions per pair of endosomes and minute")
recycling = es.Parameter("recycling", 0.1, "returns per endosome and minute")

model = es.Model(
    "first",
    processes=[
        es.Endocytosis(
            endosomes,
            source=membrane,
            rate=uptake * M,
            size=es.Normal(1, 0.2),
            cargo={receptor: 50 * r},
        ),
        es.Fusion(endosomes, rate=fusion),
        es.Recycling(endosomes, to=membrane, rate=recycling),
    ],
    initial={M: 10_000},
    observables={"count": es.Count(endosomes), "membrane": M, "internalised": es.Total(a)},
)

# %% [markdown]
# Check that the model says what you meant. In a notebook, `model.equations()` alone in a cell is
# typeset.

# %%
print(model.equations())

# %% [markdown]
# ## Run it
#
# The first run compiles the model, and the very first on a machine compiles the solver too.

# %%
simulation = es.Simulation(model, times=30)
result = simulation.run()
result.plot()

# %% [markdown]
# `result[…]` takes an observable's name, or any formula in amounts and in sums or statistics over
# the endosomes. It gives an xarray `DataArray` over time.

# %%
print(f"receptors inside at 30 min: {result['internalised'].sel(time=30):.0f}")
print(f"mean size at 30 min: {result[es.Mean(r)].sel(time=30):.2f}")
print(f"receptors per endosome at 30 min: {result[es.Mean(a)].sel(time=30):.1f}")

# %% [markdown]
# ## Change a value
#
# Other values compile nothing. Faster fusion makes fewer and larger endosomes. It leaves the
# receptors on the membrane as they were, because here recycling does not depend on size.

# %%
faster = simulation.run({"fusion": 0.003})
result.plot(faster, labels=["fusion = 0.001", "fusion = 0.003"])

# %% [markdown]
# ## Keep what you found

# %%
folder = Path("results")
folder.mkdir(exist_ok=True)
result.plot(faster, labels=["fusion = 0.001", "fusion = 0.003"]).savefig(folder / "first.png")
result.to_dataframe().to_csv(folder / "first.csv")
print(f"wrote first.png and first.csv in {folder}/")
