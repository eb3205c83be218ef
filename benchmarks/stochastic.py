"""The cost of a stochastic event as members grow in number, and one large run from end to end."""

import sympy as sp

import endosim as es
from benchmarks.timing import best_time, report

members = es.Population("members")
x, y = members.size, members[es.Species("cargo")]
EVENTS = 2e6


def seconds_per_event(kernel: sp.Expr, count: int) -> float:
    """In a steady state, where a source and removal keep about `count` members."""
    processes = [
        es.Endocytosis(members, rate=2, size=es.Exponential(0.5)),
        es.Fusion(members, rate=kernel),
        es.Degradation(members, rate=1.5),
    ]
    model = es.Model("steady", processes, {members: es.Cohort(1, size=es.Exponential(0.5))})
    simulation = es.Simulation(model, [EVENTS / (4 * count)], es.Stochastic(seed=1, scale=count))
    return best_time(simulation.run) / simulation.run().statistics["events"]


def main() -> None:
    # An additive kernel of half the strength, since fusion must not outrun removal.
    for name, kernel in (("constant", sp.S.One), ("additive", (x + members.partner.size) / 2)):
        few, many = (seconds_per_event(kernel, count) for count in (10**3, 10**5))
        measured = f"{many / few:.2f} times ({1e9 * few:.0f} ns and {1e9 * many:.0f} ns)"
        report(f"an event, {name} kernel, 1e5 over 1e3 members", measured, "2", many <= 2 * few)

    model = es.Model(
        "two coordinates",
        [es.Fusion(members, rate=1)],
        {members: sp.exp(-x - y)},
        {"count": es.Count(members)},
    )
    seconds = best_time(es.Simulation(model, [0, 10], es.Stochastic(seed=1, scale=2**18)).run)
    report("fusion of 2^18 members in 2D to t = 10", f"{seconds:.2f} s", "1 s", seconds < 1)


if __name__ == "__main__":
    main()
