"""What the slopes at an optimum say of how sure it is."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from endosim.analysis.fit.objective import Objective, Prediction
from endosim.native.function import Array

LEVEL = 0.95

_INVOLVED = 0.02
"""An unknown with more than this part in a direction that changes nothing is not determined."""


@dataclass(frozen=True)
class Curvature:
    """Each array has an entry for each unknown, in positions."""

    errors: Array
    """Standard errors; infinite for an unknown that is not resolved."""
    half_widths: Array
    """Of the intervals, if the predictions were linear in the positions."""
    thresholds: Array
    """The rise in −2 ln L at the ends of the intervals."""
    partners: dict[int, list[int]]
    """Each unknown that is not resolved, with those that can undo a change in it."""
    sd: Array
    """For each row. An estimated one allows for the degrees of freedom that the fit took."""


def curvature(objective: Objective, at: Prediction) -> Curvature:
    """The covariance is (JᵀJ)⁻¹ of the weighted slopes J, within the directions that they resolve.

    Where an sd is estimated, the quantiles are Student's, with Satterthwaite's degrees of freedom.
    """
    count, likelihood = len(objective.unknowns), objective.likelihood
    slopes, relative, scales = objective.slopes(at, np.arange(count), precise=True)
    resolved, partners = _directions(relative, objective.precision.resolution)
    basis = scales[:, None] * resolved

    sd = likelihood.sd(at.differences)
    leverage = (np.linalg.qr(slopes @ basis / sd[:, None])[0] ** 2).sum(axis=1)
    groups = list(likelihood.groups.values())
    freedom = np.array([max(len(rows) - leverage[rows].sum(), 0.5) for rows in groups])
    for rows, left in zip(groups, freedom, strict=True):
        sd[rows] *= np.sqrt(len(rows) / left)

    # (unknown, row): the variance that each measurement's error adds.
    parts = (basis @ np.linalg.pinv(slopes @ basis / sd[:, None], rcond=1e-14)) ** 2
    variance = parts.sum(axis=1)
    shares = np.array([parts[:, rows].sum(axis=1) for rows in groups]).reshape(-1, count)
    shares /= np.maximum(variance, 1e-300)
    degrees = 1 / np.maximum((shares**2 / freedom[:, None]).sum(axis=0), 1e-9)
    quantiles = special.stdtrit(degrees, (1 + LEVEL) / 2)
    inflation = 1 + (np.array(list(map(len, groups))) / freedom - 1) @ shares
    errors = np.sqrt(variance)
    errors[list(partners)] = np.inf
    thresholds = inflation * degrees * np.log1p(quantiles**2 / degrees)
    return Curvature(errors, quantiles * errors, thresholds, partners, sd)


def _directions(relative: Array, resolution: float) -> tuple[Array, dict[int, list[int]]]:
    """The directions (unknown, direction) that move the predictions, and who is in the others.

    The test is on relative changes and not on the weights: however small the sd, the solver's
    error must not pass for information.
    """
    count = relative.shape[1]
    padded = np.vstack([relative, np.zeros((count, count))])
    _, strengths, directions = np.linalg.svd(padded, full_matrices=False)
    is_flat = strengths < resolution * max(1, strengths[0])
    links = np.abs(directions[is_flat].T @ directions[is_flat]) > _INVOLVED**2
    partners = {
        number: [int(x) for x in np.flatnonzero(links[number] & links.diagonal()) if x != number]
        for number in range(count)
        if links[number, number]
    }
    return directions[~is_flat].T, partners
