"""The code cache, seen from separate processes."""

import os
import subprocess
import sys
from unittest import mock

import numpy as np
import pytest
from numba.core import event

import endosim as es
from endosim.native import cache

SCRIPT = """
import sys
from unittest import mock
import numpy as np
from numba.core import event
from endosim.native import assembly, cache
from endosim.native.function import Code, Function

cache.__version__ = sys.argv[2]
body = assembly.Body()
product = body.arithmetic("fmul", assembly.constant(float(sys.argv[1])), body.slot(0))
with (
    event.install_recorder("numba:run_pass") as passes,
    mock.patch.object(cache, "write_entry", wraps=cache.write_entry) as written,
):
    code = Code()
    code.load(assembly.module([body.returning(product)], []))
    print(Function(code, 0, ())(np.array([7.0])), bool(passes.buffer or written.called))
"""


def start(folder, factor=2, version="1"):
    # Skipping the package's own imports makes each process several times quicker.
    preamble = (
        "import sys, types; package = sys.modules['endosim'] = types.ModuleType('endosim'); "
        f"package.__path__ = {list(es.__path__)!r}"
    )
    command = [sys.executable, "-c", preamble + SCRIPT, str(factor), version]
    environment = os.environ | {"ENDOSIM_CACHE_DIR": str(folder)}
    return subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True)


def finish(process):
    """The value, and whether anything was compiled."""
    value, compiled = process.communicate()[0].split()
    return float(value), compiled == "True"


def test_eight_processes_fill_a_missing_folder_and_the_next_compiles_nothing(tmp_path):
    folder = tmp_path / "not" / "there"
    assert {finish(process)[0] for process in [start(folder) for _ in range(8)]} == {14}
    assert finish(start(folder)) == (14, False)
    assert finish(start(folder, factor=3)) == (21, True)
    assert finish(start(folder, version="2")) == (14, True)
    for entry in folder.iterdir():
        entry.write_bytes(entry.read_bytes()[:-100])
    assert finish(start(folder)) == (14, True)
    assert finish(start(folder)) == (14, False)


def test_a_change_to_a_callee_in_another_file_is_seen(tmp_path):
    (tmp_path / "caller.py").write_text(
        "from endosim.callee import value\nfrom endosim.native.jit import compiled\n"
        "@compiled\ndef run(): return value()"
    )
    script = (
        "import sys, types; package = sys.modules['endosim'] = types.ModuleType('endosim'); "
        f"package.__path__ = {[*es.__path__, str(tmp_path)]!r}; "
        "from endosim.caller import run; print(run())"
    )
    environment = os.environ | {"ENDOSIM_CACHE_DIR": str(tmp_path / "cache")}
    for value in (1, 2):
        (tmp_path / "callee.py").write_text(
            f"from endosim.native.inner import inner\n@inner\ndef value(): return {value}"
        )
        printed = subprocess.check_output([sys.executable, "-B", "-c", script], env=environment)
        assert int(printed) == value


def test_a_folder_that_cannot_be_written(tmp_path):
    (tmp_path / "file").touch()
    assert finish(start(tmp_path / "file" / "cache")) == (14, True)


def test_the_default_folder_is_the_users(monkeypatch, tmp_path):
    monkeypatch.delenv("ENDOSIM_CACHE_DIR", raising=False)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert "endosim" in cache.cache_folder().parts


def test_new_values_compile_nothing_and_models_keep_their_own():
    amount = es.Compartment("medium")[es.Species("ligand")]

    def simulation(value):
        decay = es.Reaction(amount, 0, k=es.Parameter("k", value))
        return es.Simulation(es.Model("decay", [decay], {amount: 1}, {"left": amount}), [1])

    slow, fast = simulation(1), simulation(2)
    slow.run()
    with (
        event.install_recorder("numba:run_pass") as passes,
        mock.patch.object(cache, "read_entry") as looked_up,
    ):
        found = [slow.run({"k": 3}), fast.run(), slow.run()]
    assert not passes.buffer and not looked_up.called
    assert [x["left"].item() for x in found] == pytest.approx(np.exp([-3, -2, -1]))


def test_a_first_run_says_so_once_and_compiles_only_what_it_uses(tmp_path):
    script = """
import gc, endosim as es
from numba.core import event
thresholds, drops = gc.get_threshold(), es.Population("drops", max_size=2)
model = es.Model("loss", [es.Degradation(drops, 1)], {drops: es.Cohort(1, size=es.Uniform(0, 1))})
with event.install_recorder("numba:compile") as compiled:
    es.Simulation(model, 1).run()
print(*{each.data["dispatcher"].py_func.__module__ for _, each in compiled.buffer})
assert gc.get_threshold() == thresholds
"""
    environment = os.environ | {"ENDOSIM_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-c", script]
    first, second = (
        subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
        for _ in range(2)
    )
    assert first.stderr.count("is compiling") == 1 and str(tmp_path) in first.stderr
    assert "sink" in first.stdout
    assert not any(part in first.stdout for part in ("fusion", "split", "advection", "stochastic"))
    assert (second.stdout.strip(), second.stderr) == ("", "")
