"""Log concentrations beyond the samples: forecasts, and simulated records."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import InputError, check_count, listing
from sm_envmodels.base.prediction import Prediction
from sm_envmodels.base.records import clean_flow
from sm_envmodels.base.timeaxis import days_of, position
from sm_envmodels.flux.engine.bridge import Bridge
from sm_envmodels.flux.engine.draws import Sampler, simulate_states, simulate_values
from sm_envmodels.flux.engine.fitted import FittedComponent
from sm_envmodels.flux.engine.grid import Grid
from sm_envmodels.flux.engine.scale import Scale
from sm_envmodels.flux.engine.statespace import Layout
from sm_envmodels.flux.engine.system import Design
from sm_envmodels.flux.record.drivers import daily_exog
from sm_envmodels.flux.record.record import Record


class LogPrediction(Prediction):
    """Predictions of log concentration, from normal ones on each series' scale.

    The bounds are the quantiles themselves, so they need not be symmetric about the mean.
    """

    def __init__(self, mean: pd.DataFrame, variance: pd.DataFrame, scales: Sequence[Scale]) -> None:
        self._normal, self._scales = Prediction(mean, variance), scales[: mean.shape[1]]
        columns = zip(self._scales, mean.to_numpy().T, variance.to_numpy().T, strict=True)
        moments = np.stack([scale.log_moments(*own) for scale, *own in columns], axis=2)
        super().__init__(*(pd.DataFrame(each, mean.index, mean.columns) for each in moments))

    def _bounds(self, alpha: float) -> tuple[pd.DataFrame, pd.DataFrame]:
        lower, upper = self._normal._bounds(alpha)
        for name, scale in zip(lower.columns, self._scales, strict=True):
            lower[name], upper[name] = (
                scale.to_log(end[name].to_numpy()) for end in (lower, upper)
            )
        return lower, upper


def sample_span(dates: pd.DatetimeIndex, last_day: pd.Timestamp, start: Any, end: Any) -> slice:
    """The positions of the sample days from start to end. A year or a month counts whole."""

    def step(bound: Any, name: str) -> int:
        by_date = not isinstance(bound, int | np.integer)
        if days_of(bound, name)[0] > last_day if by_date else bound >= len(dates):
            raise InputError(f"{bound} is after the record. Call get_forecast(flow=...).")
        return position(dates, bound, name)

    return slice(
        0 if start is None else step(start, "start"), None if end is None else step(end, "end") + 1
    )


def first_blind_step(dates: pd.DatetimeIndex, start: int, dynamic: Any) -> int:
    """The first sample day that a dynamic prediction does not see."""
    if dynamic is None or isinstance(dynamic, bool | np.bool_):
        return start if dynamic else len(dates)
    is_offset = isinstance(dynamic, int | np.integer)
    blind = start + int(dynamic) if is_offset else position(dates, dynamic, "dynamic")
    if blind < start:
        raise InputError("dynamic must be a sample day from start on.")
    return blind


def coming_days(record: Record, steps: Any, flow: Any, exog: Any) -> Grid:
    """The days to forecast."""
    past = record.grid
    if flow is None:
        raise InputError("A forecast needs the flow of the coming days: get_forecast(flow=...).")
    first = past.dates[-1] + pd.Timedelta(days=1)
    if not isinstance(flow, pd.Series | pd.DataFrame):
        if np.squeeze(flow).ndim > 1:
            raise InputError(f"flow must hold one value a day; got the shape {np.shape(flow)}.")
        flow = pd.Series(np.ravel(flow), pd.date_range(first, periods=np.size(flow)))
    future = clean_flow(flow)[0]
    if steps is None:
        steps = max((future.index[-1] - first).days + 1, 1)
    elif not pd.api.types.is_number(steps):
        steps = (days_of(steps, "steps")[-1] - first).days + 1
    check_count("steps", steps)
    future = future.reindex(pd.date_range(first, periods=steps, name="date", unit="us"))
    if future.hasnans:
        raise InputError(
            "A forecast needs flow on every day from the end of the record, and there is none for "
            f"{listing(future.index[future.isna()])}."
        )
    if exog is not None and not isinstance(exog, pd.Series | pd.DataFrame):
        if np.size(exog) != steps * past.exog.shape[1]:
            raise InputError(f"exog must hold {steps} rows of the model's covariates, or dates.")
        exog = pd.DataFrame(np.reshape(exog, (steps, -1)), future.index, past.exog.columns)
    covariates = daily_exog(exog, future, np.full(steps, True), 0, [])
    if set(covariates.columns) != set(past.exog.columns):
        wanted = listing(past.exog.columns) or "none"
        raise InputError(f"A forecast needs exog with the model's covariates: {wanted}.")
    return Grid.daily(future.index, future.to_numpy(), covariates[past.exog.columns])


def _continued(part: FittedComponent, coming: Grid) -> tuple[Design, Design]:
    """The rows of the record and of the coming days, and the latter alone."""
    design = part.spec.design(
        part.sampling.hydrograph.conditions(part.sampling.grid.followed_by(coming))
    )
    return design, design[len(part.design) :]


def forecast(record: Record, parts: Sequence[FittedComponent], coming: Grid) -> Prediction:
    means, variances, scales = [], [], []
    for part in parts:
        bridge = Bridge(part.solution, _continued(part, coming)[1])
        means.append(part.by_cell(bridge.mean()))
        variances.append(part.by_cell(bridge.variance()))
        scales += [part.spec.scale.at(bridge.targets)] * len(part.spec.series)
    mean, variance = (
        pd.DataFrame(_when_wet(record, coming, moment), coming.dates, record.constituents)
        for moment in (means, variances)
    )
    return LogPrediction(mean, variance, scales)


def _when_wet(record: Record, coming: Grid, daily: list[Array]) -> Array:
    """The components' values on the days after the record. A dry day has none."""
    values = record.stacked(daily)
    values[coming.flow == 0] = np.nan
    return values


def _by_repetition(record: Record, logs: Array, dates: pd.DatetimeIndex) -> pd.DataFrame:
    columns = pd.MultiIndex.from_product([record.constituents, range(logs.shape[2])])
    return pd.DataFrame(logs.reshape(len(logs), -1), dates, columns, float)


def continuation(
    record: Record,
    parts: Sequence[FittedComponent],
    coming: Grid,
    count: int,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """Independent draws of the days after the record, given its samples."""
    logs = []
    for part in parts:
        design, later = _continued(part, coming)
        times = part.spec.inference.times(design)
        values = Sampler(part.posterior, design, part.component.observed, times).draw(count, rng)[0]
        logs.append(part.by_cell(part.spec.scale.at(later).to_log(values[-len(later) :, :count])))
    return _by_repetition(record, _when_wet(record, coming, logs), coming.dates)


def new_record(
    record: Record,
    parts: Sequence[FittedComponent],
    layout: Layout,
    count: int,
    df: float | None,
    daily: bool,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """Simulated values of the samples, or on every day that has flow."""
    logs = [simulate_logs(part, count, df, rng) for part in parts]
    if record.timed and not daily:
        own = [
            p.sampling.weights @ np.exp(v[p.component.observed, 0])
            for p, v in zip(parts, logs, strict=True)
        ]
        by_step = [layout.by_step([np.log(values[:, i]) for values in own]) for i in range(count)]
        return _by_repetition(record, np.stack(by_step, axis=2), layout.labels)
    found = record.stacked(logs)
    if record.timed:
        found = np.log(record.grid.day_means(np.exp(found)))
    found[~(record.wet if daily else record.sampled.to_numpy())] = np.nan
    return _by_repetition(record, found, record.flow.index).dropna(how="all")


def simulate_logs(
    part: FittedComponent, count: int, df: float | None, rng: np.random.Generator
) -> Array:
    """New records, shaped (cells, series, count), around the fitted regression.

    With ``df``, each day's noise is multivariate Student-t with the fitted covariance.
    """
    design, solution = part.design, part.solution
    system, cells = solution.system, len(part.sampling.grid.flow)
    times = part.spec.inference.times(design)
    states = simulate_states(system, times, count, rng)
    noise = rng.standard_normal((len(design), count))
    noise *= np.sqrt(design.noise_variance(system))[:, None]
    if df is not None:
        stretch = np.sqrt((df - 2) / rng.chisquare(df, (count, cells)))
        white = np.flatnonzero(system.ar == 0)
        states[white, :, :cells] *= stretch
        noise *= stretch.T.repeat(len(part.spec.series), axis=0)
    signal = simulate_values(
        system, replace(design, noise_terms=0 * design.noise_terms), times, states, rng
    )
    values = (design.regressors @ solution.coefficients)[:, None] + signal + noise
    return part.by_cell(part.scale.to_log(values))
