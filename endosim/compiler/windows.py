"""Thresholds for the windows that powers and stairs make, which open at no comparison."""

from collections.abc import Collection, Iterator

import sympy as sp

from endosim.compiler.slopes import slope_of
from endosim.compiler.switches import thresholds
from endosim.language.subexpressions import holds, parts, replaced, symbols_in

_STEEPEST_PLAIN_POWER = 4
_STAIRS = sp.floor, sp.ceiling, sp.Mod


def window_edges(expression: sp.Expr, variables: Collection[sp.Symbol]) -> Iterator[sp.Expr]:
    """Functions that change sign on the flanks of each steep power, and at each stair."""
    moving = [part for part in parts(expression) if _moves(part, variables)]
    for power in (part for part in moving if part.is_Pow):
        if _moves(power.exp, variables):
            yield power.exp * sp.log(power.base) + 1
        elif power.base.is_Add and not (power.exp.is_number and power.exp > 0):
            # Half way up a Hill function or a Lorentzian, one term equals the others.
            steep = (term for term in power.base.args if _is_steep(term, variables))
            yield from (2 * term - power.base for term in steep)
        elif _is_high(power.exp):
            # A high power makes a narrow peak of each turning point of its base.
            own = sp.ordered(symbols_in(power.base).intersection(variables))
            yield from (slope for x in own if holds(slope := slope_of(power.base, x), x))
    stairs = {sp.Dummy(real=True): x for x in moving if isinstance(x, _STAIRS)}
    if stairs:
        yield from map(_alternating, stairs.values())
        level = replaced(expression, {stair: name for name, stair in stairs.items()})
        yield from (replaced(x, stairs) for x in thresholds(level, {*variables, *stairs}))


def _moves(part: sp.Basic, variables: Collection[sp.Symbol]) -> bool:
    return not symbols_in(part).isdisjoint(variables)


def _is_high(exponent: sp.Expr) -> bool:
    return not (exponent.is_number and abs(exponent) <= _STEEPEST_PLAIN_POWER)


def _is_steep(term: sp.Expr, variables: Collection[sp.Symbol]) -> bool:
    return any(
        _moves(power.base, variables)
        and power.exp != -1
        and (holds(power.base, sp.Add, sp.log) or _is_high(power.exp))
        for power in sp.Mul.make_args(term)
        if power.is_Pow
    )


def _alternating(stair: sp.Expr) -> sp.Expr:
    """A function whose sign changes from each stair to the next."""
    height = stair.args[0] / stair.args[1] if isinstance(stair, sp.Mod) else stair.args[0]
    return sp.sin(sp.pi * height)
