"""A reaction network as sparse tables, and one linearly implicit step on it.

d(amounts)/dt = S·v for the stoichiometry S and the rates v. The Jacobian is S·V, from the exact
slopes V of each rate. So it conserves what the reactions do, and its code grows with their number.
"""

from typing import NamedTuple

import numpy as np

from endosim.native.function import Array, call_into
from endosim.native.inner import inner
from endosim.native.jit import compiled_in_place
from endosim.solvers.ode.double_double import subtract_product
from endosim.solvers.ode.sparse_lu import Pattern, analyse, factorise, solve, unsigned
from endosim.solvers.well_mixed import TIME, WellMixed, flux_rates

_STIFFEST_IN_DOUBLES = 1e10
"""Past this product of step and rate, a slow process is lost in the round-off of a fast one."""


class Network(NamedTuple):
    """The generated functions, and the entries of S, V and S·V that are not 0."""

    address: int
    rates: int
    slopes: int
    slope_places: Array
    """(slope, 2): the slot and the flux."""
    effect_places: Array
    """(effect, 2): the amount and the flux."""
    effects: Array
    products: Array
    """(product, 3): an effect, a slope of the same flux, and their place in the matrix."""
    pattern: Pattern

    @classmethod
    def of(cls, well_mixed: WellMixed) -> "Network":
        stoichiometry = well_mixed.changes[:, well_mixed.flux_accounts]
        amounts, fluxes = np.nonzero(stoichiometry)
        slots, sloped = well_mixed.slope_places.T
        effect, slope = np.nonzero((fluxes[:, None] == sloped) & (slots != TIME))
        size, rows, columns = len(stoichiometry), amounts[effect], slots[slope] - 1
        return cls(
            well_mixed.fluxes.code.address,
            well_mixed.fluxes.number,
            well_mixed.slopes.number,
            unsigned(well_mixed.slope_places),
            unsigned(np.column_stack([amounts, fluxes])),
            stoichiometry[amounts, fluxes],
            unsigned(np.column_stack([effect, slope, rows * size + columns])),
            analyse(size, rows, columns),
        )


class Tangent(NamedTuple):
    """The network at one state, and room to solve with its Jacobian."""

    slots: Array
    spare_slots: Array
    rates: Array
    slopes: Array
    change: Array
    """(amount, 2): S·v in double-double, so that fast rates which cancel leave no round-off."""
    is_signed: Array
    """For each amount, whether the model itself has taken it below 0."""
    matrix: Array
    diagonal: Array

    @classmethod
    def of(cls, well_mixed: WellMixed, slots: Array) -> "Tangent":
        count = len(well_mixed.names)
        return cls(
            slots,
            slots.copy(),
            np.zeros(well_mixed.fluxes.outputs),
            np.zeros(well_mixed.slopes.outputs),
            np.zeros((count, 2)),
            slots[well_mixed.amounts] < 0,
            np.zeros((count**2, 2)),
            np.zeros(count),
        )


@inner
def linearise(network: Network, tangent: Tangent, state: Array, time: float) -> None:
    """Sets the rates, their slopes and the change at a state.

    An amount that only an error has taken below 0 gets the rates' tangent at 0. Their formulas may
    have a pole there, beyond which V·A / (K + A) would go on taking it.
    """
    slots, rates, slopes = tangent.slots, tangent.rates, tangent.slopes
    count, is_done, is_clipped = len(tangent.change), False, False
    slots[TIME] = time
    while not is_done:
        is_done, is_clipped = True, False
        for amount in range(count):
            has_strayed = state[1 + amount] < 0 and not tangent.is_signed[amount]
            slots[1 + amount] = 0.0 if has_strayed else state[1 + amount]
            is_clipped |= has_strayed
        flux_rates(network.address, network.rates, slots, count, tangent.spare_slots, rates)
        _sum_effects(network, rates, tangent.change)
        for amount in range(count):
            if state[1 + amount] < slots[1 + amount] and tangent.change[amount, 0] < 0:
                tangent.is_signed[amount], is_done = True, False
    call_into(network.address, network.slopes, slots, slopes)
    for slope in range(len(slopes)):
        slot, flux = network.slope_places[slope, 0], network.slope_places[slope, 1]
        if slot == TIME or not abs(slopes[slope]) < np.inf:
            slopes[slope] = 0.0
        elif is_clipped:
            rates[flux] += slopes[slope] * (state[slot] - slots[slot])
    if is_clipped:
        _sum_effects(network, rates, tangent.change)


@inner
def _sum_effects(network: Network, rates: Array, change: Array) -> None:
    places = network.effect_places
    for amount in range(len(change)):
        change[amount, 0] = change[amount, 1] = 0.0
    for effect in range(len(places)):
        loss, rate = (-network.effects[effect], 0.0), (rates[places[effect, 1]], 0.0)
        subtract_product(change, places[effect, 0], loss, rate, np.bool_(True))


@compiled_in_place
def correct(network: Network, tangent: Tangent, length: float, move: Array) -> bool:
    """Replaces `move` by the δ that solves δ + move = length·(f + J·δ); False if none does.

    A state holds time, the amounts and then each flux's extent. `change` is overwritten.
    """
    matrix, change, products = tangent.matrix, tangent.change, network.products
    count, slopes, entries = len(change), tangent.slopes, network.pattern.entries
    fastest = 0.0
    for slope in range(len(slopes)):
        fastest = max(fastest, abs(slopes[slope]))
    is_long, inverse = length * fastest > _STIFFEST_IN_DOUBLES, 1 / length
    for entry in range(len(entries)):
        matrix[entries[entry], 0] = matrix[entries[entry], 1] = 0.0
    for amount in range(count):
        matrix[amount * count + amount, 0] = inverse
        subtract_product(change, amount, (move[1 + amount], 0.0), (inverse, 0.0), is_long)
    for product in range(len(products)):
        effect, slope = network.effects[products[product, 0]], slopes[products[product, 1]]
        subtract_product(matrix, products[product, 2], (effect, 0.0), (slope, 0.0), is_long)
    if not factorise(network.pattern, matrix, tangent.diagonal, is_long):
        return False
    solve(network.pattern, matrix, change, is_long)
    move[TIME] = 0.0
    for amount in range(count):
        move[1 + amount] = change[amount, 0]
    for flux in range(len(tangent.rates)):
        move[1 + count + flux] = length * tangent.rates[flux] - move[1 + count + flux]
    for slope in range(len(slopes)):
        slot, flux = network.slope_places[slope, 0], network.slope_places[slope, 1]
        move[1 + count + flux] += length * slopes[slope] * move[slot]
    return True
