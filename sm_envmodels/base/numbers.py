"""The one reading of numbers and missing codes, and the one check for collinear columns."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import InputError, counted, listing, reported
from sm_envmodels.base.notices import Notice

#: Codes for a missing value of any quantity.
MISSING_CODES = (-99, -99.9, -99.99, -999, -999.9, -999.99, -9999, -9999.9, -99999, -999999)
#: Flows and concentrations can spare more: -9 is a real temperature, and 9999 a real altitude.
CODES_OF_POSITIVES = (
    *MISSING_CODES,
    *(-9, -9.9, -9.99, -9.999, -88, -777, -888, -7777, -8888, -32768),
    *(999.9, 999.99, 999.999, 9999.9, 9999.99, *(10**k - 1 for k in range(3, 16))),
)
#: How programs write a blank, and how people and spreadsheets also do in a file.
BLANKS = ("", "na", "n/a", "nan", "none", "null", "<na>")
BLANK_CELLS = frozenset([*BLANKS, "n.a.", "-", "--", "–", "."])


def without_codes(values: Array, what: str, notes: list[str]) -> Array:
    """Columns of floats with NaN for codes such as -999, and a warning that counts them.

    Where other values of its column come halfway to it, as redox potentials do, -99 is a value.
    """
    coded = values <= max(MISSING_CODES)
    if coded.any():
        coded[coded] = np.isclose(values[coded][:, None], MISSING_CODES, 1e-7).any(axis=1)
        lowest = np.where(coded | np.isnan(values), np.inf, values).min(axis=0)
        coded &= values < 2 * lowest
    if coded.any():
        count, codes = counted(int(coded.sum()), "code"), np.unique(values[coded])
        shown = listing(f"{code:g}" for code in codes)
        reported(
            Notice(f"Treated {count} in the {what} as missing: {shown}.", "missing_codes"), notes
        )
    return np.where(coded, np.nan, values)


def read_numbers(data: pd.DataFrame | pd.Series, what: str, notes: list[str]) -> Array:
    """The values as floats, with NaN for blanks and codes. Text and infinity are errors."""
    frame = pd.DataFrame(data)

    def refuse(wrong: Array, fault: str, advice: str = "") -> None:
        if wrong.any():
            raise InputError(
                f"The {what} {fault} in {listing(frame.columns[wrong.any(axis=0)])} on "
                f"{listing(frame.index[wrong.any(axis=1)])}: "
                f"{listing(frame.to_numpy()[wrong], 3)}.{advice}"
            )

    try:
        if any(dtype.kind in "mMc" for dtype in set(frame.dtypes)):
            raise InputError(f"The {what} must hold numbers only, not times or complex numbers.")
        values = frame.to_numpy(float, na_value=np.nan, copy=True)
    except InputError:
        raise
    except (TypeError, ValueError):
        text = frame.astype(object).where(frame.notna(), "").map(lambda cell: str(cell).strip())
        values = text.apply(pd.to_numeric, errors="coerce").to_numpy(float, na_value=np.nan)
        blank = text.map(str.lower).isin(BLANKS).to_numpy()
        refuse(
            np.isnan(values) & ~blank, "must hold numbers only, but has values that are not numbers"
        )
    refuse(np.isinf(values), "is infinite", " For the log of zero, take np.log(x.where(x > 0)).")
    return without_codes(values, what, notes).reshape(data.shape)


def check_independent(
    design: Array, names: Sequence[Any], where: str = "", tolerance: float = 1e-10
) -> None:
    """Refuse the first column that the earlier ones explain, to within a share of its length."""
    length = np.linalg.norm(design, axis=0)
    root = np.asarray(np.linalg.qr(design / np.where(length > 0, length, 1), mode="r"))
    left = np.pad(np.abs(np.diag(root)), (0, len(names) - len(root)))
    for column in np.flatnonzero(left < tolerance).tolist():
        weights = np.linalg.solve(root[:column, :column], root[:column, column])
        others = [names[i] for i, w in enumerate(weights) if abs(w) > np.sqrt(tolerance) / 10]
        cause = f"is collinear with {listing(others)}" if others else "is always zero"
        raise InputError(f"{where}{names[column]} {cause}. Remove it from the model.")
