"""One cluster's data, checked once: the sites' values, their factors and the seasonal term."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import InputError, counted, listing, reported
from sm_envmodels.base.notices import Notice, notice_of
from sm_envmodels.base.numbers import check_independent
from sm_envmodels.base.timeaxis import joined, month_names
from sm_envmodels.spatial.record import monthly_frame

MIN_MONTHS = 24
#: Tells, in a stored model too, a seasonal term that was carried over from one that the user gave.
KEPT_MEANS = Notice(
    "The seasonal term is the monthly means of the record that was fitted.", "kept_means"
)


@dataclass(frozen=True)
class Panel:
    """The arrays of equation (3): values and factors by month and site, and the seasonal term."""

    values: Array
    hydro: Array
    season: Array

    @cached_property
    def seen(self) -> Array:
        return np.isfinite(self.values)

    @cached_property
    def months(self) -> int:
        """The number of months with a value."""
        return int(self.seen.any(axis=1).sum())

    @cached_property
    def filled(self) -> Array:
        """The values, with zero for missing ones."""
        return np.nan_to_num(self.values)

    @cached_property
    def design(self) -> Array:
        """The rows of A (month, site, 2), with NaN where the factor is unknown."""
        return np.stack(np.broadcast_arrays(self.hydro, self.season[:, None]), axis=-1)

    @cached_property
    def seen_design(self) -> Array:
        """The same, with zero where there is no value."""
        return np.where(self.seen[..., None], self.design, 0.0)

    @cached_property
    def coefficients(self) -> Array:
        """Those of the ordinary regression on the two covariates, over all sites."""
        return np.linalg.lstsq(self.design[self.seen], self.values[self.seen], rcond=None)[0]

    @cached_property
    def residuals(self) -> Array:
        """That regression's residuals, with zero for missing values."""
        return self.filled - self.seen_design @ self.coefficients

    @cached_property
    def sizes(self) -> Array:
        """The root mean square of each covariate."""
        return np.sqrt((self.design[self.seen] ** 2).mean(axis=0))

    @cached_property
    def spread(self) -> float:
        """The mean square of the regression's residuals."""
        return float((self.residuals**2).sum() / self.seen.sum())

    @cached_property
    def site_spreads(self) -> Array:
        return (self.residuals**2).sum(axis=0) / self.seen.sum(axis=0).clip(1)


@dataclass(frozen=True)
class Record:
    """The user's tables on the monthly grid, and the arrays made from them."""

    #: Every value given, including those left out for want of a factor.
    wide: pd.DataFrame
    #: Every factor given, including those for months outside the record.
    hydro: pd.DataFrame
    seasonal: pd.Series
    #: By site, what is taken from the values (row 0) and from the factors (rows 1 to 12, by
    #: calendar month) to make the panel. It is all zero in the paper's model.
    centres: pd.DataFrame
    panel: Panel
    notes: list[str]

    @property
    def levels(self) -> Array:
        return self.centres.to_numpy()[0]

    def design_at(self, index: pd.DatetimeIndex, hydro: Any) -> tuple[Array, Array]:
        """A (month, site, 2) with the factors given, or else the record's, and their doubt.

        A factor that is still unknown takes its calendar month's mean. Its doubt is that month's
        variance, and NaN where the factor is known.
        """
        factors = self.hydro.reindex(index).to_numpy()
        if isinstance(hydro, pd.DataFrame | pd.Series):
            hydro = site_factors(hydro, self.wide.columns, []).reindex(index)
            if hydro.isna().all(axis=None):
                raise InputError(f"hydro has no value for the months {month_names(index)}.")
        if hydro is not None:
            given = np.c_[np.asarray(hydro, dtype=float)]
            if given.shape not in (factors.shape, (len(index), 1)) or np.isinf(given).any():
                raise InputError(
                    f"hydro must be dated, or {factors.shape} numbers by month and site."
                )
            factors = np.where(np.isnan(given), factors, given)
        known, unknown = self.hydro.groupby(self.hydro.index.month), np.isnan(factors)
        mean = known.mean().reindex(index.month).fillna(self.hydro.mean())
        variance = known.var().reindex(index.month).fillna(self.hydro.var().fillna(0))
        season = self.seasonal.to_numpy()[index.month - 1, None]
        factors = np.where(unknown, mean, factors) - self.centres.to_numpy()[index.month]
        design = np.dstack(np.broadcast_arrays(factors, season))
        return design, np.where(unknown, variance, np.nan)


def site_factors(hydro: Any, sites: pd.Index, notes: list[str]) -> pd.DataFrame:
    """The factor of each site. A Series serves them all."""
    factors = monthly_frame(hydro, "hydro factor", notes)
    if isinstance(hydro, pd.Series):
        return pd.DataFrame(dict.fromkeys(sites, factors.iloc[:, 0]))
    lacking = sites.difference(factors.columns)
    if len(lacking):
        raise InputError(
            f"hydro has no column for {listing(lacking)}; it has {listing(factors.columns)}. "
            "Give each site a column of its own name, holding its basin's factor."
        )
    return factors[sites]


def _monthly_means(wide: pd.DataFrame, notes: list[str]) -> Array:
    means = wide.groupby(wide.index.month).mean().mean(axis=1).dropna()
    months = np.arange(1, 13)
    if len(means) < 12:
        reported(
            f"Calendar months {listing(np.setdiff1d(months, means.index), 12)} have no values: "
            "their seasonal term is interpolated.",
            notes,
        )
    return np.interp(months, means.index, means, period=12)


def _given_means(seasonal: Any) -> Array:
    try:
        by_month = isinstance(seasonal, Mapping | pd.Series)
        means = np.array([seasonal[m] for m in range(1, 13)] if by_month else seasonal, float)
    except (KeyError, TypeError, ValueError):
        means = np.zeros(0)
    if means.shape != (12,) or not np.isfinite(means).all():
        raise InputError("seasonal must be twelve numbers, for calendar months 1 to 12.")
    return means


def _site_levels(values: pd.DataFrame) -> Array:
    """Each site's offset from the others in the same months. They add up to zero."""
    seen = values.notna().to_numpy()
    season = values.mean(axis=1).groupby(values.index.month).transform("mean")
    rest = np.nan_to_num(values.sub(season, axis=0))
    # Slightly shrunk month effects leave sites that never overlap to be compared by their means.
    shares = seen / (seen.sum(axis=1, keepdims=True) + 0.01)
    links = np.diag(seen.sum(axis=0)) - seen.T @ shares
    levels = np.linalg.solve(links, rest.sum(axis=0) - shares.T @ rest.sum(axis=1))
    return levels - levels.mean()


def _centres(values: pd.DataFrame, factors: pd.DataFrame, site_levels: Any) -> pd.DataFrame:
    if isinstance(site_levels, pd.DataFrame) and list(site_levels.index) == list(range(13)):
        if set(site_levels.columns) != set(values.columns):
            raise InputError(f"The data must have the model's sites: {listing(site_levels)}.")
        return site_levels[values.columns]
    if not isinstance(site_levels, bool | np.bool_):
        raise InputError(f"site_levels must be True or False; got {site_levels!r}.")
    centres = pd.DataFrame(0.0, range(13), values.columns)
    if site_levels:
        centres = (
            factors.groupby(factors.index.month).mean().reindex_like(centres).fillna(factors.mean())
        )
        centres.loc[0] = _site_levels(values)
    return centres


def build_record(wide: Any, hydro: Any, seasonal: Any, site_levels: Any) -> Record:
    notes = [note for part in (wide, hydro) for note in getattr(part, "attrs", {}).get("notes", [])]
    values = monthly_frame(wide, "site data", notes, average=True)
    factors = site_factors(hydro, values.columns, notes)
    values.attrs, factors.attrs = {"notes": list(notes)}, {}
    aligned = factors.reindex(values.index).to_numpy()
    usable = np.where(np.isnan(aligned), np.nan, values.to_numpy())
    empty = np.isnan(usable).all(axis=0)
    if empty.any():
        raise InputError(
            f"No month has both a value and a hydro factor at {listing(values.columns[empty])}."
        )
    lost = values.notna().to_numpy() & np.isnan(aligned)
    if lost.any():
        reported(
            f"Left out {counted(int(lost.sum()), 'value')} in months without a hydro factor: "
            f"{month_names(values.index[lost.any(axis=1)])}.",
            notes,
        )
    centres = _centres(values, factors.reindex(values.index), site_levels)
    levels, usual = centres.to_numpy()[0], centres.to_numpy()[values.index.month]
    means = _monthly_means(values - levels, notes) if seasonal is None else _given_means(seasonal)
    # A factor that repeats each year must leave zeros, not rounding errors.
    unusual = np.where(np.isclose(aligned, usual, 1e-12, 0), 0.0, aligned - usual)
    panel = Panel(usable - levels, unusual, means[values.index.month - 1])
    by_month = pd.Series(means, pd.RangeIndex(1, 13, name="month"), name="seasonal")
    return Record(values, factors, by_month, centres, panel, list(dict.fromkeys(notes)))


def appended(record: Record, wide: Any, hydro: Any = None) -> dict[str, pd.DataFrame]:
    """The record's tables with new values and factors. A Series by site is one month's row."""
    sites, notes = record.wide.columns, list(record.wide.attrs["notes"])
    wide, hydro = (
        part.to_frame().T
        if isinstance(part, pd.Series) and part.index.map(str).isin(sites).any()
        else part
        for part in (wide, hydro)
    )
    if isinstance(wide, pd.Series) and wide.name is None and len(sites) == 1:
        wide = wide.rename(sites[0])
    values = joined(record.wide, monthly_frame(wide, "site data", notes, average=True), "values")
    factors = record.hydro if hydro is None else site_factors(hydro, sites, notes)
    factors = joined(record.hydro, factors, "hydro factors", "keep", notes)
    values.attrs["notes"] = [note for note in notes if notice_of(note).code != KEPT_MEANS.code]
    return {"wide": values, "hydro": factors}


def check_estimable(record: Record) -> None:
    """Refuse data from which the parameters cannot be estimated."""
    panel, sites = record.panel, record.wide.columns
    if panel.months < MIN_MONTHS:
        raise InputError(f"A fit needs {MIN_MONTHS} months with values; there are {panel.months}.")
    sparse = panel.seen.sum(axis=0) < 3
    if sparse.any():
        raise InputError(f"There are fewer than 3 usable values at {listing(sites[sparse])}.")
    constant = np.nanmax(panel.values, axis=0) == np.nanmin(panel.values, axis=0)
    if constant.any():
        raise InputError(f"The values are constant at {listing(sites[constant])}.")
    covariates = ["The seasonal term", "The hydro factor"]
    check_independent(panel.design[panel.seen][:, ::-1], covariates, tolerance=2e-6)
    if panel.spread <= 1e-20 * np.nanmean(panel.values**2):
        raise InputError("The covariates fit the values exactly, so there is nothing to estimate.")
    copies = pd.Index([site.tobytes() for site in np.nan_to_num(record.wide).T]).duplicated(
        keep=False
    )
    if copies.any():
        raise InputError(f"These sites hold copies of the same values: {listing(sites[copies])}.")
