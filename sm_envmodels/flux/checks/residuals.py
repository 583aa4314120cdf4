"""Checks of a fit against its own samples."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import listing
from sm_envmodels.base.notices import Notice
from sm_envmodels.base.truncated import TruncatedNormal
from sm_envmodels.flux.answers.loads import above_sampled_flow, ratio
from sm_envmodels.flux.engine.censoring import Posterior
from sm_envmodels.flux.engine.fitted import FittedComponent
from sm_envmodels.flux.record.record import Record

_OUTLIER = 5


def _standardized(mean: Array, variance: Array, lower: Array, upper: Array) -> Array:
    """Errors over their deviations; for censored values, randomized (Dunn and Smyth 1996).

    Leaving non-detects out, or putting them at their mean, would fail a model that is right.
    """
    scale, values, censored = np.sqrt(variance), upper.copy(), lower < upper
    hidden = TruncatedNormal(mean[censored], scale[censored], lower[censored], upper[censored])
    values[censored] = hidden.from_normal(np.random.default_rng(0).standard_normal(censored.sum()))
    return (values - mean) / scale


def one_step_moments(
    model: Any, filtered: Any, posteriors: Sequence[Posterior]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Mean and variance of each step's prediction from the steps before."""
    extra = np.nan_to_num(model._layout.by_step([each.extra_variance for each in posteriors]))
    moments = filtered.forecasts.T, np.diagonal(filtered.forecasts_error_cov) - extra
    mean, variance = (
        pd.DataFrame(moment, model._labels, model._series).mask(model._layout.unpredicted())
        for moment in moments
    )
    return mean, variance


def one_step_residuals(model: Any, filtered: Any, posteriors: Sequence[Posterior]) -> pd.DataFrame:
    mean, variance = one_step_moments(model, filtered, posteriors)
    lower = model._layout.by_step([part.observations.lower for part in model._components])
    upper = model._layout.by_step([part.observations.upper for part in model._components])
    values = _standardized(mean.to_numpy(), variance.where(variance > 0).to_numpy(), lower, upper)
    return pd.DataFrame(values, mean.index, mean.columns)


def _predictions(record: Record, parts: Sequence[FittedComponent]) -> pd.DataFrame:
    """Leave-one-out predictions, with what each sample is taken to be (``expected``)."""
    tables = []
    for part in parts:
        seen, sampling, scale = part.observations, part.sampling, part.component.scale
        mean, variance, local = part.posterior.leave_one_out()
        local *= part.scatter(part.steps.design)
        standardized = _standardized(mean, variance, seen.lower, seen.upper)
        logs = scale.to_log(mean + standardized * np.sqrt(variance))
        cells = part.component.observed // len(part.spec.series)
        columns = {
            "constituent": np.array(part.spec.series)[sampling.series],
            "date": record.times(sampling.samples.start),
            "flow": sampling.weights @ record.cell_flow[cells],
            "observed": np.exp(sampling.samples.values),
            "censored": sampling.samples.censored,
            "predicted": part.unsampled_estimate(mean, variance, local),
            "residual": logs - scale.log_moments(mean, variance)[0],
            "standardized": standardized,
            "day": record.flow.index[sampling.samples.day],
            "expected": part.sample_means,
            "wild": seen.outliers,
        }
        tables.append(pd.DataFrame(columns).iloc[np.argsort(sampling.series, kind="stable")])
    table = pd.concat(tables)
    return table[table["constituent"].isin(record.constituents)].reset_index(drop=True)


def leave_one_out(record: Record, parts: Sequence[FittedComponent]) -> pd.DataFrame:
    return _predictions(record, parts).drop(columns=["expected", "wild"])


def load_bias(record: Record, parts: Sequence[FittedComponent]) -> pd.Series:
    table = _predictions(record, parts).set_index("constituent")
    table = table[~table["wild"]]
    loads = table[["predicted", "expected"]].mul(table["flow"], axis=0)
    totals = loads.groupby(level=0, sort=False).sum()
    return (100 * (totals["predicted"] / totals["expected"] - 1)).rename("load_bias")


def outliers(record: Record, parts: Sequence[FittedComponent]) -> list[Notice]:
    """Notes on samples so far from the rest that they may be mistakes."""
    table = _predictions(record, parts)
    return [
        Notice(
            f"{name} is more than {_OUTLIER} standard deviations from its prediction on "
            f"{listing(rows['date'])}. Check those samples: even a low outlier raises the loads.",
            "outlier",
            name,
            rows["date"],
        )
        for name, rows in table[table["standardized"].abs() > _OUTLIER].groupby("constituent")
    ]


def doubted(record: Record, parts: Sequence[FittedComponent]) -> list[str]:
    """Notes on the samples that are not wild, but were given less weight."""
    days = [
        p.sampling.samples.day[(p.observations.doubt > 0) & ~p.observations.outliers] for p in parts
    ]
    return [
        Notice(
            f"{name} was far from its prediction, and so had less weight in the fit, on "
            f"{listing(record.flow.index[own])}.",
            "downweighted",
            name,
            record.flow.index[own],
        )
        for name, own in zip(record.constituents, days, strict=False)
        if len(own)
    ]


def overview(
    record: Record, parts: Sequence[FittedComponent], concentration: Array
) -> pd.DataFrame:
    """One row of checks for each constituent."""
    daily = concentration * record.kg_per_concentration[:, None]
    extrapolated = ratio((daily * above_sampled_flow(record)).sum(axis=0), daily.sum(axis=0))
    columns = {
        "samples": record.counts.sum(),
        **{k: n for k, n in record.censored_counts.items() if n.any() or k == "non-detects"},
        "load bias %": load_bias(record, parts).round(1),
        "% of load above sampled flows": pd.Series(100 * extrapolated, record.constituents).round(
            1
        ),
    }
    return pd.DataFrame(columns, index=record.constituents)
