"""Other solvers, given grids and other accuracies."""

from dataclasses import replace

import numpy as np

import endosim as es
from benchmarks.accuracy.case import CARGO, Case, members, when
from benchmarks.accuracy.cases import contents, fission, fusion, growth, paper, steady, turnover


def _on_cells(case: Case, cells: int) -> Case:
    (population,) = case.model.populations.values()
    return replace(case, solver=es.FiniteVolume({population.size: cells}))


def adequate_grid() -> Case:
    return _on_cells(fusion.fusion_with_turnover(), 4000)


def adequate_grid_for_growth() -> Case:
    return _on_cells(growth.growth_with_turnover(), 1000)


def coarse_grid() -> Case:
    return _on_cells(fusion.constant_fusion(), 40)


def coarse_grid_for_growth() -> Case:
    return _on_cells(growth.exponential_growth(), 60)


def members_within_one_cell() -> Case:
    return _on_cells(turnover.small_members_on_a_long_axis(), 200)


def coarse_steady_state() -> Case:
    return _on_cells(steady.steady_fusion(), 100)


def short_axis() -> Case:
    """The given end cuts off a law that has 5% of its members beyond it."""
    _, _, a = members()
    return replace(turnover.removal_by_cargo(), solver=es.FiniteVolume({a: es.Axis(200, upper=30)}))


def loose_time_steps() -> Case:
    return replace(fission.fission_against_fusion(), solver=es.FiniteVolume(rtol=1e-2))


def tight_accuracy() -> Case:
    return replace(fusion.fusion_with_turnover(), solver=es.FiniteVolume(accuracy=2e-4))


def tight_accuracy_for_growth() -> Case:
    return replace(growth.growth_by_surface(), solver=es.FiniteVolume(accuracy=5e-4))


def loose_accuracy() -> Case:
    return replace(contents.slow_binding(), solver=es.FiniteVolume(accuracy=5e-2))


def moments_of_trafficking() -> Case:
    return replace(paper.trafficking_against_max_size(), solver=es.Moments())


def moments_under_fusion() -> Case:
    return replace(fusion.fusion_with_cargo(), solver=es.Moments())


def moments_under_fission() -> Case:
    return replace(fission.fission_shares_cargo(), solver=es.Moments(accuracy=1e-3))


def moments_of_fast_binding() -> Case:
    return replace(contents.fast_binding(), solver=es.Moments())


def moments_at_steady_state() -> Case:
    return replace(steady.steady_receptors(), solver=es.Moments())


def mean_field_on_a_switch() -> Case:
    """The 37% of members above the mean cargo are removed, which a mean field cannot see."""
    P, _, a = members(5)
    t = np.array([1, 5])
    gone = np.exp(-1) * (1 - np.exp(-t))
    return Case(
        [es.Degradation(P, rate=when(a > 10))],
        {"count": (es.Count(P), 100 * (1 - gone)), "total": (es.Total(a), 1000 - 2000 * gone)},
        t,
        {P: es.Cohort(100, size=es.Uniform(1, 2), cargo={CARGO: es.Exponential(10)})},
        es.Moments(closure="mean_field"),
    )


def mean_field_on_a_ridge() -> Case:
    """Members of one size are alike here, so the closure is exact."""
    return replace(contents.removal_by_concentration(), solver=es.Moments(closure="mean_field"))
