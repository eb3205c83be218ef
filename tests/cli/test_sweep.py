import numpy as np
import pandas as pd
import pytest
import xarray as xr
from typer.testing import CliRunner

from endosim.cli import app
from tests.analysis.small_models import decay


@pytest.fixture
def sweep(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "decay.json").write_text(decay.model.to_json())
    return lambda line: CliRunner().invoke(app, f"sweep decay.json --until 2 {line}")


def test_a_grid_goes_to_a_file_a_table_and_a_figure(sweep, tmp_path):
    line = "--vary gain=0.1:10:3:log --scenario slow --scenario fast --set start=1"
    assert sweep(line).exit_code == 0
    folder = tmp_path / "results" / "decay"
    left = xr.load_dataset(folder / "sweep.nc")["left"].sel(time=2, gain=10)
    np.testing.assert_allclose(left, 10 * np.exp([-0.2, -4]), rtol=1e-6)
    table = pd.read_csv(folder / "sweep.csv").query("scenario == 'slow'")
    np.testing.assert_allclose(table["left"], table["gain"] * np.exp(-table["time"] / 10), 1e-6)
    assert (folder / "sweep.png").read_bytes().startswith(b"\x89PNG")
    assert "other points" in sweep("--vary gain=1,2 --set start=1").output


def test_a_table_runs_on_a_dask_scheduler(sweep, tmp_path):
    distributed = pytest.importorskip("distributed")
    (tmp_path / "sets.csv").write_text("k,scenario\n1,slow\n0.5,fast\n")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "processes": False}
    with distributed.LocalCluster(n_workers=1, protocol="tcp", **options) as cluster:
        done = sweep(f"--table sets.csv --scheduler {cluster.scheduler_address} --out .")
        assert cluster.scheduler.n_tasks == 2
    assert done.exit_code == 0
    left = pd.read_csv(tmp_path / "sweep.csv").query("time == 2").set_index("k")["left"]
    assert dict(left) == pytest.approx({1: 10 * np.exp(-2), 0.5: 20 * np.exp(-1)}, rel=1e-6)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "say what to sweep"),
        ("--vary k", "takes a name"),
        ("--vary k=1:2", "FIRST:LAST:COUNT"),
        ("--vary k=0:1:5:log", "ends above 0"),
        ("--vary k=0:1:99999999999", "count from 2 to"),
        ("--vary k=1 --vary k=2", "twice"),
        ("--vary gian=1", "Did you mean 'gain'"),
    ],
)
def test_mistakes(sweep, line, message):
    done = sweep(line)
    assert done.exit_code == 1
    assert message in done.output
