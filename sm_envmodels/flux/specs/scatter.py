"""Departures from the curve: AR(1) states, which the manual calls spells, and noise."""

import numpy as np

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.parameters import REAL
from sm_envmodels.flux.engine.conditions import Conditions, soft_cap
from sm_envmodels.flux.engine.recursions import decayed
from sm_envmodels.flux.engine.system import System
from sm_envmodels.flux.engine.terms import NOTHING, Columns, Prior, Sampled, Term
from sm_envmodels.flux.specs.hydrograph import QUICK, RISE
from sm_envmodels.flux.specs.setting import Setting

_NOISE_TERMS = ("flow", "quick_flow", "rise")


class Scatter(Term):
    """The parameters are the sizes of spells and noise, the spells' days and the noise's slopes."""

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting.name)
        self._setting, edition = setting, setting.edition
        spells, noise = dict(edition.spells), edition.noise
        if setting.per_day > 1 and edition.cells:
            spells["spell_hours"], noise = edition.cells.spell, edition.cells.noise
        shares = {name: share for name, (share, _) in spells.items()} | {"noise": noise}
        self.priors = {f"sd.{k}": setting.size(share, sharp=True) for k, share in shares.items()}
        for name, (_, days) in spells.items():
            self.priors[f"days.{name}"] = Prior(np.log(days), edition.memory_width)
        for name in _NOISE_TERMS:
            self.priors[f"noise.{name}"] = Prior(0, edition.noise_slopes, REAL, sharp=True)
        self.states = dict.fromkeys(spells, False)
        sampled = self._noise_terms(setting.covered)
        self._range = sampled.min(axis=1, keepdims=True), sampled.max(axis=1, keepdims=True)

    def _noise_terms(self, now: Conditions) -> Array:
        # Capped, or the days that carry the load would be put down to noise, and teach nothing.
        storm = np.array([now.history[:, QUICK][:, 1], now.history[:, RISE]])
        if self._setting.edition.level_noise:
            return np.array([np.ones(len(now)), *np.tanh([now.level, *storm])])
        return np.array([np.ones(len(now)), now.capped, *soft_cap(storm, 2.5)])

    def columns(self, now: Conditions) -> Columns:
        wet, (calm, stormy) = self._setting.wetness(now), self._setting.edition.stormy_spell
        storm = calm + stormy * now.quick_share
        own = {"spell_dry": 1 - wet, "spell_wet": wet, "spell_short": storm, "spell_hours": storm}
        loadings = [own[name] for name in self.states]
        return Columns((), loadings, [self._noise_terms(now).clip(*self._range)])

    def _split(self, params: Array) -> tuple[Array, Array, Array, Array]:
        """With the memories in steps of the grid."""
        count = len(self.states)
        steps = params[count + 1 : 2 * count + 1] * self._setting.per_day
        return params[:count], params[count : count + 1], steps, params[2 * count + 1 :]

    def system(self, params: Array) -> System:
        sizes, noise, steps, slopes = self._split(params)
        ar, weights = np.exp(-1 / steps), np.concatenate([2 * np.log(noise), slopes])
        return System(ar, np.diag(sizes**2 * (1 - ar**2)), NOTHING, weights)

    def score(self, params: Array, gradient: System) -> Array:
        sizes, noise, steps, _ = self._split(params)
        ar, by_shock = np.exp(-1 / steps), np.diag(gradient.shock_cov)
        by_ar = gradient.ar - 2 * ar * sizes**2 * by_shock
        return np.concatenate(
            [
                2 * sizes * (1 - ar**2) * by_shock,
                2 * gradient.noise_weights[:1] / noise,
                by_ar * ar / steps**2 * self._setting.per_day,
                gradient.noise_weights[1:],
            ]
        )

    def working_values(self, params: Array, seen: Sampled) -> Array:
        """A spell's covariance is size² exp(-lag / memory). By its log memory that gains the
        factor lag / memory."""
        sizes, _, steps, _ = self._split(params)
        gaps = np.diff(seen.time, prepend=seen.time[0]) / steps[:, None]
        decay, pulls = np.exp(-gaps), (seen.loadings.T * seen.pull)[:, None]
        past, future = decayed(decay, pulls), decayed(decay, pulls, backward=True)
        weights = (gaps * decay)[:, None]
        lagged = decayed(decay, weights * np.roll(past, 1, axis=2))
        lagged += decayed(decay, np.roll(weights * future, -1, axis=2), backward=True)
        scaled, noise = (
            seen.loadings * sizes**2,
            (seen.noise * seen.pull)[:, None] * seen.noise_terms,
        )
        by_size = scaled * (past + future - pulls)[:, 0].T
        return np.hstack([2 * by_size, 2 * noise[:, :1], scaled * lagged[:, 0].T, noise[:, 1:]])


class OddYears(Term):
    """An AR(1) state of a fixed size that lasts for seasons, as after a drought."""

    def __init__(self, setting: Setting, share: float, days: float) -> None:
        super().__init__(setting.name)
        self.states, ar = {"spell_year": False}, np.exp([-1 / (days * setting.per_day)])
        self._system = System(
            ar, np.diag(share * setting.spread**2 * (1 - ar**2)), NOTHING, NOTHING
        )

    def columns(self, now: Conditions) -> Columns:
        return Columns(loadings=[np.ones(len(now))])

    def system(self, params: Array) -> System:
        return self._system


def odd_years(setting: Setting) -> Term | None:
    edition = setting.edition
    if edition.odd_years is None or not setting.multiplies:
        return None
    unseen = 1 if setting.record.sensor is None else edition.sensor.odd_years
    return OddYears(setting, unseen * edition.odd_years[0], edition.odd_years[1])
