"""The input rules: a long table in, rows on a grid with their regressors out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import InputError, check_positive, counted, listing, reported
from sm_envmodels.base.records import local_days
from sm_envmodels.base.timeaxis import NUMBERS, Grid, looks_like_years, once_a_year
from sm_envmodels.mixed.formula import Formula

_FREQ_OF_PERIOD = {4: "Q", 6: "2M", 12: "M", 13: "4W", 26: "2W", 36: "10D", 52: "W", 365: "D"}
#: The column that a record without layers is given. Its one layer is named 1.
LAYER = "layer"


def read_times(column: pd.Series) -> pd.Index:
    """Local calendar days, or step numbers if the column is numeric."""
    if pd.api.types.is_numeric_dtype(column):
        values = column.to_numpy(float)
        if not np.isfinite(values).all() or (values != values.round()).any():
            raise InputError(f"{column.name} must hold dates, or whole step numbers.")
        return pd.Index(values.astype(np.int64))
    codes, distinct = pd.factorize(column)
    try:
        return local_days(pd.Index(list(distinct)), f"column {column.name}")[codes]
    except InputError as error:
        raise InputError(str(error).replace("be indexed by date", "hold a date")) from error


def grid_of(
    times: pd.Series, period: float | None, freq: str | None, calendar: bool = True
) -> Grid:
    if period is not None:
        check_positive("period", period)
    if pd.api.types.is_numeric_dtype(times):
        if freq is not None:
            raise InputError("freq needs dates, and the time column holds numbers.")
        return NUMBERS
    if freq is None and round(period or 12) not in _FREQ_OF_PERIOD:
        raise InputError(f"period={period} implies no grid. Give one, as in freq='10D'.")
    grid = Grid.of(_FREQ_OF_PERIOD[round(period or 12)] if freq is None else freq, times.min())
    own = grid.keeping_to(pd.Index(times)) if calendar else grid
    return own if period is None or np.isclose(period * own.years, 1) else grid


def long_table(data: Any, time: str, site: str, layer: str | None) -> pd.DataFrame:
    """A copy with the three keys as complete columns, and the times read."""
    if not isinstance(data, pd.DataFrame):
        raise InputError(f"The data must be a long pandas DataFrame; got {type(data).__name__}.")
    if layer is None:
        if LAYER in data.columns and np.max(data[[LAYER]].nunique()) > 1:
            raise InputError(f"The data have several values of {LAYER}: pass layer={LAYER!r}.")
        data, layer = data.assign(**{LAYER: 1}), LAYER
    keys = [time, site, layer]
    if len(set(keys)) < 3:
        raise InputError("time, site and layer must name three different columns.")
    in_index = [key for key in keys if key in data.index.names and key not in data.columns]
    table = data.reset_index(in_index) if in_index else data.copy()
    if table.columns.has_duplicates:
        repeated = table.columns[table.columns.duplicated()]
        raise InputError(f"Column names repeat: {listing(repeated)}.")
    require_columns(table, keys)
    if table.empty:
        raise InputError("The data have no rows.")
    for key in keys:
        if table[key].hasnans:
            raise InputError(f"{key} is missing in rows {listing(table.index[table[key].isna()])}.")
    table[time] = read_times(table[time]).to_numpy()
    return table


def require_columns(table: pd.DataFrame, names: Sequence[str]) -> None:
    absent = [name for name in names if name not in table.columns]
    if absent:
        raise InputError(
            f"The data have no column {listing(absent)}. They have {listing(table.columns, 20)}."
        )


def layer_order(column: pd.Series, layers: Sequence[Any] | None, notes: list[str]) -> list[Any]:
    """The layers from the top down."""
    if layers is not None:
        if np.ndim(layers) != 1 or not 0 < len(set(layers)) == len(layers):
            raise InputError(f"layers must list distinct layers from the top; got {layers!r}.")
        return pd.Index(layers).tolist()
    order = column.drop_duplicates().sort_values().tolist()
    ranked = isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered
    depths = all(isinstance(name, int | float) and name >= 0 for name in order)
    if len(order) > 1 and not ranked and not depths:
        reported(
            f"The layers are taken from the top down as {listing(order)}. Pass layers=[...] to "
            "state their order.",
            notes,
        )
    return order


@dataclass(frozen=True)
class Rows:
    """Rows of the table, in its order, each with its place."""

    table: pd.DataFrame
    step: Array
    #: 0 is the top layer.
    layer: Array
    site: Array
    #: NaN where it is not known.
    response: Array
    #: -1 or 1 where the response is a limit that the truth lies below or above; else 0.
    side: Array

    def __len__(self) -> int:
        return len(self.step)

    def __getitem__(self, kept: Array) -> "Rows":
        arrays = (self.step, self.layer, self.site, self.response, self.side)
        return Rows(self.table.iloc[kept], *(array[kept] for array in arrays))

    def followed_by(self, other: "Rows") -> "Rows":
        arrays = (
            np.append(getattr(self, n), getattr(other, n))
            for n in ("step", "layer", "site", "response", "side")
        )
        return Rows(pd.concat([self.table, other.table]), *arrays)

    def places(self, shift: int = 0) -> pd.MultiIndex:
        return pd.MultiIndex.from_arrays([self.step, self.site, self.layer + shift])

    def above(self, among: "Rows") -> Array:
        """The position in ``among`` of the row above each of these, or -1."""
        return among.places().get_indexer(self.places(-1))

    def supported(self, grounded: Array) -> Array:
        """Which rows reach a ``grounded`` row through an unbroken run of the rows above."""
        above, kept = self.above(self), grounded.copy()
        for _ in range(self.layer.max(initial=0)):
            kept |= (above >= 0) & kept[above]
        return kept


class Layout:
    """How any table becomes rows and regressors. The first table fixes the grid and the coding."""

    def __init__(self, table: pd.DataFrame, options: Mapping[str, Any]) -> None:
        self._named = time, site, layer = [options[key] for key in ("time", "site", "layer")]
        self.keys = self.time, self.site, self.layer = [
            time,
            site,
            LAYER if layer is None else layer,
        ]
        self.layers: list[Any] = options["layers"]
        self.seasonal, self._nonpositive = options["seasonal"], options["nonpositive"]
        self.grid = grid_of(table[time], options["period"], options["freq"], options["calendar"])
        self.period = options["period"] or (self.grid.years and 1 / self.grid.years)
        times = pd.Index(table[time])
        #: Whether yearly dates lie on the default grid of months.
        self.sparse = not (options["period"] or options["freq"]) and once_a_year(times)
        if self.seasonal and (self.sparse or (not self.period and looks_like_years(times))):
            raise InputError(f"{time} holds years, which have no season. Pass seasonal=False.")
        if self.seasonal and self.period <= 2:
            raise InputError(
                "The season needs period, the number of steps in a year, to be above 2; got "
                f"{self.period or None}. Give it, or pass seasonal=False."
            )
        self.formula = Formula(
            options["formula"], table.columns, self.keys, options["namespace"] or {}
        )
        self.undetected: pd.Index | None = None
        self.covariates = [n for n in self.formula.covariate_columns if n not in self.keys]

    def read(self, data: Any) -> pd.DataFrame:
        """New data as a `long_table`."""
        return long_table(data, *self._named)

    def layer_name(self, layer: int) -> str:
        return f"{self.layer} {self.layers[layer]}"

    def steps(self, table: pd.DataFrame) -> Array:
        """The paper's t, for each row."""
        return self.grid.steps(pd.Index(table[self.time]))

    def labels(self, rows: Rows) -> pd.MultiIndex:
        return pd.MultiIndex.from_frame(rows.table[self.keys])

    def named(self, rows: Rows) -> str:
        """Some rows, for a message."""
        return listing(
            [
                f"row {label} ({listing([time])}, {self.site} {site}, {self.layer} {layer})"
                for label, time, site, layer in rows.table[self.keys].itertuples(name=None)
            ]
        )

    def placed(self, table: pd.DataFrame, notes: list[str]) -> Rows:
        """Every row, with the response where the table gives it. An unknown layer is -1."""
        require_columns(table, self.formula.covariate_columns)
        table = self.formula.with_numbers(table, notes)
        layer = pd.Index(self.layers).get_indexer(table[self.layer].astype(object))
        given = table.reindex(columns=self.formula.response_columns).notna().all(axis=1).to_numpy()
        given = given & (layer >= 0)
        response, side = np.full(len(table), np.nan), np.zeros(len(table))
        if given.any():
            # Infinity marks a response that is given but has no value on the model's scale.
            values, side[given] = self.formula.response(table[given])
            if self._nonpositive == "censor" and not np.isfinite(values).all():
                failed = given.copy()
                failed[given] = ~np.isfinite(values)
                table = self.formula.censored(table, failed, notes)
                values, side[given] = self.formula.response(table[given])
            response[given] = np.where(np.isfinite(values), values, np.inf)
        rows = Rows(
            table, self.steps(table), layer, table[self.site].to_numpy(object), response, side
        )
        failed = np.isinf(response)
        if failed.any() and self._nonpositive != "drop":
            raise InputError(
                f"{self.formula.response_name} has no finite value in "
                f"{counted(int(failed.sum()), 'row')} (zero or less cannot be logged): "
                f"{self.named(rows[failed])}. Pass nonpositive='censor' to treat zero or less "
                "as a non-detect, or nonpositive='drop' to leave the rows out."
            )
        return rows

    def check_distinct(self, rows: Rows) -> None:
        repeated = rows[rows.places().duplicated(keep=False)]
        if len(repeated):
            together = np.lexsort([repeated.layer, repeated.site.astype(str), repeated.step])
            raise InputError(
                f"{len(repeated)} rows are duplicates, sharing a site, a layer and a time step "
                f"({self.grid}): {self.named(repeated[together])}. Average or remove them, or "
                f"choose a finer freq{', or name the layer column' * (self._named[2] is None)}."
            )

    def has_covariates(self, rows: Rows) -> Array:
        return rows.table[self.formula.covariate_columns].notna().all(axis=1).to_numpy()

    def usable(self, table: pd.DataFrame, notes: list[str]) -> tuple[Rows, dict[str, int]]:
        """The rows that enter the likelihood, and a count of the others by cause."""
        require_columns(table, self.formula.response_columns)
        rows, lost = self.placed(table, notes), {}

        def keep(kept: Array, cause: str) -> Rows:
            lost[cause] = int((~kept).sum())
            return rows[kept]

        rows = keep(rows.layer >= 0, "in other layers")
        rows = keep(~np.isnan(rows.response), "without a response")
        self.check_distinct(rows)
        rows = keep(np.isfinite(rows.response), "whose response cannot be logged")
        rows = keep(self.has_covariates(rows), "without a covariate")
        if self.undetected is None:
            self.undetected = self._undetected(rows)
        series = rows.places().droplevel(0)
        rows = keep(
            ~series.isin(self.undetected),
            "of a site whose values in that layer were all beyond a limit",
        )
        # An upper row outside the likelihood cannot serve: it shares the common effect.
        return keep(rows.supported(rows.layer == 0), "without their upper layer"), lost

    def _undetected(self, rows: Rows) -> pd.Index:
        """Sites and layers without a measured value, if each site has a level of its own.

        That level is then infinite at the maximum, where the rows say nothing of the rest.
        """
        share = (
            pd.Series(rows.side, rows.places().droplevel(0))
            .groupby(level=[0, 1], sort=False)
            .mean()
        )
        return share.index[(share.abs() == 1) & (self.site in self.formula.covariate_columns)]

    def regressors(self, rows: Rows, upper: Array) -> list[Array]:
        """Each layer's matrix: the formula's columns, the season, then the response above."""
        blocks = []
        for layer in range(len(self.layers)):
            own = rows.layer == layer
            block = self.formula.regressors(layer, rows.table[own], self.layer_name(layer))
            failed = ~np.isfinite(block)
            if failed.any():
                names = [self.columns(layer)[i][0] for i in np.flatnonzero(failed.any(axis=0))]
                raise InputError(
                    f"{listing(names)} has no finite value in "
                    f"{self.named(rows[own][np.flatnonzero(failed.any(axis=1))])}."
                )
            angle = 2 * np.pi * (rows.step[own] % self.period) / self.period if self.seasonal else 0
            season = [np.sin(angle), np.cos(angle)] * self.seasonal
            blocks.append(np.column_stack([block, *season, *([upper[own]] if layer else [])]))
        return blocks

    def columns(self, layer: int) -> list[tuple[str, Any]]:
        """The name of each of a layer's regressors, and the formula's term behind it or None."""
        added = ["sin", "cos"] * self.seasonal + ["alpha"] * (layer > 0)
        return [*self.formula.columns(layer), *((name, None) for name in added)]


def joined(old: pd.DataFrame, data: Any, layout: Layout) -> pd.DataFrame:
    """The old rows and the new, with the levels of categorical columns in their old order."""
    new = layout.read(data)
    require_columns(new, layout.formula.response_columns + layout.formula.covariate_columns)
    # Joining dates to step numbers would hide the mismatch, which this names.
    layout.steps(new)
    both = pd.concat([old, new])
    for name in old.select_dtypes("category"):
        levels = old[name].cat.categories
        added = pd.Index(both[name].dropna().unique().tolist()).difference(levels)
        both[name] = pd.Categorical(both[name], [*levels, *added], old[name].cat.ordered)
    return both


def loss_sentence(lost: Mapping[str, int], what: str = "row") -> str:
    """What was left out and why, or nothing."""
    causes = ", ".join(f"{count} {cause}" for cause, count in lost.items() if count)
    return causes and f"Left out {counted(sum(lost.values()), what)}: {causes}."
