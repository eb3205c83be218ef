"""Each tutorial runs as a script, and opens as a notebook."""

import os
import shutil
import subprocess
import sys

import jupytext
import pytest

from tests.support import ROOT

each_tutorial = pytest.mark.parametrize(
    "path", sorted(ROOT.glob("tutorials/[0-9]*.py")), ids=lambda path: path.stem
)


@each_tutorial
def test_it_runs(path, tmp_path):
    for folder in ("models", "tutorials"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    done = subprocess.run(
        [sys.executable, "-W", "error", f"tutorials/{path.name}"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(ROOT), "PYTHONIOENCODING": "utf-8"},
        capture_output=True,
        encoding="utf-8",
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout


@each_tutorial
def test_it_opens_as_a_notebook(path):
    notebook = jupytext.read(path)
    assert notebook.metadata["jupytext"]["text_representation"]["format_name"] == "percent"
    title, *cells = notebook.cells
    assert (title.cell_type, title.source[:2]) == ("markdown", "# ")
    for cell in cells:
        if cell.cell_type == "code":
            compile(cell.source, path.name, "exec")
