import numpy as np
import pytest
from scipy.integrate import solve_ivp

import endosim as es
from tests.support import model_file

FILE = model_file("epo_receptor")
TIMES = [1, 5, 20, 60, 120, 180, 240, 300]
MEASURED = list(FILE["model"].observables)


def by_hand():
    p = FILE["model"].values()
    total, receptors = p["init_Epo"], 4 * p["init_Epo"] * p["init_EpoR_rel"]

    def change(_, y):
        epo, free, bound, inside = y[:4]
        binding = p["kon"] / total * epo * free - p["koff"] * bound
        back = p["kex"] * inside
        return [
            back - binding,
            back - binding + p["kt"] * (receptors - free),
            binding - p["ke"] * bound,
            p["ke"] * bound - back - (p["kdi"] + p["kde"]) * inside,
            p["kdi"] * inside,
            p["kde"] * inside,
        ]

    y = solve_ivp(change, (0, 300), [total, receptors, 0, 0, 0, 0], t_eval=TIMES, rtol=1e-9).y
    return p["offset"] + p["scale"] / total * np.transpose([y[0] + y[5], y[2], y[3] + y[4]])


@pytest.mark.parametrize(
    ("form", "values"),
    [("simulation", {}), ("population_simulation", {}), ("population_simulation", {"kappa": 0.1})],
)
def test_both_forms_give_the_totals_of_the_reaction_table(form, values):
    result = FILE[form].replace(times=TIMES).run(values)
    np.testing.assert_allclose(result.to_dataframe()[MEASURED], by_hand(), rtol=1e-4)


def test_seven_rates_are_found_from_a_start_of_0_02():
    simulation = FILE["simulation"].replace(times=TIMES)
    rates = ("kon", "koff", "kt", "ke", "kex", "kdi", "kde")
    synthetic = simulation.run().to_dataframe()
    bounds, start = dict.fromkeys(rates, (1e-5, 10)), dict.fromkeys(rates, 0.02)
    fit = es.fit(simulation, synthetic, bounds, es.Log10Noise(0.001), starts=1, values=start)
    assert fit.values == pytest.approx({x: simulation.model.values()[x] for x in rates}, rel=1e-4)
