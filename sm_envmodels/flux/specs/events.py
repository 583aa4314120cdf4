"""Events: runs of samples that agree with each other and with nothing else, as after a spill.

An event multiplies concentration from its first sample to its last. It began and ended at unknown
times in the gaps beside it, so there it counts by its chance, with an error of its own. It is no
part of a trend, and its size is kept out of the scatter of other times.
"""

from typing import NamedTuple

import numpy as np

from sm_envmodels.base.arrays import Array
from sm_envmodels.flux.engine.censoring import Posterior
from sm_envmodels.flux.engine.component import Component
from sm_envmodels.flux.engine.terms import Change, Columns, Term, Times
from sm_envmodels.flux.specs.editions import EventRules
from sm_envmodels.flux.specs.hydrograph import Conditions
from sm_envmodels.flux.specs.screening import deviation
from sm_envmodels.flux.specs.setting import Setting

#: Where no sample bounds an event, it may reach this many days further.
_UNBOUNDED = 90


class Event(NamedTuple):
    """Times are in days, as in `Conditions`."""

    #: Of the ordinary sample before it, its own first and last, and the ordinary one after it.
    before: float
    first: float
    last: float
    after: float
    #: A first estimate of the log of its factor.
    size: float

    @property
    def name(self) -> str:
        return f"event_of_day{self.first:.0f}"


class Events(Term):
    def __init__(self, setting: Setting, rules: EventRules) -> None:
        super().__init__(setting.name)
        self.events: tuple[Event, ...] = setting.events
        self.multiplies = setting.multiplies
        for event in self.events:
            edge = rules.edge * abs(event.size)
            self.fixed[event.name] = rules.size
            self.fixed |= {f"{event.name}_start": edge, f"{event.name}_end": edge}

    def paths(self, days: Array) -> Array:
        paths = []
        for event in self.events:
            chance = np.interp(days, event[:4], [0, 1, 1, 0])
            paths.append(np.log1p(chance * np.expm1(event.size)) / event.size)
            paths += [(a < days) & (days < b) for a, b in (event[:2], event[2:4])]
        return np.array(paths)

    def columns(self, now: Conditions) -> Columns:
        return Columns([self.paths(now.days)])

    def changes(self, now: Conditions, times: Times) -> list[Change]:
        never = np.zeros((len(self.fixed), len(times.days)))
        return [Change(self.coefficients, self.paths(now.days), never, np.ones(len(now)))]


def events(setting: Setting) -> Term | None:
    rules = setting.edition.events
    return Events(setting, rules) if rules and setting.events else None


def _runs(flags: Array) -> list[slice]:
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return [slice(*pair) for pair in edges.reshape(-1, 2) if pair[1] - pair[0] > 1]


def _agreeing(logs: Array, run: slice) -> slice:
    """The run, less the samples at its ends that are nearer to the ordinary than to its median."""
    inside = np.flatnonzero(logs[run] > np.median(logs[run]) / 2)
    return slice(run.start + inside[0], run.start + inside[-1] + 1)


def find_events(component: Component, posterior: Posterior, rules: EventRules) -> tuple[Event, ...]:
    """Each run is held against the regression, in units of the other samples' scatter about it."""
    seen, scale, solution = component.observations, component.scale, posterior.solution
    design, slow = seen.steps.design, np.flatnonzero(component.spec.slow_states)
    curve = design.regressors @ solution.coefficients
    curve += (design.loadings * solution.smoothed_states()[:, : design.loadings.shape[1]])[
        :, slow
    ].sum(1)
    nearest = curve.clip(seen.lower, seen.upper)
    logs = scale.to_log(nearest) - scale.to_log(curve)
    system = solution.system
    fast = np.diag(system.shock_cov) / np.where(system.ar == 1, np.inf, 1 - system.ar**2)
    errors = (nearest - curve) / np.sqrt(design.loadings**2 @ fast + design.noise_variance(system))
    ordinary = ~seen.censored & (np.abs(logs) < np.log(rules.factors[1]))
    if not ordinary.any():
        return ()
    logs, errors = (each - np.median(each[ordinary]) for each in (logs, errors))
    # A run must stand out on both scales: the root's tail is long above, and the logarithm's below.
    both = [each / max(deviation(each[ordinary]), 1e-9) for each in (errors, logs)]
    errors = np.sign(logs) * np.abs(both).min(axis=0)
    weights, days = component.sampling.weights, component.sampling.seen.days
    first, last = (days[weights.indices[i]] for i in (weights.indptr[:-1], weights.indptr[1:] - 1))
    least, found = np.log(rules.factors[0]), list[Event]()
    for sign in (1, -1):
        for run in _runs((sign * logs > least / 2) & (sign * errors > 1)):
            run = _agreeing(sign * logs, run)
            own, size = sign * errors[run], float(np.median(logs[run]))
            begin, end = first[run].min(), last[run].max()
            if len(own) < 2 or not rules.days[0] <= end - begin <= rules.days[1]:
                continue
            lags = np.abs(last[run] - last[run, None])
            shared = rules.lasting * np.exp(-lags / rules.memory).mean() + (
                1 - rules.lasting
            ) / len(own)
            # The lower median: one wild sample and its ordinary neighbour are no event.
            typical = np.quantile(own, 0.5, method="lower")
            agreed = np.quantile(sign * logs[run], 0.5, method="lower")
            if (
                typical > rules.deviations * np.sqrt(shared)
                and agreed > least
                and np.abs(logs[run]).max() < np.log(rules.factors[1])
            ):
                before = max(last[last < begin].max(initial=-np.inf), begin - _UNBOUNDED)
                after = min(first[first > end].min(initial=np.inf), end + _UNBOUNDED)
                found.append(Event(before, begin, end, after, size))
    return tuple(sorted(found))
