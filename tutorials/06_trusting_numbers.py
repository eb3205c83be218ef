# %% [markdown]
# # 6. Can the numbers be trusted?
#
# Five checks to make before a number goes into a paper: read the warnings, balance the books,
# read the error, refine the grid, and compare with something independent. All values are
# illustrative.

# %%
import warnings
from pathlib import Path

import numpy as np
import sympy as sp

import endosim as es


def build(max_size):
    endosomes = es.Population("endosomes", max_size=max_size)
    r = endosomes.size
    return es.Model(
        "trust",
        processes=[
            es.Endocytosis(endosomes, rate=10, size=es.LogNormal(1, 0.3)),
            es.Fusion(endosomes, rate=0.05),
            es.Degradation(endosomes, rate=0.4),
        ],
        observables={
            "count": es.Count(endosomes),
            "spread": es.Std(r),
            "surface": es.Total(r ** sp.Rational(2, 3)),
        },
    )


# %% [markdown]
# ## 1. Read the warnings
#
# `max_size` is part of the model. If it is too small, it holds back fusions and changes the
# answer. endosim then gives an `AccuracyWarning`, which it also keeps in `result.warnings`. (We
# silence it here only so as to print it once.)

# %%
with warnings.catch_warnings(action="ignore", category=es.AccuracyWarning):
    cramped = es.Simulation(build(max_size=5), times=10).run()
print(*cramped.warnings, sep="\n")

model = build(max_size=40)
r = model.populations["endosomes"].size
simulation = es.Simulation(model, times=10)
result = simulation.run()
print(f"spread: {cramped['spread'][-1]:.3f} with max_size 5, {result['spread'][-1]:.3f} with 40")
print("warnings with 40:", len(result.warnings))

# %% [markdown]
# ## 2. Balance the books
#
# The ledger of a species, or of the size, lists what each process has made or destroyed. The
# `residual` is what they leave unexplained, and should be round-off. Read the other columns too:
# a flow that surprises you is often a mistake in the model.

# %%
print(result.ledger(r).iloc[-1])

# %% [markdown]
# ## 3. Read the error
#
# The books balance on any grid, even one that is far too coarse. So each number comes with an
# estimate of its error, and the solver refines its grid until that is below 0.5%. Ask for more
# with `accuracy=`.

# %%
closer = simulation.replace(solver=es.FiniteVolume(accuracy=1e-5)).run()
for each in (result, closer):
    print(f"surface: {each['surface'][-1]:.6f} ± {each.error('surface')[-1]:.1g}")
assert (abs(result["surface"] - closer["surface"]) <= 3 * result.error("surface")).all()

# %% [markdown]
# A grid that you give is never changed. This one gets the count right but not the spread, and says
# so.

# %%
with warnings.catch_warnings(action="ignore", category=es.AccuracyWarning):
    coarse = simulation.replace(solver=es.FiniteVolume({r: 41})).run()
print(*coarse.warnings, sep="\n")

# %% [markdown]
# ## 4. Refine the grid
#
# For a paper's supplement, `es.convergence` repeats the run with cells half as wide each time. On
# even cells, errors that fall fourfold (order 2) show that the grid resolves the solution.

# %%
study = es.convergence(simulation, levels=4)
print(study)
study.plot()

# %% [markdown]
# ## 5. Compare with something independent
#
# With constant rates, the count obeys dN/dt = 10 − 0.4 N − 0.05 N² / 2, which has a closed form.
# Where there is none, `es.Stochastic` is an independent method: see tutorial 7.

# %%
root = np.sqrt(0.4**2 + 2 * 0.05 * 10)
growth = np.tanh(root * result.times / 2)
exact = 2 * 10 * growth / (root + 0.4 * growth)
error = abs(result["count"] - exact).max() / exact.max()
print(f"the count is within {error:.1e} of the closed form")
assert error < 1e-4

# %% [markdown]
# These checks show that the equations are solved well. Whether they are the right equations is
# for you to judge: read `model.equations()`, and compare with data (tutorial 9).

# %%
folder = Path("results")
folder.mkdir(exist_ok=True)
study.plot().savefig(folder / "convergence.png")
print(f"wrote convergence.png in {folder}/")
