"""One constituent's fit: the regressions on a grid of times and flows."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.interpolate import RegularGridInterpolator

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import InputError
from sm_envmodels.base.notices import Notice
from sm_envmodels.conventional.record import daily_flows, samples_of
from sm_envmodels.conventional.wrtds.windows import Sampled, Settings, estimates, lognormal_mean
from sm_envmodels.flux.record.record import Record

#: The grid's points in a year, its number of log flows, and its margin beyond the record's.
_TIMES, _LEVELS, _MARGIN = 16, 14, 0.05
#: If any flow is zero, this share of the mean flow is added before taking logs.
_SHIFT = 0.001
DEFAULTS = Settings()


def check_samples(record: Record, name: str, settings: Settings) -> None:
    """EGRET also wants more samples than its settings name, so that one can be left out."""
    own = samples_of(record, name)
    for count, kind, setting in (
        (len(own), "samples", "min_samples"),
        (int((~own.censored).sum()), "detected values", "min_detected"),
    ):
        if count <= (least := getattr(settings, setting)):
            raise InputError(
                f"Too few {kind} for WRTDS: {name} has {count}, and needs more than "
                f"{setting}={least}. Lower {setting}, which makes the regressions less certain, "
                "or use the default model."
            )
    replace(record, samples={name: record.samples[name]}).check_enough(1, 1)


class Surface:
    """Concentration at any time and flow of the record (Hirsch, Moyer and Archfield 2010)."""

    def __init__(self, record: Record, name: str, settings: Settings = DEFAULTS) -> None:
        check_samples(record, name, settings)
        self.record, self.name, self.settings = record, name, settings
        self.notes: list[str] = []
        own, dates, flow = samples_of(record, name), record.flow.index, record.flow.to_numpy()
        #: Added to every flow under a logarithm, and never to the flow that carries a load.
        self.shift = _SHIFT * np.nanmean(flow) * (flow <= 0).any()
        #: Each day's decimal year, and its log flow, which is NaN in a long gap.
        self.time = np.asarray(dates.year + (dates.day_of_year - 0.5) / (365 + dates.is_leap_year))
        self.level = np.log(flow + self.shift)
        self.sample_flow = daily_flows(record, name, "WRTDS", self.notes)
        with np.errstate(divide="ignore"):
            level, lower, upper = np.log([self.sample_flow + self.shift, own.lower, own.upper])
        year = np.asarray(dates.year + (dates.month >= 10))[own.day]
        self.samples = Sampled(
            own.day, year, self.time[own.day], level, lower, upper, np.ones(len(own))
        )
        #: The highest concentration or limit among the samples.
        self.highest = np.where(np.isinf(own.upper), own.lower, own.upper).max()
        first, last = int(self.time[0]), int(self.time[-1]) + 1
        self.times = np.linspace(first, last, _TIMES * (last - first) + 1)
        lowest, highest = np.nanmin(self.level), np.nanmax(self.level)
        self.levels = np.linspace(lowest - _MARGIN, highest + _MARGIN, _LEVELS)
        mean, spread = self.refit(self.samples, np.arange(len(self.times) * _LEVELS))
        #: The mean and standard deviation of log concentration, and the mean concentration.
        self.grid = np.stack([mean, spread, lognormal_mean(mean, spread)], axis=-1)
        self._check_solved()

    def _check_solved(self) -> None:
        unsolved = np.isnan(self.grid[:, 2])
        cause = (
            "The samples cannot tell time, flow and season apart, or the detected values are all "
            "alike."
        )
        if unsolved.all():
            raise InputError(f"No regression of WRTDS can be solved for {self.name}. {cause}")
        if unsolved.any():
            text = (
                f"{unsolved.sum()} of the {len(unsolved)} regressions for {self.name} cannot be "
                f"solved, and what rests on them is left empty. {cause} Wider windows may help."
            )
            self.notes.append(Notice(text, "regression_unsolved", self.name))

    def refit(self, samples: Sampled, points: Array) -> Array:
        """`estimates` at some points of the grid, which are counted by time and then by flow."""
        time, level = np.divmod(points, _LEVELS)
        return estimates(samples, self.times[time], self.levels[level], self.settings)

    def at(self, time: Array, level: Array) -> Array:
        """The grid's three values, each interpolated on its own; shaped (3, points)."""
        grid = self.grid.reshape(len(self.times), _LEVELS, 3)
        between = RegularGridInterpolator((self.times, self.levels), grid, bounds_error=False)
        return between(np.column_stack([time, level])).T

    @cached_property
    def daily(self) -> Array:
        return self.at(self.time, self.level)

    def without_days(self, rows: Array, days: Array) -> Array:
        """`estimates` at some samples, each without the samples of one day."""
        own, pairs = self.samples, np.column_stack([rows, days])
        pairs, back = np.unique(pairs, axis=0, return_inverse=True)
        at = own[pairs[:, 0]]
        found = estimates(own, at.time, at.level, self.settings, (pairs[:, 1], own.day))
        return found[:, back.ravel()]

    @cached_property
    def jackknife(self) -> Array:
        """`estimates` at each sample without it. As in EGRET, the others of its day stay in."""
        own, each = self.samples, np.arange(len(self.samples))
        return estimates(own, own.time, own.level, self.settings, (each, each))

    def load_bias(self) -> float:
        """EGRET's flux bias statistic. A value above the method's range counts at that limit."""
        lower, upper = np.exp([self.samples.lower, self.samples.upper])
        observed = np.where(np.isinf(upper), lower, (lower + upper) / 2)
        predicted = lognormal_mean(*self.jackknife)
        return float(1 - observed @ self.sample_flow / (predicted @ self.sample_flow))
