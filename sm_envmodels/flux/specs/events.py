"""Events: runs of samples that agree with each other and with nothing else, as after a spill.

An event multiplies concentration from its first sample to its last. It began and ended at unknown
times in the gaps beside it, so there it counts by its chance, with an error of its own. It is no
part of a trend, and its size is kept out of the scatter of other times.

A run at either end of the samples may never have ended. It is taken to last, as a break does.
"""

from typing import NamedTuple

import numpy as np

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.timeaxis import YEAR
from sm_envmodels.flux.engine.censoring import Posterior
from sm_envmodels.flux.engine.component import Component
from sm_envmodels.flux.engine.conditions import Conditions
from sm_envmodels.flux.engine.grid import row_ends
from sm_envmodels.flux.engine.terms import Change, Columns, Term, Times
from sm_envmodels.flux.specs.editions import EventRules
from sm_envmodels.flux.specs.screening import deviation
from sm_envmodels.flux.specs.setting import Setting


class Event(NamedTuple):
    """Times are in days, as in `Conditions`."""

    #: Of the ordinary sample before it, its own first and last, and the ordinary one after it.
    #: Where there is none, that is infinite.
    before: float
    first: float
    last: float
    after: float
    #: A first estimate of the log of its factor.
    size: float

    @property
    def lasts(self) -> bool:
        return bool(np.isinf([self.before, self.after]).any())

    @property
    def name(self) -> str:
        return f"event_of_day{self.first:.3f}"


class Events(Term):
    def __init__(self, setting: Setting, rules: EventRules) -> None:
        super().__init__(setting.name)
        self.events: tuple[Event, ...] = setting.events
        self.multiplies = setting.multiplies
        for event in self.events:
            # Beyond the samples it may be over after all, which is twice as far as within a gap.
            start, end = rules.edge * abs(event.size) * (1 + np.isinf([event.before, event.after]))
            self.fixed[event.name] = rules.size
            self.fixed |= {f"{event.name}_start": start, f"{event.name}_end": end}

    def paths(self, days: Array) -> Array:
        paths = []
        for event in self.events:
            rise = (event.first - days) / (event.first - event.before)
            chance = 1 - np.maximum(rise, (days - event.last) / (event.after - event.last)).clip(
                0, 1
            )
            paths.append(np.log1p(chance * np.expm1(event.size)) / event.size)
            paths += [(a < days) & (days < b) for a, b in (event[:2], event[2:4])]
        return np.array(paths)

    def columns(self, now: Conditions) -> Columns:
        return Columns([self.paths(now.days)])

    def changes(self, now: Conditions, times: Times) -> list[Change]:
        then = (
            self.paths(times.days) * np.repeat([event.lasts for event in self.events], 3)[:, None]
        )
        return [Change(self.coefficients, self.paths(now.days), then, np.ones(len(now)))]


def events(setting: Setting) -> Term | None:
    rules = setting.edition.events
    return Events(setting, rules) if rules and setting.events else None


def _runs(flags: Array) -> list[slice]:
    """Of two or more. One sample that falls short does not end a run."""
    padded = np.pad(flags, 1)
    edges = np.flatnonzero(np.diff(flags | (padded[:-2] & padded[2:]), prepend=False, append=False))
    return [slice(*pair) for pair in edges.reshape(-1, 2) if pair[1] - pair[0] > 1]


def _agreeing(logs: Array, run: slice) -> slice:
    """The run, less the samples at its ends that are nearer to the ordinary than to its median."""
    inside = np.flatnonzero(logs[run] > np.median(logs[run]) / 2)
    return slice(run.start + inside[0], run.start + inside[-1] + 1)


def _departures(component: Component, posterior: Posterior) -> tuple[Array, Array]:
    """Each sample's from the regression without events: in logs, and in the scale's deviations."""
    seen, scale, spec, solution = (
        component.observations,
        component.scale,
        component.spec,
        posterior.solution,
    )
    design, system, slow = seen.steps.design, solution.system, np.flatnonzero(spec.slow_states)
    curve = design.regressors @ solution.coefficients
    curve += (design.loadings[:, slow] * solution.smoothed_states()[:, slow]).sum(axis=1)
    own = np.repeat(
        [isinstance(t, Events) for t in spec.terms], [len(t.coefficients) for t in spec.terms]
    )
    known = design.regressors[:, own] @ solution.coefficients[own] / design.sensitivity
    samples, expected = component.sampling.samples, scale.to_log(curve) - known
    logs = expected.clip(samples.lower, samples.upper) - expected
    fast = np.diag(system.shock_cov) / np.where(system.ar == 1, np.inf, 1 - system.ar**2)
    scatter = np.sqrt(design.loadings**2 @ fast + design.noise_variance(system))
    return logs, (scale.from_log(scale.to_log(curve) + logs) - curve) / scatter


def find_events(
    component: Component, posterior: Posterior, rules: EventRules, share: float = 1.0
) -> tuple[Event, ...]:
    """The runs that reach this ``share`` of what an event needs.

    A run must stand out on both scales: the root's tail is long above, and the logarithm's below.
    """
    logs, errors = _departures(component, posterior)
    least, most = np.log(rules.factors)
    ordinary = ~component.sampling.samples.censored & (np.abs(logs) < most)
    if not ordinary.any():
        return ()
    logs, errors = (each - np.median(each[ordinary]) for each in (logs, errors))
    scores = np.array([each / max(deviation(each[ordinary]), 1e-9) for each in (errors, logs)])
    first, last = (component.sampling.seen.days[i] for i in row_ends(component.sampling.weights))
    found = []
    for sign in (1, -1):
        for run in _runs((sign * logs > least / 2) & (sign * scores > 1).all(axis=0)):
            run = _agreeing(sign * logs, run)
            begin, end, count = first[run].min(), last[run].max(), run.stop - run.start
            if count < 2 or not rules.days[0] <= end - begin <= rules.days[1]:
                continue
            together = np.exp(-np.abs(last[run] - last[run, None]) / rules.memory).mean()
            spread = np.sqrt(rules.lasting * together + (1 - rules.lasting) / count)
            # Three samples in four must agree, and a pair must be clearer still.
            *typical, size = np.quantile(
                sign * np.vstack([scores, logs])[:, run], 0.25, axis=1, method="lower"
            )
            needed = (
                share * spread * np.array(rules.deviations) * (rules.pair[0] if count == 2 else 1)
            )
            clear = (np.array(typical) > needed).all()
            if count >= rules.many[0]:
                clear |= (np.array(typical) > share * spread * np.array(rules.many[1:])).all()
            largest = np.log(rules.pair[1]) if count == 2 else most
            if clear and size > share * least and abs(np.median(logs[run])) < largest:
                before = last[last < begin].max(initial=-np.inf)
                after = first[first > end].min(initial=np.inf)
                found.append(Event(before, begin, end, after, float(np.median(logs[run]))))
    return tuple(sorted(each for each in found if not _recurs(each, found, rules)))


def _recurs(event: Event, others: list[Event], rules: EventRules) -> bool:
    alike = [(each.first + each.last) / 2 for each in others if each.size * event.size > 0]
    years = np.abs(np.array(alike) - (event.first + event.last) / 2) / YEAR
    near = np.abs(years - years.round()) < rules.recurring[1] / YEAR
    return bool((near & (years > 0.5) & (years < rules.recurring[0])).any())
