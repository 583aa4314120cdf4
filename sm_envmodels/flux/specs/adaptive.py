"""The adaptive model. With m the slow change, on the log scale, and G the Box-Cox scale's curve,

    c[t] = exp(m[t]) * G(weather[t] + scatter[t])

Before the fit, the samples are searched for outliers and events, and the model is linearized around
an estimate of m and of what the composites held. See docs/adaptive.md.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import InputError
from sm_envmodels.flux.engine.bridge import Bridge
from sm_envmodels.flux.engine.censoring import Posterior
from sm_envmodels.flux.engine.component import Component, Sampling
from sm_envmodels.flux.engine.composites import Expected
from sm_envmodels.flux.engine.search import newton_step
from sm_envmodels.flux.engine.spec import SlowFactor, Spec
from sm_envmodels.flux.engine.terms import Term
from sm_envmodels.flux.specs.editions import TrendRules
from sm_envmodels.flux.specs.events import Event, find_events
from sm_envmodels.flux.specs.scatter import Scatter
from sm_envmodels.flux.specs.screening import Verdict, screen, suspects
from sm_envmodels.flux.specs.setting import Setting
from sm_envmodels.flux.specs.shifts import find_shifts
from sm_envmodels.flux.specs.slow import Line, Trend, Walks
from sm_envmodels.flux.specs.tails import Tails
from sm_envmodels.flux.specs.weather import Weather

#: The samples that the model needs, beside one for each covariate.
FEWEST = 5


@dataclass(frozen=True)
class _Guess:
    """What is settled before the fit."""

    outliers: Array
    events: tuple[Event, ...] = ()
    shifts: tuple[Any, ...] = ()
    factor: SlowFactor | None = None
    #: The log f of each sample.
    logs: Array | float = 0.0
    expected: Expected | None = None


class Builder:
    """Makes one constituent's component. ``added`` gives the terms that any spec can take on."""

    def __init__(self, setting: Setting, added: Callable[[Setting], list[Term]]) -> None:
        self._setting, self._added, self._edition = setting, added, setting.edition
        self._sampling = Sampling.of(setting.record.grid, setting.hydrograph, [setting.samples])

    def _trusting(self, guess: _Guess) -> Setting:
        return replace(self._setting, samples=self._sampling.samples[~guess.outliers])

    def _built(self, guess: _Guess) -> Component:
        """The scale and the priors follow the trusted samples, those of the weather less m."""
        edition, samples, trusted = self._edition, self._sampling.samples, ~guess.outliers
        whole = replace(self._trusting(guess), events=guess.events, shifts=guess.shifts)
        bounds = {"lower": samples.lower - guess.logs, "upper": samples.upper - guess.logs}
        steady = (
            whole
            if guess.factor is None
            else replace(whole, samples=replace(samples, **bounds)[trusted])
        )
        trend, sensitivity = edition.trend, None
        if trend is not None and whole.multiplies:
            sensitivity = lambda now: steady.rough_root(now) ** trend.sensitivity  # noqa: E731
        line = Line(whole) if trend is None else Trend(whole)
        terms = [Weather(steady), line, Walks(whole), Scatter(steady), *self._added(steady)]
        tails = None if edition.tails is None else Tails(edition.tails, whole.hydrograph.offset)
        spec = Spec(
            [whole.name], terms, edition.inference, steady.scale, tails, sensitivity, guess.factor
        )
        expected = guess.expected
        if expected is None and edition.cells and self._sampling.has_spans:
            flat = np.full(len(self._sampling.rows), np.median(whole.samples.values))
            within = edition.noise * steady.spread**2
            expected = Expected(flat, 0 * flat, edition.cells.laboratory, within)
        return Component(spec, self._sampling, guess.outliers, expected)

    def _without(self, guess: _Guess) -> Component | None:
        """None if the rest cannot stand alone. Such a record gets wide intervals instead."""
        samples, outliers = self._sampling.samples, guess.outliers
        rest = samples.lower[~outliers & ~samples.censored]
        if not outliers.any():
            return self._built(guess)
        if outliers.mean() <= 0.5 and len(rest) >= FEWEST and np.ptp(rest) > 0:
            with suppress(InputError):
                return self._built(guess)
        return None

    def _screen(self, component: Component, posterior: Posterior) -> Verdict:
        rules, count = self._edition.outliers, len(posterior.values)
        if rules is None:
            return Verdict(np.full(count, False), np.zeros(count), np.full(count, np.nan))
        return screen(component, posterior, rules)

    def _screened(self) -> tuple[Component, Verdict]:
        """At the priors' centres. The scale and priors are set anew when outliers are found."""
        samples, rules = self._sampling.samples, self._edition.outliers
        proven = group = np.full(len(samples), False)
        if rules is not None:
            seen = self._sampling.seen.averaged(self._sampling.weights)
            group = suspects(np.where(samples.censored, np.nan, samples.lower), seen, rules)
        component = self._without(_Guess(group)) or self._built(_Guess(proven))
        judged = np.full(len(samples), np.nan)
        while True:
            component.near = component.posterior(component.starts[0], None, 0.1)
            verdict = self._screen(component, component.near)
            outliers, judged = proven | verdict.outliers, verdict.updated(judged)
            same = np.array_equal(outliers, component.observations.outliers)
            if same or (following := self._without(_Guess(outliers))) is None:
                return component, verdict._replace(expected=judged)
            component, proven = following, outliers

    def _next_guess(self, guess: _Guess, component: Component, posterior: Posterior) -> _Guess:
        spec, solution, rows = component.spec, posterior.solution, component.observations.steps.rows
        factor, expected = spec.slow_factor(solution), component.expected
        if expected is not None:
            bridge = Bridge(solution, rows, np.arange(len(rows)))
            logs = spec.scale.at(rows).to_log(bridge.mean())
            # Whole steps can swing back and forth, as a bottle's weights follow its own peak.
            logs = logs if guess.expected is None else (logs + expected.logs) / 2
            expected = expected._replace(logs=logs, variance=bridge.local_variance)
        logs = self._sampling.weights @ spec.log_factor(rows, factor)
        return replace(guess, factor=factor, logs=logs, expected=expected)

    def _with_events(
        self, guess: _Guess, events: tuple[Event, ...], doubt: Array
    ) -> tuple[_Guess, Component, Posterior]:
        """An event's samples are neither outliers nor doubted, and f starts from its size."""
        days = self._sampling.weights @ self._sampling.seen.days
        sizes = sum(event.size * ((event.first <= days) & (days <= event.last)) for event in events)
        known = {f"{event.name}.{self._setting.name}": event.size for event in events}
        factor = SlowFactor(known, np.zeros(1), np.zeros((1, 2)))
        guess = _Guess(guess.outliers & (sizes == 0), events, factor=factor, logs=sizes)
        component = self._built(guess)
        component.observations.doubt += doubt * (sizes == 0) * ~guess.outliers
        return guess, component, component.posterior(component.starts[0], None, 0.1)

    def _settled(self, component: Component, verdict: Verdict, rules: TrendRules) -> Component:
        """Each pass linearizes anew, and takes a Newton step in the parameters.

        The sizes of slow change stay at their priors' centres until the shifts have been found, in
        the second pass, so that those are judged against ordinary change.
        """
        edition, guess = self._edition, _Guess(component.observations.outliers)
        params, judged = component.starts[0], verdict.expected
        posterior = component.near
        if posterior is None or verdict.doubt.any():
            posterior = component.posterior(params, posterior, 0.1)
        # An event bends the fit toward itself, so likely ones are taken out before they are judged.
        if (how := edition.events) and (
            likely := find_events(component, posterior, how, how.tried)
        ):
            trial = self._with_events(guess, likely, verdict.doubt)
            if events := find_events(trial[1], trial[2], how):
                guess, component, posterior = self._with_events(guess, events, verdict.doubt)
                params = component.starts[0]
        fast = np.array([not t.multiplies for t in component.spec.terms for _ in t.kinds])
        for turn in range(rules.passes):
            verdict, last = self._screen(component, posterior), guess
            # A sample that the better model no longer contradicts is trusted again.
            outliers = guess.outliers & (verdict.outliers | (turn == 0))
            guess = replace(self._next_guess(guess, component, posterior), outliers=outliers)
            if turn == 1 and edition.shifts:
                found = (
                    self._trusting(guess),
                    self._sampling.seen,
                    posterior.solution,
                    edition.shifts,
                )
                guess = replace(guess, shifts=find_shifts(*found))
            same = len(guess.shifts) == len(last.shifts)
            moving = fast | (turn > 0 and same)
            params = component.spec.constrain(newton_step(component, params, posterior, moving)[0])
            old, component = component, self._built(guess)
            # The pseudo-observations move with their limits.
            values = posterior.values + component.observations.limits - old.observations.limits
            component.near, judged = replace(posterior, values=values), verdict.updated(judged)
            component.observations.doubt += verdict.doubt * ~outliers
            if (
                turn >= (3 if guess.expected else 1)
                and same
                and np.array_equal(outliers, last.outliers)
                and np.abs(guess.logs - last.logs).max() < rules.settled
            ):
                break
            posterior = component.posterior(params, component.near, 0.1)
        component.starts, component.contradicted = [params], judged
        return component

    def build(self) -> Component:
        component, verdict = self._screened()
        component.observations.doubt += verdict.doubt
        component.contradicted = verdict.expected
        if self._edition.trend:
            component = self._settled(component, verdict, self._edition.trend)
        else:
            component.near = None
        component.screened = self._edition.outliers is not None
        return component
