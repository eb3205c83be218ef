"""Turns SBML reactions and rate rules into processes."""

from collections.abc import Collection, Iterator
from typing import Any

import sympy as sp

from endosim.errors import ModelError
from endosim.formats.sbml.index import references
from endosim.formats.sbml.mathml import storable
from endosim.formats.sbml.scope import Scope
from endosim.language.expressions import member_symbols
from endosim.language.processes import PART_SEPARATOR, Reaction
from endosim.language.symbols import Content, Population

Changes = list[tuple[Any, sp.Expr]]
"""An amount and its change for each mention of it in a reaction."""


def reactions(scope: Scope, without: Collection[str]) -> list[Reaction]:
    found: list[Reaction] = []
    crossing = []
    for name, changes, rate, is_reversible in _flows(scope, without):
        if _crosses(changes, rate) or (changes and _spans(scope, name)):
            crossing.append((name, changes))
        else:
            label = scope.index.free_name("a process", name)
            found += _processes(label, changes, rate, is_reversible)
    if crossing:
        raise _undecided(crossing)
    return found


def _flows(scope: Scope, without: Collection[str]) -> Iterator[tuple[str, Changes, sp.Expr, bool]]:
    for name, reaction in scope.index.reactions.items():
        if name not in without:
            changes = [(scope.states[key], n) for key, n in scope.coefficients(reaction) if n != 0]
            # Even the law of a reaction that changes nothing is read, for what it may be refused.
            if changes or (reaction.isSetKineticLaw() and reaction.getKineticLaw().isSetMath()):
                yield name, changes, scope.value(name), reaction.getReversible()
    for name in scope.index.rates:
        if name not in without:
            rate = scope.rate_of(name) * scope.size(name)
            yield name, [(scope.states[name], sp.S.One)], rate, False


def _net(changes: Changes) -> dict[Any, sp.Expr]:
    net: dict[Any, sp.Expr] = {}
    for amount, change in changes:
        net[amount] = net.get(amount, 0) + change
    return {amount: change for amount, change in net.items() if not change.is_zero}


def _spans(scope: Scope, name: str) -> bool:
    """Whether it moves matter in or out of a population, be that from a boundary species."""
    reaction = scope.index.reactions.get(name)
    sides = {(each.getSpecies(), sign) for each, sign in references(reaction)} if reaction else ()
    moved = [scope.index.species[key] for key, sign in sides if (key, -sign) not in sides]
    places = {scope.placement.places[species.getCompartment()] for species in moved}
    return len(places) > 1 and any(isinstance(place, Population) for place in places)


def _crosses(changes: Changes, rate: sp.Expr) -> bool:
    """Whether it has no one meaning once a compartment is many members."""
    net = _net(changes)
    read = member_symbols(sp.Tuple(rate, *net.values()))
    inside = {amount for amount in net if isinstance(amount, Content)}
    if len({symbol.population for symbol in read | inside}) > 1:
        return bool(net)
    if inside:
        return len(inside) < len(net)
    if not net or not read:
        return False
    # Members may drive a change outside, if one that is empty drives none.
    contents = dict.fromkeys((x for x in read if isinstance(x, Content)), sp.S.Zero)
    return not contents or not rate.xreplace(contents).is_zero


def _processes(
    name: str, changes: Changes, rate: sp.Expr, is_reversible: bool
) -> Iterator[Reaction]:
    net = _net(changes)
    if not net:
        return
    # A content on both sides makes a reaction run in every member.
    read = sorted((x for x in member_symbols(rate) if isinstance(x, Content)), key=str)
    host = read[0] if read and not any(isinstance(x, Content) for x, _ in changes) else sp.S.Zero
    if not all(change.is_Integer for _, change in changes):
        host = read[0] if read else sp.S.Zero
        for amount, change in net.items():
            part = f"{name}{PART_SEPARATOR}{amount.name}"
            beside = sp.S.Zero if isinstance(amount, Content) else host
            yield Reaction(beside, beside + amount, rate=storable(change * rate), name=part)
        return
    used = host + sp.Add(*(-n * amount for amount, n in changes if n < 0))
    made = host + sp.Add(*(n * amount for amount, n in changes if n > 0))
    backward = sp.S.Zero
    if is_reversible and any(amount.species.discrete for amount in net):
        rate, backward = _directions(rate, [amount for amount, n in net.items() if n < 0])
    yield Reaction(used, made, rate=storable(rate), name=name)
    if backward != 0:
        yield Reaction(made, used, rate=storable(backward), name=f"{name}{PART_SEPARATOR}backward")


def _directions(rate: sp.Expr, reactants: list[sp.Symbol]) -> tuple[sp.Expr, sp.Expr]:
    """A net rate as two, since each direction has its own noise; (rate, 0) where it is not one."""
    for factor in sp.Mul.make_args(rate):
        backward = [term for term in sp.Add.make_args(factor) if term.could_extract_minus_sign()]
        if factor.is_Add and backward and not any(term.has(*reactants) for term in backward):
            rest = sp.Mul(*(other for other in sp.Mul.make_args(rate) if other is not factor))
            # In k·P·(P − 1), the difference counts pairs.
            if not any(rest.xreplace({amount: sp.S.Zero}).is_zero for amount in reactants):
                return rest * (factor - sp.Add(*backward)), -rest * sp.Add(*backward)
    return rate, sp.S.Zero


def _undecided(crossing: list[tuple[str, Changes]]) -> ModelError:
    lines = ["these reactions cross the boundary of a population, and need your decision:"]
    for name, changes in crossing:
        net = _net(changes)
        used = [amount for amount, n in net.items() if n.could_extract_minus_sign()]
        made = [amount for amount in net if amount not in used]
        leaves, enters = (any(isinstance(x, Content) for x in side) for side in (used, made))
        advice = "es.Reaction, with es.Total(…) in its rate"
        if leaves and enters:
            advice = "es.Conversion, es.Fusion(into=…), or es.Reaction within each member"
        elif enters:
            advice = "es.Endocytosis, or es.Reaction for an uptake by each member"
        elif leaves:
            advice = "es.Recycling, or es.Reaction for a release by each member"
        sides = (" + ".join(map(str, side)) or "0" for side in (used, made))
        lines.append(f"  {name}: {' → '.join(sides)}. Replace it with {advice}.")
    lines.append(
        f"Leave them out with without={[name for name, _ in crossing]!r}, and add their "
        "replacements with model.extend(processes=[…]). To let members carry a molecule in or "
        "out, give its ids on both sides one es.Species, with species={…}."
    )
    return ModelError("\n".join(lines))
