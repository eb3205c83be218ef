"""The quadrature closure, where it should be close and where it must own up to its error."""

from dataclasses import replace

import numpy as np
from scipy import stats

import endosim as es
from benchmarks.accuracy.answers import quadrature
from benchmarks.accuracy.case import CARGO, Case, hill, members
from benchmarks.accuracy.cases import contents, settings

_QUADRATURE = es.Moments(closure="quadrature")


def quadrature_on_a_ridge() -> Case:
    return replace(contents.removal_by_concentration(), solver=_QUADRATURE)


def quadrature_on_a_switch() -> Case:
    return replace(settings.mean_field_on_a_switch(), solver=_QUADRATURE)


def quadrature_with_saturated_degradation() -> Case:
    return replace(contents.saturated_degradation(), solver=_QUADRATURE)


def quadrature_with_selective_removal() -> Case:
    """A member with the cargo a survives with the chance exp(−t·hill(a))."""
    P, _, a = members()
    t = np.array([0.5, 1, 2])
    x, w = quadrature(stats.lognorm(0.3, scale=10))
    left = 20 * np.exp(-t[:, None] * hill(x, 12)) * w
    return Case(
        [es.Degradation(P, rate=hill(a, 12))],
        {"count": (es.Count(P), left.sum(axis=1)), "total": (es.Total(a), left @ x)},
        t,
        {P: es.Cohort(20, cargo={CARGO: es.LogNormal(10, 0.3)})},
        _QUADRATURE,
    )
