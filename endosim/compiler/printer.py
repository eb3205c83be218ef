"""Prints SymPy expressions as scalar Python that Numba accepts.

`lambdify` emits `select`, `reduce` and SciPy calls, and evaluates every branch. This printer
knows a fixed list of functions, writes every number as a float, and reads symbols from numbered
slots, so that no user's name reaches the code.
"""

import math
from collections.abc import Mapping
from functools import reduce

import sympy as sp
from sympy.printing.precedence import PRECEDENCE
from sympy.printing.pycode import PythonCodePrinter

_AS_IN_MATH = ("exp", "log", "erf", "erfc", "gamma", "sin", "cos", "tan", "asin", "acos", "atan")
_HYPERBOLIC = ("sinh", "cosh", "tanh", "asinh", "acosh", "atanh")
_RECIPROCALS = {"sec": "cos", "csc": "sin", "cot": "tan"}
_RECIPROCALS |= {f"{name}h": f"{base}h" for name, base in _RECIPROCALS.items()}

_TEMPLATES = {
    **{name: f"math.{name}({{0}})" for name in (*_AS_IN_MATH, *_HYPERBOLIC)},
    **{name: f"(1.0 / math.{base}({{0}}))" for name, base in _RECIPROCALS.items()},
    **{f"a{name}": f"math.a{base}(1.0 / ({{0}}))" for name, base in _RECIPROCALS.items()},
    "atan2": "math.atan2({0}, {1})",
    "factorial": "math.gamma(1.0 + ({0}))",
    "Abs": "abs({0})",
    "sign": "np.sign({0})",
    "floor": "np.floor({0})",
    "ceiling": "np.ceil({0})",
    "Mod": "(({0}) % ({1}))",
    "Heaviside": "(({1}) if ({0}) == 0.0 else 0.5 + 0.5 * np.sign({0}))",
    "Not": "(not {0})",
    "ITE": "({1} if {0} else {2})",
}
_FOLDS = {
    "Max": "np.maximum({0}, {1})",
    "Min": "np.minimum({0}, {1})",
    "And": "({0} and {1})",
    "Or": "({0} or {1})",
    "Xor": "({0} != {1})",
}


class ScalarPrinter(PythonCodePrinter):
    """Prints an expression whose symbols are at `slots` in the array `s`."""

    def __init__(self, slots: Mapping[sp.Symbol, int]) -> None:
        super().__init__({"strict": True})
        self._slots = slots

    def _print(self, expression: sp.Basic, **settings: object) -> str:
        name = type(expression).__name__
        if isinstance(expression, sp.Symbol):
            return f"s[{self._slots[expression]}]"
        if isinstance(expression, sp.Number | sp.NumberSymbol):
            return _number(float(expression))
        if expression in (sp.I, sp.zoo):
            return "math.nan"
        if name in _TEMPLATES:
            return _TEMPLATES[name].format(*map(self._print, expression.args))
        if name in _FOLDS:
            return reduce(_FOLDS[name].format, map(self._print, expression.args))
        return super()._print(expression, **settings)

    def _print_Add(self, total: sp.Add) -> str:
        return " + ".join(f"({self._print(term)})" for term in total.as_ordered_terms())

    def _print_Mul(self, product: sp.Mul) -> str:
        number, rest = product.as_coeff_Mul()
        if not number.is_Rational or number.is_Integer:
            code = super()._print_Mul(product)
        elif max(abs(number.p), number.q) > 2**53:
            # Its two halves might each overflow.
            code = f"({self._print(number)} * ({self._print(rest)}))"
        else:
            # Dividing last keeps 49 / 49 exactly 1, which floor and == can tell.
            code = f"({float(number.p)} * ({self._print(rest)}) / {float(number.q)})"
        # A step that is off guards the rest of its product, which may be undefined there.
        for factor in product.args:
            if isinstance(factor, sp.Heaviside | sp.Piecewise):
                code = f"(0.0 if {self._print(factor)} == 0.0 else {code})"
        return code

    def _print_Pow(self, power: sp.Pow) -> str:
        base, exponent = power.args
        if exponent == sp.S.Half:
            return f"math.sqrt({self._print(base)})"
        if exponent.is_Integer and abs(exponent) <= 16:
            whole = f"{self.parenthesize(base, PRECEDENCE['Pow'])}**{abs(exponent)}"
            return whole if exponent > 0 else f"(1.0 / {whole})"
        return f"math.pow({self._print(base)}, {self._print(exponent)})"

    def _print_Piecewise(self, piecewise: sp.Piecewise) -> str:
        branches = "".join(
            f"({self._print(value)}) if {self._print(condition)} else "
            for value, condition in piecewise.args
        )
        return f"({branches}math.nan)"

    def _print_Relational(self, relation: sp.Rel) -> str:
        return f"(({self._print(relation.lhs)}) {relation.rel_op} ({self._print(relation.rhs)}))"


def _number(value: float) -> str:
    if math.isfinite(value):
        return repr(value)
    return f"{'-' if value < 0 else ''}math.{abs(value)}"
