# %% [markdown]
# # 4. A family of models from a table
#
# A model is an ordinary Python value, so a function can build one for each row of a table. We
# then save each as JSON and as Python, and repeat a run from its saved result alone.
#
# The receptors and their values are illustrative.

# %%
import io
import runpy
from pathlib import Path

import pandas as pd

import endosim as es

# With a file of your own, this is pd.read_csv("receptors.csv").
table = pd.read_csv(
    io.StringIO(
        """receptor,uptake,fusion,fate,exit
        slow,0.0005,0.001,recycled,0.1
        fast,0.004,0.002,recycled,0.1
        degraded,0.002,0.001,degraded,0.08
        """
    ),
    skipinitialspace=True,
)
print(table)

# %% [markdown]
# ## One function for all rows
#
# Numbers become parameters, and the `fate` column picks a process. Nothing is registered
# anywhere, so each model has its own `uptake`, whatever the others call theirs.


# %%
def build(row):
    membrane = es.Compartment("membrane")
    endosomes = es.Population("endosomes", max_size=40)
    receptor = es.Species("receptor")
    M = membrane[receptor]

    uptake = es.Parameter("uptake", row.uptake, "new endosomes per membrane receptor and minute")
    fusion = es.Parameter("fusion", row.fusion, "fusions per pair of endosomes and minute")
    leaving = es.Parameter("exit", row.exit, "exits per endosome and minute")
    fates = {
        "recycled": es.Recycling(endosomes, to=membrane, rate=leaving),
        "degraded": es.Degradation(endosomes, rate=leaving),
    }
    return es.Model(
        row.receptor,
        processes=[
            es.Endocytosis(
                endosomes,
                source=membrane,
                rate=uptake * M,
                size=es.Normal(1, 0.2),
                cargo={receptor: 50},
            ),
            es.Fusion(endosomes, rate=fusion),
            fates[row.fate],
        ],
        initial={M: 10_000},
        observables={
            "membrane": M,
            "inside": es.Total(endosomes[receptor]),
            "mean size": es.Mean(endosomes.size),
        },
    )


models = [build(row) for row in table.itertuples()]

# %% [markdown]
# ## Run them all
#
# These observables need totals only, so `Moments` gives them exactly, and sooner than the full
# density would.

# %%
results = [es.Simulation(model, times=30, solver=es.Moments()).run() for model in models]
first, *others = results
print(pd.DataFrame({r.model.name: r.to_dataframe().iloc[-1] for r in results}).T.round(2))
first.plot(*others, observables=first.model.observables)

# %% [markdown]
# ## Save them
#
# JSON is for programs and for models from other people: reading it runs no code. Python is for
# reading and editing. Both give back a model equal to the one that was saved.

# %%
folder = Path("results") / "family"
folder.mkdir(parents=True, exist_ok=True)

for model in models:
    as_json, as_python = folder / f"{model.name}.json", folder / f"{model.name}.py"
    as_json.write_text(model.to_json(), encoding="utf-8")
    as_python.write_text(model.to_python(), encoding="utf-8")

    assert es.Model.from_json(as_json.read_bytes()) == model
    assert runpy.run_path(str(as_python))["model"] == model

print(models[-1].to_python())

# %% [markdown]
# ## Repeat a run from its result
#
# A saved result holds its model, parameter values, times and solver settings.

# %%
first.save(folder / "slow.nc")
saved = es.load_result(folder / "slow.nc")
again = es.Simulation(saved.model, saved.times, saved.solver).run(saved.values)
print(f"largest difference: {abs(again['inside'] - saved['inside']).max():.1g}")

first.plot(*others, observables=first.model.observables).savefig(folder / "family.png")
print(f"wrote the models, a result and family.png in {folder}/")
