"""A load model: a list of terms on a scale, and the way in which it is estimated."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise, takewhile
from typing import Any, NamedTuple

import numpy as np

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import InputError, listing
from sm_envmodels.base.numbers import check_independent
from sm_envmodels.base.parameters import Kind
from sm_envmodels.flux.engine.conditions import Conditions
from sm_envmodels.flux.engine.filtering import Solution
from sm_envmodels.flux.engine.inference import Inference
from sm_envmodels.flux.engine.scale import Scale
from sm_envmodels.flux.engine.system import Design, System
from sm_envmodels.flux.engine.terms import Change, Sampled, Term, Times


class Calibration:
    """What loads allow for beyond the fitted model. By default, nothing."""

    #: The factor on the coefficients' errors.
    repeating = 1.0

    def errors(self, part: Any) -> tuple[Array, ...]:
        """What `heaviness` and `excess` read from a fitted component's samples."""
        return ()

    def heaviness(self, part: Any) -> float:
        """How far a fitted component's samples show a heavy tail, from 0 to 1."""
        return 0.0

    def excess(self, part: Any) -> Array:
        """The share by which its variance at high flow falls short: for bounds, and for means."""
        return np.zeros(2)

    def scatter(self, excess: float, design: Design) -> Array:
        """The factor on each row's variance."""
        return np.ones(len(design))

    def upward_stretch(self, scale: Scale, values: Array) -> Array:
        """The factor on errors upward from these values."""
        return np.ones_like(values)


@dataclass(frozen=True)
class SlowFactor:
    """An estimate f of exp(m), where m is the sum of the terms that multiply. With

        c = exp(m) * concentration(fast)        rho = d fast / d log c

    the model is linear near f, as in an iterated extended Kalman filter:

        from_log(log c - log f) + rho * log f = fast + rho * m
    """

    #: By name. A coefficient that is not among them counts as zero.
    coefficients: dict[str, float]
    #: The random walks, less their means, at these times. Between them they are straight.
    time: Array
    walks: Array


class _Places(NamedTuple):
    """Where a term's entries stand among the spec's."""

    params: slice
    coefficients: slice
    states: slice
    noise_terms: slice


class Spec:
    """A model of one or more series that are fitted together.

    ``sensitivity`` gives the rho of `SlowFactor` under any conditions.
    """

    def __init__(
        self,
        series: list[str],
        terms: Sequence[Term],
        inference: Inference,
        scale: Scale | None = None,
        calibration: Calibration | None = None,
        sensitivity: Callable[[Conditions], Array] | None = None,
        factor: SlowFactor | None = None,
    ) -> None:
        self.series, self.terms, self.inference = series, terms, inference
        self.scale, self.calibration = scale or Scale(), calibration or Calibration()
        self._sensitivity, self.factor = sensitivity, factor
        self.param_names = [_named(term, name) for term in terms for name in term.kinds]
        self.kinds = [kind for term in terms for kind in term.kinds.values()]
        self.state_names = [_named(term, name) for term in terms for name in term.states]
        self.slow_states = np.array([slow for term in terms for slow in term.states.values()])
        self.coefficient_names = [_named(t, name) for t in terms for name in t.coefficients]
        names = self.coefficient_names
        if len(set(names)) < len(names):
            twice = {name.rsplit(".", 1)[0] for name in names if names.count(name) > 1}
            raise InputError(f"exog may not have a column named {listing(sorted(twice))}.")
        self._lay_out(terms)

    def _lay_out(self, terms: Sequence[Term]) -> None:
        """Each term's place among the parameters, the coefficients and the states."""
        own = [term.starts() for term in terms]
        #: Points to start the search from.
        self.starts = [
            np.concatenate([each[min(i, len(each) - 1)] for each in own])
            for i in range(max(map(len, own)))
        ]
        priors = [prior[:2] for term in terms for prior in term.priors.values()]
        self._centre, self.prior_width = np.array(priors).reshape(-1, 2).T
        sizes = [
            (len(start[0]), len(t.coefficients), len(t.states), len(t.system(start[0])[-1]))
            for t, start in zip(terms, own, strict=True)
        ]
        ends = np.cumsum([(0, 0, 0, 0), *sizes], axis=0).tolist()
        self._places = [_Places(*map(slice, *pair)) for pair in pairwise(ends)]
        pairs = list(zip(terms, self._places, strict=True))
        self._estimated = [(term, place) for term, place in pairs if term.kinds]
        counts = np.array(sizes).T
        #: Flags for the coefficients and the states of the terms that multiply, and for the
        #: coefficients of those that belong to the laboratory.
        self.multiplying, self.multiplying_states = (
            np.repeat([term.multiplies for term in terms], count) for count in counts[1:3]
        )
        self.measuring = np.repeat([term.measuring for term in terms], counts[1])

    def of_kind(self, *kinds: Kind) -> Array:
        """Flags for the parameters of these kinds."""
        return np.array([kind in kinds for kind in self.kinds])

    def step_scale(self, samples: int) -> Array:
        return np.concatenate([term.step_scale(samples) for term in self.terms])

    def shown(self) -> dict[str, Array]:
        """The coefficients that mean something one by one, each as weights on all of them."""
        return {
            _named(term, name): np.array([own.get(each, 0) for each in self.coefficient_names])
            for term in self.terms
            for name, weights in term.shown.items()
            for own in [{_named(term, k): weight for k, weight in weights.items()}]
        }

    # The observation equation

    def _spread(self, term: Term, block: Array) -> Array:
        """A term's columns on the rows of all the series, the series changing fastest."""
        if term.series is None or len(self.series) == 1:
            return block
        return np.kron(block, np.array(self.series) == term.series)

    def design(self, now: Conditions, stretched: bool = True) -> Design:
        """One row for each cell and series. Unless ``stretched``, it has the mean scatter."""
        rows, each = len(now) * len(self.series), [term.columns(now) for term in self.terms]
        regressors, loadings, noise_terms = (
            np.vstack(
                [np.empty((0, rows))]
                + [self._spread(t, b) for t, own in zip(self.terms, kind, strict=True) for b in own]
            ).T
            for kind in zip(*each, strict=True)
        )
        rho = np.ones(rows) if self._sensitivity is None else self._sensitivity(now)
        for term, place in zip(self.terms, self._places, strict=True):
            if term.multiplies:
                regressors[:, place.coefficients] *= rho[:, None]
                loadings[:, place.states] *= rho[:, None]
            factor = term.stretch(Times(now.days))
            if np.ndim(factor) and stretched:
                loadings[:, ~self.slow_states] *= np.reshape(factor, (-1, 1))
                noise_terms[:, place.noise_terms] = 2 * np.log(factor).reshape(-1, 1)
        time = now.time.repeat(len(self.series))
        design = Design(time, regressors, loadings, noise_terms, np.zeros(rows), rho)
        if self.factor is not None:
            design.log_factor[:] = self.log_factor(design, self.factor)
        return design

    def log_factor(self, design: Design, factor: SlowFactor) -> Array:
        names = np.array(self.coefficient_names)[self.multiplying]
        logs = design.regressors[:, self.multiplying] @ [
            factor.coefficients.get(n, 0) for n in names
        ]
        walks = design.loadings[:, self.multiplying_states].T
        for loading, walk in zip(walks, factor.walks.T, strict=False):
            logs += loading * np.interp(design.time, factor.time, walk)
        return logs / design.sensitivity

    def slow_factor(self, solution: Solution) -> SlowFactor:
        """The estimate that this solution gives."""
        time = solution.gains.steps.design.time
        walks = solution.smoothed_states()[:, np.flatnonzero(self.multiplying_states)]
        names = np.array(self.coefficient_names)[self.multiplying]
        known = dict(zip(names, solution.coefficients[self.multiplying], strict=True))
        return SlowFactor(known, time, walks - walks.mean(axis=0))

    def changes(self, now: Conditions, times: Times) -> Iterator[tuple[Term, Change]]:
        return ((term, change) for term in self.terms for change in term.changes(now, times))

    def stretch(self, times: Times) -> Array:
        factors = (term.stretch(times) for term in self.terms)
        return np.prod(np.broadcast_arrays(np.ones(len(times.days)), *factors), axis=0)

    # The parameters

    def system(self, params: Array) -> System:
        pairs = zip(self.terms, self._places, strict=True)
        own = [term.system(params[place.params]) for term, place in pairs]
        shock_cov = np.zeros((len(self.state_names),) * 2)
        for part, place in zip(own, self._places, strict=True):
            shock_cov[place.states, place.states] = part.shock_cov
        ar, precision, weights = (np.concatenate([part[i] for part in own]) for i in (0, 2, 3))
        return System(ar, shock_cov, precision, weights)

    def score(self, params: Array, gradient: System) -> Array:
        """Carry a gradient back through `system` to the parameters."""
        ar, cov, precision, weights = gradient
        return np.concatenate(
            [
                term.score(params[p], System(ar[s], cov[s, s], precision[c], weights[n]))
                for term, (p, c, s, n) in self._estimated
            ]
        )

    def _by_term(self, method: str, *vectors: Array) -> Array:
        return np.concatenate(
            [
                getattr(term, method)(*(vector[place.params] for vector in vectors))
                for term, place in self._estimated
            ]
        )

    def constrain(self, free: Array) -> Array:
        return self._by_term("constrain", free)

    def unconstrain(self, params: Array) -> Array:
        return self._by_term("unconstrain", params)

    def free_score(self, free: Array, score: Array) -> Array:
        """Carry a gradient back through `constrain`."""
        return self._by_term("free_score", free, score)

    def log_prior(self, free: Array) -> tuple[float, Array]:
        """The log prior of the free parameters and its gradient; zero for maximum likelihood."""
        if not len(self._centre):
            return 0.0, np.zeros_like(free)
        distance = (free - self._centre) / self.prior_width
        return -0.5 * float(distance @ distance), -distance / self.prior_width

    def idle_with(self, name: str) -> list[str]:
        """The parameters that lose their effect when this one is zero."""
        return [other for term in self.terms for other in term.idle_with(name)]

    def working_values(self, params: Array, solution: Solution) -> Array:
        """dK u by each free parameter: see `Solution.average_information`."""
        steps = solution.gains.steps
        rows, pull = steps.rows, steps.spread(solution.smoothing_errors())
        effects = rows.regressors * solution.coefficients
        noise = rows.noise_variance(solution.system)
        columns = [
            term.working_values(
                params[p],
                Sampled(
                    rows.time,
                    pull,
                    effects[:, c],
                    rows.loadings[:, s],
                    rows.noise_terms[:, n],
                    noise,
                ),
            )
            for term, (p, c, s, n) in self._estimated
        ]
        return steps.observe(np.hstack(columns))

    def leading_hessian(self, solution: Solution) -> Array:
        """The log-likelihood's Hessian in the logs of the groups' sizes that lead the parameters.

        Any non-detects' pseudo-observations are held still.
        """
        names, count = self.coefficient_names, len(self.coefficient_names)
        groups = [
            np.isin(names, [_named(term, name) for name in group])
            for term, _ in takewhile(lambda pair: pair[0].groups, self._estimated)
            for group in term.groups.values()
        ]
        members, precision = np.reshape(groups, (-1, count)), solution.system.prior_precision
        hessian = solution.precision_hessian() * np.outer(precision, precision)
        hessian += np.diag(solution.gradient().prior_precision * precision)
        return 4 * members @ hessian @ members.T


def _named(term: Term, name: str) -> str:
    return name if term.series is None else f"{name}.{term.series}"


def check_terms(regressors: Array, names: list[str], series: str) -> None:
    """Refuse regressors that are collinear on a series' sample days, naming them."""
    check_independent(regressors, names, f"On the days when {series} was sampled, ", 1e-6)
