"""Small models with known answers, and results of every kind, each made once."""

from functools import cache

import numpy as np
from scipy.stats import norm

import endosim as es

membrane = es.Compartment("membrane")
endosomes = es.Population("endosomes", max_size=10)
receptor = es.Species("receptor")
influx, removal = es.Parameter("influx", 20), es.Parameter("removal", 1)
r, a, M = endosomes.size, endosomes[receptor], membrane[receptor]
TIMES = np.linspace(0, 2, 21)

# Members come and go unchanged, so the density is the count times that of a new member.
turnover = es.Model(
    "turnover",
    [
        es.Endocytosis(
            endosomes, rate=influx, size=es.Normal(5, 1), cargo={receptor: es.Normal(4 * r, 2)}
        ),
        es.Recycling(endosomes, to=membrane, rate=removal),
    ],
    observables={"count": es.Count(endosomes), "total": es.Total(a), "membrane": M},
    scenarios={"base": {}, "fast": {"removal": 2}},
)

# Names that a page, a spreadsheet, a folder or Matplotlib could take for something else.
AWKWARD = ("<b>x</b>", "=1+1", "../x", "_hidden", r"$\frac$", "β2AR", "endosim", "[red]a b")
_amount = es.Compartment("<i>place</i>")[es.Species("<script>s</script>")]
_rate = es.Parameter("<u>k</u>", 0.5, "<img src=x onerror=alert(1)>")
awkward = es.Model(
    "</title><b>x</b>",
    [es.Reaction(_amount, 0, k=_rate, name="<em>decay</em>")],
    initial={_amount: 1},
    observables={name: (number + 1) * _amount for number, name in enumerate(AWKWARD)},
    scenarios={name: {_rate.name: number + 1} for number, name in enumerate(AWKWARD[:5])},
)

SOLVERS = {
    "grid": es.FiniteVolume({r: 81, a: es.Axis(61, upper=60)}),
    "moments": es.Moments({r: 81}),
    "members": es.Stochastic(runs=8, seed=1, scale=20),
}


def count(times, removal=1):
    return 20 * (1 - np.exp(-removal * np.asarray(times))) / removal


def size_density(sizes, time=2, removal=1):
    return count(time, removal) * norm.pdf(sizes, 5, 1)


@cache
def result(kind, scenario="base"):
    """A result of `turnover` by one of `SOLVERS`, or of another kind of model."""
    if kind in SOLVERS:
        return es.Simulation(turnover, TIMES, SOLVERS[kind]).run(scenario)
    if kind == "steady":
        return es.steady_state(es.Simulation(turnover.replace(**_SETTLING), 1, SOLVERS["moments"]))
    models = {"awkward": lambda: awkward, "two populations": _two_populations, "units": _with_units}
    return es.Simulation(models[kind](), TIMES).run()


_SETTLING = {"processes": [*turnover.processes, es.Reaction(M, 0, k=1)]}


def _two_populations():
    """No size and no observables: one population has contents alone, and the other nothing."""
    vesicles, pits = es.Population("vesicles"), es.Population("pits")
    return es.Model(
        "two populations",
        [
            es.Endocytosis(vesicles, rate=influx, cargo={receptor: es.Normal(20, 3)}),
            es.Recycling(vesicles, to=membrane, rate=1),
            es.Endocytosis(pits, rate=3),
        ],
    )


def _with_units():
    sized = es.Population("endosomes", max_size=10, unit="um**3")
    amount = membrane[es.Species("receptor", unit="nmol")]
    return es.Model(
        "with units",
        [
            es.Endocytosis(sized, rate=20, size=es.Normal(5, 1)),
            es.Reaction(amount, 0, k=es.Parameter("k", 1, unit="1/minute")),
        ],
        initial={amount: 1},
        observables={"left": amount, "mean_size": es.Mean(sized.size)},
        time_unit="minutes",
    )
