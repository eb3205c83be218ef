"""How sizes and cargo vary among new members."""

from typing import Annotated, Any, ClassVar, Self

import sympy as sp
from pydantic import PlainValidator, model_validator

from endosim.errors import ModelError
from endosim.language.base import Declaration, FrozenMap
from endosim.language.expressions import Expression, as_expression
from endosim.language.symbols import Species


class Distribution(Declaration):
    """A law on [0, ∞) whose arguments are expressions."""

    never_negative: ClassVar[tuple[str, ...]] = ()

    @model_validator(mode="after")
    def _check_signs(self) -> Self:
        for name in self.never_negative:
            if (value := getattr(self, name)).is_negative:
                raise ModelError(
                    f"the {name!r} of {type(self).__name__} is {value}, but cannot be negative. "
                    f"{self._usage()}"
                )
        return self


class Normal(Distribution):
    """A normal law, cut at 0 and scaled back to total 1."""

    mean: Expression
    sd: Expression
    never_negative = ("sd",)


class LogNormal(Distribution):
    """A law whose logarithm is normal, with standard deviation `sigma`."""

    median: Expression
    sigma: Expression
    never_negative = ("median", "sigma")


class Exponential(Distribution):
    """An exponential law, given by its mean."""

    mean: Expression
    never_negative = ("mean",)


class Uniform(Distribution):
    """Every value between `low` and `high` is as likely as any other."""

    low: Expression
    high: Expression
    never_negative = ("low", "high")

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if (self.high - self.low).is_negative:
            raise ModelError(
                f"Uniform({self.low}, {self.high}) ends below its start. Write Uniform(low, high)."
            )
        return self


class Poisson(Distribution):
    """Whole numbers with a Poisson law."""

    mean: Expression
    never_negative = ("mean",)


def _as_law(value: Any) -> Distribution | sp.Expr:
    if isinstance(value, Distribution):
        return value
    if (fixed := as_expression(value)).is_negative:
        raise ValueError(f"is {fixed}, but cannot be negative")
    return fixed


Law = Annotated[Distribution | sp.Expr, PlainValidator(_as_law)]
"""A distribution, or an expression for a fixed value."""


def law_arguments(law: Distribution | sp.Expr) -> tuple[sp.Expr, ...]:
    return tuple(law.arguments().values()) if isinstance(law, Distribution) else (law,)


class Cohort(Declaration):
    """`count` members that are present at the start."""

    count: Expression
    size: Law | None = None
    cargo: FrozenMap[Species, Law] = FrozenMap()
