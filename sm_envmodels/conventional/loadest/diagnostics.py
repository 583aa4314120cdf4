"""The statistics that LOADEST prints of a fit, and its reasons not to use one."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import listing, reported, warn
from sm_envmodels.base.notices import Notice
from sm_envmodels.base.units import KG_PER_DAY
from sm_envmodels.conventional.cautions import (
    ABOVE,
    BELOW,
    FAR,
    SHARE,
    WILD,
    far_below,
    outlier_notice,
    outlying,
    reach,
)
from sm_envmodels.conventional.loadest.estimator import Estimates
from sm_envmodels.conventional.loadest.terms import MODELS, TERMS
from sm_envmodels.conventional.tobit import Tobit
from sm_envmodels.flux.record.periods import runs_of, season_name

if TYPE_CHECKING:
    from sm_envmodels.conventional.loadest.regression import Regression

#: LOADEST's limits: on the bias in percent, and on an estimate over the highest sample.
MOST_BIAS, _MOST_ABOVE = 25, 2
#: The USGS warns of a censored regression above this share of non-detects.
_MOST_CENSORED = 0.8
_POOR = Notice("by LOADEST's rule, this model fits the sampled loads too badly", "load_bias")


def coefficients(own: "Regression") -> pd.DataFrame:
    """With LOADEST's p-values, which are of likelihood ratios. The load is in its unit a day."""
    shift = np.log(own.record.measures[own.constituent].per_kg)
    fit, (design, lower, upper) = own.fit, own.data(own.model)
    full, shifts = (
        own.data(own.model).errors(fit.mle, fit.scale)[1],
        shift * np.eye(len(fit.mle))[0],
    )
    fewer = (
        Tobit(np.delete(design, k, 1), lower + shift, upper + shift) for k in range(len(shifts))
    )
    ratios = np.array([2 * (full - data.errors(*data.fit())[1]) for data in fewer])
    table = {
        "coef": fit.params + shifts,
        "std err": fit.bse,
        "t": (fit.params + shifts) / fit.bse,
        "P": chdtrc(1, ratios.clip(0)),
        "MLE": fit.mle + shifts,
    }
    return pd.DataFrame(table, [TERMS[k] for k in MODELS[own.model]])


def residual_statistics(own: "Regression") -> dict[str, float]:
    """A non-detect's residual is its expected one."""
    fit, data = own.fit, own.data(own.model)
    count, size = data.design.shape
    explained = count * np.var(data.design @ fit.params)
    errors = data.errors(fit.params, fit.variance**0.5)[0]
    return {
        "R-squared, %": 100 * explained / (explained + (count - size) * fit.variance),
        "Residual variance": fit.variance,
        "Serial correlation of residuals": np.corrcoef(errors[:-1], errors[1:])[0, 1],
    }


def _compared(own: "Regression") -> tuple[Array, Array]:
    """The samples' concentrations, and their estimates.

    A non-detect counts as half its limit, and a range as its middle. A value above the method's
    range agrees with any estimate above that range.
    """
    _, flow, lower, upper = own.samples
    estimated = Estimates.of(own.fit, own.data(own.model).design).mean / (KG_PER_DAY * flow)
    return np.where(np.isinf(upper), np.fmax(lower, estimated), (lower + upper) / 2), estimated


def bias(own: "Regression") -> pd.DataFrame:
    """The estimates against the samples: the bias in percent, and the Nash-Sutcliffe efficiency."""
    to_load, rows = KG_PER_DAY * own.samples.flow, {}
    observed, estimated = _compared(own)
    for kind, factor in (("load", to_load), ("concentration", 1)):
        seen, said = observed * factor, estimated * factor
        ratio = said.sum() / seen.sum()
        rows[kind] = 100 * (ratio - 1), ratio, 1 - np.mean((said - seen) ** 2) / seen.var()
    return pd.DataFrame(rows, ["Bp, %", "ratio", "E"]).T


def bias_notices(own: "Regression", kind: str) -> list[Notice]:
    percent, _, efficiency = bias(own).loc[kind]
    name, found = own.constituent, []
    advice = f"By LOADEST's rule, model {own.model} should not be used to estimate {kind}s."
    if abs(percent) > MOST_BIAS:
        text = f"The {kind} bias of {name} is {percent:+.0f}% at the samples, beyond ±{MOST_BIAS}%."
        found.append(Notice(f"{text} {advice}", f"{kind}_bias", name))
    if efficiency < 0:
        text = (
            f"The mean of the sampled {kind}s of {name} is closer to them than the regression is: "
            f"its Nash-Sutcliffe efficiency is {efficiency:.3g}."
        )
        found.append(Notice(f"{text} {advice}", "worse_than_mean", name))
    return found


def beyond_sampled_flow(own: "Regression") -> Array:
    """Which of its cells have more flow than any sample."""
    return own.record.cell_flow[own.cells] > own.samples.flow.max() * (1 + 1e-9)


def _concentration(own: "Regression") -> Array:
    return np.nan_to_num(own.estimates.mean) / (KG_PER_DAY * own.record.cell_flow[own.cells])


def _beyond_sampled_time(own: "Regression") -> Array:
    """Which of its cells lie far beyond the sampled time, if the model has a trend."""
    time, sampled = own.record.grid.day[own.cells], own.samples.time
    days = 366 * reach(np.ptp(sampled) / 366)
    outside = (time < sampled.min() - days) | (time > sampled.max() + days)
    return outside & (TERMS.index("dtime") in MODELS[own.model])


def check_fit(own: "Regression") -> None:
    """Warn of a poor fit and of extrapolation, and add to the regression's notes."""
    name, record, samples, found = (
        own.constituent,
        own.record,
        own.samples,
        bias_notices(own, "load"),
    )
    mean, time = np.nan_to_num(own.estimates.mean), record.grid.day[own.cells]
    concentration, highest = _concentration(own), _compared(own)[0].max()
    if (high := concentration > _MOST_ABOVE * highest).any():
        days = own.dates(time[high]).unique()
        text = (
            f"LOADEST's highest concentration of {name}, {concentration.max():.3g}, is more than "
            f"twice the highest sample, {highest:.3g}. Check the loads of {listing(days, 3)}."
        )
        found.append(Notice(text, "above_samples", name, days))
    if (outside := _beyond_sampled_time(own)).any():
        years = own.dates(time[outside]).year.unique()
        text = (
            f"LOADEST's model {own.model} carries the trend of {name} far beyond its samples, "
            f"in {listing(years)}. Models 1, 2, 4 and 6 have no trend."
        )
        found.append(Notice(text, "far_from_samples", name, years))
    if (wild := outlying(samples.lower, samples.upper, samples.flow) != 0).any():
        found.append(outlier_notice(name, own.dates(samples.time[wild])))
    unsampled = sorted(set(own.dates(time).month) - set(own.dates(samples.time).month))
    if months := [month for run in runs_of(unsampled) if len(run) > 3 for month in run]:
        text = f"{name} was never sampled in {season_name(months)}, so its loads then are a guess."
        found.append(Notice(text, "unsampled_season", name, months))
    if (share := np.mean(samples.lower == 0)) > _MOST_CENSORED:
        text = f"{share:.0%} of the samples of {name} are non-detects, so its loads are unreliable."
        found.append(Notice(text, "mostly_censored", name))
    if (beyond := beyond_sampled_flow(own)).any() and mean.any():
        share = np.average(beyond, weights=mean * record.grid.length[own.cells])
        text = (
            f"{share:.0%} of LOADEST's load of {name} is carried at flows above the highest that "
            f"was sampled, {samples.flow.max():.4g} m³/s."
        )
        # Nearly every record has such a flow, so it is a warning only when most of the load has.
        (found if share > 0.5 else own.notes).append(Notice(text, "beyond_sampled_flow", name))
    for notice in found:
        reported(notice, own.notes)


def water(own: "Regression") -> Array:
    return own.record.cell_flow[own.cells]


def reasons(own: "Regression", weights: Any) -> dict[Notice, Array]:
    """For each row of these weights on its cells, flags for the reasons not to trust that load."""
    mean, samples = np.nan_to_num(own.estimates.mean), own.samples

    def share(amounts: Array, cells: Array) -> Array:
        return weights @ (amounts * cells) > SHARE * (weights @ amounts)

    every, far = np.full(weights.shape[0], True), _beyond_sampled_time(own)
    return {
        _POOR: every & bool(bias_notices(own, "load")),
        WILD: every & outlying(samples.lower, samples.upper, samples.flow).any(),
        ABOVE: share(mean, _concentration(own) > _MOST_ABOVE * _compared(own)[0].max()),
        BELOW: share(water(own), _concentration(own) < far_below(samples.lower, samples.upper)),
        FAR: share(mean, far) | share(water(own), far),
    }


def warn_of_missing(name: str, periods: Any) -> None:
    if len(periods):
        text = (
            f"LOADEST gives {name} no load, or no interval, in {listing(periods)}: the flows or "
            "dates are too far from those of the samples. Try a model with fewer terms."
        )
        warn(Notice(text, "no_estimate", name, periods))
