"""How often the 95% intervals of a fit hold the truth, on synthetic data.

    python -m benchmarks.coverage [--trials 200] [--estimate-sd]

Each trial draws new noise for mean size and internalisation in the trafficking model, and fits
uptake and kappa from a start that is off by factors of 2 and 4.
"""

import argparse
import runpy
from pathlib import Path

import numpy as np
import pandas as pd

import endosim as es

MODEL = Path(__file__).parent.parent / "models" / "trafficking.py"
TRUTH = {"uptake": 8e-5, "kappa": 5e-3}
BOUNDS = {"uptake": (1e-6, 1e-2), "kappa": (1e-5, 10)}
START = {"uptake": 1.6e-4, "kappa": 2e-2}
SD = 0.02


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--trials", type=int, default=200)
    parser.add_argument("--estimate-sd", action="store_true")
    options = parser.parse_args()
    file = runpy.run_path(str(MODEL))
    simulation = es.Simulation(file["model"], [1, 2, 4, 6, 10], es.Moments({file["r"]: 128}))
    exact = simulation.run(TRUTH).to_dataframe()[["mean_size", "internalised"]]
    exact = pd.concat([exact] * 3)
    noise = es.Log10Noise(None if options.estimate_sd else SD)
    random, rows = np.random.default_rng(0), []
    for _ in range(options.trials):
        synthetic = exact * 10 ** random.normal(0, SD, exact.shape)
        fit = es.fit(simulation, synthetic, BOUNDS, noise, starts=1, values=START, progress=False)
        for name, truth in TRUTH.items():
            low, high = fit.intervals[name]
            rows.append((name, low <= truth <= high, fit.values[name] / truth))
    table = pd.DataFrame(rows, columns=["parameter", "covered", "fitted / true"])
    print(table.groupby("parameter").mean().round(3))
    spread = 1.96 * (0.95 * 0.05 / options.trials) ** 0.5
    print(f"target for covered: 0.95 ± {spread:.3f} in {options.trials} trials")


if __name__ == "__main__":
    main()
