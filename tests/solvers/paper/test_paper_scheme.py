import re
from itertools import product

import numpy as np
import pandas as pd
import pytest
import sympy as sp
from scipy.integrate import dblquad

import endosim as es
from endosim.accuracy.paper_runs import paper_runner
from tests.support import REFERENCE_COLUMNS, ROOT, model_file

pytestmark = pytest.mark.filterwarnings("ignore::endosim.AccuracyWarning")

REFERENCE = pd.read_csv(ROOT / "tests" / "reference" / "paper_scheme.csv")
PRINTED = {"trafficking": (2000, 0.1), "camp": (30, 0.03)}

membrane, cargo = es.Compartment("membrane"), es.Species("cargo")
endosomes = es.Population("endosomes", max_size=3)
r, a, M = endosomes.size, endosomes[cargo], membrane[cargo]
k, made, drain = es.Parameter("k", 1), es.Parameter("made", 0), es.Parameter("drain", 0)
WELL_MIXED = es.Model(
    "well mixed", [es.Reaction(M, 0, rate=k * M + drain - made)], {M: 1}, {"M": M}
)


def printed(name, times=30, dt=None):
    file, (upper, step) = model_file(name), PRINTED[name]
    solver = es.PaperScheme({file["r"]: 30, file["a"]: es.Axis(30, upper)}, dt or step)
    return es.Simulation(file["model"], times, solver)


def advised_step(error):
    return float(re.search(r"dt=(\S+)", str(error.value))[1])


@pytest.mark.parametrize(
    "case", list(REFERENCE.groupby(["model", "scenario"])), ids=lambda c: c[0][1]
)
def test_every_row_of_the_reference(case):
    (name, scenario), rows = case
    table = printed(name, list(rows.time)).run(scenario).to_dataframe()
    columns = list(REFERENCE_COLUMNS)
    np.testing.assert_allclose(table[columns], rows[columns], rtol=2e-5)


def test_one_step_equals_the_papers_formula_written_out():
    kappa = 0.5 + 0.1 * (r + endosomes.partner.size)
    start, alpha = sp.exp(-r - a * r), sp.exp(-((r - a) ** 2)) / 10
    recycling, speed = sp.sqrt(1 + r * a) * (1 + r) / 9, sp.cos(r + a) - 0.3
    degradation = sp.Piecewise((a, r > 1.2), (0.1, True))
    processes = [
        es.Fusion(endosomes, rate=kappa, oversize="block"),
        es.Endocytosis(endosomes, source=membrane, density=alpha * M),
        es.Recycling(endosomes, to=membrane, rate=recycling),
        es.Degradation(endosomes, rate=degradation),
        es.Reaction(0, a, rate=speed),
        es.Reaction(0, M, rate=1 - M**2),
    ]
    model = es.Model("all terms", processes, {endosomes: start, M: 2})
    rows, columns, dr, da, dt = 4, 3, 0.75, 2 / 3, 0.01
    solver = es.PaperScheme({r: rows, a: es.Axis(columns, 2)}, dt)
    result = es.Simulation(model, [dt], solver).run()

    def integrals(expression):
        g, out = sp.lambdify((a, r), expression, "math"), np.zeros((rows, columns))
        for i, j in np.ndindex(out.shape):
            cuts = np.unique(np.clip([0, 1.2, 3], i * dr, (i + 1) * dr))
            out[i, j] = sum(
                dblquad(g, *cuts[n : n + 2], j * da, (j + 1) * da)[0] for n in range(len(cuts) - 1)
            )
        return out

    f, velocity = integrals(start) / (dr * da), sp.lambdify((r, a), speed)
    new = f + dt / (dr * da) * (2 * integrals(alpha) - f * integrals(recycling + degradation))
    padded = np.pad(f, ((0, 0), (1, 1)))
    for i, j in np.ndindex(f.shape):
        for n, m in product(range(i + 1), range(j + 1)):
            new[i, j] += dt * dr * da * (0.5 + 0.1 * i * dr) * f[n, m] * f[i - n, j - m] / 2
        for n, m in product(range(rows - i), range(columns - j)):
            new[i, j] -= dt * dr * da * (0.5 + 0.1 * (i + n) * dr) * f[i, j] * f[n, m]
        for face, sign in ((j, 1), (j + 1, -1)):
            w = (velocity(i * dr, face * da) + velocity((i + 1) * dr, face * da)) / 2
            new[i, j] += sign * dt / da * w * padded[i, face if w >= 0 else face + 1]
    exchange = (f * integrals(a * recycling)).sum() - 2 * integrals(a * alpha).sum()
    np.testing.assert_allclose(result.density(endosomes)[0], new, rtol=1e-8)
    assert (float(result[M][0]) - 2) / dt == pytest.approx(-3 + exchange, rel=1e-8)


def test_one_dimension_equals_the_flux_form_of_the_papers_remark():
    file = model_file("size_only")
    solver = es.PaperScheme({file["r"]: 20}, dt=0.05)
    result = es.Simulation(file["model"], [0, 0.05], solver).run({"influx": 0, "gamma": 0})
    f, new = result.density("endosomes").values
    h, left = 0.25, 0.25 * np.arange(20)
    flux = [
        h**2 * sum(left[n] * f[n] * f[i - n : 20 - n].sum() for n in range(i)) for i in range(21)
    ]
    np.testing.assert_allclose(left * new, left * f - 0.05 * np.diff(flux) / h, atol=1e-15)


def test_the_fft_equals_the_direct_sums():
    simulation = printed("trafficking", [5.0])
    parameters = np.array([value for _, value in sorted(simulation.model.values("B2AR").items())])
    fast, direct = (
        paper_runner(simulation.solver, simulation.model, direct=direct)(
            parameters, np.array([5.0]), lambda _: None
        )
        .populations[0]
        .counts
        for direct in (False, True)
    )
    np.testing.assert_allclose(fast, direct, rtol=0, atol=1e-13 * direct.max())


def test_an_output_between_steps_is_interpolated_and_leaves_the_run_alone():
    values = es.Simulation(WELL_MIXED, [0.25, 0.3, 0.33], es.PaperScheme({}, 0.1)).run()["M"]
    assert values.values == pytest.approx([0.81 * 0.95, 0.729, 0.729 * 0.97], rel=1e-12)
    assert printed("camp", times=30).run()["count"].shape == (121,)


def test_events_and_short_pulses_cut_a_step():
    pulse = sp.Piecewise((100, (es.t > 0.42) & (es.t < 0.43)), (0, True))
    processes = [es.Reaction(0, M, rate=pulse), es.Event(at=0.75, set={M: 3 * M})]
    simulation = es.Simulation(
        es.Model("dosed", processes), [0.5, 0.75, 1], es.PaperScheme({}, 0.2)
    )
    assert simulation.run()[M].values == pytest.approx([1, 3, 3])


def test_a_step_that_makes_the_density_negative_names_one_that_works():
    with pytest.raises(es.SolverError, match="density of 'endosomes' negative") as error:
        printed("trafficking", dt=1).run("B2AR")
    step = advised_step(error)
    assert step > 0.03
    assert printed("trafficking", dt=step).run("B2AR").density("endosomes").min() > -1e-15


@pytest.mark.parametrize(
    ("values", "symptom"), [({"k": 15}, "negative"), ({"k": 21, "made": 21.001}, "unstable")]
)
def test_a_step_too_long_for_an_amount_names_one_that_works(values, symptom):
    with pytest.raises(es.SolverError, match=symptom) as error:
        es.Simulation(WELL_MIXED, 1, es.PaperScheme({}, 0.1)).run(values)
    result = es.Simulation(WELL_MIXED, 1, es.PaperScheme({}, advised_step(error))).run(values)
    assert float(result["M"][-1]) == pytest.approx(values.get("made", 0) / values["k"], abs=1e-4)


def test_an_amount_that_the_model_overdraws_is_a_warning():
    with pytest.warns(es.AccuracyWarning, match=r"went below 0 at t = 0\.25"):
        es.Simulation(WELL_MIXED, 1, es.PaperScheme({}, 0.1)).run({"k": 0, "drain": 4})


def test_the_ledger_shows_what_left_edges_lose():
    result = printed("trafficking", [0.1]).run("LHR-H2")
    first = result.ledger("receptor").iloc[0]
    # Half of the new endosomes count as 133, and half as 200.
    assert first["residual"] == pytest.approx(-first["Endocytosis(endosomes)"] / 6, rel=1e-3)


def test_outflow_through_the_top_is_reported():
    with pytest.warns(es.AccuracyWarning, match=r"out of the grid through endosomes\[cAMP\] = 30"):
        printed("camp", [18]).run("PTH-7D-H2")


def test_new_members_past_the_grid_are_dropped_and_reported():
    model = es.Model("wide", [es.Endocytosis(endosomes, rate=1, size=es.Uniform(0, 4))])
    with pytest.warns(es.AccuracyWarning, match="drops the members"):
        result = es.Simulation(model, [1], es.PaperScheme({r: 6}, 0.5)).run()
    assert result.density(endosomes)[0].values == pytest.approx(0.25)


@pytest.mark.parametrize(
    ("process", "grid", "message"),
    [
        (es.Fission(endosomes, rate=1), {r: 5}, "has no fission"),
        (es.Growth(endosomes, rate=1), {r: 5}, "has no growth"),
        (es.Reaction(0, a, rate=1), {r: 5}, r"no axis for endosomes\[cargo\]"),
        (es.Reaction(0, a, rate=1), {r: 5, a: 5}, "no upper bound"),
        (es.Reaction(0, a, rate=1 / r), {r: 5, a: es.Axis(5, 1)}, "no finite value"),
        (es.Degradation(endosomes, rate=1 - r), {r: 5}, "negative"),
    ],
)
def test_what_the_scheme_cannot_take(process, grid, message):
    model = es.Model("other", [process], {endosomes: es.Cohort(1, size=1)})
    with pytest.raises(es.ModelError, match=message):
        es.Simulation(model, 1, es.PaperScheme(grid, 0.01)).run()


def test_endless_work_is_refused():
    with pytest.raises(es.SolverError, match="the limit is"):
        es.Simulation(WELL_MIXED, 1000, es.PaperScheme({}, 1e-9)).run()
