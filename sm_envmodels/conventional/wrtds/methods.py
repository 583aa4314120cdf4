"""WRTDS and WRTDS-K as methods, both made from one fitted surface."""

from dataclasses import asdict
from functools import cached_property

import numpy as np

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.notices import Notice
from sm_envmodels.base.truncated import TruncatedNormal
from sm_envmodels.conventional.method import Loads, summed
from sm_envmodels.conventional.wrtds import cautions
from sm_envmodels.conventional.wrtds.kalman import bridged
from sm_envmodels.conventional.wrtds.surface import DEFAULTS, Surface
from sm_envmodels.conventional.wrtds.windows import lognormal_mean
from sm_envmodels.flux.record.periods import Periods


class Plain:
    """Each day's concentration is read from the surface, also on a sampled day."""

    name, title = "wrtds", "WRTDS"

    def __init__(self, surface: Surface) -> None:
        self.surface, given = surface, asdict(surface.settings).items()
        changed = [f"{key}={value}" for key, value in given if value != getattr(DEFAULTS, key)]
        self.variant = ", ".join(changed) or "default settings"

    @cached_property
    def concentration(self) -> Array:
        """By day; NaN in a long gap in flow, and where a regression cannot be solved."""
        return self.surface.daily[2]

    def total(self, periods: Periods, concentration: Array) -> Array:
        """In kg; NaN if a day that flows has no concentration."""
        record = self.surface.record
        lacking = periods.total(np.isnan(concentration) & (record.flow > 0).to_numpy())
        return np.where(lacking > 0, np.nan, summed(record, periods, concentration))

    def reasons(self, periods: Periods) -> dict[Notice, Array]:
        own = self.surface
        return cautions.reasons(
            own, own.time, own.level, self.concentration, lambda c: self.total(periods, c)
        )

    def warn(self, periods: Periods) -> None:
        what, flags = f"{self.title} load", self.reasons(periods)
        cautions.warn_of(self.surface, what, periods.labels, flags, periods.months)

    def loads(self, periods: Periods, alpha: float) -> Loads:
        self.warn(periods)
        load = self.total(periods, self.concentration)
        return Loads(
            load, reason=np.where(np.isnan(load), f"{cautions.UNSOLVED.capitalize()}.", "")
        )

    def left_out(self) -> Array:
        day = self.surface.samples.day
        return lognormal_mean(*self.surface.without_days(np.arange(len(day)), day))


class Kalman(Plain):
    """The surface, corrected by the residuals of the nearest sampled day on each side."""

    name, title = "wrtds_k", "WRTDS-K"

    @cached_property
    def concentration(self) -> Array:
        surface, own = self.surface, self.surface.samples
        mean, spread, _ = surface.at(own.time, own.level)
        # As in EGRET, a censored value follows the regression that leaves its sample out.
        centre, scale = surface.jackknife
        lower, upper, centre = (np.array([own.lower, own.upper, centre]) - mean) / spread

        def residuals(days: Array, rows: Array) -> TruncatedNormal:
            return TruncatedNormal(centre[rows], (scale / spread)[rows], lower[rows], upper[rows])

        return bridged(np.arange(len(surface.time)), *surface.daily[:2], own.day, residuals)

    def left_out(self) -> Array:
        """The neighbours' residuals also come from regressions without the day's samples."""
        surface, own = self.surface, self.surface.samples

        def residuals(days: Array, rows: Array) -> TruncatedNormal:
            mean, spread = surface.without_days(rows, own.day[days])
            lower, upper = (np.array([own.lower[rows], own.upper[rows]]) - mean) / spread
            return TruncatedNormal(np.zeros(len(rows)), np.ones(len(rows)), lower, upper)

        mean, spread = surface.without_days(np.arange(len(own)), own.day)
        return bridged(own.day, mean, spread, own.day, residuals, own_day=False)
