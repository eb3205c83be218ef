"""Symbolic derivatives in which each distinct part is differentiated once.

`sympy.diff` visits a part once for each use, and takes milliseconds even for a short product.
"""

from functools import cache, lru_cache

import sympy as sp

from endosim.language.subexpressions import replaced, symbols_in

_STEPS = (sp.Heaviside, sp.sign, sp.floor, sp.ceiling)
_WITHOUT_FORM = (sp.gamma, sp.factorial)


class _NoForm(Exception):
    """The derivative needs a function that cannot be compiled."""


def slope_of(expression: sp.Expr, variable: sp.Symbol) -> sp.Expr:
    """The derivative between jumps, or 0 where it has no form that compiles."""
    try:
        return _slope(expression, variable)
    except _NoForm:
        return sp.S.Zero


@lru_cache(maxsize=2**16)
def _slope(part: sp.Expr, variable: sp.Symbol) -> sp.Expr:
    if variable not in symbols_in(part) or isinstance(part, _STEPS):
        return sp.S.Zero
    if part == variable:
        return sp.S.One
    if isinstance(part, sp.Piecewise):
        return sp.Piecewise(*((_slope(value, variable), when) for value, when in part.args))
    terms = []
    for place, argument in enumerate(part.args):
        if variable in symbols_in(argument) and (inner := _slope(argument, variable)) != 0:
            terms.append(sp.Mul(*_partial_factors(part, place), inner))
    return sp.Add(*terms)


def _partial_factors(part: sp.Expr, place: int) -> tuple[sp.Expr, ...]:
    """The factors of an operation's derivative by one of its arguments."""
    own, others = part.args[place], part.args[:place] + part.args[place + 1 :]
    match part:
        case sp.Add():
            return ()
        case sp.Mul():
            return others
        case sp.Pow() if place == 0:
            return part.exp, part.base ** (part.exp - 1)
        case sp.Pow():
            if part.base.is_number and not part.base.is_positive:
                raise _NoForm
            return part, sp.log(part.base)
        case sp.Max():
            return (sp.Heaviside(own - sp.Max(*others)),)
        case sp.Min():
            return (sp.Heaviside(sp.Min(*others) - own),)
        case sp.Mod():
            return (-sp.floor(part.args[0] / own),) if place else ()
    if isinstance(part, _WITHOUT_FORM):
        raise _NoForm
    arguments, rule = _rule(part.func, len(part.args), place)
    return (replaced(rule, dict(zip(arguments, part.args, strict=True))),)


@cache
def _rule(function: type, count: int, place: int) -> tuple[list[sp.Dummy], sp.Expr]:
    """SymPy's derivative of a function, in real stand-ins for its arguments."""
    arguments = [sp.Dummy(real=True) for _ in range(count)]
    return arguments, function(*arguments).diff(arguments[place])
