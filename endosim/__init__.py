"""Simulate receptor trafficking and signalling in populations of endosomes."""

import importlib
from typing import TYPE_CHECKING, Any

from endosim.errors import AccuracyWarning, DataError, EndosimError, ModelError, SolverError
from endosim.language.distributions import Cohort, Exponential, LogNormal, Normal, Poisson, Uniform
from endosim.language.expressions import Count, Expression, Mean, Std, Total
from endosim.language.model import Model
from endosim.language.processes import (
    Conversion,
    Degradation,
    Endocytosis,
    Event,
    Fission,
    Fusion,
    Growth,
    Process,
    Reaction,
    Recycling,
)
from endosim.language.settings import Axis, FiniteVolume, Moments, PaperScheme, Stochastic
from endosim.language.symbols import Compartment, Parameter, Population, Species, t
from endosim.version import __version__

if TYPE_CHECKING:
    from endosim.results.result import Result
    from endosim.simulation import Simulation

# These need Numba, SciPy or xarray, so they load on first use.
_LAZY = {
    "Result": "endosim.results.result",
    "Simulation": "endosim.simulation",
}

__all__ = [
    "AccuracyWarning",
    "Axis",
    "Cohort",
    "Compartment",
    "Conversion",
    "Count",
    "DataError",
    "Degradation",
    "Endocytosis",
    "EndosimError",
    "Event",
    "Exponential",
    "Expression",
    "FiniteVolume",
    "Fission",
    "Fusion",
    "Growth",
    "LogNormal",
    "Mean",
    "Model",
    "ModelError",
    "Moments",
    "Normal",
    "PaperScheme",
    "Parameter",
    "Poisson",
    "Population",
    "Process",
    "Reaction",
    "Recycling",
    "Result",
    "Simulation",
    "SolverError",
    "Species",
    "Std",
    "Stochastic",
    "Total",
    "Uniform",
    "__version__",
    "t",
]


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module 'endosim' has no attribute {name!r}")
    return getattr(importlib.import_module(_LAZY[name]), name)


def __dir__() -> list[str]:
    return __all__
