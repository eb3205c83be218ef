"""Finds what tells the members of each population apart."""

from typing import TYPE_CHECKING

from endosim.language.distributions import Cohort
from endosim.language.expressions import member_symbols
from endosim.language.processes import Conversion, Endocytosis, Fusion, Growth, Reaction
from endosim.language.symbols import Coordinate, Population, Size
from endosim.language.traversal import find

if TYPE_CHECKING:
    from endosim.language.model import Model


def arrivals(model: "Model", population: Population) -> list[Endocytosis | Cohort]:
    """All that creates members of a population. An initial density reads as a source's."""
    sources: list[Endocytosis | Cohort] = [
        process
        for process in model.processes
        if isinstance(process, Endocytosis) and process.population == population
    ]
    start = model.initial.get(population, ())
    if isinstance(start, tuple):
        return [*sources, *start]
    return [*sources, Endocytosis(population, density=start, name="the initial density")]


def set_by(arrival: Endocytosis | Cohort, population: Population) -> set[Coordinate]:
    """The coordinates to which an arrival gives values."""
    if isinstance(arrival, Endocytosis) and arrival.density is not None:
        return member_symbols(arrival.density)
    size = set() if arrival.size is None else {population.size}
    return size | {population[species] for species in arrival.cargo}


def _moves(model: "Model") -> list[tuple[Population, Population]]:
    return [
        (process.population, target)
        for process in model.processes
        if isinstance(process, Conversion | Fusion)
        and (target := process.to if isinstance(process, Conversion) else process.into)
    ]


def find_coordinates(model: "Model") -> dict[Population, tuple[Coordinate, ...]]:
    """Each population's coordinates: those that a process or the start can make other than 0."""
    found: dict[Population, set[Coordinate]] = {
        population: set().union(*(set_by(new, population) for new in arrivals(model, population)))
        for population in model.populations.values()
    }
    for process in model.processes:
        if isinstance(process, Growth):
            found[process.population].add(process.population.size)
        elif isinstance(process, Reaction) and process.population is not None:
            found[process.population].update(find(process.products - process.reactants, Coordinate))
    # Members take their coordinates with them; one pass for each move reaches the end of a chain.
    moves = _moves(model)
    for origin, target in moves * len(moves):
        found[target] |= {coordinate.within(target) for coordinate in found[origin]}
    return {
        population: tuple(sorted(symbols, key=lambda s: (not isinstance(s, Size), s.name)))
        for population, symbols in found.items()
    }
