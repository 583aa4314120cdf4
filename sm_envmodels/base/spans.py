"""Composite samples: rows indexed by their start, with the columns ``end`` and ``weighting``."""

from typing import Any

import pandas as pd

from sm_envmodels.base.errors import InputError, listing

COLUMNS = ("end", "weighting")
WEIGHTINGS = ("flow", "time")


def _holds_times(column: pd.Series) -> bool:
    """A constituent may be named ``end`` too, but it holds numbers."""
    given = column.dropna()
    if pd.api.types.is_datetime64_any_dtype(column) or given.empty:
        return True
    digits = given.astype(str).str.lstrip("<>= ")
    return bool(pd.to_numeric(digits, errors="coerce").isna().all())


def has_columns(samples: Any) -> bool:
    return (
        isinstance(samples, pd.DataFrame)
        and list(samples.columns).count("end") == 1
        and ("weighting" in samples or _holds_times(samples["end"]))
    )


def has_composites(samples: Any) -> bool:
    return has_columns(samples) and bool(samples["end"].notna().any())


def without_columns(samples: Any) -> Any:
    return samples.drop(columns=list(COLUMNS), errors="ignore") if has_columns(samples) else samples


def refuse_composites(samples: Any) -> None:
    if has_composites(samples):
        raise InputError(
            "The samples hold composites, which this model would take for grabs. Call "
            "FluxModel(samples, flow) with its default spec, or keep the rows that have no end."
        )


def weightings(samples: pd.DataFrame) -> pd.Series:
    """Each composite's, checked; empty text for a grab."""
    given = samples.get("weighting", pd.Series("", samples.index))
    words = given.astype(object).where(given.notna(), "").map(str).str.strip().str.lower()
    spanning = samples["end"].notna().to_numpy()
    if (unknown := spanning & ~words.isin(WEIGHTINGS).to_numpy()).any():
        raise InputError(
            "Each composite needs the weighting 'flow' or 'time' in a column named weighting, and "
            f"there is none for {listing(samples.index[unknown])}. Give it, as in "
            "samples.assign(weighting='flow'), or pass weighting= to read_samples."
        )
    return words.where(spanning, "")
