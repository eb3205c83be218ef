"""Gives each changing quantity of an SBML model its amount in an endosim place."""

from collections.abc import Mapping
from typing import Any

import sympy as sp

from endosim.errors import ModelError, not_found
from endosim.formats.sbml.index import Index
from endosim.language.base import describe
from endosim.language.symbols import Amount, Compartment, Content, Population, Species

VARIABLES = "variables"
"""The compartment that holds the parameters that a rate rule or an event changes."""


def by_id(argument: str, given: Any, known: Mapping[str, Any], kind: Any, what: str) -> Any:
    """A mapping from the file's ids that the user gave, checked."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise ModelError(f"{argument}= must be a dict from ids to {what}, not {describe(given)}.")
    for name, value in given.items():
        if name not in known:
            word = "species" if argument == "species" else "compartment"
            raise ModelError(f"in {argument}=, {not_found(word, name, known)}")
        if not isinstance(value, kind):
            raise ModelError(f"{argument}= maps {name!r} to {describe(value)}, not to {what}.")
    return given


class Placement:
    def __init__(
        self, index: Index, places: Any, species: Any, sizes: Any, discrete: bool | None
    ) -> None:
        known = index.compartments
        self.places: Mapping[str, Compartment | Population] = {
            name: Compartment(name) for name in known
        } | dict(by_id("places", places, known, Compartment | Population, "places"))
        self.sizes: Mapping[str, sp.Expr] = by_id("sizes", sizes, known, sp.Expr, "expressions")
        for name in self.sizes:
            if not isinstance(self.places[name], Population):
                raise ModelError(f"sizes= names {name!r}, which places= maps to no Population.")
        chosen = by_id("species", species, index.species, Species, "es.Species")
        self.states: dict[str, Amount | Content] = {}
        uneven = index.uneven_species()
        for name, element in index.species.items():
            place = self.places[element.getCompartment()]
            # Members do not exchange what is held constant, so there it is a plain value.
            if name in index.rules or (isinstance(place, Population) and not index.changes(name)):
                continue
            whole = name not in uneven and (
                index.is_in_items(name) if discrete is None else discrete
            )
            own = Species(index.free_name("a species", name), whole)
            self.states[name] = place[chosen.get(name, own)]
        pool = Compartment(_unused(VARIABLES, {place.name for place in self.places.values()}))
        for name in (*index.parameters, *index.stoichiometries):
            if index.changes(name):
                self.states[name] = pool[Species(index.free_name("a species", name))]
        if len(set(self.states.values())) < len(self.states):
            raise ModelError(
                "species= gives two ids of one place the same Species. Share a Species only "
                "between different places."
            )


def _unused(name: str, taken: set[str]) -> str:
    return _unused(f"{name}_", taken) if name in taken else name
