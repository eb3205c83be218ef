"""`python -m benchmarks.paper [PART ...] [--out DIR]`, or `make paper`."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from benchmarks.paper import long_time, pure_fusion, refinement, signalling, trafficking
from benchmarks.paper.report import Report
from endosim.results.plots.style import styled

PARTS = {
    "moments": pure_fusion.redo,
    "convergence": refinement.redo,
    "long-time": long_time.redo,
    "trafficking": trafficking.redo,
    "camp": signalling.redo,
}


def main(arguments: Sequence[str] = ()) -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.paper")
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}")
    parser.add_argument("--out", type=Path, default=Path("results/paper"), metavar="DIR")
    options = parser.parse_args(arguments)
    for unknown in set(options.parts) - PARTS.keys():
        parser.error(f"there is no part named {unknown!r}; choose from {', '.join(PARTS)}")
    report = Report(options.out)
    with styled():
        for name in options.parts or PARTS:
            print(f"\n{name}", flush=True)
            PARTS[name](report)
    print(f"\nThe figures and claims.md are in {options.out}")


if __name__ == "__main__":
    main(sys.argv[1:])
