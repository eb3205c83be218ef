"""Figures 9 and 10: cAMP at the membrane and in endosomes, under the hypotheses H1 and H2."""

import numpy as np
import xarray as xr

import endosim as es
from benchmarks.paper.report import SOLVERS, Report, as_printed, colours, judge_step, model_file
from endosim.results.plots import style

LIGANDS = colours("LA-PTH", "PTH 7D")
PLACES = {"endosomal_total": "in endosomes", "membrane": "at the membrane", "total": "in all"}
Pair = list[es.Result]
"""The runs for LA-PTH and for PTH 7D."""


def redo(report: Report) -> None:
    file = model_file("camp")
    model, r, a = file["model"], file["r"], file["a"]
    printed = es.Simulation(model, 20, es.PaperScheme({r: 30, a: es.Axis(30, 30)}, dt=0.03))
    fine = es.Simulation(model, 20, es.Moments({r: 4097}))
    for number, hypothesis in enumerate(("H1", "H2")):
        scenarios = f"LA-PTH-{hypothesis}", f"PTH-7D-{hypothesis}"
        with as_printed():
            paper, converged = (list(map(each.run, scenarios)) for each in (printed, fine))
        figure, panels = style.panels(3)
        for axes, (place, title) in zip(panels, PLACES.items(), strict=True):
            for pair, look in zip((paper, converged), SOLVERS.values(), strict=True):
                for result, colour in zip(pair, LIGANDS.values(), strict=True):
                    axes.plot(result.times, result[place], **look, **colour)
            axes.set(title=f"{hypothesis}: cAMP {title}", xlabel="time")
        report.figure(f"{9 + number:02}-camp-{hypothesis}", figure, LIGANDS | SOLVERS)
        _judge(report, hypothesis, paper, converged)
    _judge_threshold(report, printed)
    judge_step(report, "cAMP", printed)


def _judge(report: Report, hypothesis: str, paper: Pair, converged: Pair) -> None:
    def last(pair: Pair, place: str) -> list[float]:
        return [float(result[place][-1]) for result in pair]

    def both(place: str) -> str:
        return "{:.2f} against {:.2f} ({:.2f} against {:.2f})".format(
            *last(paper, place), *last(converged, place)
        )

    inside, outside, total = (last(converged, place) for place in PLACES)
    report.claim(
        f"{hypothesis}: LA-PTH makes more at the membrane, and PTH 7D more in endosomes",
        f"membrane {both('membrane')}; endosomes {both('endosomal_total')}",
        outside[0] > outside[1] and inside[0] < inside[1],
    )
    report.claim(
        f"{hypothesis}: the two totals are of similar size",
        both("total"),
        0.5 < total[0] / total[1] < 2,
    )
    rises = [
        [float(x["total"][-1] / x["total"].sel(time=15)) - 1 for x in pair]
        for pair in (paper, converged)
    ]
    report.claim(
        f"{hypothesis}: by t = 20 LA-PTH has settled, while PTH 7D still rises",
        "from t = 15 the totals rise by {:.1%} against {:.1%} ({:.1%} against {:.1%})".format(
            *rises[0], *rises[1]
        ),
        rises[1][1] > 2 * rises[1][0],
    )
    turns = [_steepest(pair[1]["endosomal_total"]) for pair in (paper, converged)]
    report.claim(
        f"{hypothesis}: PTH 7D's endosomal cAMP is convex, then concave",
        "it is steepest at t = {:.1f} ({:.1f})".format(*turns),
        1 < turns[1] < 19,
    )
    turns = [_steepest(pair[0]["endosomal_total"]) for pair in (paper, converged)]
    bend = np.diff(converged[0]["total"], 2).max()
    report.claim(
        f"{hypothesis}: LA-PTH's total cAMP is concave throughout",
        f"its largest second difference is {bend:.0e}; its endosomal part alone is convex until "
        "t = {:.1f} ({:.1f})".format(*turns),
        bend <= 0,
    )


def _judge_threshold(report: Report, printed: es.Simulation) -> None:
    changes = []
    for scenario in ("LA-PTH-H1", "LA-PTH-H2", "PTH-7D-H1", "PTH-7D-H2"):
        with as_printed():
            low, high = (
                float(
                    printed.run(printed.model.values(scenario) | {"r_bar": x})["endosomal_total"][
                        -1
                    ]
                )
                for x in (300, 1000)
            )
        changes.append(high / low - 1)
    report.claim(
        "The threshold r̄, which is not given, does not matter",
        "from 300 to 1000 it moves endosomal cAMP by {:.0%} (H1) and {:.0%} (H2) for LA-PTH, "
        "and by {:.0%} and {:.0%} for PTH 7D".format(*changes),
        max(map(abs, changes)) < 0.05,
    )


def _steepest(values: xr.DataArray) -> float:
    return float(values.differentiate("time").idxmax())
