"""Chooses the size below which an amount's error is absolute, whatever the model's units."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from endosim.native.function import Array
from endosim.solvers.well_mixed import TIME, WellMixed

_MOST_LOWERINGS = 8
_LAST_SURVIVORS = 1e-100


def error_floors(well_mixed: WellMixed, slots: Array, typical: Array, span: float) -> Array:
    """(amount,): a millionth of the least `typical` size, or of 1 if that is less.

    An amount with no such size counts with its change over `span`.

    The floor is lower for an amount whose rates saturate even below that, as with a tiny Michaelis
    constant: their slopes would else be of no use within the error. It is far lower for amounts
    that only make each other, as those can grow back from next to nothing.
    """
    amounts = np.abs(slots[well_mixed.amounts])
    change = well_mixed.changes[:, well_mixed.flux_accounts] @ well_mixed.fluxes.vector(slots)
    sizes = np.where(typical > 0, typical, span * np.abs(change))
    smallest = sizes[sizes > 0].min(initial=1.0)
    floors = np.full(len(amounts), max(1e-6 * smallest, 1e-30 * amounts.max(initial=0)))
    probe = slots.copy()
    probe[well_mixed.amounts] = np.maximum(amounts, smallest)
    at_zero = _own_slopes(well_mixed, probe, 0 * floors)
    for _ in range(_MOST_LOWERINGS):
        is_flatter = _own_slopes(well_mixed, probe, floors) < at_zero / 2
        saturating = well_mixed.slope_places[is_flatter & np.isfinite(at_zero), 0]
        if not len(saturating):
            break
        floors[saturating - 1] *= 1e-4
    renewing = _self_renewing(well_mixed, probe, amounts > 0)
    floors[renewing] = np.minimum(floors[renewing], _LAST_SURVIVORS * smallest)
    return np.maximum(floors, 1e-200)


def _self_renewing(well_mixed: WellMixed, slots: Array, is_present: Array) -> Array:
    """For each amount, whether it is in a cycle that may add to itself, and has no source."""
    stoichiometry = well_mixed.changes[:, well_mixed.flux_accounts]
    by, fluxes = well_mixed.slope_places[well_mixed.slope_places[:, 0] != TIME].T
    found = np.zeros(len(stoichiometry), dtype=bool)
    made, slope = np.nonzero(stoichiometry[:, fluxes] > 0)
    maker, flux = by[slope] - 1, fluxes[slope]
    links = coo_array((np.ones(len(made)), (maker, made)), shape=(len(found), len(found)))
    cycles = connected_components(links, connection="strong")[1]
    adds = stoichiometry[made, flux] + stoichiometry[maker, flux] > 0
    for cycle in np.unique(cycles[made][adds & (cycles[made] == cycles[maker])]):
        within, emptied = cycles == cycle, slots.copy()
        emptied[well_mixed.amounts][within] = 0
        has_source = stoichiometry[within][:, well_mixed.fluxes.vector(emptied) != 0].any()
        found[within] = is_present[within].any() and not has_source
    return found


def _each_set_to(slots: Array, values: Array) -> Array:
    """The slots, and then a copy for each amount in which it has its entry in `values`."""
    table = slots[None].repeat(1 + len(values), axis=0)
    np.fill_diagonal(table[1:, 1:], values)
    return table


def _own_slopes(well_mixed: WellMixed, slots: Array, values: Array) -> Array:
    """Each slope's size, with the one amount that it is taken by set from `values`."""
    table, by = _each_set_to(slots, values), well_mixed.slope_places[:, 0]
    return np.abs(well_mixed.slopes.table(table)[by, np.arange(len(by))]) * (by != TIME)
