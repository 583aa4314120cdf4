"""The empirical variogram, and models fitted to it by least squares."""

from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import EstimationWarning

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import InputError, check_choice, check_positive, warn
from sm_envmodels.base.numbers import read_numbers
from sm_envmodels.spatial.drift import read_drift
from sm_envmodels.spatial.layout import lay_out
from sm_envmodels.spatial.record import monthly_rain
from sm_envmodels.spatial.regression import without_drift
from sm_envmodels.spatial.variogram import MODELS, Variogram

#: A nugget and a range need at least this many distances to be tested against.
MIN_CLASSES = 3
_LONGEST_RANGE = 1000


def distance_classes(
    values: Array, distances: Array, tolerance: float | None
) -> tuple[Array, Array, Array]:
    """The mean distance, semivariance and number of pairs in each class.

    γ(h) = Σ_t Σ_(i, j) in N(h) (Z_t(s_i) - Z_t(s_j))² / (2 T |N(h)|)                (1)

    ``values`` are (month, gauge), or residuals with further layers that add to the squares.
    """
    layers = np.moveaxis(np.atleast_3d(values), 2, 0)
    first, second = np.triu_indices(len(distances), 1)
    apart, seen = distances[first, second], np.isfinite(layers[0]).astype(float)
    if tolerance is not None:
        check_positive("tolerance", tolerance)
    width = tolerance or distances.max() / 20 or 1.0
    filled = np.nan_to_num(layers)
    own, stacked = (filled**2).sum(axis=0).T @ seen, np.vstack(list(filled))
    squares = (own + own.T - 2 * stacked.T @ stacked)[first, second].clip(0)
    count = (seen.T @ seen)[first, second]
    # A class includes its upper end, whatever the rounding.
    member = np.unique(np.ceil(apart / width - 1e-9), return_inverse=True)[1]
    pairs, total, length = (np.bincount(member, part) for part in (count, squares, count * apart))
    used = pairs > 0
    return length[used] / pairs[used], total[used] / (2 * pairs[used]), pairs[used].astype(int)


def sample_variance(values: Array) -> float:
    return float(np.nanvar(np.atleast_3d(values)[..., 0], ddof=1))


def empirical_variogram(
    rain: pd.DataFrame,
    gauges: pd.DataFrame,
    *,
    month: int | None = None,
    tolerance: float | None = None,
    drift: Any = None,
) -> pd.DataFrame:
    """Half the mean squared difference between gauges, by distance, pooled over the years.

    This is equation (1) of Gonçalves and Costa, which takes each month as a replicate.

    Parameters
    ----------
    rain : DataFrame
        Monthly totals by date, one column for each gauge.
    gauges : DataFrame
        Columns ``x`` and ``y`` (or ``lon`` and ``lat``), indexed by name.
    month : int, optional
        Use only this calendar month, 1 to 12.
    tolerance : float, optional
        The width of a distance class. The default is a twentieth of the greatest distance.
    drift : str, list or dict, optional
        As in `block_krige`. The table is then that of what each month's regression on the drift
        leaves, which is the variogram that kriging with that drift needs.

    Returns
    -------
    DataFrame
        ``distance`` (the mean over the class's pairs), ``semivariance`` and ``pairs``.
        ``attrs["variance"]`` is the sample variance of the values.

    Examples
    --------
    >>> import sm_envmodels as sme
    >>> basin = sme.datasets.simulate_basin(5)
    >>> table = sme.empirical_variogram(basin.rain, basin.gauges, month=6, tolerance=20)
    >>> table["pairs"].tolist()
    [235, 358, 140]
    """
    check_choice("month", month, (None, *range(1, 13)))
    frame = monthly_rain(rain, "rain", [])
    layout = lay_out(gauges, frame.columns, {}, [])
    values = layout.merged((frame[frame.index.month == month] if month else frame).to_numpy())
    terms = read_drift(drift, layout, [])
    values = without_drift(values, terms.gauges if terms else None)
    columns = distance_classes(values, layout.distances, tolerance)
    if not len(columns[0]):
        least = len(terms.sources) + 2 if terms else "two"
        raise InputError(f"A variogram needs {least} gauges, apart, with values in the same month.")
    table = pd.DataFrame(dict(zip(("distance", "semivariance", "pairs"), columns, strict=True)))
    table.attrs["variance"] = sample_variance(values)
    return table


def _best_levels(
    shape: Array, semivariance: Array, sill: float | None, weights: Array
) -> tuple[Array, ...]:
    """For each row of ``shape``: the least sum of squares, its nugget and its partial sill."""

    def slope(x: Array, y: Array) -> Array:
        return (x * y) @ weights / np.maximum((x * x) @ weights, 1e-300)

    if sill is not None:
        partial = slope(1 - shape, sill - semivariance).clip(0, sill)
        nugget = sill - partial
    else:
        level, centre = (part @ weights / weights.sum() for part in (semivariance, shape))
        partial = slope(shape - centre[:, None], semivariance - level).clip(0)
        nugget = level - partial * centre
        partial, nugget = np.where(nugget < 0, slope(shape, semivariance), partial), nugget.clip(0)
    errors = nugget[:, None] + partial[:, None] * shape - semivariance
    return errors**2 @ weights, nugget, partial


def least_squares(
    distance: Array, semivariance: Array, model: str, sill: float | None, weights: Array
) -> tuple[float, Variogram]:
    """The least weighted sum of squares of a model, and its fit."""
    # Given the range the problem is linear, so a grid that narrows needs no starting values.
    low, high = np.log([distance.min() / 10, distance.max() * _LONGEST_RANGE])
    for points in (200, 65, 65, 65):
        grid = np.linspace(low, high, points)
        shape = MODELS[model](distance / np.exp(grid)[:, None])
        sse, nugget, partial = _best_levels(shape, semivariance, sill, weights)
        best = int(sse.argmin())
        low, high = grid[max(best - 1, 0)], grid[min(best + 1, points - 1)]
    return float(sse[best]), Variogram(
        model=model,
        nugget=float(nugget[best]),
        partial_sill=float(partial[best]),
        range=float(np.exp(grid[best])),
    )


def near_linear(values: Array, distances: Array) -> Variogram:
    """A variogram through the mean semivariance, for networks too small to show a shape."""
    distance, semivariance, _ = distance_classes(values, distances, None)
    reach = 10 * (distances.max() or 1.0)
    level = semivariance.sum() / -np.expm1(-distance / reach).sum() if len(distance) else 1.0
    return Variogram(model="exponential", partial_sill=float(level), range=float(reach))


def check_sill(sill: Any) -> None:
    if isinstance(sill, str):
        check_choice("sill", sill, ("sample",))
    elif sill is not None:
        check_positive("sill", sill)


def ranked_fits(
    distance: Array, semivariance: Array, model: str, sill: float | None
) -> list[tuple[float, Variogram]]:
    """The sum of squares and fit of one model, or of all for "best", the least first."""
    check_choice("model", model, ("best", *MODELS))
    names = list(MODELS) if model == "best" else [model]
    fits = [
        least_squares(distance, semivariance, name, sill, np.ones(len(distance))) for name in names
    ]
    return sorted(fits, key=lambda fit: fit[0])


def _fits(table: Any, model: str, sill: Any) -> list[tuple[float, Variogram]]:
    check_sill(sill)
    if not isinstance(table, pd.DataFrame) or not {"distance", "semivariance"} <= set(table):
        raise InputError("The table must be a DataFrame with columns distance and semivariance.")
    rows = read_numbers(table[["distance", "semivariance"]], "table", [])
    if not (rows >= 0).all():
        raise InputError("The table has distances or semivariances that are missing or negative.")
    rows = rows[rows[:, 0] > 0]
    if len(rows) < MIN_CLASSES:
        raise InputError(
            f"A model needs {MIN_CLASSES} distances above zero, and the table has {len(rows)}. "
            "Use more gauges or a smaller tolerance."
        )
    if sill == "sample":
        if "variance" not in table.attrs:
            raise InputError(
                "This table does not carry its sample variance: give sill as a number."
            )
        sill = table.attrs["variance"]
    return ranked_fits(rows[:, 0], rows[:, 1], model, sill)


def fit_variogram(
    table: pd.DataFrame, model: str = "best", *, sill: float | str | None = None
) -> Variogram:
    """Fit a variogram model by unweighted least squares, on the rows with a distance above zero.

    Parameters
    ----------
    table : DataFrame
        Columns ``distance`` and ``semivariance``, as from `empirical_variogram`.
    model : str
        A model of `Variogram`, or "best" for the one with the least sum of squares.
    sill : float or "sample", optional
        Hold nugget + partial sill at this value. "sample" is the sample variance, as in the
        paper. By default the sill is free.

    Returns
    -------
    Variogram

    Examples
    --------
    >>> import sm_envmodels as sme
    >>> basin = sme.datasets.simulate_basin(5)
    >>> table = sme.empirical_variogram(basin.rain, basin.gauges, month=6)
    >>> variogram = sme.fit_variogram(table, "exponential", sill="sample")
    >>> round(variogram.range)
    109
    """
    variogram = _fits(table, model, sill)[0][1]
    if variogram.partial_sill and variogram.range > 0.99 * _LONGEST_RANGE * table["distance"].max():
        warn(
            "The semivariance does not level off, so the range and the partial sill are not "
            "determined apart. The curve holds only over the table's distances.",
            EstimationWarning,
        )
    return variogram


def compare_variograms(table: pd.DataFrame, *, sill: float | str | None = None) -> pd.DataFrame:
    """Fit every model (the paper's Table 3).

    Parameters
    ----------
    table, sill
        As in `fit_variogram`.

    Returns
    -------
    DataFrame
        ``sse``, ``nugget``, ``partial_sill`` and ``range`` by model, the best first.

    Examples
    --------
    >>> import sm_envmodels as sme
    >>> basin = sme.datasets.simulate_basin(5)
    >>> table = sme.empirical_variogram(basin.rain, basin.gauges, month=6)
    >>> sme.compare_variograms(table, sill="sample").index.tolist()
    ['gaussian', 'rational_quadratic', 'spherical', 'exponential']
    """
    rows = [{"sse": sse, **asdict(variogram)} for sse, variogram in _fits(table, "best", sill)]
    return pd.DataFrame(rows).set_index("model")
