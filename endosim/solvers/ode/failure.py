"""Tells why a well-mixed run makes no headway."""

from typing import Any

import numpy as np

from endosim.errors import SolverError
from endosim.solvers.ode.bdf import History
from endosim.solvers.ode.network import Tangent
from endosim.solvers.well_mixed import TIME, WellMixed

_OFTEN = 50
_HUGE = 1e30


def failure(well_mixed: WellMixed, tangent: Tangent, history: History, control: Any) -> SolverError:
    """The error for the last batch of steps. It raises one itself if a rate has no value."""
    state = history.differences[0, : well_mixed.amounts.stop]
    sizes = np.abs(state[1:])
    labels = [well_mixed.labels[account] for account in well_mixed.flux_accounts]
    worst = int(np.abs(history.correction[1 : len(state)] / history.tolerances[1:]).argmax())
    if sizes.max() > _HUGE and sizes.max() >= history.peaks[1:].max() / 2:
        cause = (
            f"{well_mixed.names[sizes.argmax()]} grows without bound there. Check the reactions "
            "that make it, or end the run earlier."
        )
    elif control["crossings"] > _OFTEN:
        cause = (
            f"the rate of {labels[_most_abrupt(well_mixed, tangent, history)]} switches on and off "
            "without end, as each side of its threshold drives the amounts back to the other. "
            "Make the switch gradual, as with A / (K + A) for a small K."
        )
    elif control["singular"] > _OFTEN:
        fastest = int(np.abs(tangent.slopes).argmax())
        cause = (
            f"{labels[well_mixed.slope_places[fastest, 1]]} acts at a rate of "
            f"{abs(tangent.slopes[fastest]):.3g}, so fast that round-off hides the slow processes. "
            "Lower it together with its reverse, which leaves their equilibrium as it is."
        )
    else:
        tried = tangent.slots[: len(state)]
        tried[:] = np.where(np.isfinite(tried), tried, state)
        well_mixed.check_fluxes(tangent.slots)
        cause = (
            f"{well_mixed.names[worst]} changes so abruptly that the steps are only "
            f"{control['step']:.3g} long. One of its rates has a pole there, swings very fast or "
            "is lost in round-off. Check those rates, or end the run earlier."
        )
    return SolverError(f"the run cannot get past {well_mixed.describe(state)}: {cause}")


def _most_abrupt(well_mixed: WellMixed, tangent: Tangent, history: History) -> int:
    """The flux that jumps or bends most within the tolerance of the present state."""
    shifts = 100 * history.tolerances
    shifts[TIME] = 1e-9 * tangent.slots[TIME]
    moves = np.eye(len(shifts), len(tangent.slots)) * shifts[:, None]
    above, here, below = (well_mixed.fluxes.table(tangent.slots + x * moves) for x in (1, 0, -1))
    return int(np.nan_to_num(np.abs(above - 2 * here + below)).max(axis=0).argmax())
