"""Steps on known dates: the river's, and the laboratory's. At a break, log concentration gains

    step + step_wet * (w[t] - 1/2) + step_dry * (1 - w[t]) x[t]

with x the standardized log flow and w the wetness. So the step can differ between low and high
flow, and grow as the river dwindles, as an outfall's does.
"""

import numpy as np

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import InputError, counted
from sm_envmodels.flux.engine.conditions import Conditions
from sm_envmodels.flux.engine.system import System
from sm_envmodels.flux.engine.terms import Columns, Term, Times
from sm_envmodels.flux.specs.rough import ridge, weather_terms
from sm_envmodels.flux.specs.setting import Setting
from sm_envmodels.flux.specs.slow import Changing

_FEWEST = 3


def _check_samples(setting: Setting) -> None:
    record = setting.record
    firsts = np.unique([0, *record.breaks, *record.method_changes])
    parts = np.searchsorted(firsts, setting.samples.day, "right") - 1
    for first, count in zip(firsts, np.bincount(parts, minlength=len(firsts)), strict=True):
        if count < _FEWEST:
            dates = "breaks and method_changes" if len(record.method_changes) else "breaks"
            raise InputError(
                f"A step needs {_FEWEST} samples before, between and after the {dates}, and "
                f"{setting.name} has {counted(count, 'sample')} in the part from "
                f"{record.flow.index[first].date()}."
            )


class Breaks(Changing):
    _stems: tuple[str, ...] = ("step", "step_wet", "step_dry")

    def __init__(self, setting: Setting, days: Array, priors: tuple[float, ...]) -> None:
        super().__init__(setting.name)
        _check_samples(setting)
        self.days, self.multiplies = days, setting.multiplies
        sizes = list(zip(self._stems, priors, strict=True))
        self.fixed = {f"{stem}{i + 1}": size for i in range(len(days)) for stem, size in sizes}

    def _taken(self, times: Times) -> Array:
        if times.taken is None:
            return 1.0 * (times.days + 0.5 >= self.days[:, None])
        return 1.0 * times.taken[: len(self.days)]

    def _loadings(self, now: Conditions) -> Array:
        """How much each of a step's coefficients counts under these conditions."""
        return np.array([np.ones(len(now)), now.wet - 0.5, (1 - now.wet) * now.capped])

    def parts(self, now: Conditions, times: Times) -> list[tuple[list[str], Array, Array]]:
        names, loadings = iter(self.fixed), self._loadings(now)[: len(self._stems)]
        return [([next(names)], path[None], own) for path in self._taken(times) for own in loadings]


class MethodChanges(Breaks):
    """Before each change the method reads less, by the step. So the latest method adds nothing."""

    measuring = True
    _stems = ("method", "method_wet")

    def _taken(self, times: Times) -> Array:
        if times.taken is None:
            return super()._taken(times) - 1
        return times.taken[-len(self.days) :] - 1.0


class AdditiveBreaks(Breaks):
    """Steps that add to a root of concentration, for an edition whose slow change does.

    There a change of so many percent is larger where concentration is high, so a step is scaled
    by the root of a rough fit to the weather. For the same reason the scatter shrinks with a fall.
    """

    def __init__(self, setting: Setting, days: Array, priors: tuple[float, ...]) -> None:
        super().__init__(setting, days, priors)
        seen, rules = setting.covered, setting.edition.steps
        weather, steps = weather_terms(seen), seen.day[:, None] >= days
        always = [weather[:, :1], steps * (seen.wet[:, None] - rules.loaded), 10 * steps]
        values, count = setting.samples.values, weather.shape[1]
        fits = {k: ridge(np.hstack([k * weather, *always]), values) for k in rules.rough}
        size = max(fits, key=lambda k: fits[k][1])
        slopes = setting.power * fits[size][0]
        self._slopes = size * slopes[:count] + slopes[count] * np.eye(count)[0]
        self._steps, self._share = 10 * slopes[-len(days) :], steps.mean(axis=0)
        self._centre = np.mean(weather @ self._slopes)

    def _loadings(self, now: Conditions) -> Array:
        return super()._loadings(now) * np.exp(weather_terms(now) @ self._slopes - self._centre)

    def stretch(self, times: Times) -> Array:
        return np.exp((self._steps @ (self._taken(times) - self._share[:, None])).clip(-1, 1))

    def columns(self, now: Conditions) -> Columns:
        """With a noise term that will hold the stretch."""
        return super().columns(now)._replace(noise_terms=[np.zeros(len(now))])

    def system(self, params: Array) -> System:
        return super().system(params)._replace(noise_weights=np.ones(1))


def breaks(setting: Setting) -> Term | None:
    kind = AdditiveBreaks if setting.power and not setting.multiplies else Breaks
    days = setting.record.breaks
    return kind(setting, days, setting.edition.steps.priors) if len(days) else None


def method_changes(setting: Setting) -> Term | None:
    days = setting.record.method_changes
    if len(days) and setting.power and not setting.multiplies:
        raise InputError("method_changes needs today's model. Build a new FluxModel from the data.")
    return MethodChanges(setting, days, setting.edition.steps.method) if len(days) else None
