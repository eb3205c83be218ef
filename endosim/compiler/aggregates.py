"""Rewrites counts and statistics of a population in plain sums over its members."""

from dataclasses import dataclass

import sympy as sp

from endosim.language.expressions import Count, Mean, Statistic, Total
from endosim.language.subexpressions import holds, parts_of_kind, replaced
from endosim.language.symbols import Population


@dataclass(frozen=True)
class Sum:
    """The sum of `summand` over a population's members, which a solver must put in `slot`."""

    population: Population
    summand: sp.Expr
    slot: int


class Aggregates:
    """Gives each sum a symbol and the next slot. In `sums`, each uses only earlier ones.

    `empty` is the mean and the standard deviation of a population with no members.
    """

    def __init__(self, empty: sp.Expr = sp.S.Zero) -> None:
        self.slots: dict[sp.Symbol, int] = {}
        self.sums: list[Sum] = []
        self._empty = empty
        self._sum_symbols: dict[tuple[Population, sp.Expr], sp.Symbol] = {}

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
