"""Equation (7) of Helske et al. (2013), and the alternatives of their section 4.4.

For each constituent, with y its log concentration and q the flow on day t,

    y[t] = mu + alpha[t] + beta1[t] * x1[t] + beta2[t] * x2[t] + epsilon[t]             (7)
    alpha[t + 1] = phi * alpha[t] + xi[t]
    beta[t + 1] = beta[t] + eta[t]

where x1 = log(1 + q) and x2 = 1 / log(2 + q). Between constituents, epsilon and xi are correlated
and eta is not. `Equation7.columns` is the first line, and `Equation7.system` the other two.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.covariance import (
    constrain_correlations,
    correlation_signs,
    covariance_matrix,
    unconstrain_correlations,
)
from sm_envmodels.base.errors import InputError, listing
from sm_envmodels.base.parameters import AR, CORRELATION, VARIANCE, Kind
from sm_envmodels.flux.engine.conditions import Conditions
from sm_envmodels.flux.engine.spec import check_terms
from sm_envmodels.flux.engine.system import System
from sm_envmodels.flux.engine.terms import Columns, ComplexStepTerm

#: The paper's x1 and x2. They assume flow in m³/s.
FLOW_TERMS: dict[str, Callable[[Array], Array]] = {
    "logq": np.log1p,
    "invlogq": lambda flow: 1 / np.log(2 + flow),
}


@dataclass(frozen=True)
class Form:
    """Which parts of equation (7) a model has."""

    #: "ar", "walk", or None for no level.
    level: str | None
    flow_terms: tuple[str, ...]
    drifting: bool


FORMS = {
    "helske": Form("ar", ("logq", "invlogq"), drifting=True),
    "regression": Form(None, ("logq", "invlogq"), drifting=False),
    "random_walk": Form("walk", ("logq", "invlogq"), drifting=True),
    "single_flow": Form("ar", ("logq",), drifting=True),
    "local_level": Form("walk", (), drifting=False),
}


class Equation7(ComplexStepTerm):
    """Several series with correlated levels and noise, and diffuse regression coefficients.

    A flow coefficient is its diffuse value on the first day plus a random walk from zero.
    ``values`` holds each day's log concentrations (limits for non-detects), for the start values.
    """

    def __init__(self, form: Form, values: pd.DataFrame, now: Conditions, exog: list[str]) -> None:
        super().__init__(None)
        self.form, self._names = form, list(values.columns)
        self._terms = ["mean", *form.flow_terms, *exog]
        if len(set(self._terms)) < len(self._terms):
            raise InputError(f"exog may not have a column named {listing(self._terms[:3])}.")
        drifts = form.flow_terms if form.drifting else ()
        self._parts = [*(["level"] if form.level else []), *drifts, "obs"]
        self._correlated = [part for part in self._parts if part in ("level", "obs")]
        own = [*(["ar"] if form.level == "ar" else []), *(f"sigma2.{p}" for p in self._parts)]
        pairs = [f"{one}.{other}" for one, other in combinations(self._names, 2)]
        self._params = [f"{stem}.{name}" for name in self._names for stem in own]
        self._params += [f"rho.{part}.{pair}" for part in self._correlated for pair in pairs]
        kind_of = {"ar": AR, "sigma2": VARIANCE, "rho": CORRELATION}
        self._kinds = {name: kind_of[name.split(".")[0]] for name in self._params}
        self._ar, self._variance, self._correlation = (
            np.array([own is kind for own in self._kinds.values()]) for kind in kind_of.values()
        )
        self.states = {f"{p}.{name}": p != "obs" for p in self._parts for name in self._names}
        self.fixed = {f"{term}.{name}": np.inf for name in self._names for term in self._terms}
        self.shown = {name: {name: 1.0} for name in self.fixed}
        self._set_starts(values, self._regressors(now))

    @property
    def kinds(self) -> dict[str, Kind]:
        return self._kinds

    def starts(self) -> list[Array]:
        return self._starts

    def step_scale(self, samples: int) -> Array:
        return self._step_scale

    def _regressors(self, now: Conditions) -> Array:
        flow_terms = [FLOW_TERMS[term](now.flow) for term in self.form.flow_terms]
        return np.column_stack([np.ones(len(now)), *flow_terms, now.exog])

    def columns(self, now: Conditions) -> Columns:
        """The observation equation of (7), with epsilon as a state so that it can be correlated.

        y = (1, x1, x2) @ (mu, beta[0]) + (1, x1, x2, 1) @ (alpha, beta - beta[0], epsilon)
        """
        regressors, identity = self._regressors(now), np.eye(len(self._names))
        rows = len(regressors) * len(self._names)
        columns = [0 if p in self._correlated else self._terms.index(p) for p in self._parts]
        return Columns(
            [np.einsum("sr,dk->dsrk", identity, regressors).reshape(rows, -1).T],
            [np.einsum("sr,dk->dskr", identity, regressors[:, columns]).reshape(rows, -1).T],
        )

    def _set_starts(self, values: pd.DataFrame, regressors: Array) -> None:
        """Share each series' least-squares residual variance among the parts of the model."""
        persistences = (0.9, 0.99) if self.form.level == "ar" else (0.0,)
        starts = [dict.fromkeys(self._params, 0.0) for _ in persistences]
        for name, column in values.items():
            days = np.flatnonzero(column.notna())
            known, terms = column.to_numpy()[days], regressors[days]
            check_terms(terms, self._terms, str(name))
            residuals = known - terms @ np.linalg.lstsq(terms, known, rcond=None)[0]
            variance = np.mean(residuals**2)
            if variance < 1e-12 * np.var(known):
                raise InputError(f"{name} is an exact function of the covariates: it has no noise.")
            if self.form.level == "walk":
                variance = np.mean(np.diff(residuals) ** 2) / 2
            for start, ar in zip(starts, persistences, strict=True):
                per_day = 1 - ar**2 if self.form.level == "ar" else 2 / np.diff(days).mean()
                guesses = {"ar": ar, "sigma2.level": variance * per_day / 2}
                guesses["sigma2.obs"] = variance / 2 if self.form.level else variance
                for term, size in zip(self._terms, np.mean(terms**2, axis=0), strict=True):
                    if term in self.form.flow_terms:
                        guesses[f"sigma2.{term}"] = 0.2 * variance / (size * len(regressors))
                start.update({k: v for s, v in guesses.items() if (k := f"{s}.{name}") in start})
        self._starts = [np.array(list(start.values())) for start in starts]
        self._variance_unit = self._starts[0][self._variance]
        drifts = [name.split(".")[1] in FLOW_TERMS for name in self._params]
        drifting = self._variance & drifts
        self._step_scale = np.where(drifting, 0.5, min(2 / np.sqrt(values.count().min()), 0.5))

    def system(self, params: Array) -> System:
        """The state equations of (7), for the states (alpha, beta - beta[0], epsilon).

        ar = (phi, 1, 0)        shock_cov = diag(Sigma_xi, Sigma_eta, Sigma_epsilon)
        """
        count = len(self._names)
        variances = params[self._variance].reshape(count, -1).T
        correlations = params[self._correlation].reshape(len(self._correlated), -1)
        ar = np.ones(variances.size, dtype=params.dtype)
        ar[-count:] = 0
        if self.form.level == "ar":
            ar[:count] = params[self._ar]
        shock_cov = np.diag(variances.ravel())
        shock_cov[-count:, -count:] = covariance_matrix(variances[-1], correlations[-1])
        if self.form.level:
            shock_cov[:count, :count] = covariance_matrix(variances[0], correlations[0])
        return System(ar, shock_cov, np.zeros(len(self.fixed)), np.zeros(0))

    def _map_correlations(self, function: Callable[[Array, int], Array], values: Array) -> Array:
        groups = values[self._correlation].reshape(len(self._correlated), -1)
        return np.concatenate([function(group, len(self._names)) for group in groups])

    def constrain(self, free: Array) -> Array:
        # Squares, where the paper has logarithms: a variance of zero is then within reach.
        params, variance = np.tanh(free), self._variance
        params[variance] = self._variance_unit * free[variance] ** 2
        roots = free[variance].reshape(len(self._names), -1)
        flips = [correlation_signs(roots[:, self._parts.index(part)]) for part in self._correlated]
        correlations = self._map_correlations(constrain_correlations, free)
        params[self._correlation] = correlations * np.concatenate(flips)
        return params

    def unconstrain(self, params: Array) -> Array:
        free, variance = np.empty(len(params)), self._variance
        free[self._ar] = np.arctanh(params[self._ar])
        free[variance] = np.sqrt(params[variance] / self._variance_unit)
        free[self._correlation] = self._map_correlations(unconstrain_correlations, params)
        return free

    def idle_with(self, name: str) -> list[str]:
        if not name.startswith("sigma2."):
            return []
        _, part, series = name.split(".", 2)
        pairs = [pair for pair in combinations(self._names, 2) if series in pair]
        idle = [f"rho.{part}.{one}.{other}" for one, other in pairs]
        if part == "level":
            idle.append(f"ar.{series}")
        return [other for other in idle if other in self._params]
