import math

import numpy as np
import pytest
import sympy as sp

import endosim as es
from tests.support import model_file

endosomes, membrane = es.Population("endosomes", max_size=5), es.Compartment("membrane")
unbounded = es.Population("unbounded")
r, s, M = endosomes.size, endosomes.partner.size, membrane[es.Species("receptor")]
x = unbounded.size


def m1(population=endosomes, source=None, fusion=0.1, removal=2, more=(), initial=None):
    arrivals = {"rate": 1, "size": 1} if source is None else {"density": source}
    processes = [
        es.Endocytosis(population, **arrivals),
        es.Fusion(population, rate=fusion),
        es.Degradation(population, rate=removal),
    ]
    return es.Model("M1", [*processes, *more], initial or {})


def test_the_papers_two_cases_and_equality():
    model = model_file("size_only")["model"]
    inside = es.stability_bound(model)
    assert inside.holds
    assert (inside.rate, inside.max_count) == pytest.approx((0.1 / 3.1**0.5, 1 / 3.1**0.5))
    outside = es.stability_bound(model, "outside-the-condition")
    assert not outside.holds
    assert "3 is not below γ₀² = 0.49" in str(outside)
    for gamma in (math.sqrt(3), np.nextafter(math.sqrt(3), 2)):
        assert not es.stability_bound(model, {"gamma": gamma}).holds


def test_norms_come_from_the_rates_however_narrow_their_features():
    model = m1(
        source=M * sp.exp(-(((r - 1.234) / 1e-4) ** 2)) / 1e-4,
        fusion=0.1 + sp.exp(-1e6 * ((r - 2.2222) ** 2 + (s - 2.2222) ** 2)),
        removal=3 + (r - sp.pi) ** 2,
        more=[es.Recycling(endosomes, membrane, sp.Piecewise((0, abs(r - 3) < 1e-5), (1, True)))],
        initial={M: 2},
    )
    bound = es.stability_bound(model)
    assert bound.influx == pytest.approx(2 * math.sqrt(math.pi), rel=1e-6)
    assert bound.max_fusion == pytest.approx(1.1, rel=1e-6)
    assert bound.min_removal == pytest.approx(3 + (3.00001 - math.pi) ** 2, rel=1e-6)


def test_with_no_max_size_the_norms_are_over_all_sizes():
    bound = es.stability_bound(m1(unbounded, sp.exp(-x), removal=1 + 1 / (1 + x)))
    assert bound.holds
    assert (bound.influx, bound.min_removal, bound.rate) == pytest.approx((1, 1, 0.7))


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (m1(removal=r), "γ₀ = 0"),
        (m1(removal=2 + 1 / r), "γ must be bounded"),
        (m1(fusion=1 / (r + s)), "κ must be bounded"),
        (m1(source=1 / r), "integrable"),
        (m1(unbounded, fusion=x + unbounded.partner.size), "κ must be bounded"),
        (m1(unbounded, source=1 / (1 + x)), "integrable"),
        (m1(removal=2 + sp.sin(es.t)), "depends on time"),
        (m1(removal=2 + es.Count(endosomes)), "depends on Count"),
        (m1(source=M * r, more=[es.Reaction(0, M, rate=1)]), "depends on membrane"),
        (m1(more=[es.Fission(endosomes, rate=1)]), "no fission"),
        (m1(more=[es.Growth(endosomes, rate=1)]), "no growth"),
        (model_file("camp")["model"], "contents"),
        (es.Model("plain", [es.Reaction(0, M, rate=1)]), "one population"),
    ],
)
def test_it_names_the_assumption_that_fails(model, reason):
    bound = es.stability_bound(model)
    assert not bound.holds
    assert reason in bound.reason
    assert not bound.rate > 0


@pytest.mark.parametrize(
    ("model", "message"), [(m1(removal=1 - r), "negative"), (m1(removal=sp.sqrt(2 - r)), "real")]
)
def test_impossible_rates_are_errors(model, message):
    with pytest.raises(es.ModelError, match=message):
        es.stability_bound(model)


@pytest.mark.parametrize("gamma", [3.1**0.5, 4, 10])
def test_the_distance_to_the_steady_state_falls_as_fast_as_the_proof_says(gamma):
    file, values = model_file("size_only"), {"gamma": gamma}
    solver = es.FiniteVolume({file["r"]: 257}, rtol=1e-8)
    simulation = es.Simulation(file["model"], np.linspace(0, 8 / gamma, 30), solver)
    bound, steady = es.stability_bound(file["model"], values), es.steady_state(simulation, values)
    run = simulation.run(values)
    distance = abs(run.density("endosomes") - steady.density("endosomes").values[0]).integrate(
        "size"
    )
    head_start = 1.5 * bound.max_fusion * float(run["count"][0]) / bound.min_removal
    assert (distance <= distance.values[0] * np.exp(head_start - bound.rate * run.times)).all()
    assert np.log(distance[-2] / distance[-1]) / np.diff(run.times)[-1] > bound.rate
    assert steady["count"].item() < bound.max_count
