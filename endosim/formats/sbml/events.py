"""Turns SBML events whose triggers depend on time alone into events at fixed times."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace
from itertools import combinations, groupby
from typing import Any

import sympy as sp
from sympy.logic.boolalg import Boolean

from endosim.errors import ModelError
from endosim.formats.sbml.mathml import as_condition, storable
from endosim.formats.sbml.scope import Scope, within
from endosim.language.base import FrozenMap
from endosim.language.evaluation import substituted
from endosim.language.processes import PART_SEPARATOR, Event
from endosim.language.symbols import Amount, Parameter, t

# An Event comes before an output at its own time, but `time > T` is still false at T.
_JUST_AFTER = 1e-10
_JUST_AFTER_ZERO = 1e-12


@dataclass(frozen=True)
class _Firing:
    event: str
    name: str
    time: sp.Expr
    values: dict[Amount, sp.Expr]
    priority: sp.Expr | None
    reads_trigger_state: bool

    @property
    def reads(self) -> set[Amount]:
        return set().union(*(value.atoms(Amount) for value in self.values.values()))

    def meets(self, other: "_Firing") -> bool:
        """Whether their order could matter. One event never fires twice at once."""
        shared = self.values.keys() & (other.reads | other.values.keys())
        return self.event != other.event and bool(shared or other.values.keys() & self.reads)


def events(
    scope: Scope, without: Collection[str], overall: Callable[[sp.Expr], sp.Expr]
) -> list[Event]:
    firings: list[_Firing] = []
    for number, event in enumerate(scope.index.model.getListOfEvents(), 1):
        name = event.getId() or f"event {number}"
        if name not in without:
            with within(f"the event {name!r}"):
                firings += _firings(scope, event, name, overall)
    firings.sort(key=_when)
    return [
        Event(
            firing.time,
            FrozenMap((amount, storable(value)) for amount, value in firing.values.items()),
            name=scope.index.free_name("a process", firing.name),
        )
        for _, together in groupby(firings, _when)
        for firing in _in_order(list(together))
    ]


def _default(expression: sp.Basic) -> Any:
    try:
        return substituted(expression, {p: sp.Float(p.value) for p in expression.atoms(Parameter)})
    except (TypeError, ValueError):
        raise ModelError(f"an event depends on {expression}, which has no real value.") from None


def _when(firing: _Firing) -> float:
    return float(f"{float(_default(firing.time)):.12g}")


def _firings(
    scope: Scope, event: Any, name: str, overall: Callable[[sp.Expr], sp.Expr]
) -> Iterator[_Firing]:
    trigger = event.getTrigger()
    if trigger is None or not trigger.isSetMath():
        return
    condition = scope.with_constants(as_condition(scope.formulas(trigger.getMath())))
    if state := [s for s in condition.free_symbols if s != t and not isinstance(s, Parameter)]:
        raise ModelError(
            f"the trigger depends on the state ({', '.join(sorted(map(str, state)))}). "
            "endosim imports only events at a fixed time, such as time >= 10."
        )
    values = {}
    for assignment in event.getListOfEventAssignments():
        if assignment.isSetMath():
            variable = assignment.getVariable()
            if not isinstance(amount := scope.states[variable], Amount):
                raise ModelError(
                    f"{amount} is set, but events cannot reach inside a population. Leave the "
                    f"event out with without=[{name!r}]."
                )
            value = scope.formula(assignment.getMath(), f"the event {name!r}")
            values[amount] = overall(value) * scope.size(variable)
    priority = None
    if event.isSetPriority() and event.getPriority().isSetMath():
        priority = scope.formula(event.getPriority().getMath(), f"the priority of {name!r}")
        priority = scope.with_constants(priority)
    starts_true = trigger.getLevel() < 3 or trigger.getInitialValue()
    rises = list(_rises(condition, starts_true))
    for number, (time, guard) in enumerate(rises if values else (), 1):
        yield _Firing(
            name,
            name if number == 1 else f"{name}{PART_SEPARATOR}{number}",
            time,
            {x: sp.Piecewise((value, guard), (x, True)) for x, value in values.items()},
            priority,
            event.getUseValuesFromTriggerTime(),
        )


def _rises(trigger: Boolean, starts_true: bool) -> Iterator[tuple[sp.Expr, Boolean]]:
    """Each time at which a trigger may turn true, and the condition on parameters that it does."""
    lines = {}
    for relation in sp.ordered(part for part in trigger.atoms(sp.Rel) if part.has(t)):
        gap = relation.lhs - relation.rhs
        slope = gap.diff(t)
        if slope.has(t) or any(part.has(t) for part in gap.atoms(sp.Function, sp.Min, sp.Max)):
            raise ModelError(
                f"the trigger has the condition {relation}, whose time endosim cannot tell. It "
                "imports only events at a fixed time, such as time >= 10."
            )
        lines[relation] = -gap.xreplace({t: sp.S.Zero}) / slope, slope
        if not _default(lines[relation][0]).is_finite:
            raise ModelError(f"the condition {relation} of the trigger changes at no finite time.")

    def holds(time: sp.Expr, side: int) -> Boolean:
        """The trigger just before (-1), at (0) or just after (1) a time."""
        return trigger.xreplace(
            {
                relation: sp.ITE(
                    sp.Eq(time - root, 0),
                    relation.func(side * slope, 0),
                    relation.func((time - root) * slope, 0),
                )
                for relation, (root, slope) in lines.items()
            }
        )

    roots = list(dict.fromkeys(root for root, _ in lines.values()))
    ahead = [root for root in roots if _default(root) > 0]
    zero = sp.S.Zero
    # Times that are ahead by default are taken to stay so, which keeps the usual event plain.
    if not starts_true and (len(ahead) < len(roots) or _default(holds(zero, 0)) != sp.false):
        yield from _if_possible(zero, holds(zero, 0))
    if len(ahead) < len(roots):
        yield from _if_possible(sp.Float(_JUST_AFTER_ZERO), ~holds(zero, 0) & holds(zero, 1))
    for number, root in enumerate(roots):
        new = sp.And(*(sp.Ne(root - earlier, 0) for earlier in roots[:number]))
        time = root
        if root not in ahead:
            time, new = sp.Max(root, 0), new & (root > 0)
        yield from _if_possible(time, new & ~holds(root, -1) & holds(root, 0))
        yield from _if_possible(time * (1 + _JUST_AFTER), new & ~holds(root, 0) & holds(root, 1))


def _if_possible(time: sp.Expr, guard: Boolean) -> Iterator[tuple[sp.Expr, Boolean]]:
    if guard != sp.false:
        yield time, guard


def _in_order(firings: list[_Firing]) -> list[_Firing]:
    """Events at one time, such that applying them in turn does what SBML asks."""
    rivals = [(one, other) for one, other in combinations(firings, 2) if one.meets(other)]
    for one, other in rivals:
        if one.priority is not None and other.priority is not None and _rank(one) == _rank(other):
            raise _unordered(one, other, "have the same priority, so their order is random")
    involved = {firing.name for pair in rivals for firing in pair}
    ordered: list[_Firing] = []
    for firing in sorted((f for f in firings if f.name in involved), key=_rank, reverse=True):
        changed = [f for f in ordered if f.meets(firing) and f.values.keys() & firing.reads]
        if not (changed and firing.reads_trigger_state):
            ordered.append(firing)
        elif all(earlier.time == firing.time for earlier in ordered):
            ordered = [_joined([*ordered, firing])]
        else:
            raise _unordered(changed[0], firing, "meet only with the present parameter values")
    return [*ordered, *(firing for firing in firings if firing.name not in involved)]


def _rank(firing: _Firing) -> float:
    if firing.priority is None:
        return -float("inf")
    rank = _default(firing.priority.xreplace({t: firing.time}))
    if not rank.is_comparable:
        raise ModelError(
            f"the priority of the event {firing.name!r} depends on the state, which endosim "
            "cannot import. Give it a constant one."
        )
    return float(rank)


def _joined(firings: list[_Firing]) -> _Firing:
    """One event, whose values are all taken from the state before any of these."""
    values: dict[Amount, sp.Expr] = {}
    for firing in firings:
        seen = {} if firing.reads_trigger_state else dict(values)
        values |= {amount: value.xreplace(seen) for amount, value in firing.values.items()}
    name = " and ".join(firing.name for firing in firings)
    return replace(firings[0], event=name, name=name, values=values)


def _unordered(one: _Firing, other: _Firing, reason: str) -> ModelError:
    return ModelError(
        f"the events {one.name!r} and {other.name!r} act on each other's variables at the same "
        f"time, and {reason}. Write them as one event, or give them different times."
    )
