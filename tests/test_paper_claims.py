"""The paper's qualitative claims, and two findings about it, in its scheme and converged."""

from functools import cache

import numpy as np
import pytest

import endosim as es
from benchmarks.paper import refinement
from benchmarks.paper.__main__ import main
from tests.support import model_file, with_oversize

pytestmark = pytest.mark.filterwarnings("ignore::endosim.AccuracyWarning")
both_solvers = pytest.mark.parametrize("printed", [True, False], ids=["printed", "converged"])
PRINTED = {"trafficking": (2000, 0.1), "camp": (30, 0.03)}


@cache
def run(name, scenario, printed, oversize="block"):
    file, (upper, step) = model_file(name), PRINTED[name]
    grid = {file["r"]: 30, file["a"]: es.Axis(30, upper)}
    solver = es.PaperScheme(grid, step) if printed else es.Moments()
    model = with_oversize(file["model"], oversize)
    return file["simulation"].replace(model=model, solver=solver).run(scenario)


def last_size(scenario, *settings):
    return float(run("trafficking", scenario, *settings)["mean_size"][-1])


@both_solvers
@pytest.mark.parametrize("scenario", ["LHR-H1", "LHR-H2"])
def test_b2ar_internalises_more_than_lhr(printed, scenario):
    b2ar, lhr = (run("trafficking", each, printed) for each in ("B2AR", scenario))
    # Converged and under H2, LHR catches up just before the end: the reference table has that too.
    until = 29 if scenario == "LHR-H2" and not printed else 30
    assert (b2ar["internalised"] > lhr["internalised"]).sel(time=slice(0.1, until)).all()
    assert (b2ar["membrane"] < lhr["membrane"])[1:].all()


@both_solvers
def test_b2ar_has_far_larger_endosomes_under_h2_alone(printed):
    assert last_size("B2AR", printed) > 2.5 * last_size("LHR-H2", printed)
    assert last_size("B2AR", printed) < 1.2 * last_size("LHR-H1", printed)


@both_solvers
@pytest.mark.parametrize("scenario", ["PTH-7D-H1", "PTH-7D-H2"])
def test_endosomal_camp_of_pth_7d_is_convex_then_concave(printed, scenario):
    bends = np.sign(np.diff(run("camp", scenario, printed)["endosomal_total"][::5], 2))
    assert (bends[0], bends[-1]) == (1, -1)
    assert np.count_nonzero(np.diff(bends)) == 1


@both_solvers
def test_nothing_fuses_with_the_printed_start(printed):
    result = run("trafficking", "printed-M0", printed)
    assert result["count"].max() < 2e-6
    # Left edges count half of the new endosomes as 133.
    assert result["mean_size"][1:].values == pytest.approx(500 / 3 if printed else 200, rel=2e-3)


def test_the_size_of_b2ar_rests_on_the_truncation():
    assert last_size("B2AR", False, "remove") < last_size("B2AR", False) / 3
    assert last_size("B2AR", False, "remove") == pytest.approx(
        last_size("LHR-H2", False, "remove"), rel=0.02
    )


def test_the_command_draws_its_figures_and_writes_its_claims(tmp_path, monkeypatch):
    monkeypatch.setattr(refinement, "LEVELS", 4)
    main(["convergence", "--out", str(tmp_path)])
    assert len(list(tmp_path.glob("paper-*.png"))) == 2
    assert "| One step of 0.0005 tests the scheme |" in (tmp_path / "claims.md").read_text()
