"""What each id of an SBML model names, and what changes its value."""

from collections.abc import Iterator
from typing import Any

from endosim.errors import DataError, ModelError
from endosim.language.checks import RESERVED


def references(reaction: Any) -> Iterator[tuple[Any, int]]:
    """Each species reference, with -1 for a reactant and 1 for a product."""
    yield from ((reference, -1) for reference in reaction.getListOfReactants())
    yield from ((reference, 1) for reference in reaction.getListOfProducts())


class Index:
    """A rule or an assignment without a formula has no effect, and is left out."""

    def __init__(self, model: Any) -> None:
        self.model = model
        self._ids: set[str] = set()
        self.functions = self._by_id(model.getListOfFunctionDefinitions())
        self.compartments = self._by_id(model.getListOfCompartments())
        self.species = self._by_id(model.getListOfSpecies())
        self.parameters = self._by_id(model.getListOfParameters())
        self.reactions = self._by_id(model.getListOfReactions())
        used = [each for reaction in self.reactions.values() for each, _ in references(reaction)]
        self.stoichiometries = self._by_id(each for each in used if each.isSetId())
        self.variables = self.species | self.compartments | self.parameters | self.stoichiometries

        rules = model.getListOfRules()
        self.rules = self._formulas((r.getVariable(), r) for r in rules if r.isAssignment())
        self.rates = self._formulas((r.getVariable(), r) for r in rules if r.isRate())
        self.starts = self._formulas(
            (a.getSymbol(), a) for a in model.getListOfInitialAssignments()
        )
        self.set_by_events = {
            name
            for event in model.getListOfEvents()
            for name in self._formulas(
                (each.getVariable(), each) for each in event.getListOfEventAssignments()
            )
        }
        for name in (each.getSpecies() for each in used):
            if name not in self.species:
                raise DataError(f"a reaction uses the species {name!r}, which is not declared.")
        self.reacting = {
            name
            for each in used
            if not self.species[name := each.getSpecies()].getBoundaryCondition()
        }
        self._check()

    def changes(self, name: str) -> bool:
        """Whether a reaction, a rate rule or an event changes it."""
        return name in self.reacting or name in self.rates or name in self.set_by_events

    def free_name(self, kind: str, name: str) -> str:
        """The id, with an underscore added where results keep that name for themselves."""
        free = name
        while free in RESERVED[kind] or (free != name and free in self._ids):
            free += "_"
        return free

    def is_concentration(self, name: str) -> bool:
        """Whether the id stands for an amount per size in formulas."""
        species = self.species.get(name)
        if species is None or species.getHasOnlySubstanceUnits():
            return False
        place = self.compartments[species.getCompartment()]
        has_size = place.isSetSize() or place.getId() in self.starts or place.getId() in self.rules
        return place.getSpatialDimensionsAsDouble() != 0 or has_size

    def conversion_factor(self, name: str) -> str:
        return self.species[name].getConversionFactor() or self.model.getConversionFactor()

    def is_in_items(self, name: str) -> bool:
        """Whether the file counts a species in single molecules."""
        unit = self.species[name].getSubstanceUnits() or self.model.getSubstanceUnits()
        definition = self.model.getUnitDefinition(unit or "substance")
        if definition is None or definition.getNumUnits() != 1:
            return unit == "item"
        only = definition.getUnit(0)
        size = only.getMultiplier(), only.getScale(), only.getExponentAsDouble()
        return only.isItem() and size == (1, 0, 1)

    def uneven_species(self) -> set[str]:
        """Those that change by other than whole steps."""
        found = set(self.rates)
        for reaction in self.reactions.values():
            used = [each for each, _ in references(reaction) if each.getSpecies() in self.reacting]
            if not all(map(self._is_whole, used)):
                found.update(each.getSpecies() for each in used)
        return found

    def _is_whole(self, reference: Any) -> bool:
        name = reference.getId()
        computed = name in self.starts or name in self.rules or self.changes(name)
        return (
            not (computed or reference.isSetStoichiometryMath())
            and not self.conversion_factor(reference.getSpecies())
            and reference.getStoichiometry() % 1 == 0
        )

    def _by_id(self, elements: Any) -> dict[str, Any]:
        found = {}
        for element in elements:
            if (name := element.getId()) in self._ids:
                raise DataError(f"the id {name!r} is declared twice.")
            self._ids.add(name)
            found[name] = element
        return found

    def _formulas(self, pairs: Iterator[tuple[str, Any]]) -> dict[str, Any]:
        found = {}
        for name, element in pairs:
            if name not in self.variables:
                raise DataError(f"an <{element.getElementName()}> sets {name!r}, an unknown id.")
            if name in found:
                raise DataError(f"more than one <{element.getElementName()}> sets {name!r}.")
            if element.isSetMath():
                found[name] = element.getMath()
        return found

    def _check(self) -> None:
        for name, element in self.variables.items():
            if name in self.species and element.getCompartment() not in self.compartments:
                raise DataError(f"the compartment of the species {name!r} is not declared.")
            if name in self.rules and (self.changes(name) or name in self.starts):
                raise DataError(f"{name!r} has an assignment rule, but is also set in another way.")
            if name in self.rates and name in self.reacting:
                raise DataError(
                    f"both a rate rule and a reaction change {name!r}. If only the rule should, "
                    'give it boundaryCondition="true".'
                )
            if name in self.compartments and self.changes(name):
                raise varying_compartment(name)
            is_constant = element.getConstant() and name not in self.stoichiometries
            if is_constant and (self.changes(name) or name in self.rules):
                raise DataError(
                    f"{name!r} is declared constant, but a reaction, a rule or an event changes it."
                )


def varying_compartment(name: str) -> ModelError:
    return ModelError(
        f"the size of the compartment {name!r} changes in time, but endosim imports "
        "compartments of constant size only. Write its species as amounts, and its size as a "
        "parameter."
    )
