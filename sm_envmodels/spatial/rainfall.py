"""Kriging a whole monthly record: rain on each basin, and leave-one-gauge-out validation."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import InputError, check_choice, counted, listing
from sm_envmodels.base.records import reported
from sm_envmodels.spatial import system
from sm_envmodels.spatial.estimation import MIN_CLASSES, check_sill, distance_classes, ranked_fits
from sm_envmodels.spatial.layout import Layout, lay_out
from sm_envmodels.spatial.records import month_names, monthly_rain, without_negative
from sm_envmodels.spatial.shapes import grid_points, read_basins
from sm_envmodels.spatial.variogram import MODELS, Variogram

#: A fitted model that is conditioned worse than this, such as a Gaussian without a nugget,
#: follows the gauges' errors. The next best is taken.
_STABLE = 1e-3


@dataclass(frozen=True)
class VariogramChoice:
    """The user's choice of variograms: given ones, or how to fit one for each calendar month."""

    variogram: Any
    sill: Any
    tolerance: float | None

    def _fitted(self, values: Array, distances: Array) -> Variogram | None:
        distance, semivariance, _ = distance_classes(values, distances, self.tolerance)
        if len(distance) < MIN_CLASSES:
            return None
        sill = float(np.nanvar(values, ddof=1)) if self.sill == "sample" else self.sill
        fits = [fit for _, fit in ranked_fits(distance, semivariance, self.variogram, sill)]
        return next((v for v in fits if system.conditioning(v, distances) > _STABLE), fits[0])

    def _fitted_by_month(
        self, values: Array, months: Array, distances: Array, notes: list[str]
    ) -> dict[int, Variogram]:
        check_choice("variogram", self.variogram, ("best", *MODELS))
        check_sill(self.sill)
        fits = {m: self._fitted(values[months == m], distances) for m in np.unique(months).tolist()}
        lacking = [month for month, fit in fits.items() if fit is None]
        spare = None
        if lacking:
            spare, used = self._fitted(values, distances), "that of all months together"
            if spare is None:
                spare, used = _near_linear(values, distances), "a nearly linear one"
            if len(distances) > 1:
                reported(
                    f"Too few distances between gauges to fit a variogram in calendar months "
                    f"{listing(lacking, 12)}: used {used}.",
                    notes,
                )
        return {month: chosen for month, fit in fits.items() if (chosen := fit or spare)}

    def by_month(
        self, values: Array, months: Array, distances: Array, notes: list[str]
    ) -> dict[int, Variogram]:
        """The variogram of each calendar month in the record."""
        chosen = self.variogram
        if isinstance(chosen, str):
            chosen = self._fitted_by_month(values, months, distances, notes)
        elif self.sill != "sample" or self.tolerance is not None:
            raise InputError("sill and tolerance have no effect when the variogram is given.")
        elif not isinstance(chosen, Mapping):
            chosen = dict.fromkeys(range(1, 13), chosen)
        needed = np.unique(months).tolist()
        lacking = [month for month in needed if not isinstance(chosen.get(month), Variogram)]
        if lacking:
            raise InputError(
                "variogram must be a model's name, a Variogram, or a dict of them by calendar "
                f"month. There is none for months {listing(lacking, 12)}."
            )
        safe = {v: system.solvable(v, distances, notes) for v in {chosen[m] for m in needed}}
        return {month: safe[chosen[month]] for month in needed}


def _near_linear(values: Array, distances: Array) -> Variogram:
    """A variogram through the mean semivariance, for networks too small to show a shape."""
    distance, semivariance, _ = distance_classes(values, distances, None)
    reach = 10 * (distances.max() or 1.0)
    level = semivariance.sum() / -np.expm1(-distance / reach).sum() if len(distance) else 1.0
    return Variogram(model="exponential", partial_sill=float(level), range=float(reach))


def _months_of(variograms: dict[int, Variogram], months: Array) -> dict[Variogram, Array]:
    """The rows that each distinct variogram serves."""
    rows: dict[Variogram, Array] = {}
    for month, variogram in variograms.items():
        rows[variogram] = rows.get(variogram, False) | (months == month)
    return rows


def krige_basins(
    rain: pd.DataFrame,
    layout: Layout,
    choice: VariogramChoice,
    cell: float | None,
    notes: list[str],
    with_variance: bool = False,
) -> tuple[pd.DataFrame, Array]:
    """The rain on each of the layout's shapes, and its kriging variance if that is wanted."""
    values, months = layout.merged(rain.to_numpy()), rain.index.month.to_numpy()
    empty = np.isnan(values).all(axis=1)
    if empty.all():
        raise InputError("No gauge has a value.")
    variograms = choice.by_month(values, months, layout.distances, notes)
    grids = [grid_points(shape, cell) for shape in layout.shapes.values()]
    sizes = np.array([len(grid) for grid in grids])
    apart = cdist(layout.xy, np.vstack(grids))
    estimates, variances = np.full((2, len(values), len(grids)), np.nan)
    magnification = 0.0
    for variogram, rows in _months_of(variograms, months).items():
        totals = np.add.reduceat(variogram._with_nugget(apart), sizes.cumsum() - sizes, axis=1)
        estimates[rows], variance, largest = system.krige_months(
            variogram(layout.distances), totals / sizes, values[rows]
        )
        magnification = max(magnification, largest)
        if with_variance:
            variances[rows] = variance - [system.within_block(variogram, grid) for grid in grids]
    system.check_weights(magnification, notes)
    if empty.any():
        count, dates = counted(int(empty.sum()), "month"), month_names(rain.index[empty])
        reported(f"No gauge has a value in {count}, left empty: {dates}.", notes)
    if (estimates < 0).any():
        where = f", in {month_names(rain.index[(estimates < 0).any(axis=1)])}"
        estimates = without_negative(estimates, notes, where)
    areal = pd.DataFrame(estimates, rain.index, pd.Index(list(layout.shapes), name="basin"))
    areal.attrs = {"notes": notes}
    if isinstance(choice.variogram, str) and len(layout.xy) > 1:
        areal.attrs["variograms"] = {month: asdict(v) for month, v in variograms.items()}
    return areal, variances.clip(0)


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
) -> Any:
    """Each month's mean rain on each basin, by ordinary block kriging.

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
        Also return the kriging variances, as a second table. They take the variogram as known, and
        run low if its nugget is too large, as the Gaussian model's often is.

    Returns
    -------
    DataFrame
        A row for each month and a column for each basin. Negative estimates are set to zero,
        with a warning. ``attrs["notes"]`` repeats the warnings, and ``attrs["variograms"]`` has
        the fitted parameters by calendar month.
    """
    notes: list[str] = []
    frame = monthly_rain(rain, "rain", notes)
    layout = lay_out(gauges, frame.columns, read_basins(basins), notes)
    if return_variance and isinstance(variogram, str) and len(layout.xy) == 1:
        raise InputError("One gauge gives no variogram, and so no variance. Pass a Variogram.")
    choice = VariogramChoice(variogram, sill, tolerance)
    areal, variance = krige_basins(frame, layout, choice, cell, notes, return_variance)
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


def validate_kriging(
    rain: pd.DataFrame,
    gauges: pd.DataFrame,
    variogram: str | Variogram | Mapping[int, Variogram] = "best",
    *,
    sill: float | str | None = "sample",
    tolerance: float | None = None,
) -> KrigingValidation:
    """Predict each gauge from the others, with the variograms refitted without it.

    The arguments are those of `areal_rainfall`. Variograms that are given are not refitted.

    Returns
    -------
    KrigingValidation
        With ``predictions`` and ``scores``.
    """
    frame = monthly_rain(rain, "rain", [])
    layout, choice = (
        lay_out(gauges, frame.columns, {}, []),
        VariogramChoice(variogram, sill, tolerance),
    )
    values, months = layout.merged(frame.to_numpy()), frame.index.month.to_numpy()
    least = 3 if isinstance(variogram, str) else 2
    if not (np.isfinite(values).sum(axis=1) >= least).any():
        raise InputError(f"Validation needs a month with values at {least} gauges that lie apart.")
    predicted, variance = np.full((2, *values.shape), np.nan)
    for left_out in range(len(layout.xy)):
        others = np.arange(len(layout.xy)) != left_out
        distances, rest = layout.distances[np.ix_(others, others)], values[:, others]
        for model, rows in _months_of(choice.by_month(rest, months, distances, []), months).items():
            towards = model(layout.distances[others, left_out, None])
            mean, spread, _ = system.krige_months(model(distances), towards, rest[rows])
            predicted[rows, left_out], variance[rows, left_out] = mean[:, 0], spread[:, 0]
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
