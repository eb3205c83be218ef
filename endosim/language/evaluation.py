"""Puts an expression in the one form that SymPy gives it each time that it is rebuilt.

SymPy simplifies as it builds, so a tree in any other form would not come back equal from a file
or a pickle. It also works out exact numbers of any size, and would never finish 9**9**9**9; such
arithmetic is refused here before it starts.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache

import sympy as sp

from endosim.language.subexpressions import mapped, parts_of_kind

MAX_DIGITS = 1000
"""Of a whole number, and of each half of a fraction."""
_MAX_WORKING_BITS = 2_000_000
_MAX_ROOT_BITS = 256
_MAX_DEGREE = 10_000
_MAX_FACTORIAL = 171
_PASSES = 8
_TOO_LARGE = "holds a number that is too large to compute with (past 1.8e308). Check its formula"


class TooLarge(ValueError):
    """Arithmetic out of bounds. The message goes on from "the rate of …"."""


def settled(expression: sp.Basic) -> sp.Basic:
    """The expression fully evaluated, with every decimal number in double precision."""
    for _ in range(_PASSES):
        if (rebuilt := _rebuilt(expression)) == expression:
            break
        expression = rebuilt
    return expression


@lru_cache(maxsize=2**14)
def _rebuilt(expression: sp.Basic) -> sp.Basic:
    if (expression := _in_range(expression)).args:
        return evaluated(expression.func, [_rebuilt(part) for part in expression.args])
    _check_size(expression)
    return sp.Float(float(expression)) if expression.is_Float else expression


def substituted(expression: sp.Basic, values: Mapping[sp.Basic, sp.Basic]) -> sp.Basic:
    """As `xreplace`, but `TooLarge` where that would not end, as in k**k**k**k with k = 9."""

    def of_part(part: sp.Basic, arguments: list[sp.Basic]) -> sp.Basic:
        if part in values or not arguments:
            return values.get(part, part)
        return evaluated(part.func, arguments)

    return mapped(expression, of_part)


def evaluated(function: Callable[..., sp.Basic], arguments: Sequence[sp.Basic]) -> sp.Basic:
    """`function(*arguments)`, unless its exact arithmetic would be `TooLarge`."""
    if function is sp.Pow:
        _check_powers([arguments[0]], arguments[1])
    elif function is sp.exp:
        _check_powers([sp.E], arguments[0])
    elif function is sp.Mul:
        _check_powers(arguments, sp.S.One)
    elif function in (sp.factorial, sp.gamma):
        (number,) = arguments
        if number.is_Number and abs(number) > _MAX_FACTORIAL:
            raise TooLarge(_TOO_LARGE)
    result = _in_range(function(*arguments))
    _check_size(result)
    return result


def _in_range(product: sp.Basic) -> sp.Basic:
    """Undoes SymPy's splitting of exp(975.0 - x), from a steep switch, into 3e423 * exp(-x)."""
    if not (product.is_Mul and product.args[0].is_Float):
        return product
    number, *factors = product.args
    if 1e-150 < abs(number) < 1e150:
        return product
    for factor in factors:
        if isinstance(factor, sp.exp):
            # A whole number stays inside the exponential.
            shift = round(sp.log(abs(number)))
            factors.remove(factor)
            return sp.Mul((number * sp.exp(-shift)).evalf(), sp.exp(factor.exp + shift), *factors)
    return product


def _check_powers(bases: Sequence[sp.Expr], exponent: sp.Expr) -> None:
    """Bounds the whole numbers that SymPy may form for (the product of `bases`) ** `exponent`."""
    roots = 1
    for factor in (factor for base in bases for factor in sp.Mul.make_args(base)):
        base, inner = factor.as_base_exp()
        if inner == 1 and exponent == 1:
            continue
        power = exponent if inner == 1 else evaluated(sp.Mul, [inner, exponent])
        # exp(n log(b)) becomes b**n.
        logarithms = parts_of_kind(power, sp.log)
        if base is sp.E and not logarithms:
            continue
        if base.is_Rational and power.is_Rational:
            # The roots in a product are brought to one denominator.
            roots = math.lcm(roots, power.q)
        exact = [n for part in (base, *logarithms) for n in parts_of_kind(part, sp.Rational)]
        bits = max((max(abs(n.p), n.q).bit_length() for n in exact), default=0)
        reach = max((abs(n.p) // n.q for n in parts_of_kind(power, sp.Rational)), default=0)
        if (
            bits * max(reach, roots) > _MAX_WORKING_BITS
            # SymPy looks for prime factors under a root, and lists a polynomial's coefficients.
            or (base.is_Rational and not power.is_Integer and bits > _MAX_ROOT_BITS)
            or (power.is_Rational and reach > _MAX_DEGREE and base is not sp.E)
        ):
            raise TooLarge(
                "holds a power that is too large to work out exactly. Check its formula, or "
                "write the exponent as a decimal number"
            )


@lru_cache(maxsize=2**14)
def _check_size(expression: sp.Basic) -> None:
    for part in expression.args:
        _check_size(part)
    if expression.is_Rational and max(abs(expression.p), expression.q) >= 10**MAX_DIGITS:
        raise TooLarge(
            f"holds an exact number that is too large: more than {MAX_DIGITS} digits. Check its "
            "formula, or write it with decimal numbers"
        )
    if isinstance(expression, sp.Expr) and expression.is_number:
        value = expression.evalf()
        if value.is_Float and not math.isfinite(value):
            raise TooLarge(_TOO_LARGE)
        if expression.is_Float and not expression.is_zero and float(expression) == 0:
            raise TooLarge("holds a number that is too close to 0 to compute with. Rescale it")
