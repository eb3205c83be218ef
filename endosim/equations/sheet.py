"""What `model.equations()` returns."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import sympy as sp

from endosim.compiler.lowering import lower
from endosim.equations.derivation import Balance, Derivation
from endosim.equations.notation import in_unit
from endosim.equations.printers import Latex, Text
from endosim.language.model import Model
from endosim.language.symbols import Parameter
from endosim.language.typesetting import latex_text


class Equations(Sequence[sp.Eq]):
    """A model's equations: a sequence of SymPy `Eq`s that prints as text and as LaTeX.

    First come those of the populations and well-mixed amounts, and then the other `sections`.
    """

    def __init__(self, model: Model) -> None:
        self._system = lower(model)
        derivation = Derivation(self._system, abbreviate=True)
        rates, self._balances = derivation.rates, list(derivation.balances.values())
        self._notation = notation = rates.notation
        start = derivation.start()
        observables = [
            (name, rates.observed(value)) for name, value in self._system.observables.items()
        ]
        sections = {
            "Equations": [balance.equation() for balance in self._balances],
            "Definitions": rates.definitions,
            "Events": derivation.events,
            "Start": start,
            "Observables": [
                sp.Eq(sp.Symbol(notation.word(name)), value, evaluate=False)
                for name, value in observables
            ],
        }
        self.sections: Mapping[str, tuple[sp.Eq, ...]] = {
            title: tuple(equations) for title, equations in sections.items() if equations
        }
        """The equations in order, under their headings."""
        self.legend: Mapping[str, str] = notation.meanings | {
            notation.time.name: f"time{in_unit(model.time_unit)}"
        }
        """What each letter stands for."""
        self.parameters: tuple[Parameter, ...] = tuple(model.parameters.values())
        """Each has a `name`, a `value`, a `unit` and a `description`."""
        self._all = tuple(equation for section in sections.values() for equation in section)

    def __len__(self) -> int:
        return len(self._all)

    def __getitem__(self, index: Any) -> Any:
        return self._all[index]

    @cached_property
    def explicit(self) -> tuple[sp.Eq, ...]:
        """One equation for each population and amount, with every definition written out."""
        balances = Derivation(self._system, abbreviate=False).balances
        return tuple(balance.equation() for balance in balances.values())

    def latex_symbol(self, name: str) -> str:
        """The LaTeX of a parameter, or of a letter in the legend."""
        return self._notation.latex[name]

    def latex_lines(self) -> list[str]:
        """The LaTeX of each equation, for math mode."""
        show = Latex(self._notation).doprint
        lines = []
        for balance in self._balances:
            left, terms = _laid_out(balance, show)
            lines.append(
                _array(
                    "rll",
                    (
                        [
                            "" if row else rf"\displaystyle {left} =",
                            rf"\displaystyle {term if row else term.removeprefix('+ ')}",
                            rf"\quad {latex_text(label)}" if label else "",
                        ]
                        for row, (label, term) in enumerate(terms)
                    ),
                )
            )
        return lines + [f"{show(e.lhs)} = {show(e.rhs)}" for e in self._all[len(lines) :]]

    def latex(self) -> str:
        """All the equations as one formula, for math mode."""
        return _array("l", ([rf"\displaystyle {line}"] for line in self.latex_lines()))

    def text(self) -> str:
        """The equations, the legend and the parameters, for a terminal."""
        show = Text(self._notation).doprint
        blocks = {
            title: [f"{show(e.lhs)} = {show(e.rhs)}" for e in equations]
            for title, equations in self.sections.items()
        }
        blocks["Equations"] = [
            line for balance in self._balances for line in _text_lines(*_laid_out(balance, show))
        ]
        blocks["Symbols"] = _columns(self.legend.items())
        blocks["Parameters"] = _columns((p.name, _value(p), p.description) for p in self.parameters)
        return "\n\n".join(
            "\n  ".join([title, *map(_printable, lines)])
            for title, lines in blocks.items()
            if lines
        )

    __repr__ = text

    def _repr_latex_(self) -> str:
        notes = [*self.legend.items()]
        notes += [(p.name, f"= {_value(p)}; {p.description}".rstrip("; ")) for p in self.parameters]
        table = _array("ll", ([self.latex_symbol(name), latex_text(note)] for name, note in notes))
        return f"$${_array('l', [[self.latex()], [table]])}$$"


def _laid_out(balance: Balance, show: Any) -> tuple[str, list[tuple[str, str]]]:
    """The left side, and each term on the right with its label and its sign."""

    def signed(term: sp.Expr) -> str:
        text = show(term)
        return f"- {text[1:].lstrip()}" if text.startswith("-") else f"+ {text}"

    left = " ".join([show(balance.change), *map(signed, balance.drifts)])
    return left, [(label, signed(gain)) for label, gain in balance.gains] or [("", "0")]


def _text_lines(left: str, terms: list[tuple[str, str]]) -> list[str]:
    lines, previous = [f"{left} ="], None
    for label, term in terms:
        lines += [f"    {label}:"] if label and label != previous else []
        lines.append(f"        {term}")
        previous = label
    return lines


def _array(columns: str, rows: Iterable[Sequence[str]]) -> str:
    body = " \\\\\n".join(" & ".join(row) for row in rows)
    return f"\\begin{{array}}{{{columns}}}\n{body}\n\\end{{array}}"


def _columns(given: Iterable[Sequence[str]]) -> list[str]:
    rows = list(given)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def _value(parameter: Parameter) -> str:
    return f"{parameter.value:.12g} {parameter.unit or ''}".rstrip()


def _printable(line: str) -> str:
    """A description must not be able to send commands to the terminal."""
    return "".join(letter if letter.isprintable() else " " for letter in line)
