"""Models from models, and processes that users define."""

import json

import numpy as np
import pytest

import endosim as es
from tests.formats.samples import everything

MODEL = everything()
DOSE = MODEL.parameters["dose"]
cell, vesicles = es.Compartment("cell"), es.Population("vesicles", max_size=10)
A = cell[es.Species("A")]


def decay(value):
    return es.Model("decay", [es.Reaction(A, 0, k=es.Parameter("k", value))], {A: 1})


def test_two_models_each_have_their_own_k():
    slow, fast = decay(1), decay(2)
    assert slow != fast
    for model, k in ((slow, 1), (fast, 2), (slow.with_values({"k": 3}), 3), (slow, 1)):
        assert es.Simulation(model, 1).run()[A][-1] == pytest.approx(np.exp(-k), rel=1e-4)
    with pytest.raises(es.ModelError, match="two different parameters are named 'k'"):
        slow.extend(fast.processes)


def test_with_values_changes_values_alone():
    changed = MODEL.with_values({"k_on": 0, "dose": -1})
    expected = json.loads(MODEL.to_json())
    for parameter, value in zip(expected["parameters"], (0, -1), strict=True):
        parameter["value"] = value
    assert json.loads(changed.to_json()) == expected
    assert changed.with_values(MODEL.values()) == MODEL == everything()


@pytest.mark.parametrize(
    "values", [{"dose": "3"}, {"dose": DOSE}, {"dose": np.nan}, {"dose": True}, {"name": 1}, [1]]
)
def test_with_values_takes_only_numbers_for_parameters(values):
    with pytest.raises(es.ModelError):
        MODEL.with_values(values)


def test_a_parameter_stands_for_its_name():
    assert MODEL.scenarios["high"] == {"dose": 30}
    assert MODEL.with_values({DOSE: 30}) == MODEL.with_values("high")
    assert MODEL.with_values("high").values({DOSE: 5})["dose"] == 5
    with pytest.raises(es.ModelError, match="two values"):
        MODEL.values({DOSE: 1, "dose": 2})


def test_extend_adds_and_replaces():
    model = decay(1).extend([es.Reaction(0, A, rate=2)], {A: 5}, {"A": A}, {"fast": {"k": 9}})
    assert len(model.processes) == 2
    assert (model.initial, model.observables) == ({A: 5}, {"A": A})
    assert model.values("fast") == {"k": 9}


@pytest.mark.parametrize("wrong", [{"processes": 3}, {"initial": [A]}, {"observables": [A]}])
def test_extend_explains_what_it_takes(wrong):
    with pytest.raises(es.ModelError, match=next(iter(wrong))):
        decay(1).extend(**wrong)


def test_without_drops_the_parameters_that_only_it_used():
    model = decay(1).extend(scenarios={"fast": {"k": 9}})
    empty = model.without("Reaction(cell[A] → 0)")
    assert (empty.processes, empty.parameters, empty.scenarios) == ((), {}, {"fast": {}})
    assert model.without(model.processes[0]) == empty
    with pytest.raises(es.ModelError, match="Did you mean 'release'"):
        MODEL.without("relaese")


def test_unnamed_twins_are_numbered():
    model = es.Model("m", [es.Degradation(vesicles, 1), es.Degradation(vesicles, 2)])
    assert model.process_names == ("Degradation(vesicles)", "Degradation(vesicles) #2")
    assert model.without("Degradation(vesicles) #2").processes[0].rate == 1


class Sorting(es.Process):
    population: es.Population
    to: es.Compartment
    rate: es.Expression
    recycled: es.Expression = 0.75

    def parts(self):
        return [
            es.Recycling(self.population, self.to, self.recycled * self.rate, name="back"),
            es.Degradation(self.population, (1 - self.recycled) * self.rate),
        ]


class Turnover(es.Process):
    population: es.Population

    def parts(self):
        yield es.Endocytosis(self.population, rate=1)
        yield Sorting(self.population, cell, 2, name="sorting")


def test_a_users_process_is_its_parts():
    start = {vesicles: es.Cohort(10, cargo={A.species: 4})}
    assert Sorting(vesicles, cell, rate=2) == Sorting(vesicles, cell, rate=2, recycled=0.75)
    model = es.Model("m", [Sorting(vesicles, cell, rate=2)], start)
    assert model.process_names == (
        "Sorting(vesicles): back",
        "Sorting(vesicles): Degradation(vesicles)",
    )
    result = es.Simulation(model, 1).run()
    assert result[A][-1] == pytest.approx(30 * (1 - np.exp(-2)), rel=1e-4)
    assert es.Model.from_json(model.to_json()) == model
    assert model.without("Sorting(vesicles)").processes == ()


def test_users_processes_nest_and_repeat():
    model = es.Model("m", [Turnover(vesicles), Turnover(vesicles)])
    assert model.process_names[1] == "Turnover(vesicles): sorting: back"
    assert model.process_names[4] == "Turnover(vesicles) #2: sorting: back"
    assert len(model.without("Turnover(vesicles): sorting").processes) == 4


def test_a_users_process_is_checked_like_any_other():
    with pytest.raises(es.ModelError, match="Sorting needs its 'rate'"):
        Sorting(vesicles, cell)

    class Silent(es.Process):
        pass

    class Endless(es.Process):
        def parts(self):
            return [Endless()]

    with pytest.raises(es.ModelError, match=r"method parts\(\)"):
        es.Model("m", [Silent()])
    with pytest.raises(es.ModelError, match="part of itself"):
        es.Model("m", [Endless()])


def test_a_subclass_of_a_built_in_process_may_add_to_it():
    class Leaky(es.Degradation):
        def parts(self):
            return [self, es.Reaction(0, A, rate=1)]

    model = es.Model("m", [Leaky(vesicles, rate=2)])
    assert [type(process) for process in model.processes] == [es.Degradation, es.Reaction]
