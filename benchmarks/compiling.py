"""How the time to declare and compile a model grows with it. Its values are illustrative."""

import os
import tempfile
import time
from collections.abc import Callable
from unittest import mock

import endosim as es
from benchmarks.timing import report
from endosim.compiler.for_grids import compile_gridded
from endosim.compiler.lowering import lower

_CELL = es.Compartment("cell")


def _network(processes: int) -> es.Model:
    """A ring of bindings and saturating conversions, with a third as many species."""
    count = processes // 3
    amounts = [_CELL[es.Species(f"S{number} of {count}")] for number in range(count)]
    reactions = []
    for number, amount in enumerate(amounts):
        on, off, most = (es.Parameter(f"{name}{number}", 1) for name in ("on", "off", "most"))
        partner, product = amounts[number - 1], amounts[number - 5]
        reactions += [
            es.Reaction(amount + partner, product, k=on),
            es.Reaction(product, amount + partner, k=off),
            es.Reaction(amount, partner, rate=most * amount / (1 + amount + product)),
        ]
    return es.Model("network", reactions)


def _cascade(steps: int) -> es.Model:
    signal = amount = _CELL[es.Species(f"signal of {steps}")]
    for step in range(steps):
        signal = es.Parameter(f"V{step}", 2) * signal / (es.Parameter(f"K{step}", 0.3) + signal)
    return es.Model("cascade", [es.Reaction(amount, 0, rate=signal)])


def _seconds(model_of: Callable[[int], es.Model], size: int) -> float:
    start = time.process_time()
    compile_gridded(lower(model_of(size)))
    return time.process_time() - start


def main() -> None:
    with (
        tempfile.TemporaryDirectory() as cache,
        mock.patch.dict(os.environ, ENDOSIM_CACHE_DIR=cache),
    ):
        for what, model_of, sizes in (
            ("processes", _network, (30, 150, 600)),
            ("nested steps", _cascade, (2, 8, 16)),
        ):
            # The first pays for what SymPy and LLVM set up on first use.
            _, small, large = (_seconds(model_of, size) for size in sizes)
            growth = sizes[2] / sizes[1]
            measured = f"{large / small:.1f} times as long ({large:.2f} s, {small:.2f} s)"
            title = f"{sizes[2]} {what} over {sizes[1]}"
            report(title, measured, f"about {growth:g}", large / small <= 1.3 * growth)


if __name__ == "__main__":
    main()
