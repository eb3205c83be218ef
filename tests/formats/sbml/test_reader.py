import math

import numpy as np
import pytest
from pytest import approx

import endosim as es
from tests.formats.sbml import pieces as p

TIMES = np.array([0, 0.5, 1, 2])
CELL = p.compartment()


def test_amounts_concentrations_and_species_that_reactions_leave_alone(tmp_path):
    result = p.run(
        tmp_path,
        TIMES,
        CELL,
        p.compartment("point", None, spatialDimensions=0),
        p.species("A", initialConcentration=3),
        p.species("B", initialConcentration=3, hasOnlySubstanceUnits=True),
        p.species("C", 6, "point"),
        p.species("fed", 8, boundaryCondition=True),
        p.species("fixed", 10, boundaryCondition=True, constant=True),
        p.species("D", 0),
        p.parameter("k", 100),
        *(p.reaction(f"J{x}", [x], [], f"k * {x}", {"k": 1}) for x in "ABC"),
        p.reaction("JD", ["fed"], ["D", "D", "fixed"], "fed * fixed * cell / k"),
    )
    assert result["A"].values == approx(6 * np.exp(-TIMES / 2))
    assert result["B"].values == approx(6 * np.exp(-TIMES))
    assert result["C"].values == approx(6 * np.exp(-TIMES))
    assert result["D"].values == approx(0.8 * TIMES)
    assert (result["fed"] == 8).all() and (result["fixed"] == 10).all()
    assert result.model.values() == {"cell": 2, "k": 100, "JA.k": 1, "JB.k": 1, "JC.k": 1}


def test_stoichiometry_of_every_kind(tmp_path):
    made = [
        p.reference("half", 0.5),
        p.reference("assigned", None, id="n"),
        p.reference("growing", 0, constant=False, id="g"),
        p.reference("negative", -2),
        "scaled",
    ]
    result = p.run(
        tmp_path,
        TIMES,
        CELL,
        *(p.species(name, 100) for name in ("half", "assigned", "growing", "negative")),
        p.species("scaled", 100, conversionFactor="five"),
        *(p.parameter(*each, True) for each in (("one", 1), ("five", 5))),
        p.start("n", "five / 2"),
        p.rate_rule("g", 1),
        p.reaction("J", ["half"], made, "n / 2.5"),
        conversionFactor="one",
    )
    for name, slope in {"half": -0.5, "assigned": 2.5, "negative": -2, "scaled": 5}.items():
        assert result[name].values == approx(100 + slope * TIMES)
    assert result["growing"].values == approx(100 + TIMES**2 / 2)
    assert len(result.model.without("J").processes) == 1


def test_level_2_with_its_defaults_and_stoichiometry_math(tmp_path):
    made = p.tag("speciesReference", p.tag("stoichiometryMath", p.math("2 * time")), species="B")
    own = p.tag("listOfParameters", p.tag("parameter", id="k", value=3))
    inner = p.tag("listOfReactants", p.tag("speciesReference", species="A"))
    inner += p.tag("listOfProducts", made) + p.tag("kineticLaw", p.math("k") + own)
    result = p.run(
        tmp_path,
        TIMES,
        p.tag("compartment", id="cell", size=2),
        *(p.tag("species", id=name, compartment="cell", initialAmount=9) for name in "AB"),
        p.tag("reaction", inner, id="J"),
        level=2,
    )
    assert result["A"].values == approx(9 - 3 * TIMES)
    assert result["B"].values == approx(9 + 3 * TIMES**2)


def test_rules_and_initial_assignments_in_any_order(tmp_path):
    result = p.run(
        tmp_path,
        TIMES,
        p.function("twice", "lambda(k, add(k, k))"),
        p.function("add", "lambda(x, y, x + y)"),
        p.compartment(size=7),
        *(p.species(name, 1) for name in ("A", "B", "mirror", "R")),
        *(p.parameter(name) for name in ("first", "flux", "slope", "slope0", "shadowed")),
        p.parameter("k", 2),
        p.parameter("clock", 1),
        p.start("first", "mirror + flux + time"),
        p.start("slope0", "rateOf(A)"),
        p.start("A", "twice(B)"),
        p.start("cell", "2 * k"),
        p.start("k", None),
        p.rule("mirror", "A + 1"),
        p.rule("flux", "J"),
        p.rule("slope", "rateOf(A) + rateOf(clock) + rateOf(k)"),
        p.rule("shadowed", "J2"),
        p.rate_rule("clock", "k"),
        p.rate_rule("R", "clock"),
        p.reaction("J", ["A"], [], "cell * A"),
        p.reaction("J2", [], [], "clock + rateOf(clock)", {"clock": 42}),
    )
    concentration = 0.5 * np.exp(-TIMES)
    expected = {
        "cell": 4,
        "A": 4 * concentration,
        "mirror": 4 * (concentration + 1),
        "first": 3.5,
        "flux": 4 * concentration,
        "slope": 2 - concentration,
        "slope0": -0.5,
        "shadowed": 42,
        "R": 1 + 4 * (TIMES + TIMES**2),
    }
    for name, values in expected.items():
        assert result[name].values == approx(values), name
    assert es.Simulation(result.model, TIMES).run({"k": 3})["cell"][0] == 6


def apply(operator, *operands):
    return f"<apply><{operator}/>{''.join(operands)}</apply>"


# With a = 7, b = -2 and z = 0.
FORMULAS = {
    **{apply(name): value for name, value in {"plus": 0, "times": 1, "and": 1, "or": 0}.items()},
    apply("xor"): 0,
    apply("plus", *["<ci>a</ci>"] * 1500): 10500,
    apply("log", "<ci>a</ci>"): math.log10(7),
    apply("root", "<ci>a</ci>"): 7**0.5,
    '<cn type="rational">1<sep/>4</cn>': 0.25,
    '<cn type="e-notation">1.1<sep/>-30</cn>': 1.1e-30,
    "lt(b, z, a) + 2 * lt(b, a, z) + 4 * eq(a, a, 7)": 5,
    "xor(a > 0, b < 0, z == 0) + 2 * implies(a < 0, b > 0) + 4 * !a + 8 * (a && b)": 11,
    "piecewise(1, z, 2, b, 3) + true": 3,
    "piecewise(1, piecewise(a > 0, b < 0, false), 5)": 1,
    "piecewise(1, a < 0)": math.nan,
    "piecewise(1, false)": math.nan,
    "piecewise(1, piecewise(a, b < 0) > 3, 2)": 1,
    "piecewise(1 / z, z > 0, 4)": 4,
    "quotient(a, b)": -3,
    "rem(a, b)": 1,
    "rem(-a, 2)": -1,
    "rem(-7, 2) + quotient(-7, 2)": -4,
    "max(a, b, 3) + min(a, b, 3) + max(a)": 12,
    "log(2, 8) + root(3, a + 1) + floor(log10(1000))": 8,
    "abs(b ^ (a - 4)) + abs(exp(1 / b))": 8 + math.exp(-0.5),
    "factorial(a - 3) + factorial(3) + ceil(b / 3) + floor(b / 3)": 29,
    "arccot(b) + arcsec(b) + arccoth(a)": math.atan(-0.5) + math.acos(-0.5) + math.atanh(1 / 7),
    "avogadro / 1e23 + pi + exponentiale": 6.02214179 + math.pi + math.e,
    "(-2) ^ 3 + 0 ^ 0": -7,
    "1 / 0": math.inf,
    "b / 0": -math.inf,
    "ln(0)": -math.inf,
    "10 ^ (10 ^ (10 ^ 10))": math.inf,
    "0 / 0": math.nan,
    "sqrt(-1)": math.nan,
    "INF - INF": math.nan,
    "(a < INF) + 2 * (a < NaN) + 4 * (a != NaN)": 5,
}


def test_all_of_mathml(tmp_path):
    constants = (p.parameter(*each) for each in {"a": 7, "b": -2, "z": 0}.items())
    results = (p.parameter(f"x{number}") for number in range(len(FORMULAS)))
    rules = (p.rule(f"x{number}", formula) for number, formula in enumerate(FORMULAS))
    result = p.run(tmp_path, [0], *constants, *results, *rules, p.parameter("big", "-INF"))
    for number, (formula, value) in enumerate(FORMULAS.items()):
        assert result[f"x{number}"].item() == approx(value, 1e-12, 0, nan_ok=True), formula
    assert result["big"].item() == -math.inf


def test_ids_that_results_reserve_get_an_underscore(tmp_path):
    result = p.run(
        tmp_path,
        [1],
        p.compartment("variables", 1),
        *(p.species(name, 1, "variables") for name in ("size", "run", "run_")),
        *(p.parameter(name, 2) for name in ("time", "t", "lambda")),
        p.rate_rule("t", "<ci>time</ci>"),
        p.reaction("present", [], ["size", "run"], "<ci>lambda</ci>"),
    )
    assert [result[name].item() for name in ("size", "run__", "run_", "t")] == approx([3, 3, 1, 4])
    assert result.model.parameters["time_"].value == 2


X = [CELL, p.species("A", 1), p.parameter("x", 1), p.parameter("y", 1)]
DOUBLINGS = [
    p.function(f"f{n}", f"lambda(u, sin(f{n - 1}(u)) * cos(f{n - 1}(u + 1)))") for n in range(1, 40)
]


@pytest.mark.parametrize(
    ("extra", "words"),
    [
        ([p.tag("algebraicRule", p.math("x - y"))], "algebraic rule"),
        ([p.tag("constraint", p.math("x > y"))], "constraint"),
        ([p.rule("x", "delay(A, 1)")], "rule of 'x'.* delay"),
        ([p.event("E", "time > 1", {"x": 2}, delay=1)], "delay on the event 'E'"),
        ([p.rate_rule("x", 1), p.event("E", "x > 2", {"y": 2})], "event 'E'.* state"),
        ([p.event("E", "sin(time) > 0", {"y": 2})], "event 'E'.* fixed time"),
        ([p.event("E", "time > (x + 8)^(x + 8)^((x + 8)^(x + 8))^9", {"y": 2})], "no real value"),
        ([p.event("E", "time > 1 / (x - 1)", {"y": 2})], "event 'E'"),
        ([p.compartment("v", 1, False), p.rate_rule("v", 1)], "compartment 'v' changes"),
        ([p.compartment("v", 1, False), p.rule("v", "1 + time")], "compartment 'v' changes"),
        ([p.compartment("v", 1, False), p.event("E", "time > 1", {"v": 2})], "'v' changes"),
        ([p.compartment("v", None), p.species("B", None, "v", initialConcentration=1)], "no size"),
        ([p.reaction("J", ["A"], [], None)], "'J' has no kinetic law"),
        ([p.reaction("J", [p.reference("A", None)], [], 1)], "stoichiometry of 'A'"),
        ([p.parameter("k"), p.rule("x", "k")], "'k' has no value"),
        ([p.species("B")], "'B' has no initial value"),
        ([p.species("B", "INF")], "'B' starts at"),
        ([p.rule("x", "nowhere")], "'nowhere'"),
        ([p.rule("x", "y"), p.rule("y", "x")], "in terms of itself"),
        ([p.rule("x", 1), p.rule("x", 2)], "more than one"),
        ([p.rule("x", 1), p.rate_rule("x", 2)], "in another way"),
        ([p.rate_rule("A", 1), p.reaction("J", ["A"], [], 1)], "both a rate rule and a reaction"),
        ([p.parameter("k", 1, True), p.rate_rule("k", 1)], "declared constant"),
        ([p.parameter("A", 1)], "declared twice"),
        ([p.reaction("J", ["Z"], [], 1)], "'Z'"),
        ([p.function("f", "lambda(u, f(u))"), p.rule("x", "f(1)")], "calls itself"),
        ([p.function("f", "lambda(u, u)"), p.rule("x", "f(1, 2)")], "wrong operands"),
        ([p.function("f0", "lambda(u, u)"), *DOUBLINGS, p.rule("x", "f39(y)")], "too large"),
        ([p.tag("species", id="B", compartment="cell")], "line .* not valid SBML"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_imported_exactly_is_refused_by_name(tmp_path, extra, words):
    with pytest.raises((es.ModelError, es.DataError), match=f"model.xml.*{words}"):
        es.read_sbml(p.saved(tmp_path, *X, *extra))


def test_a_fast_reaction_is_refused(tmp_path):
    file = p.saved(tmp_path, CELL, p.reaction("J", [], [], 1, fast=True), level=2)
    with pytest.raises(es.ModelError, match="fast reaction 'J'"):
        es.read_sbml(file)


def test_molecules_counted_in_items_are_discrete_and_react_in_both_directions(tmp_path):
    counted = {"substanceUnits": "item", "hasOnlySubstanceUnits": True}
    file = p.saved(
        tmp_path,
        CELL,
        *(p.species(name, 10, **counted) for name in ("A", "B", "P", "F")),
        p.species("M", 10),
        p.reaction("swap", ["A"], ["B"], "cell * (3 * A - B)", reversible=True),
        p.reaction("pair", [p.reference("P", 2)], [], "P * (P - 1)", reversible=True),
        p.reaction("part", [p.reference("F", 0.5)], [], "F"),
    )
    for discrete, expected in ((None, "ABP"), (True, "ABMP"), (False, "")):
        kinds = es.read_sbml(file, discrete=discrete).species
        assert "".join(sorted(name for name in kinds if kinds[name].discrete)) == expected
    model = es.read_sbml(file)
    assert model.process_names[:3] == ("swap", "swap: backward", "pair")
    size, (A, B) = model.parameters["cell"], (model.observables[name] for name in "AB")
    assert [process.rate for process in model.processes[:2]] == [3 * size * A, size * B]


def test_a_stochastic_run_of_a_reversible_reaction_has_binomial_noise(tmp_path):
    counted = {"substanceUnits": "item", "hasOnlySubstanceUnits": True}
    both = (p.species(name, 20, **counted) for name in "AB")
    swap = p.reaction("swap", ["A"], ["B"], "3 * A - B", reversible=True)
    model = es.read_sbml(p.saved(tmp_path, CELL, *both, swap))
    left = es.Simulation(model, [3], es.Stochastic(runs=2000, seed=1)).run()["A"].values
    assert left.mean() == approx(40 / 4, abs=0.25)
    assert left.var() == approx(40 * 3 / 16, abs=1)
