"""Writes a model's units as SBML unit definitions."""

from typing import Any

from endosim.formats.sbml.document import library
from endosim.formats.sbml.printing import Ids
from endosim.language.units.algebra import Named, parse_unit

_ROOT_UNITS = {
    "time": "second",
    "length": "metre",
    "mass": "gram",
    "substance": "mole",
    "temperature": "kelvin",
    "current": "ampere",
    "luminosity": "candela",
}


class UnitDefinitions:
    def __init__(self, model: Any) -> None:
        self._model = model
        self._ids = Ids()

    def __call__(self, text: str) -> str:
        """The id of a unit."""
        unit = parse_unit(text)
        if [(factor.name, power) for factor, power in unit.named.items()] == [("particle", 1)]:
            return "item"
        if unit not in self._ids.of:
            definition = self._model.createUnitDefinition()
            definition.setId(self._ids.add(unit, f"unit {text.replace('/', ' per ')}"))
            parts = [
                (kind, multiplier, order * float(power))
                for factor, power in unit.named.items()
                for kind, multiplier, order in _parts(factor)
            ]
            for kind, multiplier, exponent in parts or [("dimensionless", 1.0, 1.0)]:
                part = definition.createUnit()
                part.setKind(library().UnitKind_forName(kind))
                part.setMultiplier(multiplier)
                part.setScale(0)
                part.setExponent(exponent)
        return self._ids.of[unit]


def _parts(unit: Named) -> list[tuple[str, float, float]]:
    """Kinds, multipliers and exponents; the last part carries the size of the unit."""
    if unit.name == "particle":
        return [("item", 1.0, 1.0)]
    orders = [
        (_ROOT_UNITS.get(key, "dimensionless"), float(n)) for key, n in unit.dimensions.items()
    ]
    *first, (kind, order) = orders or [("dimensionless", 1.0)]
    return [*((each, 1.0, n) for each, n in first), (kind, unit.size ** (1 / order), order)]
