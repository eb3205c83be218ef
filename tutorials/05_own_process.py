# %% [markdown]
# # 5. A process of your own
#
# When several models share a mechanism, give it a name. A process of your own lists its
# arguments and says which existing processes it is made of. It then works with every solver, and
# in the equations, the ledger and saved files.
#
# Ours is sorting by size: small endosomes tend to be recycled, and large ones degraded. All
# values are illustrative.

# %%
from pathlib import Path

import numpy as np

import endosim as es


class SizeSorting(es.Process):
    """Members leave at `rate`. Half of those of size `threshold` are recycled to `to`."""

    population: es.Population
    to: es.Compartment
    rate: es.Expression
    threshold: es.Expression
    steepness: es.Expression = 4

    def parts(self):
        recycled = 1 / (1 + (self.population.size / self.threshold) ** self.steepness)
        return [
            es.Recycling(self.population, to=self.to, rate=self.rate * recycled, name="recycled"),
            es.Degradation(self.population, rate=self.rate * (1 - recycled), name="degraded"),
        ]


# %% [markdown]
# The annotations are checked, as those of the built-in processes are. `es.Expression` takes a
# number or a formula.

# %%
membrane = es.Compartment("membrane")
endosomes = es.Population("endosomes", max_size=40)
receptor = es.Species("receptor")
r, a, M = endosomes.size, endosomes[receptor], membrane[receptor]

try:
    SizeSorting(endosomes, to=membrane, rate=0.1, treshold=2)
except es.ModelError as error:
    print(error)

# %% [markdown]
# ## Test it alone
#
# Find a case that you can work out by hand. Start with 100 endosomes of size 1 that hold 50
# receptors each, and let nothing else happen. With a threshold of 2, a share 1 / (1 + 1/16) of
# those that leave are recycled.

# %%
threshold = es.Parameter("threshold", 2, "size at which half of the endosomes are recycled")
sorting = SizeSorting(endosomes, to=membrane, rate=0.1, threshold=threshold, name="sorting")

alone = es.Model("alone", [sorting], {endosomes: es.Cohort(100, size=1, cargo={receptor: 50})})
found = es.Simulation(alone, times=10, solver=es.Moments({r: 1601})).run()[M].sel(time=10)
expected = 100 * 50 * (1 - np.exp(-0.1 * 10)) * 16 / 17
print(f"recycled: {found:.1f}; by hand: {expected:.1f}")
assert np.isclose(found, expected, rtol=1e-3)

# %% [markdown]
# ## Use it
#
# Fusion now decides the receptors' fate: the more endosomes fuse, the more receptors are lost.
# The parts are named after the process, and `model.without("sorting")` would remove both.

# %%
fusion = es.Parameter("fusion", 0.0002, "fusions per pair of endosomes and minute")
model = es.Model(
    "sorted",
    processes=[
        es.Endocytosis(
            endosomes, source=membrane, rate=M / 500, size=es.Normal(1, 0.2), cargo={receptor: 50}
        ),
        es.Fusion(endosomes, rate=fusion),
        sorting,
    ],
    initial={M: 10_000},
    observables={"mean size": es.Mean(r), "receptors left": M + es.Total(a)},
    scenarios={"little fusion": {}, "much fusion": {"fusion": 0.003}},
)
simulation = es.Simulation(model, times=60, solver=es.Moments())
little, much = simulation.run("little fusion"), simulation.run("much fusion")

for result in (little, much):
    ledger = result.ledger(receptor).iloc[-1]
    recycled, degraded = ledger["sorting: recycled"], -ledger["sorting: degraded"]
    print(f"{result.scenario}: {recycled:.0f} receptors recycled, {degraded:.0f} degraded")
little.plot(much, observables=model.observables)

# %% [markdown]
# ## Share it
#
# A model holds the parts and not your class, so a saved model opens without your code.

# %%
assert es.Model.from_json(model.to_json()) == model

folder = Path("results")
folder.mkdir(exist_ok=True)
little.plot(much, observables=model.observables).savefig(folder / "sorting.png")
print(f"wrote sorting.png in {folder}/")
