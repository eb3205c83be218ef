"""Figures 7 and 8: receptor trafficking under the hypotheses H1 and H2."""

import numpy as np

import endosim as es
from benchmarks.paper.report import SOLVERS, Report, as_printed, colours, judge_step, model_file
from endosim.results.plots import style

HYPOTHESES = {"H1": ("LHR-H1", "B2AR"), "H2": ("LHR-H2", "B2AR")}
RECEPTORS = colours("LHR", "B2AR")
Runs = dict[str, es.Result]


def redo(report: Report) -> None:
    file = model_file("trafficking")
    model, r, a = file["model"], file["r"], file["a"]
    removing = model.replace(
        processes=[
            x.replace(oversize="remove") if isinstance(x, es.Fusion) else x for x in model.processes
        ]
    )
    printed = es.Simulation(model, 30, es.PaperScheme({r: 30, a: es.Axis(30, 2000)}, dt=0.1))
    fine = es.Simulation(model, 30, es.Moments({r: 4097}))
    with as_printed():
        paper, converged, untruncated = (
            {scenario: simulation.run(scenario) for scenario in model.scenarios}
            for simulation in (printed, fine, fine.replace(model=removing))
        )
    for number, (hypothesis, scenarios) in enumerate(HYPOTHESES.items()):
        figure, (size, share, removed) = style.panels(3)
        for scenario, colour in zip(scenarios, RECEPTORS.values(), strict=True):
            times = paper[scenario].times
            for runs, look in zip((paper, converged), SOLVERS.values(), strict=True):
                size.plot(times, runs[scenario]["mean_size"], **look, **colour)
                share.plot(times, runs[scenario]["internalised"], **look, **colour)
            removed.plot(times, untruncated[scenario]["mean_size"], **colour)
            for axes, runs in ((size, converged), (removed, untruncated)):
                mean, spread = runs[scenario]["mean_size"], runs[scenario]["std_size"]
                axes.fill_between(times, mean - spread, mean + spread, alpha=0.12, lw=0, **colour)
                axes.set(xlabel="time", ylim=(0, 2200))
        size.set(title=f"{hypothesis}: mean size ± one deviation")
        share.set(title="share of receptors internalised", xlabel="time")
        removed.set(title='mean size with oversize="remove"')
        report.figure(f"{7 + number:02}-trafficking-{hypothesis}", figure, RECEPTORS | SOLVERS)
    _judge(report, paper, converged, untruncated)
    _judge_scheme(report, paper, converged)
    _judge_refinement(report, printed, float(converged["B2AR"]["internalised"][-1]))
    judge_step(report, "trafficking", printed)


def _last(runs: Runs, name: str) -> np.ndarray:
    """For LHR under H1, LHR under H2, and B2AR."""
    return np.array([float(runs[each][name][-1]) for each in ("LHR-H1", "LHR-H2", "B2AR")])


def _judge(report: Report, paper: Runs, converged: Runs, untruncated: Runs) -> None:
    def both(name: str, form: str, *places: int) -> str:
        one, other = (
            " against ".join(format(_last(runs, name)[place], form) for place in places)
            for runs in (paper, converged)
        )
        return f"{one} ({other})"

    share, size, spread = (_last(converged, x) for x in ("internalised", "mean_size", "std_size"))
    report.claim(
        "Under H1, B2AR is internalised more than LHR",
        both("internalised", ".1%", 2, 0),
        share[2] > share[0],
    )
    lead = converged["B2AR"]["internalised"] - converged["LHR-H2"]["internalised"]
    report.claim(
        "Under H2, B2AR is internalised more than LHR, up to the end",
        f"{both('internalised', '.1%', 2, 1)}; converged, B2AR leads until "
        f"t = {float(lead.time[lead > 0].max()):g}",
        share[2] > share[1],
    )
    report.claim(
        "Under H1, B2AR's endosomes are not much larger than LHR's",
        f"mean size {both('mean_size', '.0f', 2, 0)}",
        size[2] < 1.5 * size[0],
    )
    report.claim(
        "Under H2 they are far larger",
        f"mean size {both('mean_size', '.0f', 2, 1)}",
        size[2] > 2 * size[1],
    )
    report.claim(
        "The spread in size is smaller under H2 than under H1",
        f"LHR's deviation is {both('std_size', '.0f', 1, 0)}; over the mean it is "
        f"{spread[1] / size[1]:.2f} against {spread[0] / size[0]:.2f}; B2AR's does not change",
        spread[1] < spread[0],
    )
    growth = converged["LHR-H2"]["mean_size"].sel(time=[20, 25, 30]).values
    report.claim(
        "Under H2, LHR's size reaches a plateau, as in the experiment",
        "converged mean size {:.0f}, {:.0f} and {:.0f} at t = 20, 25 and 30".format(*growth),
        growth[2] < 1.05 * growth[1],
    )
    free = _last(untruncated, "mean_size")
    report.claim(
        "B2AR's large endosomes come from the model, and not from its truncation",
        f'with `oversize="remove"` the mean size is {free[2]:.0f}, against '
        f"{free[1]:.0f} for LHR (H2)",
        free[2] > 2 * free[1],
    )
    few = paper["printed-M0"], converged["printed-M0"]
    report.claim(
        "The printed M₀ = 7.2×10⁻⁴ gives these results",
        f"{float(few[1]['count'][-1]):.1e} endosomes; the mean size stays at "
        f"{float(few[0]['mean_size'][-1]):.0f} ({float(few[1]['mean_size'][-1]):.0f})",
        float(few[1]["mean_size"][-1]) > 210,
    )


def _judge_scheme(report: Report, paper: Runs, converged: Runs) -> None:
    size, share = (
        _last(paper, x)[1] / _last(converged, x)[1] - 1 for x in ("mean_size", "internalised")
    )
    report.claim(
        "The printed grid resolves trafficking",
        f"LHR (H2) is off by {size:+.0%} in mean size and {share:+.0%} in internalised receptor",
        max(abs(size), abs(share)) < 0.05,
    )
    lost = [float(run.ledger("receptor")["residual"].iloc[-1]) / -7.2e4 for run in paper.values()]
    report.claim(
        "Receptors are conserved between the membrane and the endosomes",
        f"the scheme loses {lost[1]:.1%} of them for LHR (H2), and {lost[2]:.1%} for B2AR",
        max(lost) < 1e-6,
    )


def _judge_refinement(report: Report, printed: es.Simulation, converged: float) -> None:
    shares = []
    for cells, step in ((30, 0.1), (60, 0.1), (120, 0.1), (240, 0.05)):
        solver = es.PaperScheme(dict.fromkeys(printed.solver.grid, es.Axis(cells, 2000)), step)
        with as_printed():
            result = printed.replace(solver=solver, times=[30]).run("B2AR")
        shares.append(result["internalised"].item())
    report.claim(
        "A finer grid brings the scheme nearer to the solution",
        "B2AR's internalised share is {:.0%}, {:.0%}, {:.0%} and {:.0%} on 30², 60², 120² and 240² "
        "cells; converged, {:.0%}".format(*shares, converged),
        bool((np.diff(np.abs(np.array(shares) - converged)) < 0).all()),
    )
