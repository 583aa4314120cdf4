"""A surrogate, such as turbidity. Its standardized log is taken apart:

    log sensor[t] = drift[t] + usual[t] + swing[t] + surprise[t]

``drift`` is a straight line and the breaks' steps. It is left out, so the samples alone say how
much of it is the river's. ``usual`` is what flow, season and flow history foretell, so it is known
in the sensor's gaps too. ``swing`` is the rise and fall over years, and counts in trends.
``surprise`` is a sum of AR(1)s: in a gap it fades to zero, and its unknown part becomes states.

The model gains a bent line in the last three, since turbidity says most when it is high.

Weather too runs high or low for years, so ``drift`` and ``swing`` are estimates. Their errors enter
the model as further coefficients, or a good sensor would make a run of wet spells a certain trend.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize, stats

from sm_envmodels.base.arrays import Array
from sm_envmodels.flux.engine.bridge import Bridge
from sm_envmodels.flux.engine.censoring import Observations
from sm_envmodels.flux.engine.conditions import Conditions, soft_cap
from sm_envmodels.flux.engine.filtering import Solution
from sm_envmodels.flux.engine.grid import Grid
from sm_envmodels.flux.engine.steps import Steps
from sm_envmodels.flux.engine.system import Design, System
from sm_envmodels.flux.engine.terms import Change, Columns, Term, Times
from sm_envmodels.flux.specs.editions import SensorRules
from sm_envmodels.flux.specs.rough import ridge, weather_terms
from sm_envmodels.flux.specs.setting import Setting


class Spells(NamedTuple):
    """Independent AR(1) states."""

    ar: Array
    variance: Array

    @property
    def shock_cov(self) -> Array:
        return np.diag(self.variance * (1 - self.ar**2))


def _logs(values: Array) -> Array:
    """Readings that often fall below zero have no logarithm, and stay as they are."""
    seen = values[~np.isnan(values)]
    if np.quantile(seen, 0.1) < 0 or not (seen > 0).any():
        return values
    return np.log(values.clip(0) + np.median(seen[seen > 0]) / 50)


def _by_flow(terms: Array, now: Conditions) -> Array:
    """Each term, and its difference between low and high flow."""
    return np.hstack([terms, terms * (now.wet[:, None] - 0.5)])


def _spells(surprise: Array, grid: Grid, memories: tuple[float, ...]) -> Spells:
    """The AR(1) states whose sum has the surprise's autocovariance, as nearly as may be."""
    lags, ar = np.arange(int(memories[-1]) + 1), np.exp(-1 / np.array(memories))
    padded, times = np.append(surprise, np.nan), grid.time + grid.per_day * lags[:, None]
    products = surprise * padded[np.searchsorted(grid.edges, times, "right") - 1]
    weights = np.isfinite(products) @ grid.length / (1 + lags)
    covariance = np.nan_to_num(products) @ grid.length / ((1 + lags) * weights).clip(1)
    root = np.sqrt(weights)
    variances = optimize.nnls(root[:, None] * ar ** lags[:, None], root * covariance)[0]
    return Spells(ar ** (1 / grid.per_day), variances.clip(1e-6))


def _design(time: Array, terms: Array, spells: Spells) -> Design:
    return Design(time, terms, np.ones((len(time), len(spells.ar))), np.empty((len(time), 0)))


def regression(time: Array, terms: Array, values: Array, spells: Spells) -> Solution:
    """The readings as these terms, with standard normal coefficients, plus the spells."""
    system = System(spells.ar, spells.shock_cov, np.ones(terms.shape[1]), np.zeros(0))
    seen = ~np.isnan(values)
    steps = Steps(_design(time[seen], terms[seen], spells))
    return Observations(steps, values[seen], values[seen]).posterior(system).solution


def bridged(solution: Solution, spells: Spells, time: Array) -> Array:
    """The spells' sum at these times: its mean given the readings, and its variance."""
    bridge = Bridge(solution, _design(time, np.zeros((len(time), 1)), spells))
    return np.array([bridge.mean(), bridge.local_variance])


class Readings:
    """A sensor's log, taken apart. It is the same for all the record's constituents."""

    def __init__(
        self, readings: Array, grid: Grid, now: Conditions, breaks: Array, rules: SensorRules
    ) -> None:
        values, self._rules, self._breaks, self._time = _logs(readings), rules, breaks, now.time
        seen = ~np.isnan(values)
        values = (values - values[seen].mean()) / values[seen].std()
        first, last = now.days[seen][[0, -1]]
        self._turns = np.linspace(first, last, 2 + int(last - first) // rules.turn)
        self._middle = 0.0
        self._middle = self.paths(now.days[seen])[1].mean(axis=0)
        blocks = [weather_terms(now), *(_by_flow(paths, now) for paths in self.paths(now.days))]
        widths = [*(block.shape[1] for block in blocks), 1]
        sizes = np.repeat([rules.weather, rules.swing, 3, 10], widths)
        sizes[0] = 1
        terms, slow = np.column_stack([*blocks, np.ones(len(now))]) * sizes, slice(widths[0], -1)
        # Least squares takes the days as independent, and fits too closely. It gives the start.
        left = values - 10 * terms @ ridge(10 * terms[seen], values[seen])[0]
        fit = regression(
            now.time, terms, values, _spells(left - left[seen].mean(), grid, rules.memories)
        )
        ends = np.cumsum(widths)[:-1]
        self._slopes, swing, _, self._offset = np.split(sizes * fit.coefficients, ends)
        #: Shaped (2, paths): at all flows, and at high against low.
        self.swing = swing.reshape(2, -1)
        root = np.linalg.qr((sizes[:, None] * fit.coefficient_root)[slow].T)[1].T
        root = rules.slow_errors * root[:, : len(root) if rules.slow_errors else 0]
        #: The errors of the swing and of the drift, shaped (2, paths, independent parts).
        self.errors = [
            each.reshape(2, len(each) // 2, root.shape[1]) for each in np.split(root, [widths[1]])
        ]
        values -= terms[:, slow] @ fit.coefficients[slow]
        self._range = np.sort(values[seen])[[0, -1]]
        self._bends = np.quantile(values[seen], rules.bends)
        surprise = values - self._usual(now)
        surprise = soft_cap(surprise, rules.cap * max(surprise[seen].std(), 1e-9))
        self.spells = _spells(surprise, grid, rules.memories)
        self._surprise = regression(now.time, np.zeros((len(now), 1)), surprise, self.spells)
        self._known = bridged(self._surprise, self.spells, now.time)

    def paths(self, days: Array) -> tuple[Array, Array]:
        """Those of the swing and of the drift, shaped (days, paths)."""
        turns = self._turns
        lines = np.column_stack([np.interp(days, turns, u) for u in np.eye(len(turns))])
        drift = [np.interp(days, turns[[0, -1]], [0, 1]), days[:, None] + 0.5 >= self._breaks]
        return lines[:, 1:-1], np.column_stack(drift) - self._middle

    def _usual(self, now: Conditions) -> Array:
        return (weather_terms(now) @ self._slopes + self._offset).clip(*self._range)

    def terms(self, now: Conditions) -> tuple[Array, Array, Array]:
        """The line's terms and ``usual``; those terms' slopes; the surprise's unknown variance."""
        places = np.searchsorted(self._time, now.time).clip(max=len(self._time) - 1)
        known = self._known[:, places]
        if not np.array_equal(self._time[places], now.time):
            known = bridged(self._surprise, self.spells, now.time)
        (surprise, unknown), usual = known * now.real, self._usual(now)
        level, width = usual + surprise, np.sqrt(self._rules.rounding**2 + unknown)[:, None]
        beyond = (level[:, None] - self._bends) / width
        slopes = np.column_stack([np.ones(len(now)), stats.norm.cdf(beyond)])
        # The mean of max(level - bend, 0), where the level is blurred by that width.
        hinges = width * (beyond * slopes[:, 1:] + stats.norm.pdf(beyond))
        swing = _by_flow(self.paths(now.days)[0], now) @ self.swing.ravel()
        line = np.column_stack([level, hinges]) + (slopes.T * swing).T
        return np.column_stack([line, usual]), slopes, unknown


class Sensor(Term):
    """A rough regression of the samples sets the priors' size. A useless sensor gets none."""

    def __init__(self, setting: Setting, readings: Readings) -> None:
        super().__init__(setting.name)
        self._readings, self._rules, now = readings, setting.edition.sensor, setting.covered
        terms, count = readings.terms(now)[0], 1 + len(self._rules.bends)
        first, last = setting.span if setting.edition.trend else (0, len(setting.record.flow) - 1)
        record = setting.record
        steps = now.day[:, None] >= np.append(record.breaks, record.method_changes)
        slow = np.column_stack([(now.days - first) / max(last - first, 1) - 0.5, steps])
        plain = [terms[:, -1], now.capped, now.season[:, :2], 3 * _by_flow(slow, now)]
        shares = np.append(np.ones(count), 0.5)
        operator = setting.operator[:, np.unique(setting.operator.indices)]
        own = operator @ terms * shares
        others = operator @ np.column_stack([0.2 * weather_terms(now), *plain])
        sizes, values = np.geomspace(0.01, 30, 20), setting.scale.from_log(setting.samples.values)
        size = max(sizes, key=lambda size: ridge(np.hstack([size * own, others]), values)[1])
        both = np.hstack([size * own, others])
        slopes = ridge(both, values)[0]
        self._rough = size * slopes[:count]
        prior = self._rules.wider_prior * size * np.std(values - both @ slopes)
        self.fixed = {f"sensor{i + 1}": prior * share for i, share in enumerate(shares)}
        self._errors = [f"sensor_error{i + 1}" for i in range(readings.errors[0].shape[2])]
        self.fixed |= dict.fromkeys(self._errors, 1.0)
        self.states = {f"sensor_gap{i + 1}": False for i in range(len(readings.spells.ar))}

    def system(self, params: Array) -> System:
        spells = self._readings.spells
        return super().system(params)._replace(ar=spells.ar, shock_cov=spells.shock_cov)

    def columns(self, now: Conditions) -> Columns:
        readings = self._readings
        terms, slopes, unknown = readings.terms(now)
        slope, drift = slopes @ self._rough, readings.paths(now.days)[1]
        missing = unknown / readings.spells.variance.sum()
        loading = self._rules.wider_gap * slope * np.sqrt(missing)
        errors = (
            (_by_flow(drift, now) @ np.vstack([*readings.errors[1]])).T
            * slope
            * (1 - missing)
            * now.real
        )
        return Columns([terms.T, errors], [loading] * len(self.states))

    def changes(self, now: Conditions, times: Times) -> list[Change]:
        """A trend has the swing less its error, and none of the drift's error."""
        readings, found = self._readings, []
        (_, slopes, unknown), (swings, drift) = readings.terms(now), readings.paths(now.days)
        drift = drift * (1 - unknown / readings.spells.variance.sum())[:, None]
        then, weights = readings.paths(times.days)[0], [np.ones(len(now)), now.wet - 0.5]
        for i, slope in enumerate(slopes.T):
            found += [
                Change([f"sensor{i + 1}"], (swings @ own)[None], (then @ own)[None], weight * slope)
                for own, weight in zip(readings.swing, weights, strict=True)
            ]
        slope = slopes @ self._rough
        return found + [
            Change(self._errors, (drift @ of_drift).T, -(then @ of_swing).T, weight * slope)
            for of_swing, of_drift, weight in zip(*readings.errors, weights, strict=True)
            if self._errors
        ]


def sensor(setting: Setting) -> Term | None:
    record, shared = setting.record, setting.shared
    if record.sensor is None:
        return None
    if "sensor" not in shared:
        now, rules = setting.hydrograph.now, setting.edition.sensor
        shared["sensor"] = Readings(record.sensor, record.grid, now, record.breaks, rules)
    return Sensor(setting, shared["sensor"])
