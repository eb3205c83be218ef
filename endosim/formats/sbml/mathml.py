"""Turns libSBML's formulas into SymPy expressions.

Constants follow floating-point rules, as in SBML: 1/0 is infinite and ln(-1) is NaN.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import cache
from itertools import pairwise
from typing import Any

import sympy as sp
from sympy.logic.boolalg import Boolean

from endosim.errors import DataError, ModelError
from endosim.formats.sbml.document import library
from endosim.language.symbols import t

AVOGADRO = 6.02214179e23
"""The value that SBML Level 3 fixes."""
MAX_PARTS = 50_000
MAX_DEPTH = 60
_MAX_CASES = 8

_TRIGONOMETRIC = [
    name + h for name in ("sin", "cos", "tan", "sec", "csc", "cot") for h in ("", "h")
]
FUNCTIONS = {
    **{f"FUNCTION_{name.upper()}": getattr(sp, name) for name in _TRIGONOMETRIC},
    **{f"FUNCTION_ARC{name.upper()}": getattr(sp, f"a{name}") for name in _TRIGONOMETRIC},
    "FUNCTION_CEILING": sp.ceiling,
    "FUNCTION_EXP": sp.exp,
    "FUNCTION_FACTORIAL": sp.factorial,
    "FUNCTION_FLOOR": sp.floor,
}
RELATIONS = {
    f"RELATIONAL_{name}": relation
    for name, relation in zip(
        ("EQ", "NEQ", "LT", "LEQ", "GT", "GEQ"),
        (sp.Eq, sp.Ne, sp.Lt, sp.Le, sp.Gt, sp.Ge),
        strict=True,
    )
}
_MIRRORED = {sp.Lt: sp.Gt, sp.Gt: sp.Lt, sp.Le: sp.Ge, sp.Ge: sp.Le}
LOGIC = {"LOGICAL_AND": sp.And, "LOGICAL_OR": sp.Or, "LOGICAL_XOR": sp.Xor, "LOGICAL_NOT": sp.Not}
_CONSTANTS = {
    "CONSTANT_E": sp.E,
    "CONSTANT_PI": sp.pi,
    "CONSTANT_TRUE": sp.true,
    "CONSTANT_FALSE": sp.false,
    "NAME_AVOGADRO": sp.Float(AVOGADRO),
}


def number(value: float) -> sp.Expr:
    return sp.Integer(int(value)) if abs(value) < 2**31 and value % 1 == 0 else sp.Float(value)


def as_value(part: sp.Basic) -> sp.Expr:
    return part if isinstance(part, sp.Expr) else sp.Piecewise((1, part), (0, True))


def as_condition(part: sp.Basic) -> Boolean:
    return _compare(sp.Ne, part, sp.S.Zero) if isinstance(part, sp.Expr) else part


def storable(expression: sp.Expr) -> sp.Expr:
    """A model holds no INF or NaN, so these become formulas that evaluate to them."""
    if not expression.has(sp.oo, -sp.oo, sp.zoo, sp.nan):
        return expression
    infinite = sp.exp(t + 1000)
    undefined = sp.Piecewise((0, t < 0))
    return expression.xreplace(
        {sp.oo: infinite, -sp.oo: -infinite, sp.zoo: infinite, sp.nan: undefined}
    )


def _apply(function: Callable[..., sp.Expr], *arguments: sp.Expr) -> sp.Expr:
    if sp.nan in arguments:
        return sp.nan
    if not all(argument.is_number for argument in arguments):
        return function(*arguments)
    value = function(*(sp.Float(float(argument)) for argument in arguments))
    try:
        return sp.oo if value is sp.zoo else number(float(value))
    except TypeError:
        return sp.nan


def _divide(above: sp.Expr, below: sp.Expr) -> sp.Expr:
    if below.is_zero:
        return _apply(sp.Mul, above, sp.oo)
    return _apply(lambda a, b: a / b, above, below)


def _power(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    # Exact powers of whole numbers can outgrow any memory.
    factor, rest = base.as_coeff_Mul()
    if exponent.is_Integer and factor.is_Rational and abs(factor) not in (0, 1):
        base = sp.Float(float(factor)) * rest
    if exponent.is_Integer and abs(exponent) > 64:
        exponent = sp.Float(float(exponent))
    return _apply(sp.Pow, base, exponent)


def _absolute(value: sp.Expr) -> sp.Expr:
    found = _apply(sp.Abs, value)
    # SymPy allows for complex values where it cannot rule them out.
    if found.has(sp.re, sp.im, sp.arg, sp.conjugate):
        return sp.Piecewise((-value, value < 0), (value, True))
    return found


def _ln(value: sp.Expr) -> sp.Expr:
    return -sp.oo if value.is_zero else _apply(sp.log, value)


def _log(base: sp.Expr, value: sp.Expr) -> sp.Expr:
    if base == 10 and value.is_number and value.is_positive:
        return number(math.log10(value))
    return _divide(_ln(value), _ln(base))


def _quotient(above: sp.Expr, below: sp.Expr) -> sp.Expr:
    ratio = _divide(above, below)
    negative = _compare(sp.Lt, ratio, sp.S.Zero)
    return sp.Piecewise((_apply(sp.ceiling, ratio), negative), (_apply(sp.floor, ratio), True))


def _compare(relation: type, left: sp.Expr, right: sp.Expr) -> Boolean:
    if sp.nan in (left, right):
        return sp.sympify(relation is sp.Ne)
    # SymPy expands a condition over all the cases in it, and fails on one that may be NaN.
    if len(sp.Tuple(left, right).atoms(sp.Piecewise)) > _MAX_CASES:
        raise DataError(f"one comparison holds more than {_MAX_CASES} piecewise values.")
    if isinstance(right, sp.Piecewise) and not isinstance(left, sp.Piecewise):
        return _compare(_MIRRORED.get(relation, relation), right, left)
    if isinstance(left, sp.Piecewise):
        found = _compare(relation, sp.nan, right)
        for value, condition in reversed(left.args):
            found = sp.ITE(condition, _compare(relation, value, right), found)
        return found
    if left.is_number and right.is_number:
        left, right = sp.Float(float(left)), sp.Float(float(right))
    return relation(left, right)


def _minus(a: sp.Expr, b: sp.Expr | None = None) -> sp.Expr:
    return -a if b is None else _apply(sp.Add, a, -b)


def _root(degree: sp.Expr, x: sp.Expr) -> sp.Expr:
    return _power(x, 1 / degree if degree.is_Integer and degree else _divide(sp.S.One, degree))


def _remainder(a: sp.Expr, b: sp.Expr) -> sp.Expr:
    return _apply(sp.Add, a, -_apply(sp.Mul, b, _quotient(a, b)))


_ARITHMETIC: dict[str, Callable[..., sp.Expr]] = {
    "PLUS": lambda *terms: _apply(sp.Add, *terms),
    "TIMES": lambda *factors: _apply(sp.Mul, *factors),
    "MINUS": _minus,
    "DIVIDE": _divide,
    "POWER": _power,
    "FUNCTION_POWER": _power,
    "FUNCTION_ROOT": _root,
    "FUNCTION_ABS": _absolute,
    "FUNCTION_LN": _ln,
    "FUNCTION_LOG": _log,
    "FUNCTION_MAX": lambda first, *rest: _apply(sp.Max, first, *rest),
    "FUNCTION_MIN": lambda first, *rest: _apply(sp.Min, first, *rest),
    "FUNCTION_QUOTIENT": _quotient,
    "FUNCTION_REM": _remainder,
}


@cache
def _kinds() -> dict[int, str]:
    names = vars(library()).items()
    return {value: name[4:] for name, value in names if name.startswith("AST_")}


@dataclass
class Budget:
    """Stops formulas that are short in the file but huge once definitions are put in."""

    steps: int = 1_000_000
    sizes: dict[sp.Basic, tuple[int, int]] = field(default_factory=dict)

    def spend(self, expression: sp.Basic) -> None:
        self.steps -= 1
        parts, depth = self._size(expression)
        if self.steps < 0 or parts > MAX_PARTS or depth > MAX_DEPTH:
            raise DataError(
                "its formula is too large once functions and rules are put in (the limit is "
                f"{MAX_PARTS:,} parts, nested {MAX_DEPTH} deep)."
            )

    def _size(self, expression: sp.Basic) -> tuple[int, int]:
        if expression not in self.sizes:
            parts, depths = zip((0, 0), *map(self._size, expression.args), strict=True)
            self.sizes[expression] = 1 + sum(parts), 1 + max(depths)
        return self.sizes[expression]


@dataclass(frozen=True)
class Formulas:
    """Translates formulas, given what the names in them mean."""

    value: Callable[[str], sp.Expr]
    rate_of: Callable[[str], sp.Expr]
    time: sp.Expr
    functions: Mapping[str, Any]
    budget: Budget
    local: Mapping[str, sp.Basic] = field(default_factory=dict)
    """A reaction's own parameters, or a function's arguments."""
    calls: tuple[str, ...] = ()
    _returned: dict[tuple[Any, ...], sp.Basic] = field(default_factory=dict)

    def __call__(self, node: Any) -> sp.Basic:
        try:
            expression = self._translate(node, _kinds().get(node.getType(), ""))
        except (TypeError, ValueError, ArithmeticError, NotImplementedError):
            formula = library().formulaToL3String(node) or "an operator"
            raise DataError(f"{formula[:80]} has no real value, or the wrong operands.") from None
        self.budget.spend(expression)
        return expression

    def _translate(self, node: Any, kind: str) -> sp.Basic:
        if kind == "REAL_E":
            return number(float(Decimal(repr(node.getMantissa())).scaleb(node.getExponent())))
        if node.isNumber():
            return number(node.getValue())
        if kind in _CONSTANTS:
            return _CONSTANTS[kind]
        if kind == "NAME":
            name = node.getName()
            return self.local[name] if name in self.local else self.value(name)
        if kind == "NAME_TIME":
            return self.time
        if kind == "FUNCTION_DELAY":
            raise ModelError("endosim cannot import the delay function.")
        if kind == "FUNCTION_RATE_OF":
            return self._rate_of(node)
        parts = [self(child) for child in _operands(node, kind)]
        if kind == "FUNCTION":
            return self._call(node.getName(), parts)
        return _operate(kind, parts)

    def _rate_of(self, node: Any) -> sp.Expr:
        if node.getNumChildren() != 1 or not node.getChild(0).isName() or self.calls:
            raise ModelError("endosim imports rateOf of an id only, and not within a function.")
        name = node.getChild(0).getName()
        return sp.S.Zero if name in self.local else self.rate_of(name)

    def _call(self, name: str, arguments: list[sp.Basic]) -> sp.Basic:
        function = self.functions.get(name)
        if function is None or function.getBody() is None:
            raise DataError(f"it calls {name!r}, which the file does not define.")
        if name in self.calls:
            raise DataError(f"the function {name!r} calls itself.")
        names = [function.getArgument(i).getName() for i in range(function.getNumArguments())]
        local = dict(zip(names, arguments, strict=True))
        if (key := (name, *arguments)) not in self._returned:
            inner = replace(self, local=local, calls=(*self.calls, name))
            self._returned[key] = inner(function.getBody())
        return self._returned[key]


def _operands(node: Any, kind: str) -> list[Any]:
    """libSBML nests a long sum or product in pairs; this undoes that without recursion."""
    found, pending = [], [node]
    while pending:
        part = pending.pop()
        if part is node or (kind in ("PLUS", "TIMES") and part.getType() == node.getType()):
            pending += map(part.getChild, reversed(range(part.getNumChildren())))
        else:
            found.append(part)
    return found


def _operate(kind: str, parts: list[sp.Basic]) -> sp.Basic:
    if kind == "FUNCTION_PIECEWISE":
        conditions = [*map(as_condition, parts[1::2]), sp.true]
        pieces = list(zip(map(as_value, parts[::2]), conditions, strict=False))
        return sp.Piecewise(*pieces) if any(c != sp.false for _, c in pieces) else sp.nan
    if kind in LOGIC:
        return LOGIC[kind](*map(as_condition, parts))
    if kind == "LOGICAL_IMPLIES":
        premise, conclusion = map(as_condition, parts)
        return sp.Or(sp.Not(premise), conclusion)
    values = list(map(as_value, parts))
    if kind in RELATIONS:
        return sp.And(*(_compare(RELATIONS[kind], *pair) for pair in pairwise(values)))
    if kind in FUNCTIONS:
        (value,) = values
        return _apply(FUNCTIONS[kind], value)
    if kind in _ARITHMETIC:
        return _ARITHMETIC[kind](*values)
    raise ModelError(f"endosim cannot import the MathML operator {kind.lower() or 'given'}.")
