"""statsmodels' predictions, forecasts and simulations, all of log concentration."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from sm_envmodels.base.errors import InputError, check_choice, check_count
from sm_envmodels.base.prediction import Prediction, squeezed
from sm_envmodels.base.rng import Seed, generator
from sm_envmodels.flux.answers import prediction
from sm_envmodels.flux.checks import residuals
from sm_envmodels.flux.engine.grid import Grid

if TYPE_CHECKING:
    from sm_envmodels.flux.results import FluxResults


def get_prediction(
    results: "FluxResults",
    start: Any = None,
    end: Any = None,
    dynamic: Any = False,
    information_set: str = "predicted",
    signal_only: bool = False,
) -> Prediction:
    """Predictions of log concentration on the sample days, each from the samples before it.

    For the days between samples call `daily`; for later days, `get_forecast`.

    Parameters
    ----------
    start, end : int or date, optional
        The first and last sample day. A year or a month counts whole.
    dynamic : bool, int or date
        Update on no sample from this one on: from ``start`` if true, or so many after it.
    information_set : {"predicted"}
    signal_only : {False}

    Returns
    -------
    Prediction
        With ``predicted_mean``, ``se_mean``, ``conf_int()`` and ``summary_frame()``.
    """
    if information_set != "predicted" or signal_only:
        raise NotImplementedError("These predict each sample. Call daily() for smoothed values.")
    model, record, filtered = results.model, results._fit.record, results.filter_results
    rows = prediction.sample_span(
        days := model._labels.normalize(), record.flow.index[-1], start, end
    )
    if (blind := prediction.first_blind_step(days, rows.start, dynamic)) < results.nobs:
        model.update(results.params, includes_fixed=True)
        filtered = filtered.predict(0, results.nobs, blind)
    moments = residuals.one_step_moments(model, filtered, results._posteriors)
    mean, variance = (frame[record.constituents].iloc[rows] for frame in moments)
    return prediction.LogPrediction(mean, variance, [scale[rows] for scale in model._scales])


def _coming(results: "FluxResults", steps: Any, flow: Any, exog: Any) -> Grid:
    if results.model.spec == "local_level":
        raise NotImplementedError("This spec treats flow as a response. Call append(flow=...).")
    return prediction.coming_days(results._fit.record, steps, *results.model._drivers(flow, exog))


def get_forecast(
    results: "FluxResults", steps: Any = None, flow: Any = None, exog: Any = None
) -> Prediction:
    """Log concentration on the days after the record, given their flow (and covariates).

    Parameters
    ----------
    steps : int or date, optional
        How many days, or the last one. By default, all the days of ``flow``.
    flow : Series or array_like
        By date, or values for the days that follow the record.
    exog : DataFrame, Series or array_like, optional
        The covariates on those days. It may also bring the flow, as a column named "flow",
        or as its only values if the model has no covariates.

    Returns
    -------
    Prediction
        With ``predicted_mean``, ``se_mean``, ``conf_int()`` and ``summary_frame()``.
    """
    return prediction.forecast(
        results._fit.record, results._fit.parts, _coming(results, steps, flow, exog)
    )


def simulate(
    results: "FluxResults",
    nsimulations: int | None = None,
    *,
    anchor: str | None = "start",
    repetitions: int | None = None,
    flow: Any = None,
    exog: Any = None,
    errors: str = "gaussian",
    df: float = 3,
    daily: bool = False,
    rng: Seed = None,
    random_state: Seed = None,
) -> pd.DataFrame | pd.Series:
    """Simulate new log concentrations from the fitted model.

    ``np.exp(res.simulate())`` is a table of samples, ready to be fitted.

    Parameters
    ----------
    nsimulations : int, optional
        Keep only this many rows from the start.
    anchor : {"start", "end"}
        A new record with the same flow, or the days that follow the observed record.
    repetitions : int, optional
        Simulate several records. Columns are then by constituent and repetition.
    flow, exog : optional
        With ``anchor="end"``, the drivers of the coming days, as in `get_forecast`.
    errors : {"gaussian", "t"}
        "t" draws a new record's noise from a Student-t distribution with ``df`` degrees of
        freedom, scaled to the fitted covariance (the paper's section 4.4).
    df : float
    daily : bool
        Give every day that flows, in place of the days on which each constituent was sampled.
    rng, random_state : int, Generator or None
        Two names for the seed.

    Returns
    -------
    DataFrame or Series
    """
    check_choice("anchor", anchor or "start", ("start", "end"))
    check_choice("errors", errors, ("gaussian",) if anchor == "end" else ("gaussian", "t"))
    if errors == "t" and not df > 2:
        raise InputError(f"df must be above 2 for the noise to have a variance; got {df!r}.")
    count = 1 if repetitions is None else repetitions
    check_count("repetitions", count)
    check_count("nsimulations", 1 if nsimulations is None else nsimulations)
    record, stream = results._fit.record, generator(random_state if rng is None else rng)
    if anchor == "end":
        coming = _coming(results, nsimulations, flow, exog)
        frame = prediction.continuation(record, results._fit.parts, coming, count, stream)
    elif flow is not None or exog is not None:
        raise InputError("flow and exog serve anchor='end'. Call apply() to change the record.")
    else:
        tails = df if errors == "t" else None
        frame = prediction.new_record(
            record, results._fit.parts, results.model._layout, count, tails, daily, stream
        )
    if (nsimulations or 0) > len(frame):
        raise InputError(
            f"The record has {len(frame)} such days. Pass daily=True, or append more flow."
        )
    frame = frame.iloc[:nsimulations]
    return squeezed(frame.droplevel(1, axis=1)) if repetitions is None else frame
