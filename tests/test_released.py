"""Every name, argument, flag and file of version 0.1.0 still works.

Users' scripts look like this file. Add to it, but change nothing here to make a test pass.
"""

import json
import runpy
import shlex
import shutil
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import sympy as sp
import xarray as xr
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from typer.testing import CliRunner

import endosim as es
from endosim.cli import app, main
from tests.released import decay, stored
from tests.released.vesicles import (
    M,
    a,
    births,
    count,
    inside,
    membrane,
    model,
    r,
    receptor,
    simulation,
    vesicles,
)

pytestmark = pytest.mark.filterwarnings("ignore::endosim.AccuracyWarning")

NAMES = """AccuracyWarning Axis Cohort Compartment Conversion Count DataError Degradation
Endocytosis EndosimError Event Exponential Expression FiniteVolume Fission Fusion Growth Log10Noise
LogNormal Mean Model ModelError Moments Normal NormalNoise PaperScheme Parameter Poisson Population
Process Reaction Recycling Result Simulation SolverError Species Std Stochastic Total Uniform
__version__ convergence fit load_result read_sbml sensitivities stability_bound steady_state sweep t
write_sbml"""

late = es.Population("late", max_size=40)
TIMES = np.array([1.0, 2.0])


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def by_name(function, /, **arguments):
    return lambda **keyword_only: function(**arguments, **keyword_only)


def by_position(function, /, **arguments):
    return lambda **keyword_only: function(*arguments.values(), **keyword_only)


@pytest.fixture(params=[by_name, by_position])
def call(request):
    """call(function, arguments in their released order)(keyword-only arguments)."""
    return request.param


@cache
def run(solver=simulation.solver):
    return simulation.replace(solver=solver).run("fast")


def test_names():
    assert set(NAMES.split()) <= set(es.__all__) <= set(dir(es))
    assert all(getattr(es, name) is not None for name in NAMES.split())
    assert isinstance(es.__version__, str)


def test_errors():
    for error in (es.ModelError, es.SolverError, es.DataError):
        assert issubclass(error, es.EndosimError)
    assert issubclass(es.AccuracyWarning, UserWarning)
    with pytest.raises(es.ModelError) as caught:
        run()["nothing"]
    assert isinstance(caught.value, KeyError)
    with pytest.raises(es.DataError):
        es.load_result(decay.__file__)
    with pytest.raises(es.SolverError):
        es.steady_state(es.Simulation(es.Model("rise", [es.Reaction(0, M, rate=1)]), 1))
    with pytest.warns(es.AccuracyWarning):
        assert simulation.replace(solver=stored.SOLVERS["warnings"]).run().warnings


# The language

GRID = {r: es.Axis(20), a: es.Axis(10, 100)}
DECLARATIONS = [
    (es.Compartment, {"name": "cell"}),
    (es.Population, {"name": "early", "max_size": 2, "unit": "um^2"}),
    (es.Species, {"name": "ligand", "discrete": True, "unit": "molecule"}),
    (es.Parameter, {"name": "k", "value": 2, "description": "a rate", "unit": "1/s"}),
    (es.Normal, {"mean": 5, "sd": 1}),
    (es.LogNormal, {"median": 5, "sigma": 1}),
    (es.Exponential, {"mean": 5}),
    (es.Uniform, {"low": 1, "high": 5}),
    (es.Poisson, {"mean": 5}),
    (es.Cohort, {"count": 5, "size": es.Normal(5, 1), "cargo": {receptor: es.Poisson(2)}}),
    (es.Axis, {"cells": 20, "upper": 5}),
    (es.FiniteVolume, {"grid": GRID, "rtol": 1e-4}),
    (es.Moments, {"grid": {r: es.Axis(20)}, "rtol": 1e-4, "closure": "mean_field"}),
    (es.PaperScheme, {"grid": GRID, "dt": 0.1}),
    (es.Stochastic, {"runs": 3, "seed": 4, "scale": 5, "rtol": 1e-4, "workers": 2}),
    (es.NormalNoise, {"sd": 2}),
    (es.Log10Noise, {"sd": 2}),
    (es.Simulation, {"model": model, "times": (1, 2), "solver": es.Moments()}),
]
BIRTH = {"population": vesicles, "source": membrane}
PROCESSES = [
    (es.Endocytosis, BIRTH | {"rate": 2, "size": es.Normal(5, 1), "cargo": {receptor: 3}}),
    (es.Endocytosis, BIRTH | {"rate": None, "size": None, "cargo": {}, "density": sp.exp(-r - a)}),
    (es.Fusion, {"population": vesicles, "rate": 2, "oversize": "remove", "into": late}),
    (es.Fission, {"population": vesicles, "rate": 2, "share": es.Uniform(0.25, 0.75)}),
    (es.Recycling, {"population": vesicles, "to": membrane, "rate": 2}),
    (es.Degradation, {"population": vesicles, "rate": 2}),
    (es.Conversion, {"population": vesicles, "to": late, "rate": 2}),
    (es.Growth, {"population": vesicles, "rate": 2}),
    (es.Reaction, {"reactants": M, "products": a, "rate": 2}),
    (es.Reaction, {"reactants": M, "products": a, "rate": None, "k": 2}),
    (es.Event, {"at": 2, "set": {M: 3}}),
]


@pytest.mark.parametrize(("kind", "arguments"), DECLARATIONS + PROCESSES)
def test_declarations(kind, arguments):
    name = {"name": "named"} if issubclass(kind, es.Process) else {}
    made = by_name(kind, **arguments)(**name)
    assert made == by_position(kind, **arguments)(**name)
    for key, value in (arguments | name).items():
        assert getattr(made, key) == value
        if kind is not es.Parameter:
            assert made.replace(**{key: value}) == made


def test_defaults():
    assert es.FiniteVolume() == es.FiniteVolume({}, 1e-5)
    assert es.Moments() == es.Moments({}, 1e-5, None)
    assert es.Stochastic() == es.Stochastic(1, None, 1, 1e-6, None)
    assert es.Axis(5) == es.Axis(5, None)
    assert es.Population("early") == es.Population("early", None, None)
    assert es.Species("ligand") == es.Species("ligand", False, None)
    assert es.Parameter("k", 1) == es.Parameter("k", 1, "", None)
    assert es.Cohort(5) == es.Cohort(5, None, {})
    assert es.Fission(vesicles, 1) == es.Fission(vesicles, 1, es.Uniform(0, 1))
    assert es.Fusion(vesicles, 1) == es.Fusion(vesicles, 1, None, None)
    assert (es.NormalNoise().sd, es.Log10Noise().sd) == (None, None)
    assert 101 <= len(es.Simulation(decay.model, 30).run().times) <= 201


def test_aggregates(call):
    assert call(es.Count, population=vesicles)() == es.Count(vesicles)
    for kind in (es.Total, es.Mean, es.Std):
        assert call(kind, expression=a)() == kind(a)


def test_every_process_and_law_acts():
    class Exit(es.Process):
        population: es.Population
        rate: es.Expression

        def parts(self):
            return [es.Degradation(self.population, self.rate)]

    partners = vesicles.partner.size * vesicles.partner[receptor]
    everything = es.Model(
        "everything",
        [
            es.Endocytosis(vesicles, None, 2 * es.t, es.LogNormal(1, 0.1), {receptor: 2}),
            es.Fusion(vesicles, 1e-9 * r * a * partners),
            es.Fission(vesicles, 0.5),
            es.Conversion(vesicles, late, 0.25),
            Exit(vesicles, 0.25),
            es.Growth(late, -late.size),
            es.Reaction(M, 0, k=1),
            es.Event(1.5, {M: 2 * M}),
        ],
        {M: 1, vesicles: [es.Cohort(4, es.Exponential(1), {receptor: es.Poisson(2)})]},
    )
    result = es.Simulation(everything, TIMES, es.Stochastic(1, 1, 5000)).run()
    assert_allclose(result[es.Count(vesicles)].mean("run"), 4 + TIMES**2, rtol=0.05)
    assert_allclose(result[es.Count(late)].mean("run"), TIMES + TIMES**3 / 12, rtol=0.05)
    assert_allclose(result[M].mean("run"), [1, 2] * np.exp(-TIMES), rtol=1e-3)


def test_model(call):
    made = call(
        es.Model,
        name="vesicles",
        processes=model.processes,
        initial=model.initial,
        observables=model.observables,
        scenarios=model.scenarios,
        time_unit="min",
    )()
    assert made.time_unit == "min"
    assert made.replace(time_unit=None) == model
    assert model.parameters["births"] == births
    assert (dict(model.species), dict(model.compartments), dict(model.populations)) == (
        {"receptor": receptor},
        {"membrane": membrane},
        {"vesicles": vesicles},
    )
    assert list(model.process_names) == ["Endocytosis(vesicles)", "Fusion(vesicles)", "recycling"]
    assert model.values() == {"births": 10, "leaving": 1}
    assert call(model.values, changes="fast")()["births"] == 20
    for values in ("fast", {"births": 20}, {births: 20}):
        assert call(model.with_values, values=values)().values()["births"] == 20
    assert "leaving" not in model.without("recycling", "Fusion(vesicles)").parameters

    more = call(
        model.extend,
        processes=[es.Growth(vesicles, 1)],
        initial={M: 5},
        observables={"surface": M},
        scenarios={"none": {births: 0}},
    )()
    assert (len(more.processes), more.initial[M], more.observables["surface"]) == (4, 5, M)
    assert more.values("none")["births"] == 0

    assert call(es.Model.from_json, text=model.to_json())() == model
    Path("copy.py").write_text(model.to_python(), encoding="utf-8")
    assert runpy.run_path("copy.py")["model"] == model
    assert "vesicles" in model._repr_html_()


def test_equations(call):
    equations = model.equations()
    assert isinstance(equations[0], sp.Eq)
    assert {"Equations", "Start", "Observables"} <= set(equations.sections)
    assert len(equations.explicit) == 2
    assert "recycling" in equations.text()
    assert "recycling" in str(equations)
    assert r"\partial" in equations.latex()
    assert len(equations.latex_lines()) == len(equations)
    assert equations.legend
    assert len(equations.parameters) == 2
    assert "births" in call(equations.latex_symbol, name="births")()


def test_sbml(call):
    pytest.importorskip("libsbml")
    call(es.write_sbml, model=decay.model, path="decay.xml")()
    assert "left" in es.read_sbml("decay.xml").observables
    read = call(es.read_sbml, path="decay.xml", places={"cell": vesicles})(
        species={"B": receptor}, sizes={"cell": r}, without=[], discrete=True
    )
    assert list(read.populations) == ["vesicles"]
    assert "receptor" in read.species
    assert read.species["left"].discrete
    assert not es.read_sbml("decay.xml", without=["decay"]).processes


# Runs and results


@pytest.mark.parametrize(
    ("solver", "error"),
    [
        (None, 5e-3),
        (es.Moments(closure="mean_field"), 5e-3),
        (stored.SOLVERS["finite_volume"], 5e-3),
        (stored.SOLVERS["paper_scheme"], 0.02),
        (es.Stochastic(runs=2, seed=1, scale=500, rtol=1e-4, workers=2), 0.05),
    ],
)
def test_solvers(solver, error):
    found = run(solver)["count"]
    assert_allclose(found.mean("run") if "run" in found.dims else found, count(TIMES, 20), error)


def test_result(call):
    done = []
    result = call(simulation.run, values="fast")(progress=done.append)
    assert done[-1] == pytest.approx(1)
    assert isinstance(result, es.Result)
    assert (result.model, result.solver, result.scenario) == (model, simulation.solver, "fast")
    assert (result.values["births"], result.version) == (20, es.__version__)
    assert (list(result.times), result.approximate) == ([1, 2], False)
    assert all(isinstance(warning, str) for warning in result.warnings)
    assert result.grid[r] == es.Axis(81, 40)
    assert {"steps", "implicit_steps", "rejected_steps", "evaluations"} <= set(result.statistics)

    assert "count" in result
    assert list(result) == list(result.dataset) == ["count", "inside", "std"]
    assert_allclose(result["inside"], inside(TIMES, 20), rtol=1e-3)
    assert_allclose(result[M + es.Total(a)], 1000)
    assert_allclose(result["births"], 20)
    assert_allclose(result.to_dataframe()["count"], count(TIMES, 20), rtol=1e-3)
    assert "count" in result._repr_html_()

    density = call(result.density, population=vesicles, bins=None)()
    assert_allclose(density.integrate("size"), result["count"])
    profile = call(result.profile, expression=a, bins=None)()
    assert_allclose(profile.integrate("size"), result["inside"])
    ledger = call(result.ledger, species=receptor)()
    assert_allclose(ledger["present"], 1000)
    assert_allclose(ledger["residual"], 0, atol=1e-8)
    assert "recycling" in ledger.attrs["roles"]
    assert_allclose(result.ledger(r)["present"], result[es.Total(r)])

    call(result.save, path="result.nc")()
    assert call(es.load_result, path="result.nc")().dataset.equals(result.dataset)
    result.save("result.csv")
    assert list(pd.read_csv("result.csv")) == ["scenario", "time", "count", "inside", "std"]


def test_stochastic_result(call):
    result = run(stored.SOLVERS["stochastic"])
    assert {"events", "rejections"} <= set(result.statistics)
    table = call(result.members, population=vesicles)()
    assert list(table) == ["run", "time", "size", "receptor"]
    assert len(table) == pytest.approx(10 * result["count"].sum())
    for bins in (8, {"size": 8}, {"size": list(range(0, 41, 5))}):
        assert call(result.density, population="vesicles", bins=bins)().sizes["size"] == 8
    assert call(result.profile, expression=a, bins=8)().sizes["size"] == 8


def test_plot():
    assert isinstance(run().plot(run(), observables=["count"], labels=["one", "two"]), Figure)


# Analysis


def test_steady_state(call):
    steady = call(es.steady_state, simulation=simulation, values="fast")()
    assert list(steady.times) == [np.inf]
    assert_allclose(steady["count"], count(np.inf, 20), rtol=1e-3)


def test_stability_bound(call):
    processes = [
        es.Endocytosis(late, rate=births, size=es.Uniform(1, 3)),
        es.Fusion(late, 0.02),
        es.Degradation(late, 2),
    ]
    bound = call(es.stability_bound, model=es.Model("sizes", processes), values={"births": 20})()
    assert bound.holds
    assert bound.reason in str(bound)
    found = bound.max_fusion, bound.influx, bound.min_removal, bound.max_count, bound.rate
    assert found == pytest.approx((0.02, 20, 2, 10, 1.4), rel=1e-3)


def test_convergence(call):
    study = call(es.convergence, simulation=simulation, values="fast", levels=4)(keep_dt=False)
    assert len(study.grids) == 4
    assert_allclose(study.result["count"], count(TIMES, 20), rtol=1e-3)
    assert study.errors["std"].iloc[0] < 0.1
    assert study.orders["std"].iloc[-1] > 1.5
    assert "norm 0" in study.orders
    assert study.uncertainty["count"] < 1e-3
    assert study.digits["count"] >= 3
    assert "std" in str(study)
    assert isinstance(study.plot(), Figure)


def test_convergence_with_a_fixed_step():
    coarse = simulation.replace(solver=es.PaperScheme(GRID, 0.1))
    assert es.convergence(coarse, levels=2, keep_dt=True).errors["count"].iloc[0] < 1e-3


def test_sensitivities(call):
    with ThreadPoolExecutor(1) as pool:
        for where in ({"executor": pool}, {"workers": 1}):
            slopes = call(es.sensitivities, simulation=decay.simulation, names=["k"], values="much")
            found = slopes(**where)["left"].sel(parameter="k")
            assert_allclose(found, -20 * TIMES * np.exp(-TIMES / 2), rtol=1e-3)


def test_sweep(call):
    rates = [0.5, 1]
    expected = 20 * np.exp(-np.outer(rates, TIMES))
    with ThreadPoolExecutor(1) as pool:
        sweep = call(es.sweep, simulation=decay.simulation, parameters={"k": rates}, executor=pool)
        swept = sweep(values="much", out="sweep.nc", progress=False)
    assert_allclose(swept["left"], expected, rtol=1e-5)
    assert_allclose(xr.load_dataset("sweep.nc")["left"], expected, rtol=1e-5)
    assert list(swept["error"].values) == list(swept["warnings"].values) == ["", ""]
    table = [{"k": k, "scenario": "much"} for k in rates]
    for points in (table, pd.DataFrame(table)):
        swept = es.sweep(decay.simulation, points, workers=1)
        assert_allclose(swept["left"].transpose("point", "time"), expected, rtol=1e-5)


@pytest.fixture
def workbook():
    """Exact data for k = 0.3, on the second of two sheets."""
    t = np.array([1, 2, 4])
    data = pd.concat(
        pd.DataFrame({"scenario": name, "time": t, "left": start * np.exp(-0.3 * t)})
        for name, start in (("little", 10), ("much", 20))
    )
    with pd.ExcelWriter("data.xlsx") as book:
        data.assign(left=1.0).to_excel(book, sheet_name="other", index=False)
        data.to_excel(book, sheet_name="decay", index=False)
    return data


def test_fit(call, workbook):
    with ThreadPoolExecutor(1) as pool:
        fit = call(
            es.fit,
            simulation=decay.simulation,
            data="data.xlsx",
            parameters={"k": (0.1, 1), "start": (1, 100)},
            noise={"left": es.NormalNoise(0.1)},
            starts=2,
            seed=1,
            executor=pool,
        )(values={"k": 0.4}, per_scenario=["start"], profile=["k"], sheet="decay", progress=False)
    expected = {"k": 0.3, "start[little]": 10, "start[much]": 20}
    assert dict(fit.values) == pytest.approx(expected, rel=1e-3)
    assert fit.intervals["k"][0] < 0.3 < fit.intervals["k"][1]
    assert (dict(fit.undetermined), dict(fit.estimated_sd), list(fit.warnings)) == ({}, {}, [])
    assert fit.chi2 < 1e-3
    assert fit.aic == pytest.approx(6 * np.log(2 * np.pi * 0.01) + 6, abs=0.01)
    assert (len(fit.residuals), len(fit.starts), len(fit.to_dataframe())) == (6, 2, 3)
    assert list(fit.profiles) == ["k"]
    assert "start[much]" in str(fit)
    assert_allclose(call(fit.run, scenario="much")()["left"], 20 * np.exp(-0.3 * TIMES), 1e-3)
    assert isinstance(fit.plot(), Figure)
    assert isinstance(fit.plot_profiles(), Figure)


def test_fit_to_a_dataframe(workbook):
    fit = es.fit(decay.simulation, workbook, {"k": (0.1, 1)}, es.Log10Noise(0.02), workers=1)
    assert fit.values["k"] == pytest.approx(0.3, rel=1e-3)
    assert len(fit.starts) == 4


# The command line


@pytest.fixture
def endosim():
    shutil.copy(decay.__file__, "decay.py")

    def invoke(line, status=0):
        outcome = CliRunner().invoke(app, shlex.split(line), catch_exceptions=False)
        assert outcome.exit_code == status, outcome.output
        return outcome.output

    return invoke


def files(folder):
    return {path.name for path in Path(folder).iterdir()}


def test_command_itself(endosim):
    assert es.__version__ in endosim("--version")
    assert endosim("-h") == endosim("--help")
    endosim("run missing.py", status=1)
    endosim("run decay.py --no-such-flag", status=2)
    with pytest.raises(SystemExit, match="0"):
        main(["--version"])


def test_command_new(endosim):
    endosim("new mine")
    assert isinstance(runpy.run_path("mine.py")["model"], es.Model)
    for name in (
        *("trafficking", "camp", "size_only", "gpcr", "cargo_network", "epo_receptor"),
        *("nested_birth_death", "coagulation_fragmentation"),
    ):
        endosim(f"new my_{name} --from {name}")
        assert "es.Model(" in Path(f"my_{name}.py").read_text(encoding="utf-8")


def test_command_run(endosim):
    endosim("run decay.py --scenario much --set k=0.25 --until 4 --out here")
    assert files("here") >= {
        "much.nc",
        "observables.csv",
        "figure.png",
        "figure.pdf",
        "report.html",
    }
    assert es.load_result("here/much.nc")["left"].sel(time=4) == pytest.approx(20 / np.e, rel=1e-5)


def test_command_show(endosim):
    text = endosim("show decay.py --scenario much --set k=0.125")
    assert "0.125" in text
    assert "20" in text
    assert r"\frac" in endosim("show decay.py --latex")


def test_command_convert(endosim):
    endosim("convert decay.py decay.json")
    assert es.Model.from_json(Path("decay.json").read_bytes()) == decay.model
    endosim("convert decay.json decay.py", status=1)
    endosim("convert decay.json decay.py --force")
    assert runpy.run_path("decay.py")["model"] == decay.model
    pytest.importorskip("libsbml")
    endosim("convert decay.py decay.xml")
    assert "decay" in endosim("show decay.xml")


def test_command_check(endosim):
    shutil.copy(stored.FOLDER / "vesicles.py", ".")
    text = endosim("check vesicles.py --scenario fast --set births=30 --until 1 --levels 3")
    assert f"{count(1, 30):.3g}"[:2] in next(line for line in text.splitlines() if "count" in line)


def test_command_sweep(endosim):
    endosim(
        "sweep decay.py --vary k=0.25:1:3:log --scenario much --set start=5 --until 4 --workers 1 "
        "--out here"
    )
    assert files("here") >= {"sweep.nc", "sweep.csv", "sweep.png"}
    left = xr.load_dataset("here/sweep.nc")["left"].sel(time=4).squeeze()
    assert_allclose(left, 5 * np.exp([-1, -2, -4]), rtol=1e-5)


def test_command_fit(endosim, workbook):
    endosim(
        "fit decay.py data.xlsx --sheet decay --fit k=0.1:1 --fit start=1:100 --per-scenario start "
        "--noise left=normal:0.1 --profile --starts 1 --seed 1 --set k=0.4 --workers 1 --out here"
    )
    tables = {"fit.csv", "fit-residuals.csv", "fit-profiles.csv"}
    assert files("here") >= {"fit.txt", "fit.png", "fit-profiles.png", *tables}
    assert pd.read_csv("here/fit.csv", index_col=0)["value"]["k"] == pytest.approx(0.3, rel=1e-3)


def test_commands_on_a_scheduler(endosim, workbook):
    distributed = pytest.importorskip("distributed")
    Path("points.csv").write_text("k\n0.5\n1\n")
    workbook.query("scenario == 'much'").drop(columns="scenario").to_csv("data.csv", index=False)
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "processes": False}
    with distributed.LocalCluster(n_workers=1, protocol="tcp", **local) as cluster:
        flag = f"--scheduler {cluster.scheduler_address}"
        endosim(f"sweep decay.py --table points.csv {flag}")
        endosim(f"fit decay.py data.csv --fit k=0.1:1 --scenario much --noise log10:0.02 {flag}")
    left = pd.read_csv("results/decay/sweep.csv").query("time == 2")["left"]
    assert_allclose(left, 10 * np.exp([-1, -2]), rtol=1e-5)
    fitted = pd.read_csv("results/decay/fit.csv", index_col=0)["value"]
    assert fitted["k"] == pytest.approx(0.3, rel=1e-3)


# Files that the released version wrote


def test_stored_model():
    assert es.Model.from_json((stored.FOLDER / "vesicles.json").read_bytes()) == model


@pytest.mark.parametrize("name", stored.SOLVERS)
def test_stored_results(name, endosim):
    recorded = json.loads((stored.FOLDER / "recorded.json").read_text())[name]
    path = shutil.copy(stored.FOLDER / f"{name}.nc", "old.nc")
    assert "recycling" in endosim(f"show {path}")
    es.load_result(path).save("new.nc")
    for result in map(es.load_result, (path, "new.nc")):
        assert (result.model, result.solver) == (model, stored.SOLVERS[name])
        assert (result.scenario, result.values) == ("fast", model.values("fast"))
        assert list(result.times) == ([np.inf] if name == "steady" else [1, 2])
        assert list(result.warnings) == recorded["warnings"]
        assert result.statistics == recorded["statistics"]
        found = stored.numbers(result)
        for key, expected in recorded["numbers"].items():
            assert_allclose(found[key], expected, rtol=1e-9, atol=1e-9, err_msg=key)
    assert es.load_result(path).version == "0.1.0"


def test_stored_half_of_a_sweep():
    partial = Path(shutil.copy(stored.FOLDER / "sweep.nc.partial", "."))
    # The mark shows that finished points are read, not run again.
    partial.write_text(partial.read_text().replace('"warnings": ""', '"warnings": "kept"', 1))
    swept = es.sweep(simulation, stored.SWEPT, out="sweep.nc", workers=1)
    assert list(swept["warnings"].values[:2]) == ["kept", ""]
    assert_allclose(swept["count"], [count(TIMES, x) for x in stored.SWEPT["births"]], rtol=1e-3)
