"""What each id of an SBML model stands for, at the start or at any time."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import sympy as sp

from endosim.errors import DataError, EndosimError, ModelError
from endosim.formats.sbml.descriptions import description_of
from endosim.formats.sbml.index import Index, references
from endosim.formats.sbml.mathml import Budget, Formulas, as_value, number
from endosim.formats.sbml.placement import Placement
from endosim.language.symbols import Parameter, t


@contextmanager
def within(where: str) -> Iterator[None]:
    """Adds the innermost element to the message of an error in a formula."""
    try:
        yield
    except EndosimError as error:
        if str(error).startswith("in "):
            raise
        raise type(error)(f"in {where}, {error}") from None


class Scope:
    """The values during the run. Those at t = 0 are in `start`, a scope of the same kind."""

    def __init__(self, index: Index, placement: Placement, at_start: bool = False) -> None:
        self.index = index
        self.placement = placement
        self.states = {} if at_start else placement.states
        self.start: Scope = self if at_start else Scope(index, placement, at_start=True)
        time = sp.S.Zero if at_start else t
        self.formulas = Formulas(self.value, self.rate_of, time, index.functions, Budget())
        self._values: dict[str, sp.Expr | None] = {}

    def value(self, name: str) -> sp.Expr:
        """What the id means in a formula."""
        if name not in self._values:
            self._values[name] = None
            try:
                self._values[name] = self._value(name)
            except EndosimError:
                del self._values[name]
                raise
        if (value := self._values[name]) is None:
            raise DataError(f"{name!r} is defined in terms of itself.")
        return value

    def size(self, name: str) -> sp.Expr:
        """What the id's value is multiplied by to give an amount."""
        if self.index.is_concentration(name):
            return self.value(self.index.species[name].getCompartment())
        return sp.S.One

    def amount(self, name: str) -> sp.Expr:
        """A species as an amount, and anything else as it is."""
        if name in self.states:
            return self.states[name]
        species = self.index.species.get(name)
        is_computed = name in self.index.rules or name in self.index.starts
        is_fixed = self is self.start or not self.placement.sizes
        if species and species.isSetInitialAmount() and is_fixed and not is_computed:
            return number(species.getInitialAmount())
        return self.value(name) * self.size(name)

    def formula(self, node: Any, where: str) -> sp.Expr:
        with within(where):
            return as_value(self.formulas(node))

    def with_constants(self, expression: sp.Basic) -> sp.Basic:
        """The expression with initial values in place of the amounts that nothing changes."""
        symbols = expression.free_symbols
        return expression.xreplace(
            {
                state: self.start.amount(name)
                for name, state in self.states.items()
                if state in symbols and not self.index.changes(name)
            }
        )

    def coefficients(self, reaction: Any) -> Iterator[tuple[str, sp.Expr]]:
        """The change in a species' amount for each of its references; reactants are negative."""
        for reference, sign in references(reaction):
            if (name := reference.getSpecies()) not in self.index.reacting:
                continue
            where = f"the stoichiometry of {name!r} in {reaction.getId()!r}"
            if reference.isSetStoichiometryMath():
                count = self.formula(reference.getStoichiometryMath().getMath(), where)
            elif reference.isSetId():
                count = self.value(reference.getId())
            else:
                count = _stoichiometry(reference, where)
            factor = self.index.conversion_factor(name)
            yield name, sign * count * (self.value(factor) if factor else 1)

    def rate_of(self, name: str) -> sp.Expr:
        if name in self.index.rates:
            return self.formula(self.index.rates[name], f"the rate rule of {name!r}")
        if name in self.index.rules or name not in self.index.variables:
            raise DataError(f"rateOf cannot be taken of {name!r}.")
        changes = (
            change * self.value(reaction.getId())
            for reaction in self.index.reactions.values()
            if any(each.getSpecies() == name for each, _ in references(reaction))
            for species, change in self.coefficients(reaction)
            if species == name
        )
        return sp.Add(*changes) / self.size(name)

    def _value(self, name: str) -> sp.Expr:
        index = self.index
        if name in index.reactions:
            return self._kinetic_law(index.reactions[name])
        if name not in index.variables:
            raise DataError(f"it uses {name!r}, which the file does not declare.")
        if self is not self.start and name in self.placement.sizes:
            return self.placement.sizes[name]
        if name in index.rules:
            return self.formula(index.rules[name], f"the assignment rule of {name!r}")
        if name in self.states:
            return self.states[name] / self.size(name)
        if self is not self.start:
            return self.start.value(name)
        if name in index.starts:
            return self.formula(index.starts[name], f"the initial assignment of {name!r}")
        return self._declared(name, index.variables[name])

    def _declared(self, name: str, element: Any) -> sp.Expr:
        if name in self.index.stoichiometries:
            return _stoichiometry(element, f"the stoichiometry {name!r}")
        if name in self.index.species:
            if element.isSetInitialAmount():
                return number(element.getInitialAmount()) / self.size(name)
            if element.isSetInitialConcentration():
                volume = self.value(element.getCompartment())
                return number(element.getInitialConcentration()) * volume / self.size(name)
            raise ModelError(f"the species {name!r} has no initial value. Give it one in the file.")
        if name in self.index.compartments:
            if not element.isSetSize():
                raise ModelError(f"the compartment {name!r} has no size. Give it one in the file.")
            return self._parameter(name, element, element.getSize())
        if self.index.changes(name) and element.isSetValue():
            return number(element.getValue())
        return self._parameter(name, element, element.getValue())

    def _parameter(self, name: str, element: Any, value: float) -> sp.Expr:
        if name not in self.index.compartments and not element.isSetValue():
            raise ModelError(f"the parameter {name!r} has no value. Give it one in the file.")
        if not math.isfinite(value):
            return number(value)
        description = description_of(element)
        return Parameter(self.index.free_name("a parameter", name), value, description)

    def _kinetic_law(self, reaction: Any) -> sp.Expr:
        name, law = reaction.getId(), reaction.getKineticLaw()
        if law is None or not law.isSetMath():
            raise ModelError(
                f"the reaction {name!r} has no kinetic law. Give it one in the file, or leave it "
                f"out with without=[{name!r}]."
            )
        own = law.getListOfLocalParameters() if law.getLevel() > 2 else law.getListOfParameters()
        local = {p.getId(): self._parameter(f"{name}.{p.getId()}", p, p.getValue()) for p in own}
        with within(f"the kinetic law of {name!r}"):
            return as_value(replace(self.formulas, local=local)(law.getMath()))


def _stoichiometry(reference: Any, where: str) -> sp.Expr:
    if math.isnan(value := reference.getStoichiometry()):
        raise ModelError(f"{where} has no value. Give it one in the file.")
    return number(value / reference.getDenominator())
