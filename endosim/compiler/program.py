"""Collects a system's expressions, and compiles them together as numbered functions."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import sympy as sp

from endosim.compiler.printer import ScalarPrinter
from endosim.compiler.terms import System
from endosim.language.expressions import Count, Mean, Statistic, Total
from endosim.language.symbols import Parameter, Population, t
from endosim.native.function import ENTRY_POINT, Code, Function, Indices


@dataclass(frozen=True)
class Sum:
    """The sum of `summand` over a population's members, which a solver must put in `slot`."""

    population: Population
    summand: sp.Expr
    slot: int


class Program:
    """Slots hold time, the amounts, the parameters, the members' coordinates, and then sums.

    Aggregates are rewritten as sums. `sums` lists them so that each uses only earlier ones.
    `empty` is the mean and the standard deviation of a population with no members.
    """

    def __init__(self, system: System, empty: sp.Expr = sp.S.Zero) -> None:
        own = [symbol for symbols in system.coordinates.values() for symbol in symbols]
        symbols = [t, *system.amounts, *system.parameters, *own, *(s.swapped() for s in own)]
        self.slots: dict[sp.Symbol, int] = {symbol: slot for slot, symbol in enumerate(symbols)}
        self.sums: list[Sum] = []
        self.code = Code()
        self._empty = empty
        self._printer = ScalarPrinter(self.slots)
        self._sum_symbols: dict[tuple[Population, sp.Expr], sp.Symbol] = {}
        self._bodies: dict[tuple[str, ...], int] = {}

    def scalar(self, expression: sp.Expr) -> Function:
        """A function that returns the expression's value."""
        plain = self.without_aggregates(expression)
        return self._function([f"return {self._printer.doprint(plain)}"], [plain], 0)

    def vector(self, expressions: Iterable[sp.Expr]) -> Function:
        """A function that writes the expressions' values."""
        plain = [self.without_aggregates(expression) for expression in expressions]
        lines = [f"out[{i}] = {self._printer.doprint(value)}" for i, value in enumerate(plain)]
        return self._function([*lines, "return 0.0"], plain, len(plain))

    def numbers(self, expressions: Iterable[sp.Expr]) -> Indices:
        """The numbers of scalar functions, for compiled loops to go through."""
        return np.array([self.scalar(each).number for each in expressions], dtype=np.int64)

    def compile(self) -> None:
        """Makes every function handed out so far callable."""
        lines = [f"def {ENTRY_POINT}(number, s, out):"]
        for body, number in self._bodies.items():
            lines += [f"    if number == {number}:", *(f"        {line}" for line in body)]
        self.code.load("\n".join([*lines, "    return math.nan"]))

    def without_aggregates(self, expression: sp.Expr) -> sp.Expr:
        """The expression with symbols for sums in place of counts and statistics."""
        found = sorted(expression.atoms(Count, Statistic), key=sp.default_sort_key)
        return expression.xreplace({aggregate: self._as_sums(aggregate) for aggregate in found})

    def _as_sums(self, aggregate: Count | Statistic) -> sp.Expr:
        population = aggregate.population
        if isinstance(aggregate, Count):
            return self._sum(population, sp.S.One)
        summand = self.without_aggregates(aggregate.expression)
        total = self._sum(population, summand)
        if isinstance(aggregate, Total):
            return total
        count = self._sum(population, sp.S.One)
        value = total / count
        if not isinstance(aggregate, Mean):
            value = sp.sqrt(sp.Max(self._sum(population, summand**2) / count - value**2, 0))
        return sp.Piecewise((value, count > 0), (self._empty, True))

    def _sum(self, population: Population, summand: sp.Expr) -> sp.Symbol:
        if (population, summand) not in self._sum_symbols:
            slot = len(self.slots)
            symbol = self._sum_symbols[population, summand] = sp.Symbol(f"sum{slot}", real=True)
            self.slots[symbol] = slot
            self.sums.append(Sum(population, summand, slot))
        return self._sum_symbols[population, summand]

    def _function(self, body: list[str], expressions: list[sp.Expr], outputs: int) -> Function:
        symbols = set().union(*(expression.free_symbols for expression in expressions))
        reads = sorted(self.slots[s] for s in symbols if not isinstance(s, Parameter))
        number = self._bodies.setdefault(tuple(body), len(self._bodies))
        return Function(self.code, number, tuple(reads), outputs)
