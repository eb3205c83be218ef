"""Puts what solvers and the controller have found into words. Every warning is worded here."""

from typing import assert_never

from endosim.solvers.facts import Crowding, End, Fact, HeldBack, NegativeAmount, Outflow

_STOPPED = {
    "fusion": "blocks the fusions that would take {} past",
    "arrival": "has members cut off because {} is past",
    "upper": "is stopped where it would take {} past",
}


def warning(fact: Fact) -> str:
    """The problem, then the remedy."""
    match fact:
        case NegativeAmount():
            return _negative_amount(fact)
        case HeldBack():
            return _held_back(fact)
        case Outflow(label, end, members, count):
            return (
                f"{label} carries {members:.3g} members out of the grid through {end.coordinate} = "
                f"{end.value:g}, where the paper's scheme loses them; the population has "
                f"{count:.3g}. {_remedy(end)}."
            )
        case Crowding(end, share):
            return (
                f"In the steady state, {100 * share:.3g}% of {end.coordinate} is at {_bound(end)}. "
                f"{_remedy(end)}."
            )
    assert_never(fact)


def _negative_amount(fact: NegativeAmount) -> str:
    takers, (affected, runs) = " and ".join(fact.takers) or "a process", fact.runs
    return (
        f"{fact.name} went below 0 at t = {fact.time:.4g}: {takers} goes on taking it when none is "
        f"left. Give that a rate that vanishes with {fact.name}."
    ) + f" This happened in {affected} of {runs} runs." * (runs > 1)


def _held_back(fact: HeldBack) -> str:
    end, name, remedy = fact.end, fact.end.coordinate, _remedy(fact.end)
    when = "Over the run" if fact.since is None else f"From about t = {fact.since:.3g} on"
    if fact.kind != "lower":
        problem = f"{_STOPPED[fact.kind].format(name)} {_bound(end)}"
    elif end.is_size:
        problem = "shrinks members to size 0, where they stay"
        remedy += ", or remove small members"
    else:
        problem = f"goes on taking {name} from members that have too little, which would put it "
        problem += "below 0"
    if fact.kind == "fusion" and end.is_max_size:
        remedy += (
            ', or say what happens there with oversize="block" or oversize="remove". '
            "If no max_size is enough, the rate makes sizes grow without bound (gelation)"
        )
    return (
        f"{fact.label} {problem}. {when}, this affects {100 * fact.share:.3g}% of the total. "
        f"{remedy}."
    )


def _bound(end: End) -> str:
    if end.is_max_size:
        return f"max_size = {end.value:g}"
    return f"the grid's upper bound, {end.value:g}"


def _remedy(end: End) -> str:
    if end.value == 0:
        return f"Give it a rate that vanishes with {end.coordinate}"
    if end.is_max_size:
        return f"Raise max_size of {end.population!r}"
    return "Raise upper= in its es.Axis, or leave it out to have it chosen"
