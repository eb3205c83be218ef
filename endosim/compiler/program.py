"""Collects a system's expressions, and compiles them together as numbered functions."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import sympy as sp

from endosim.compiler.scalar_code import ScalarCode
from endosim.compiler.terms import System
from endosim.language.expressions import Count, Mean, Statistic, Total
from endosim.language.subexpressions import holds, parts_of_kind, replaced, symbols_in
from endosim.language.symbols import Parameter, Population, t
from endosim.native import assembly
from endosim.native.function import Code, Function, Indices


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
        self._sum_symbols: dict[tuple[Population, sp.Expr], sp.Symbol] = {}
        self._bodies: dict[str, int] = {}
        self._declarations: set[str] = set()

    def scalar(self, expression: sp.Expr) -> Function:
        """A function that returns the expression's value."""
        plain = self.without_aggregates(expression)
        code = ScalarCode(self.slots)
        return self._function(code.body, code.value(plain), [plain], 0)

    def vector(self, expressions: Iterable[sp.Expr]) -> Function:
        """A function that writes the expressions' values."""
        plain = [self.without_aggregates(expression) for expression in expressions]
        code = ScalarCode(self.slots)
        for number, expression in enumerate(plain):
            code.body.write(number, code.value(expression))
        return self._function(code.body, assembly.constant(0.0), plain, len(plain))

    def numbers(self, expressions: Iterable[sp.Expr]) -> Indices:
        """The numbers of scalar functions, for compiled loops to go through."""
        return np.array([self.scalar(each).number for each in expressions], dtype=np.int64)

    def compile(self) -> None:
        """Makes every function handed out so far callable."""
        self.code.load(assembly.module(list(self._bodies), self._declarations))

    def without_aggregates(self, expression: sp.Expr) -> sp.Expr:
        """The expression with symbols for sums in place of counts and statistics."""
        if not holds(expression, Count, Statistic):
            return expression
        found = sorted(parts_of_kind(expression, Count, Statistic), key=sp.default_sort_key)
        return replaced(expression, {aggregate: self._as_sums(aggregate) for aggregate in found})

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
            variance = self._sum(population, summand**2) / count - value**2
            # SymPy takes long to find that it cannot tell which is larger.
            value = sp.sqrt(sp.Max(variance, 0, evaluate=False))
        return sp.Piecewise((value, count > 0), (self._empty, True))

    def _sum(self, population: Population, summand: sp.Expr) -> sp.Symbol:
        if (population, summand) not in self._sum_symbols:
            slot = len(self.slots)
            symbol = self._sum_symbols[population, summand] = sp.Symbol(f"sum{slot}", real=True)
            self.slots[symbol] = slot
            self.sums.append(Sum(population, summand, slot))
        return self._sum_symbols[population, summand]

    def _function(
        self, body: assembly.Body, result: assembly.Value, expressions: list[sp.Expr], outputs: int
    ) -> Function:
        symbols = set().union(*(symbols_in(expression) for expression in expressions))
        reads = sorted(self.slots[s] for s in symbols if not isinstance(s, Parameter))
        number = self._bodies.setdefault(body.returning(result), len(self._bodies))
        self._declarations |= body.declarations
        return Function(self.code, number, tuple(reads), outputs)
