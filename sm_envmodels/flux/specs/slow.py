"""The river's slow change: straight and curved in time, by flow and by season; and random walks."""

import numpy as np

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.timeaxis import YEAR
from sm_envmodels.flux.engine.conditions import Conditions
from sm_envmodels.flux.engine.system import System
from sm_envmodels.flux.engine.terms import NOTHING, Change, Columns, Prior, Sampled, Term, Times
from sm_envmodels.flux.specs.setting import Setting


class Changing(Term):
    """A term whose regressors are all a path in time, times a loading under the weather."""

    def parts(self, now: Conditions, times: Times) -> list[tuple[list[str], Array, Array]]:
        """Coefficients with their paths, shaped (coefficients, times), and the loading they share.

        They stand in the order of `coefficients`.
        """
        raise NotImplementedError

    def columns(self, now: Conditions) -> Columns:
        return Columns([paths * loading for _, paths, loading in self.parts(now, Times(now.days))])

    def changes(self, now: Conditions, times: Times) -> list[Change]:
        pairs = zip(self.parts(now, Times(now.days)), self.parts(now[:1], times), strict=True)
        return [Change(names, own, at[1], loading) for (names, own, loading), at in pairs]


class Line(Changing):
    """A straight line over the flow record that adds to y: at all flows, and high against low."""

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting.name)
        self._setting = setting
        self.add_group("linear_trend", 2, setting.size(setting.edition.line))

    def parts(self, now: Conditions, times: Times) -> list[tuple[list[str], Array, Array]]:
        setting = self._setting
        root = setting.rough_root(now) if setting.edition.proportional_trend else np.ones(len(now))
        line = times.days[None] / max(len(setting.record.flow) - 1, 1) - 0.5
        loadings = root, root * (setting.wetness(now) - 0.5)
        return [([n], line, own) for n, own in zip(self.coefficients, loadings, strict=True)]


class Trend(Changing):
    """Shapes in time over the sampled years, times shapes in the weather, on the log scale."""

    multiplies = True

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting.name)
        assert setting.edition.trend is not None
        self._setting, self._rules = setting, setting.edition.trend
        paths, loadings = self._paths(np.zeros(1)), self._loadings(setting.covered[:1])
        usual, power = self._rules.years
        longer = np.clip(np.ptp(setting.span) / YEAR / usual, 0.25, 1.5) ** power
        for name, (path, loading, size, width) in self._rules.groups.items():
            count = len(paths[path]) * len(loadings[loading])
            size *= longer if self.groups else 1
            self.add_group(name, count, Prior(np.log(size * setting.spread), width))

    def _paths(self, days: Array) -> dict[str, Array]:
        (first, last), rules = self._setting.span, self._rules
        length = max(last - first, YEAR)
        time, reach = (
            (days - (first + last) / 2) / length,
            min(rules.reach[0], rules.reach[1] / length),
        )
        inside, orders = time.clip(-0.5, 0.5), np.arange(2, 2 + rules.cosines)[:, None]
        return {
            "line": (inside + reach * np.tanh((time - inside) / reach))[None],
            "curve": np.cos(np.pi * orders * (inside + 0.5)) * (2 / orders) ** rules.cosine_fall,
        }

    def _loadings(self, now: Conditions) -> dict[str, Array]:
        orders = np.arange(1, 1 + self._rules.harmonics)[:, None]
        waves = np.cumprod(np.tile(now.season[:, 1] + 1j * now.season[:, 0], orders.shape), axis=0)
        waves = waves / orders**self._rules.harmonic_fall
        return {
            "all": np.ones((1, len(now))),
            "wet": self._setting.wetness(now)[None] - 0.5,
            "season": np.vstack([waves.imag, waves.real]),
            "yearly": now.season[:, :2].T,
        }

    def parts(self, now: Conditions, times: Times) -> list[tuple[list[str], Array, Array]]:
        paths, loadings, names = (
            self._paths(times.days),
            self._loadings(now),
            iter(self.coefficients),
        )
        return [
            ([next(names) for _ in paths[path]], paths[path], own)
            for path, loading, _, _ in self._rules.groups.values()
            for own in loadings[loading]
        ]


class Walks(Term):
    """Random walks at low and at high flow, with shocks of their own and one that they share."""

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting.name)
        self._setting, self.multiplies = setting, setting.multiplies
        self._steps = YEAR * setting.per_day
        names = "sd.walk", "sd.walk_dry", "sd.walk_wet"
        self.priors = dict(zip(names, map(setting.size, setting.edition.walks), strict=True))
        self.states = {"trend_dry": True, "trend_wet": True}

    def columns(self, now: Conditions) -> Columns:
        wet = self._setting.wetness(now)
        return Columns(loadings=[1 - wet, wet])

    def system(self, params: Array) -> System:
        variances = params**2 / self._steps
        return System(np.ones(2), variances[0] + np.diag(variances[1:]), NOTHING, NOTHING)

    def score(self, params: Array, gradient: System) -> Array:
        by_variance = np.append(gradient.shock_cov.sum(), np.diag(gradient.shock_cov))
        return 2 * params * by_variance / self._steps

    def working_values(self, params: Array, seen: Sampled) -> Array:
        """A walk of unit shocks has the covariance min(s, t)."""
        pulls, time = seen.loadings * seen.pull[:, None], seen.time[:, None]
        paths = (time * pulls).cumsum(axis=0) + time * (pulls.sum(axis=0) - pulls.cumsum(axis=0))
        shared = seen.loadings.sum(axis=1) * paths.sum(axis=1)
        return 2 * params**2 / self._steps * np.column_stack([shared, seen.loadings * paths])
