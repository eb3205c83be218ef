"""Compiles what every solver needs: the well-mixed amounts, the ledger and the events."""

from collections.abc import Iterator

import numpy as np
import sympy as sp

from endosim.compiler import terms
from endosim.compiler.program import Program
from endosim.compiler.slopes import slope_of
from endosim.compiler.switches import switches, thresholds
from endosim.compiler.windows import window_edges
from endosim.language.subexpressions import holds, symbols_in
from endosim.language.symbols import Coordinate, Parameter, t
from endosim.solvers.well_mixed import Reset, WellMixed


def compile_well_mixed(system: terms.System, program: Program) -> WellMixed:
    index = {amount: number for number, amount in enumerate(system.amounts)}
    changes = np.zeros((len(index), len(system.accounts)))
    for column, account in enumerate(system.accounts):
        for amount in account.changes.keys() & index.keys():
            changes[index[amount], column] = account.changes[amount]
    fluxes = [term for term in system.terms if isinstance(term, terms.Flux)]
    variables = {t, *index}
    slopes = {
        (program.slots[symbol], number): slope_of(rate, symbol)
        for number, rate in enumerate(program.without_aggregates(flux.rate) for flux in fluxes)
        for symbol in sorted(symbols_in(rate) & variables, key=program.slots.__getitem__)
    }
    return WellMixed(
        names=tuple(amount.name for amount in system.amounts),
        labels=tuple(account.label for account in system.accounts),
        changes=changes,
        initial=program.vector(system.amounts.values()),
        fluxes=program.vector(flux.rate for flux in fluxes),
        flux_accounts=np.array([flux.account for flux in fluxes], dtype=np.int64),
        slopes=program.vector(slopes.values()),
        slope_places=np.array(list(slopes), dtype=np.int64).reshape(-1, 2),
        resets=tuple(
            Reset(
                term.label,
                program.scalar(term.time),
                program.vector(term.values.values()),
                np.array([index[amount] for amount in term.values], dtype=np.int64),
                np.array(term.accounts, dtype=np.int64),
            )
            for term in system.terms
            if isinstance(term, terms.Reset)
        ),
        time_switches=program.numbers(dict.fromkeys(_time_switches(system, program))),
        thresholds=program.vector(dict.fromkeys(_thresholds(system, program))),
    )


def _time_switches(system: terms.System, program: Program) -> Iterator[sp.Expr]:
    """Functions of time and parameters alone that change sign where a rate jumps or peaks."""
    for term in system.terms:
        expressions = [program.without_aggregates(x) for x in terms.expressions(term)]
        found = [switch for expression in expressions for switch in switches(expression, t)]
        if term.counts_events:
            # No step may pass over a span in which such a rate is negative, and so miss it.
            found.append(sp.Mul(*filter(_is_known, sp.Mul.make_args(expressions[0]))))
        yield from (switch for switch in found if holds(switch, t) and _is_known(switch))


def _thresholds(system: terms.System, program: Program) -> Iterator[sp.Expr]:
    """Functions of the amounts and sums that change sign where a rate jumps or peaks."""
    for term in system.terms:
        for expression in terms.expressions(term):
            plain = program.without_aggregates(expression)
            state = {s for s in symbols_in(plain) if not isinstance(s, Parameter | Coordinate)}
            if state - {t}:
                found = *thresholds(plain, state), *window_edges(plain, state)
                yield from (x for x in found if not holds(x, Coordinate) and not _is_known(x))


def _is_known(expression: sp.Expr) -> bool:
    return all(s == t or isinstance(s, Parameter) for s in symbols_in(expression))
