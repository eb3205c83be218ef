import pytest

import endosim as es
from tests.formats.sbml import pieces as p

TIMES = [0, 1, 2, 3, 4]
# The trigger, its initialValue, and how often it has fired by each time, with T = 2 and Z = 0.
TRIGGERS = [
    ("time >= 2", True, [0, 0, 1, 1, 1]),
    ("time > 2", True, [0, 0, 0, 1, 1]),
    ("T <= time", False, [0, 0, 1, 1, 1]),
    ("time == T", True, [0, 0, 1, 1, 1]),
    ("time != T", True, [0, 0, 0, 1, 1]),
    ("T * time - 3 > 0", True, [0, 0, 1, 1, 1]),
    ("time >= 4", True, [0, 0, 0, 0, 1]),
    ("time >= 0", True, [0, 0, 0, 0, 0]),
    ("time >= 0", False, [1, 1, 1, 1, 1]),
    ("time >= Z", True, [0, 0, 0, 0, 0]),
    ("time >= Z", False, [1, 1, 1, 1, 1]),
    ("time >= Z - 1", False, [1, 1, 1, 1, 1]),
    ("time > Z", True, [0, 1, 1, 1, 1]),
    ("time < T", True, [0, 0, 0, 0, 0]),
    ("time < T", False, [1, 1, 1, 1, 1]),
    ("true", False, [1, 1, 1, 1, 1]),
    ("time >= INF", False, [0, 0, 0, 0, 0]),
    ("time >= 1 && time < T", True, [0, 1, 1, 1, 1]),
    ("time >= 3 && time < T", True, [0, 0, 0, 0, 0]),
    ("time >= T && Z > 0", True, [0, 0, 0, 0, 0]),
    ("time >= T || time >= 2", True, [0, 0, 1, 1, 1]),
    ("(time >= 1 && time < T) || time >= 3", True, [0, 1, 1, 2, 2]),
    ("time >= held", True, [0, 0, 0, 1, 1]),
    (None, False, [0, 0, 0, 0, 0]),
]


def test_an_event_fires_whenever_its_trigger_turns_true(tmp_path):
    pieces = [p.compartment(), p.species("held", 6), p.parameter("T", 2), p.parameter("Z", 0)]
    for n, (trigger, initial, _) in enumerate(TRIGGERS):
        pieces += (
            p.parameter(f"x{n}", 0),
            p.event(f"E{n}", trigger, {f"x{n}": f"x{n} + 1"}, initial),
        )
    result = p.run(tmp_path, TIMES, *pieces)
    for n, (*case, expected) in enumerate(TRIGGERS):
        assert list(result[f"x{n}"].values) == expected, case
    moved = es.Simulation(result.model, TIMES).run({"T": 3.5, "Z": 1})
    for n, expected in {2: [0, 0, 0, 0, 1], 9: [0, 1, 1, 1, 1], 18: [0, 0, 0, 1, 1]}.items():
        assert list(moved[f"x{n}"].values) == expected, TRIGGERS[n]


def test_events_at_one_time_follow_priorities_and_read_the_state_they_ask_for(tmp_path):
    result = p.run(
        tmp_path,
        [1, 2, 3, 4],
        p.compartment(),
        p.species("A", 1),
        *(p.parameter(*each) for each in (("x", 1), ("y", 2), ("k", 0))),
        p.reaction("J", [], ["A"], "k"),
        p.event("a", "time >= 1", {"x": "y"}),
        p.event("b", "time >= 1", {"y": "x"}),
        p.event("c", "time >= 2", {"x": "x * 10"}, priority=1, from_trigger=False),
        p.event("d", "time >= 2", {"x": "x + 1"}, priority=2),
        p.event("e", "time >= 3", {"A": "A + x", "x": "A", "k": 5, "y": None}),
    )
    assert list(result["x"].values) == [2, 30, 0.5, 0.5]
    assert list(result["y"].values) == [1, 1, 1, 1]
    assert result["A"].values == pytest.approx([1, 1, 61, 66])


@pytest.mark.parametrize(
    ("first", "second", "words"),
    [
        ({"priority": 1}, {"priority": 1}, "order is random"),
        ({"priority": 1}, {"priority": "x"}, "priority of the event 'b'"),
    ],
)
def test_an_order_that_is_not_fixed_is_refused(tmp_path, first, second, words):
    events = (
        p.event("a", "time >= 1", {"x": 1}, **first),
        p.event("b", "time >= 1", {"x": 2}, **second),
    )
    with pytest.raises(es.ModelError, match=words):
        es.read_sbml(p.saved(tmp_path, p.parameter("x", 0), *events))
