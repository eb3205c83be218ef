import numpy as np
import pytest
from pytest import approx

import endosim as es
from tests.formats.sbml import pieces as p

pool = es.Population("pool", max_size=100)
receptor = es.Species("receptor")
NETWORK = [
    p.compartment("outer", 1),
    p.compartment("inner", 2),
    *(p.species(name, amount, "outer") for name, amount in (("R", 50), ("signal", 0))),
    p.species("Ri", 8, "inner"),
    p.species("enzyme", 6, "inner", boundaryCondition=True),
    p.parameter("both"),
    p.rule("both", "R * outer + Ri * inner"),
    p.reaction("pairing", ["Ri"], [], "inner * enzyme * Ri^2 / 12"),
    p.reaction("signalling", [], ["signal"], "inner * Ri"),
]
CROSSING = [
    p.reaction("uptake", ["R"], ["Ri"], "R"),
    p.reaction("return", ["Ri"], ["R"], "Ri"),
    p.reaction("shared", [], ["signal"], "R + Ri"),
    p.reaction("leak", ["enzyme"], ["signal"], "enzyme"),
]
GRID = es.FiniteVolume({pool[es.Species("Ri")]: es.Axis(400, upper=10)})


def test_a_population_of_one_member_is_the_model_in_the_file(tmp_path):
    model = es.read_sbml(p.saved(tmp_path, *NETWORK), places={"inner": pool})
    result = es.Simulation(model, [1], GRID).run()
    assert result["Ri"].item() == approx(4, rel=2e-3)
    assert result["both"].item() == approx(54, rel=2e-4)
    assert result["enzyme"].item() == approx(6)
    assert result["signal"].item() == approx(8 * np.log(2), rel=2e-3)

    three = es.Cohort(3, cargo={model.species["Ri"]: 8})
    tripled = es.Simulation(model.extend(initial={pool: three}), [1], GRID).run()
    for name in ("Ri", "enzyme", "signal"):
        assert tripled[name].item() == approx(3 * result[name].item(), rel=1e-4)


def test_concentrations_can_follow_the_size_of_each_member(tmp_path):
    model = es.read_sbml(p.saved(tmp_path, *NETWORK), {"inner": pool}, sizes={"inner": pool.size})
    content = pool[model.species["Ri"]]
    (cohort,) = model.initial[pool]
    assert cohort.size == model.parameters["inner"]
    point = {pool.size: 5, content: 10, cohort.size: 2}
    assert model.processes[0].rate.xreplace(point) == approx(5 * 3 * 2**2 / 12)
    assert model.observables["both"].has(es.Total(content))


def test_crossing_reactions_are_named_with_what_replaces_them(tmp_path):
    file = p.saved(tmp_path, *NETWORK, *CROSSING)
    with pytest.raises(es.ModelError) as caught:
        es.read_sbml(file, places={"inner": pool})
    lines = str(caught.value).splitlines()
    assert "uptake: outer[R] → pool[Ri]" in lines[1] and "es.Endocytosis" in lines[1]
    assert "return: pool[Ri] → outer[R]" in lines[2] and "es.Recycling" in lines[2]
    assert "without=['uptake', 'return', 'shared', 'leak']" in lines[-1]

    membrane = es.Compartment("membrane")
    model = es.read_sbml(
        file,
        places={"inner": pool, "outer": membrane},
        species={"R": receptor, "Ri": receptor},
        without=["uptake", "return", "shared", "leak", "pairing"],
    ).extend([es.Recycling(pool, to=membrane, rate=1)])
    result = es.Simulation(model, [1], es.Moments()).run()
    assert result["R"].item() == approx(58 - 8 / np.e, rel=1e-4)
    assert result["both"].item() == approx(58)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"places": {"iner": pool}}, "Did you mean 'inner'"),
        ({"places": {"inner": "pool"}}, "not to places"),
        ({"places": [pool]}, "must be a dict"),
        ({"species": {"R": receptor, "signal": receptor}}, "the same Species"),
        ({"sizes": {"inner": pool.size}}, "no Population"),
        ({"without": ["pairng"]}, "Did you mean 'pairing'"),
        ({"places": {"inner": pool}}, "events cannot reach inside"),
    ],
)
def test_wrong_arguments_are_explained(tmp_path, arguments, words):
    file = p.saved(tmp_path, *NETWORK, p.event("wash", "time >= 1", {"Ri": 0}))
    with pytest.raises(es.ModelError, match=words):
        es.read_sbml(file, **arguments)
