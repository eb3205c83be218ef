"""Figures 4 and 5: the two convergence studies, as printed and at a late time."""

import endosim as es
from benchmarks.paper.problems import general, pure_fusion, square_grid
from benchmarks.paper.report import CONVERGED, PAPER, Report, as_printed, colours
from endosim.analysis.convergence.convergence_study import Convergence
from endosim.results.plots import style

LEVELS = 9
"""From 6² cells to 1536². The paper goes on to 12288²."""
NORMS = ("0", "1r", "1a", "2r", "2a", "2ra")
TIMES = {"t = 0.0005, one step": (0.0005, 0.0005), "t = 1": (1.0, 0.05)}
"""The end, and the paper's scheme's step."""
SCHEMES = {"paper's scheme": PAPER, "FiniteVolume": CONVERGED}


def redo(report: Report) -> None:
    cases = {"04-convergence-fusion": pure_fusion(3), "05-convergence-general": general(3)}
    for (name, model), case in zip(cases.items(), ("pure fusion", "general case"), strict=True):
        figure, panels = style.panels(6)
        figure.set_figheight(4.6)
        orders = []
        for (end, step), colour in zip(TIMES.values(), colours(*TIMES).values(), strict=True):
            studies = _paper_study(model, end, step), _finite_volume_study(model, end)
            for study, look in zip(studies, SCHEMES.values(), strict=True):
                widths = [0.5 / 2**level for level in range(len(study.errors))]
                for axes, norm in zip(panels, NORMS, strict=True):
                    axes.loglog(widths, study.errors[f"norm {norm}"], marker=".", **look, **colour)
                    axes.set(title=f"norm {norm}")
                orders.append(study.orders[[f"norm {norm}" for norm in NORMS]].iloc[-1])
        figure.supxlabel("cell width h", fontsize="medium")
        figure.supylabel("relative error against the finest grid", fontsize="medium")
        report.figure(name, figure, colours(*TIMES) | SCHEMES)
        spans = [f"{order.min():.2f} to {order.max():.2f}" for order in orders]
        report.claim(
            f"The scheme is of order 1 ({case})",
            f"in the six norms, {spans[0]} after one step and {spans[2]} at t = 1 "
            f"(FiniteVolume: {spans[1]} and {spans[3]})",
            all((abs(order - 1) < 0.1).all() for order in orders[::2]),
        )
    _judge_one_step(report)


def _judge_one_step(report: Report) -> None:
    model = pure_fusion(3)
    fusing, still = (
        _study(model, 0.0005, es.PaperScheme(square_grid(model, 6), 0.0005), 6, {"K0": rate})
        for rate in (0.5, 0)
    )
    change = (fusing.errors / still.errors - 1).filter(like="norm").abs().max(axis=None)
    report.claim(
        "One step of 0.0005 tests the scheme",
        f"with no fusion at all, the errors are the same to {change:.2%}",
        change > 0.1,
    )


def _finite_volume_study(model: es.Model, end: float) -> Convergence:
    """It is far more accurate, so it stops a level earlier."""
    return _study(model, end, es.FiniteVolume(square_grid(model, 7), rtol=1e-4), LEVELS - 1)


def _paper_study(model: es.Model, end: float, step: float) -> Convergence:
    return _study(model, end, es.PaperScheme(square_grid(model, 6), step), LEVELS)


def _study(
    model: es.Model,
    end: float,
    solver: es.PaperScheme | es.FiniteVolume,
    levels: int,
    values: dict[str, float] | None = None,
) -> Convergence:
    with as_printed():
        simulation = es.Simulation(model, [end], solver)
        return es.convergence(simulation, values, levels, keep_dt=True)
