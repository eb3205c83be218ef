"""Units as products of powers. pint reads them and knows their sizes.

The algebra is done here because an exponent may be a parameter, as in a Hill function, and
because a factor may be the unknown unit of something that was declared without one.
"""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cache, lru_cache
from typing import Any

import sympy as sp

from endosim.errors import ModelError
from endosim.language.base import FrozenMap, describe

_MAX_LENGTH = 100
_MAX_POWER = 12
_NAME = r"[^\W\d⁰¹²³⁴⁵⁶⁷⁸⁹]+|[%‰°]\w*"
_NUMBER = r"[-+]?\d{1,2}(?:\.\d{1,6})?"
_POWER = rf"(?:\*\*|\^) ?(?:{_NUMBER}|\({_NUMBER}(?:/\d)?\))|⁻?[¹²³⁴⁵⁶⁷⁸⁹]"
# pint evaluates arithmetic, so a tower of powers must never reach it.
_PLAIN = re.compile(rf"(?:(?>{_NAME}|\))(?: ?(?:{_POWER}))?|1|\*(?! *\*)|[ (/·])++")


@dataclass(frozen=True)
class Named:
    """One of pint's units, such as the nanomolar."""

    name: str
    spelling: str = field(compare=False)
    size: float = field(compare=False)
    """In pint's root units."""
    dimensions: Mapping[str, sp.Expr] = field(compare=False)


@dataclass(frozen=True)
class Unknown:
    """The unit of something that was declared without one."""

    spelling: str


class Unit(FrozenMap[Named | Unknown, sp.Expr]):
    """Each factor with its exponent. A pure number has none."""

    def __init__(self, powers: Iterable[tuple[Any, Any]] = ()) -> None:
        super().__init__(_summed(powers))

    def __mul__(self, other: "Unit") -> "Unit":
        return Unit([*self.items(), *other.items()])

    def __truediv__(self, other: "Unit") -> "Unit":
        return self * other**-1

    def __pow__(self, exponent: Any) -> "Unit":
        return Unit((factor, power * exponent) for factor, power in self.items())

    @property
    def named(self) -> dict[Named, sp.Expr]:
        return {factor: power for factor, power in self.items() if isinstance(factor, Named)}

    @property
    def unknowns(self) -> list[Unknown]:
        return [factor for factor in self if isinstance(factor, Unknown)]

    @property
    def dimensions(self) -> dict[str, sp.Expr]:
        """Those of its named factors."""
        return _summed(
            (dimension, order * power)
            for factor, power in self.named.items()
            for dimension, order in factor.dimensions.items()
        )

    @property
    def size(self) -> sp.Expr:
        """That of its named factors in root units, exact where it is a round number."""
        sizes = (sp.Rational(f"{f.size:.14g}") ** power for f, power in self.named.items())
        size = sp.Mul(*sizes)
        is_round = size.is_Rational and size.p * size.q < 10**15
        return size if is_round or not size.is_number else sp.Float(float(size))

    @property
    def is_mixed(self) -> bool:
        """Whether some of its factors could cancel, as in nM/µM or L/µm²."""
        rows = [factor.dimensions for factor in self.named]
        columns = sorted(set().union(*rows))
        table = [row.get(column, 0) for row in rows for column in columns]
        return sp.Matrix(len(rows), len(columns), table).rank() < len(rows)

    def __str__(self) -> str:
        def product(sign: int) -> list[str]:
            return sorted(
                factor.spelling + _superscript(sign * power)
                for factor, power in self.items()
                if power.could_extract_minus_sign() == (sign < 0)
            )

        above, below = "*".join(product(1)) or "1", product(-1)
        if len(below) > 1:
            return f"{above}/({'*'.join(below)})"
        return "/".join([above, *below])


def _summed(powers: Iterable[tuple[Any, Any]]) -> dict[Any, sp.Expr]:
    total: dict[Any, sp.Expr] = {}
    for factor, power in powers:
        total[factor] = sp.expand(total.get(factor, 0) + power)
    return {factor: power for factor, power in total.items() if power != 0}


PURE = Unit()


def _superscript(power: sp.Expr) -> str:
    return "" if power == 1 else f"^{power}" if power.is_Integer else f"^({power})"


def exact(power: Any) -> sp.Expr:
    """An exponent with fractions in place of floats, so that 3 · (1/3) is 1."""
    power = sp.sympify(power)
    floats = power.atoms(sp.Float)
    return power.xreplace({x: sp.Rational(x).limit_denominator(10_000) for x in floats})


@cache
def _registry() -> Any:
    try:
        import pint
    except ImportError:
        raise ModelError(
            "a model with units needs pint. Install it with: pip install 'endosim[units]'"
        ) from None
    registry: Any = pint.UnitRegistry()
    registry.define("arbitrary_unit = [arbitrary]")
    return registry


@lru_cache(maxsize=1024)
def parse_unit(text: str) -> Unit:
    """Raises a ValueError that completes the sentence "the unit of … "."""
    advice = 'Write names and powers only, as in "nM", "1/min", "um^2" or "1/(molecule*s)"'
    if len(text) > _MAX_LENGTH:
        raise ValueError(f"is longer than {_MAX_LENGTH} characters. {advice}")
    if not text.strip() or not _PLAIN.fullmatch(text):
        raise ValueError(f"is {describe(text)}, which is not a unit. {advice}")
    registry = _registry()
    try:
        powers = registry.parse_units_as_container(text, as_delta=False)
    except Exception as error:  # pint's parser lets out errors of many kinds.
        names = getattr(error, "unit_names", None)
        problem = f"pint knows no {names[0]!r}" if names else "that is not a unit"
        raise ValueError(f"is {text!r}, but {problem}. {advice}") from None
    if any(abs(power) > _MAX_POWER for power in powers.values()):
        raise ValueError(f"is {text!r}, with a power above {_MAX_POWER}. {advice}")
    words = [word for word in re.findall(_NAME, text) if registry.parse_unit_name(word)]
    spellings = {registry.get_name(word): word for word in words}
    return Unit(
        (_named(name, spellings.get(name, name)), exact(power)) for name, power in powers.items()
    )


def _named(name: str, spelling: str) -> Named:
    zero, one = (_registry().Quantity(value, name).to_root_units() for value in (0.0, 1.0))
    if zero.magnitude != 0:
        raise ValueError(
            f"is in {spelling}, whose zero is offset, so that its values cannot be multiplied. "
            "Use an absolute unit, such as kelvin"
        )
    dimensions = {key.strip("[]"): exact(order) for key, order in one.dimensionality.items()}
    return Named(name, spelling, one.magnitude, FrozenMap(dimensions))
