"""What may stand in an expression, and the sums and statistics over a population."""

import numbers
from typing import Annotated, Any, Self

import sympy as sp
from pydantic import PlainValidator
from sympy.functions.elementary.piecewise import ExprCondPair

from endosim.errors import ModelError
from endosim.language.base import describe
from endosim.language.evaluation import settled
from endosim.language.subexpressions import extent, holds, mapped, parts
from endosim.language.symbols import Coordinate, Population, Quantity, Species

FUNCTIONS = (
    *(sp.Piecewise, sp.Heaviside, sp.Min, sp.Max, sp.Abs, sp.sign, sp.floor, sp.ceiling, sp.Mod),
    *(sp.exp, sp.log, sp.erf, sp.erfc, sp.gamma, sp.factorial),
    *(sp.sin, sp.cos, sp.tan, sp.cot, sp.sec, sp.csc),
    *(sp.asin, sp.acos, sp.atan, sp.acot, sp.asec, sp.acsc, sp.atan2),
    *(sp.sinh, sp.cosh, sp.tanh, sp.coth, sp.sech, sp.csch),
    *(sp.asinh, sp.acosh, sp.atanh, sp.acoth, sp.asech, sp.acsch),
)
CONDITIONS = (sp.Lt, sp.Le, sp.Gt, sp.Ge, sp.Eq, sp.Ne, sp.And, sp.Or, sp.Not, sp.Xor, sp.ITE)
_STRUCTURE = (sp.Add, sp.Mul, sp.Pow, ExprCondPair, sp.Symbol, sp.Number, sp.NumberSymbol)
_NOT_FINITE = {sp.nan, sp.zoo, sp.oo, -sp.oo, sp.I}
MAX_DEPTH, MAX_PARTS = 200, 1_000_000


class Count(Quantity):
    """The number of members of a population."""

    __slots__ = ()

    def __new__(cls, population: Population) -> Self:
        if not isinstance(population, Population):
            raise ModelError(
                f"es.Count takes a Population, not {describe(population)}. "
                "To add up a size or an amount over members, use es.Total."
            )
        return cls._create(f"Count({population.name})", (population,), real=True)

    @property
    def population(self) -> Population:
        return self._declared[0]


class Statistic(sp.Expr):
    """A number that sums up an expression over all members of a population."""

    is_real = True
    is_commutative = True

    def __new__(cls, expression: Any) -> Self:
        usage = f"as in es.{cls.__name__}(endosomes.size) or es.{cls.__name__}(endosomes[receptor])"
        try:
            expression = as_expression(expression)
        except ValueError as error:
            raise ModelError(f"the argument of es.{cls.__name__} {error}.") from None
        coordinates = member_symbols(expression)
        if len({symbol.population for symbol in coordinates}) != 1 or any(
            symbol.of_partner for symbol in coordinates
        ):
            raise ModelError(
                f"es.{cls.__name__}({expression}) must be in the size and contents of one member "
                f"of one population, {usage}. The number of members is es.Count(population)."
            )
        return sp.Expr.__new__(cls, expression)

    def _latex(self, printer: Any) -> str:
        return rf"\operatorname{{{type(self).__name__}}}\left({printer._print(self.args[0])}\right)"

    @property
    def expression(self) -> sp.Expr:
        return self.args[0]

    @property
    def population(self) -> Population:
        return next(iter(member_symbols(self.expression))).population


class Total(Statistic):
    """The sum of an expression over a population's members."""


class Mean(Statistic):
    """The mean over members. With no members it is NaN in a result and 0 in a rate."""


class Std(Statistic):
    """The standard deviation over members. With none it is NaN in a result and 0 in a rate."""


def member_symbols(expression: sp.Basic) -> set[Coordinate]:
    """The sizes and contents in an expression that no statistic sums over."""

    def of_part(part: sp.Basic, inner: list[set[Coordinate]]) -> set[Coordinate]:
        if isinstance(part, Coordinate):
            return {part}
        return set() if isinstance(part, Statistic) else set().union(*inner)

    return mapped(expression, of_part) if holds(expression, Coordinate) else set()


def as_expression(value: Any) -> sp.Expr:
    """A SymPy expression from one or from a number. Text is never parsed."""
    if getattr(value, "shape", None) == () and not isinstance(value, sp.Basic):
        value = value.item()
    if isinstance(value, numbers.Real) and not isinstance(value, bool | sp.Basic):
        value = sp.sympify(value if isinstance(value, numbers.Rational) else float(value))
    if not isinstance(value, sp.Expr):
        raise ValueError(f"must be a number or a SymPy expression, not {_misuse(value)}")
    _check_extent(value)
    _check_parts(value)
    if (expression := settled(value)) is not value:
        _check_parts(expression)
    return expression


def _check_extent(value: sp.Expr) -> None:
    """SymPy recurses into a formula, and files hold it written out, so both must be bounded."""
    size, depth = extent(value)
    if depth > MAX_DEPTH:
        problem = f"is nested {depth} levels deep, and the limit is {MAX_DEPTH}"
    elif size > MAX_PARTS:
        problem = f"has {size:,} parts when written out in full, and the limit is {MAX_PARTS:,}"
    else:
        return
    raise ValueError(
        f"{problem}. Simplify it, or make an inner step a species with reactions of its own"
    )


def _check_parts(value: sp.Expr) -> None:
    known = (*_STRUCTURE, *FUNCTIONS, *CONDITIONS, Statistic)
    for part in parts(value):
        if part in _NOT_FINITE:
            raise ValueError(f"is {value}, which is not a finite real number. Check its formula")
        if not isinstance(part, known) and part not in (sp.true, sp.false):
            raise ValueError(
                f"uses {type(part).__name__}, which endosim cannot compile. Write it with "
                "Piecewise, Heaviside, Min, Max, Abs, powers, exp, log, erf, or the "
                "trigonometric and hyperbolic functions"
            )


def _misuse(value: object) -> str:
    if isinstance(value, str):
        return f"the text {describe(value)}. Write the formula without quotes"
    if isinstance(value, Species):
        return f"the Species {value.name!r}. Say where it is, as in membrane[{value.name}]"
    if isinstance(value, Population):
        return f"the Population {value.name!r}. Use its .size, or its [species]"
    if isinstance(value, bool | sp.logic.boolalg.Boolean):
        return f"the condition {value}. Write sp.Piecewise((value, condition), (0, True))"
    if callable(value):
        return "a Python function. Call it on the symbols, and give the expression it returns"
    return describe(value)


Expression = Annotated[sp.Expr, PlainValidator(as_expression)]
