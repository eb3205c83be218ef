"""How well predictions agree with measurements, given the noise of each."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from endosim.analysis.fit.noise import Log10Noise, Noise, NormalNoise
from endosim.errors import DataError, ModelError, not_found
from endosim.language.base import describe
from endosim.language.model import Model
from endosim.native.function import Array


class Likelihood:
    """Arrays have an entry for each row of the table. Differences are on the noise's scale.

    An observable with no stated sd has one unknown sd, whose best value is the root mean square of
    its differences. `floor`, a share of its size, keeps that above the solver's own error.
    """

    def __init__(self, table: pd.DataFrame, model: Model, noise: Any, floor: float) -> None:
        noises = _by_observable(model, noise)
        chosen = [noises.get(name, NormalNoise()) for name in table["observable"]]
        self.is_log = np.array([isinstance(one, Log10Noise) for one in chosen])
        self.stated = table["sd"].to_numpy(float, copy=True)
        missing = np.isnan(self.stated)
        self.stated[missing] = np.array([one.sd or np.nan for one in chosen])[missing]
        self._values = table["value"].to_numpy(float)
        for row in table[self.is_log & (self._values <= 0)].head(1).itertuples():
            raise DataError(
                f"{row.place}: {row.value:g} has no logarithm, which es.Log10Noise needs. "
                f"Leave it out, or give {row.observable!r} es.NormalNoise."
            )
        self.measured = self.scaled(self._values)
        self.groups: dict[str, Array] = {}
        """The rows of each observable whose sd is estimated."""
        self.rough_sd = self.stated.copy()
        for name in table["observable"][np.isnan(self.stated)].unique():
            self.groups[name] = rows = np.flatnonzero(table["observable"] == name)
            if not (unknown := np.isnan(self.stated[rows])).all():
                raise DataError(
                    f"{table['place'].iloc[rows[unknown][0]]}: this value has no sd, and others "
                    f"of {name!r} have one. Fill it in, or give an sd for the rest in noise=."
                )
            size = np.sqrt(np.mean(self._values[rows] ** 2)) or 1.0
            self.rough_sd[rows] = 1.0 if self.is_log[rows[0]] else size
        self._least_sd = floor * self.rough_sd

    def scaled(self, values: Array) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(self.is_log, np.log10(values), values)

    def sd(self, differences: Array) -> Array:
        sd = self.stated.copy()
        for rows in self.groups.values():
            sd[rows] = max(np.sqrt(np.mean(differences[rows] ** 2)), self._least_sd[rows[0]])
        return sd

    def deviance(self, differences: Array) -> float:
        """−2 ln L = Σ (d/sd)² + ln(2π sd²), as a density of the values and not of their logs."""
        sd = self.sd(differences)
        spread = sd * np.where(self.is_log, self._values * math.log(10), 1)
        return float(np.sum((differences / sd) ** 2 + math.log(2 * math.pi) + 2 * np.log(spread)))


def _by_observable(model: Model, noise: Any) -> Mapping[str, Noise]:
    if isinstance(noise, Noise):
        return dict.fromkeys(model.observables, noise)
    usage = 'Write noise={"mean_size": es.NormalNoise(20)}, or es.Log10Noise for relative errors.'
    if not isinstance(noise, Mapping | None):
        raise ModelError(f"noise cannot be {describe(noise)}. {usage}")
    for name, one in (noise or {}).items():
        if name not in model.observables:
            raise ModelError(f"in noise=, {not_found('observable', name, model.observables)}")
        if not isinstance(one, Noise):
            raise ModelError(f"the noise of {name!r} cannot be {describe(one)}. {usage}")
    return noise or {}
