"""Installs endosim as a user would, far from the checkout, then starts a model and runs it.

    python -m benchmarks.install [PYTHON ...]

For each interpreter it makes two clean environments, one from a wheel and one from the checkout's
git URL, which gives the last commit. Dependencies come from pip's usual index.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


def main(interpreters: Sequence[str] = ()) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        _call(Path(scratch), sys.executable, "-m", "pip", "wheel", "--no-deps", ROOT)
        (wheel,) = Path(scratch).glob("*.whl")
        for python in interpreters or [sys.executable]:
            for kind, source in (("wheel", wheel), ("git URL", f"git+{ROOT.as_uri()}")):
                with tempfile.TemporaryDirectory() as folder:
                    print(f"{kind}: {_try(python, source, Path(folder))}", flush=True)


def _try(python: str, source: Path | str, folder: Path) -> str:
    programs = folder / "venv" / ("Scripts" if os.name == "nt" else "bin")
    _call(folder, python, "-m", "venv", "venv")
    _call(folder, programs / "python", "-m", "pip", "install", "--no-compile", source)
    _call(folder, programs / "endosim", "new", "copy", "--from", "trafficking")
    _call(folder, programs / "endosim", "new", "mine")
    seconds = []
    for _ in range(2):
        start = time.perf_counter()
        _call(folder, programs / "endosim", "run", "mine.py")
        seconds.append(time.perf_counter() - start)
    if "<math" not in (folder / "results/mine/report.html").read_text("utf-8"):
        raise SystemExit("the report has no typeset equations")
    version = _call(folder, programs / "python", "--version").strip()
    return f"works on {version}; the first run takes {seconds[0] / seconds[1]:.1f} times the second"


def _call(folder: Path, *command: Path | str) -> str:
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    environment["ENDOSIM_CACHE_DIR"] = str(folder / "cache")
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(f"{' '.join(map(str, command))} failed:\n{done.stdout}{done.stderr}")
    return done.stdout


if __name__ == "__main__":
    main(sys.argv[1:])
