"""Estimates the error that a closure adds to the moments by size."""

from dataclasses import replace

import numpy as np
import sympy as sp

from endosim.accuracy import methods, wording
from endosim.accuracy.controller import Settled, reference_for
from endosim.accuracy.cost import BUDGET
from endosim.accuracy.job import Job
from endosim.language.settings import FiniteVolume


def with_closure_error(
    job: Job, own: Settled, expressions: tuple[sp.Expr, ...]
) -> tuple[Settled, list[str]]:
    """Compares moments with the full density, or else says that their error is unknown."""
    if reason := methods.too_many_coordinates(job.model):
        return own, [wording.unknown_closure(reason)]
    exact = replace(job, solver=FiniteVolume(accuracy=max(job.accuracy / 2, 1e-3)))
    if (reference := reference_for(exact, expressions, job.allowance(BUDGET / 3))) is None:
        return own, [
            wording.unknown_closure("that is slow to solve; result.error tries for longer")
        ]
    estimate = own.estimate
    beyond = np.maximum(reference.against(estimate.values, "closure").errors - estimate.errors, 0)
    estimate = replace(estimate, better=reference.values)
    return replace(own, estimate=estimate.plus("closure", np.nan_to_num(beyond, posinf=np.inf))), []
