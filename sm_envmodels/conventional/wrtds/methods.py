"""WRTDS and WRTDS-K as methods, both made from one fitted surface."""

from dataclasses import asdict
from functools import cached_property, partial

import numpy as np

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.truncated import TruncatedNormal
from sm_envmodels.base.units import KG_PER_DAY
from sm_envmodels.conventional.method import Loads
from sm_envmodels.conventional.wrtds import cautions
from sm_envmodels.conventional.wrtds.kalman import bridged
from sm_envmodels.conventional.wrtds.surface import DEFAULTS, Surface
from sm_envmodels.conventional.wrtds.windows import lognormal_mean
from sm_envmodels.flux.answers.loads import ratio
from sm_envmodels.flux.checks.cautions import texts
from sm_envmodels.flux.record.periods import Periods


def _total(flow: Array, periods: Periods, concentration: Array) -> Array:
    """In kg. It is NaN if a day that flows has no concentration."""
    return periods.total(np.where(flow > 0, KG_PER_DAY * flow * concentration, 0))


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

    def warn(self, periods: Periods) -> list[str]:
        """Warn of the loads that are in doubt, and give each period's reasons as text."""
        own, concentration = self.surface, self.concentration
        total = partial(_total, own.record.flow.to_numpy(), periods)
        flags = cautions.reasons(own, own.time, own.level, concentration, total)
        cautions.warn_of_fit(own, periods.months)
        cautions.warn_of_periods(own.name, f"{self.title} load", periods.labels, flags)
        return texts(flags)

    def loads(self, periods: Periods, alpha: float) -> Loads:
        flow = self.surface.record.flow.to_numpy()
        load = _total(flow, periods, self.concentration)
        above = _total(flow, periods, self.concentration * (flow > self.surface.sample_flow.max()))
        return Loads(
            load,
            reason=np.where(np.isnan(load), f"{cautions.UNSOLVED.capitalize()}.", ""),
            extrapolated=ratio(above, load),
            caution=self.warn(periods),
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

        daily = surface.daily
        return bridged(np.arange(len(surface.time)), daily[0], daily[1], own.day, residuals)

    def left_out(self) -> Array:
        """The neighbours' residuals also come from regressions without the day's samples."""
        surface, own = self.surface, self.surface.samples

        def residuals(days: Array, rows: Array) -> TruncatedNormal:
            mean, spread = surface.without_days(rows, own.day[days])
            lower, upper = (np.array([own.lower[rows], own.upper[rows]]) - mean) / spread
            return TruncatedNormal(np.zeros(len(rows)), np.ones(len(rows)), lower, upper)

        mean, spread = surface.without_days(np.arange(len(own)), own.day)
        return bridged(own.day, mean, spread, own.day, residuals, own_day=False)
