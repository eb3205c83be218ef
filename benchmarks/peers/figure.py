"""Error against time, with a panel for each problem."""

from pathlib import Path

from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from benchmarks.peers.ladder import Rung
from benchmarks.peers.problems import Problem
from endosim.results.plots import style

PATH = Path(__file__).parents[2] / "docs" / "figures" / "error-against-time.png"
_MARKERS = "oxsD^v"


def draw(measured: dict[Problem, dict[str, list[Rung]]], solvers: list[str]) -> None:
    with style.styled():
        figure, panels = style.panels(len(measured), columns=2)
        lines = {}
        for axes, (problem, ladders) in zip(panels, measured.items(), strict=True):
            target = axes.axhline(problem.target, color="0.55", linestyle=":", linewidth=1)
            for name, ladder in ladders.items():
                number = solvers.index(name)
                (lines[name],) = axes.loglog(
                    [1e3 * rung.seconds for rung in ladder],
                    [rung.error for rung in ladder],
                    marker=_MARKERS[number],
                    markersize=4,
                    **style.line(number),
                )
            axes.set(title=problem.title, xlabel="time (ms)", ylabel="relative L¹ error of x·f")
            axes.margins(0.08)
            for axis in (axes.xaxis, axes.yaxis):
                low, high = axis.get_view_interval()
                axis.set_major_locator(LogLocator(subs=(1, 3) if high < 500 * low else (1,)))
                axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
                axis.set_minor_formatter(NullFormatter())
        handles = [*(lines[name] for name in solvers), target]
        style.legend(figure, handles, [*solvers, "target error"], ncols=3)
        PATH.parent.mkdir(parents=True, exist_ok=True)
        style.save_figure(figure, PATH)
