"""Decides whether the moments by size obey closed equations, and which moments are needed."""

from collections.abc import Iterable, Iterator, Sequence

import sympy as sp

from endosim.compiler import terms
from endosim.compiler.program import Program
from endosim.compiler.separation import degree
from endosim.language.expressions import member_symbols
from endosim.language.symbols import Content, Size


def content_degree(system: terms.System, expression: sp.Expr) -> float:
    """The highest degree in members' contents among the sums that an expression needs."""
    program = Program(system)
    program.without_aggregates(expression)
    return max((_degree(total.summand) for total in program.sums), default=0)


def needed_order(system: terms.System, extra: Iterable[sp.Expr] = ()) -> int:
    """2 if a rate, an observable or one of `extra` needs second moments of contents, else 1."""
    expressions = [*(expression for _, expression in _with_sums(system)), *extra]
    return 2 if any(content_degree(system, each) == 2 for each in expressions) else 1


def obstacle(system: terms.System) -> str | None:
    """Why the moments by size do not close, naming the term at fault; None if they do."""
    for term in system.terms:
        if term.member_rate is None:
            continue
        rate = Program(system).without_aggregates(term.member_rate)
        names = ", ".join(sorted(s.name for s in member_symbols(rate) if isinstance(s, Content)))
        if not isinstance(term, terms.Drift) or _moves(system, term, Size):
            if names:
                return f"the rate of {term.label} depends on the contents ({names})"
        elif _degree(rate) > (1 if _moves(system, term, Content) else 2):
            return f"the rate of {term.label} is not linear in the contents ({names})"
    for where, expression in _with_sums(system):
        if content_degree(system, expression) > 2:
            return f"{where} sums more than a quadratic in the contents"
    return None


def overdraws(system: terms.System, are_nonnegative: Sequence[bool]) -> bool | None:
    """Whether a reaction goes on taking a content from members that have none; None if unknown.

    A member then stays at 0, which its moments cannot tell. `are_nonnegative` gives the sign of
    each parameter; all else counts as at least 0.
    """
    signs = dict(zip(system.parameters, are_nonnegative, strict=True))
    verdict: bool | None = False
    for term in (term for term in system.terms if isinstance(term, terms.Drift)):
        rate = Program(system).without_aggregates(term.rate)
        signed = {
            x: sp.Dummy(positive=True) * (1 if signs.get(x, True) else -1)
            for x in rate.free_symbols
        }
        for content, change in system.accounts[term.account].changes.items():
            if isinstance(content, Content):
                speed = change * rate.xreplace(signed | {content: sp.S.Zero})
                if speed.is_negative:
                    return True
                verdict = verdict if speed.is_nonnegative else None
    return verdict


def _moves(system: terms.System, drift: terms.Drift, kind: type) -> bool:
    return any(isinstance(key, kind) for key in system.accounts[drift.account].changes)


def _degree(expression: sp.Expr) -> float:
    return degree(expression, list(sp.ordered(expression.atoms(Content))))


def _with_sums(system: terms.System) -> Iterator[tuple[str, sp.Expr]]:
    for term in terms.catalysts_as_fluxes(system).terms:
        values = term.values.values() if isinstance(term, terms.Reset) else terms.expressions(term)
        yield from ((term.label, expression) for expression in values)
    for name, expression in system.observables.items():
        yield f"the observable {name!r}", expression
