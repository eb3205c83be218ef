"""What the controller is asked to solve."""

from dataclasses import dataclass
from typing import Literal

from endosim.language.model import Model
from endosim.language.settings import FiniteVolume, Grid, Moments, Solver
from endosim.native.function import Array

_DEFAULTS = FiniteVolume()
# Within this many times the default accuracy, a grid that the user gave is the user's to judge.
_LENIENCE = 10
_FULL_ALLOWANCE = 20.0
_STEPS_PER_ACCURACY, _GRADED_STEPS_PER_ACCURACY = 500, 50


@dataclass(frozen=True, eq=False)
class Job:
    """A model with a solver, values for its parameters in the system's order, and output times."""

    model: Model
    solver: Solver
    parameters: Array
    times: Array
    is_steady: bool = False
    """Whether the limit of the run is wanted. The last of `times` is then a typical length."""
    is_open: bool = False
    """Whether the user named no solver, so that any exact method may give a number."""
    is_varied: bool = False
    """Whether its mesh must also serve nearby parameter values, as for a derivative."""
    effort: Literal["none", "usual", "full"] = "usual"
    """How much is spent on errors that no refinement can mend: those of a given mesh or a closure.

    With "none", as for one run of a study or a search, they are estimated only if asked for.
    """
    most_rtol: float = 1.0
    """A limit on the tolerance of a step, whatever the solver's own."""

    @property
    def is_controlled(self) -> bool:
        """Whether the solver has an `accuracy` to meet."""
        return isinstance(self.solver, FiniteVolume | Moments)

    @property
    def has_scatter(self) -> bool:
        """Whether functions of contents are averaged over their scatter at each size."""
        return isinstance(self.solver, Moments) and self.solver.closure == "quadrature"

    @property
    def grid(self) -> Grid:
        return getattr(self.solver, "grid", _DEFAULTS.grid)

    @property
    def accuracy(self) -> float:
        return getattr(self.solver, "accuracy", _DEFAULTS.accuracy)

    @property
    def tolerated(self) -> float:
        """The relative error above which the user is warned."""
        is_given = bool(self.grid) or self.has_loose_steps
        is_stated = "accuracy" in self.solver.model_fields_set
        return self.accuracy * (_LENIENCE if is_given and not is_stated else 1)

    def allowance(self, usual: float) -> float:
        """The nominal seconds for a second opinion on such an error."""
        return max(usual, _FULL_ALLOWANCE) if self.effort == "full" else usual

    @property
    def has_loose_steps(self) -> bool:
        """Whether the user has loosened `rtol`, which is then never tightened."""
        return min(getattr(self.solver, "rtol", 0.0), self.most_rtol) > _DEFAULTS.rtol

    @property
    def rtol(self) -> float:
        """The tolerance of a time step to start with."""
        given = min(getattr(self.solver, "rtol", _DEFAULTS.rtol), self.most_rtol)
        return given if self.has_loose_steps else min(given, self.accuracy / _STEPS_PER_ACCURACY)

    @property
    def graded_rtol(self) -> float:
        """Elements are judged by their nodes' counts, whose errors far overstate those of sums."""
        if getattr(self.solver, "rtol", None) != _DEFAULTS.rtol:
            return self.rtol
        return min(self.accuracy / _GRADED_STEPS_PER_ACCURACY, self.most_rtol, 10 * _DEFAULTS.rtol)
