"""Kriging a whole monthly record: rain on each basin, and leave-one-gauge-out validation."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import InputError, check_choice, counted, listing, reported
from sm_envmodels.base.notices import Notice
from sm_envmodels.base.timeaxis import month_names
from sm_envmodels.spatial import equations
from sm_envmodels.spatial.checks import check_heights, check_reach
from sm_envmodels.spatial.drift import read_drift
from sm_envmodels.spatial.fitting import (
    MIN_CLASSES,
    check_sill,
    distance_classes,
    near_linear,
    ranked_fits,
    sample_variance,
)
from sm_envmodels.spatial.layout import Layout, lay_out
from sm_envmodels.spatial.record import monthly_rain, without_negative
from sm_envmodels.spatial.regression import without_drift
from sm_envmodels.spatial.scaling import Scaling, fit_scaling
from sm_envmodels.spatial.shapes import grid_points, read_basins
from sm_envmodels.spatial.variogram import MODELS, Variogram

#: A fitted model that is conditioned worse than this, such as a Gaussian without a nugget,
#: follows the gauges' errors. The next best is taken.
_STABLE = 1e-3
#: The arguments ``variogram``, ``sill`` and ``tolerance`` of `areal_rainfall`.
Choice = tuple[Any, Any, float | None]


def _fitted(
    values: Array, distances: Array, model: str, sill: Any, tolerance: float | None
) -> Variogram | None:
    distance, semivariance, _ = distance_classes(values, distances, tolerance)
    if len(distance) < MIN_CLASSES:
        return None
    sill = sample_variance(values) if sill == "sample" else sill
    fits = [fit for _, fit in ranked_fits(distance, semivariance, model, sill)]
    return next((v for v in fits if equations.conditioning(v, distances) > _STABLE), fits[0])


def _by_month(
    values: Array,
    months: Array,
    distances: Array,
    choice: Choice,
    drift: Array | None,
    notes: list[str],
) -> dict[int, Variogram]:
    """The variogram of each calendar month in the record, given or fitted."""
    (chosen, sill, tolerance), needed = choice, np.unique(months).tolist()
    if isinstance(chosen, str):
        check_choice("variogram", chosen, ("best", *MODELS))
        check_sill(sill)
        values = without_drift(values, drift)
        chosen = {month: _fitted(values[months == month], distances, *choice) for month in needed}
        if lacking := [month for month in needed if chosen[month] is None]:
            pooled = _fitted(values, distances, *choice)
            chosen |= dict.fromkeys(lacking, pooled or near_linear(values, distances))
            if len(distances) > 1:
                used = "that of all months together" if pooled else "a nearly linear one"
                reported(
                    f"Too few distances between gauges to fit a variogram in calendar months "
                    f"{listing(lacking, 12)}: used {used}.",
                    notes,
                )
    elif sill != "sample" or tolerance is not None:
        raise InputError("sill and tolerance have no effect when the variogram is given.")
    elif not isinstance(chosen, Mapping):
        chosen = dict.fromkeys(needed, chosen)
    if lacking := [month for month in needed if not isinstance(chosen.get(month), Variogram)]:
        raise InputError(
            "variogram must be a model's name, a Variogram, or a dict of them by calendar "
            f"month. There is none for months {listing(lacking, 12)}."
        )
    safe = {v: equations.solvable(v, distances, notes) for v in {chosen[m] for m in needed}}
    return {month: safe[chosen[month]] for month in needed}


def _krige(
    values: Array,
    months: Array,
    distances: Array,
    variograms: dict[int, Variogram],
    towards: Callable[[Collection[Variogram]], dict[Variogram, Array]],
    within: Callable[[Variogram], Any] | None,
    scaling: Scaling | None,
    drift: tuple[Array, Array] | None,
) -> tuple[Array, Array, float]:
    """Estimates and variances (month, target), and the greatest sum of the weights' sizes.

    The weights are those of ``variograms``. Their error's variance is that under ``scaling``, if
    there is one. With no ``within`` it is not computed.
    """
    targets = towards({*variograms.values(), *([scaling.shape] if scaling else [])})
    count = targets[variograms[months[0]]].shape[1]
    (estimates, variance), largest = np.full((2, len(values), count), np.nan), 0.0
    present, filled = ~np.isnan(values), np.nan_to_num(values)
    if within and scaling:
        pooled = scaling.shape(distances), targets[scaling.shape], within(scaling.shape)
    for variogram in set(variograms.values()):
        rows = np.array([variograms.get(month) == variogram for month in range(13)])[months]
        between, target = variogram(distances), targets[variogram]
        weights, magnification = equations.kriging_weights(between, target, present[rows], drift)
        estimates[rows], largest = (filled[rows, None] @ weights)[:, 0], max(largest, magnification)
        if within and scaling:
            variance[rows] = scaling.variance(weights, *pooled, drift)
        elif within:
            variance[rows] = equations.error_variance(weights, between, target, within(variogram))
    return estimates, variance * (scaling.scales[:, None] if scaling else 1), largest


def _check_enough(values: Array, drift: Array, for_variance: bool) -> None:
    present, least = np.isfinite(values), drift.shape[1] + 1 + for_variance
    if not equations.estimable(drift, present[present.sum(axis=1) >= least]).any():
        raise InputError(
            f"{'A variance with this drift' if for_variance else 'This drift'} needs a month with "
            f"values at {least} gauges that differ in it."
        )


def krige_basins(
    rain: pd.DataFrame,
    layout: Layout,
    choice: Choice,
    cell: float | None,
    notes: list[str],
    with_variance: bool = False,
    scaled: bool = False,
    drift: Any = None,
) -> tuple[pd.DataFrame, Array]:
    """The rain on each of the layout's shapes, and its kriging variance if that is wanted."""
    values, months = layout.merged(rain.to_numpy()), rain.index.month.to_numpy()
    empty = np.isnan(values).all(axis=1)
    if empty.all():
        raise InputError("No gauge has a value.")
    terms = read_drift(drift, layout, notes)
    own, pair = (terms.gauges, (terms.gauges, terms.means())) if terms else (None, None)
    if own is not None:
        _check_enough(values, own, with_variance and isinstance(choice[0], str))
    variograms = _by_month(values, months, layout.distances, choice, own, notes)
    grids = [grid_points(shape, cell) for shape in layout.shapes.values()]

    def within(variogram: Variogram) -> Array:
        return np.array([equations.within_block(variogram, grid) for grid in grids])

    towards = partial(equations.block_means, xy=layout.xy, grids=grids)
    scaling = fit_scaling(values, months, layout.distances, own) if scaled else None
    estimates, variances, magnification = _krige(
        values,
        months,
        layout.distances,
        variograms,
        towards,
        within if with_variance else None,
        scaling,
        pair,
    )
    if terms and pair:
        check_reach(terms, values, pair[1], layout.shapes, notes)
    else:
        check_heights(layout, values, notes)
    equations.check_weights(magnification, notes)
    if empty.any():
        count, dates = counted(int(empty.sum()), "month"), month_names(rain.index[empty])
        reported(f"No gauge has a value in {count}, left empty: {dates}.", notes)
    if (few := np.isnan(estimates[:, 0]) & ~empty).any():
        text = (
            f"Too few gauges differ in the drift to give its slope in "
            f"{counted(int(few.sum()), 'month')}, left empty: {month_names(rain.index[few])}."
        )
        reported(Notice(text, "drift_unknown", periods=rain.index[few]), notes)
    if (estimates < 0).any():
        where = f", in {month_names(rain.index[(estimates < 0).any(axis=1)])}"
        estimates = without_negative(estimates, notes, where)
    areal = pd.DataFrame(estimates, rain.index, pd.Index(list(layout.shapes), name="basin"))
    areal.attrs = {"notes": notes}
    if isinstance(choice[0], str) and len(layout.xy) > 1:
        areal.attrs["variograms"] = {month: asdict(v) for month, v in variograms.items()}
    if scaling:
        areal.attrs["power"] = scaling.power
    return areal, variances


def areal_rainfall(
    rain: pd.DataFrame,
    gauges: pd.DataFrame,
    basins: Any,
    variogram: str | Variogram | Mapping[int, Variogram] = "best",
    *,
    sill: float | str | None = "sample",
    tolerance: float | None = None,
    cell: float | None = None,
    return_variance: bool = False,
    scaled: bool = True,
    drift: Any = None,
) -> Any:
    """Each month's mean rain on each basin, by block kriging: ordinary, or with a drift.

    Parameters
    ----------
    rain : DataFrame
        Monthly totals by date, one column for each gauge. Gauges may come and go.
    gauges : DataFrame
        Columns ``x`` and ``y`` (or ``lon`` and ``lat``), indexed by name.
    basins : dict, DataFrame, GeoJSON or path
        A dict of areas as `block_krige` takes them, a frame of outlines or points with a
        ``basin`` column, or a feature collection whose features have a ``name``.
    variogram : str, Variogram or dict
        A model's name, or "best", fits one for each calendar month. A `Variogram` serves every
        month, and a dict gives one for each calendar month, 1 to 12.
    sill, tolerance
        See `fit_variogram` and `empirical_variogram`. ``sill=None`` frees the sill.
    cell : float, optional
        See `block_krige`. The paper has 2 km.
    return_variance : bool
        Also return the variances of the estimates' errors, as a second table.
    scaled : bool
        Let those variances grow with the month's rain, by a power that is estimated. False gives
        the paper's, which are too small in wet months. The estimates are the same either way, and
        a variogram that is given is always used as it is.
    drift : str, list or dict, optional
        As in `block_krige`; a source may also be a dict of the basins' means. Each month has its
        own slope, and the variograms are fitted to what the drift leaves.

    Returns
    -------
    DataFrame
        A row for each month and a column for each basin. Negative estimates are set to zero,
        with a warning. ``attrs["notes"]`` repeats the warnings, and ``attrs["variograms"]`` has
        the fitted parameters by calendar month. With scaled variances, ``attrs["power"]`` is the
        power of the month's mean rain to which they are proportional.

    References
    ----------
    Gonçalves, A. M. and Costa, M. (2013). Predicting seasonal and hydro-meteorological impact in
    environmental variables modelling via Kalman filtering.

    Examples
    --------
    >>> import sm_envmodels as sme
    >>> basin = sme.datasets.simulate_basin(5)
    >>> mean, variance = sme.areal_rainfall(
    ...     basin.rain, basin.gauges, basin.basins, return_variance=True
    ... )
    >>> mean.shape, round(mean.attrs["power"], 1)
    ((62, 8), 2.0)
    """
    notes: list[str] = []
    frame = monthly_rain(rain, "rain", notes)
    layout = lay_out(gauges, frame.columns, read_basins(basins), notes)
    fitted = return_variance and isinstance(variogram, str)
    if fitted and np.isfinite(layout.merged(frame.to_numpy())).sum(axis=1).max() == 1:
        raise InputError("One gauge gives no variogram, and so no variance. Pass a Variogram.")
    choice, scaled = (variogram, sill, tolerance), scaled and fitted
    areal, variance = krige_basins(
        frame, layout, choice, cell, notes, return_variance, scaled, drift
    )
    return (areal, pd.DataFrame(variance, areal.index, areal.columns)) if return_variance else areal


@dataclass(frozen=True)
class KrigingValidation:
    """What `validate_kriging` returns.

    Attributes
    ----------
    predictions : DataFrame
        ``gauge, date, observed, predicted, variance, error``: a row for each value. The error is
        the prediction less the observation.
    scores : DataFrame
        By gauge: ``months``, ``bias``, ``rmse``, and ``variance_ratio``, the mean of the squared
        error over the kriging variance, which is near one if the variances are right.
    """

    predictions: pd.DataFrame
    scores: pd.DataFrame


def _semivariances(apart: Array, variograms: Collection[Variogram]) -> dict[Variogram, Array]:
    return {variogram: variogram(apart) for variogram in variograms}


def validate_kriging(
    rain: pd.DataFrame,
    gauges: pd.DataFrame,
    variogram: str | Variogram | Mapping[int, Variogram] = "best",
    *,
    sill: float | str | None = "sample",
    tolerance: float | None = None,
    scaled: bool = True,
    drift: Any = None,
) -> KrigingValidation:
    """Predict each gauge from the others, with the variograms refitted without it.

    Parameters
    ----------
    rain, gauges, variogram, sill, tolerance, scaled, drift
        As in `areal_rainfall`. Variograms that are given are not refitted.

    Returns
    -------
    KrigingValidation
        With ``predictions`` and ``scores``.

    Examples
    --------
    >>> import sm_envmodels as sme
    >>> basin = sme.datasets.simulate_basin(5)
    >>> scores = sme.validate_kriging(basin.rain, basin.gauges, "exponential").scores
    >>> print(round(scores["variance_ratio"].mean(), 1))
    1.0
    """
    frame = monthly_rain(rain, "rain", [])
    layout, choice = lay_out(gauges, frame.columns, {}, []), (variogram, sill, tolerance)
    values, months = layout.merged(frame.to_numpy()), frame.index.month.to_numpy()
    least, scaled = (3, scaled) if isinstance(variogram, str) else (2, False)
    if terms := read_drift(drift, layout, []):
        least += len(terms.sources)
    else:
        check_heights(layout, values, [])
    if not (np.isfinite(values).sum(axis=1) >= least).any():
        raise InputError(f"Validation needs a month with values at {least} gauges that lie apart.")
    predicted, variance = np.full((2, *values.shape), np.nan)
    for left_out in range(len(layout.xy)):
        others = np.arange(len(layout.xy)) != left_out
        distances, rest = layout.distances[np.ix_(others, others)], values[:, others]
        own = terms.gauges[others] if terms else None
        pair = (terms.gauges[others], terms.gauges[~others]) if terms else None
        variograms = _by_month(rest, months, distances, choice, own, [])
        towards = partial(_semivariances, layout.distances[others, left_out, None])
        scaling = fit_scaling(rest, months, distances, own) if scaled else None
        mean, spread, _ = _krige(
            rest, months, distances, variograms, towards, lambda _: 0, scaling, pair
        )
        predicted[:, left_out], variance[:, left_out] = mean[:, 0], spread[:, 0]
    if terms and (untested := (np.isfinite(values) & np.isnan(predicted)).any(axis=0)).any():
        text = (
            "Left out values at which the other gauges could not give the drift's slope, at "
            f"{listing(np.array(layout.labels(), object)[untested])}."
        )
        reported(Notice(text, "drift_unknown"), [])
    gauge, month = np.nonzero(np.isfinite(values + predicted).T)
    table = pd.DataFrame(
        {
            "gauge": pd.Index(layout.labels())[gauge],
            "date": frame.index[month],
            "observed": values[month, gauge],
            "predicted": without_negative(predicted[month, gauge], []),
            "variance": variance[month, gauge],
        }
    )
    table["error"] = error = table["predicted"] - table["observed"]
    ratio = error**2 / table["variance"].where(table["variance"] > 0)
    parts = pd.DataFrame({"bias": error, "rmse": error**2, "variance_ratio": ratio})
    by_gauge = parts.groupby(table["gauge"], sort=False)
    scores = by_gauge.mean().assign(rmse=lambda means: np.sqrt(means["rmse"]))
    scores.insert(0, "months", by_gauge.size())
    return KrigingValidation(table, scores)
