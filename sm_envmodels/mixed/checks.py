"""Sentences for the summary, on what in the data the model does not allow for."""

import numpy as np
import pandas as pd

from sm_envmodels.base.errors import counted, listing
from sm_envmodels.base.notices import Notice
from sm_envmodels.base.timeaxis import YEAR
from sm_envmodels.mixed.conditional import Conditional
from sm_envmodels.mixed.record import Record


def site_autocorrelation(state: Conditional) -> list[str]:
    """Whether a site's noise carries over from step to step, which the model denies."""
    record, found = state.record, []
    rows, noise = record.rows, record.about_cell_means(state.residuals)
    before = rows.places().get_indexer(
        pd.MultiIndex.from_arrays([rows.step - 1, rows.site, rows.layer])
    )
    for layer, own in enumerate(record.members):
        later = own[before[own] >= 0]
        x, y = noise[before[later]], noise[later]
        correlation = x @ y / (np.linalg.norm(x) * np.linalg.norm(y) or 1)
        if correlation > 0.1 and correlation * np.sqrt(len(later)) > 3.5:
            found.append(f"{correlation:.2f} at {record.layout.layer_name(layer)}")
    note = f"A site's noise is correlated from one step to the next ({', '.join(found)})."
    return [note] if found else []


def dependence(signs: list[str]) -> list[str]:
    """One sentence from any signs that a site's rows are not independent."""
    advice = (
        "So the standard errors run small, and BIC keeps too many terms. For standard errors that "
        "allow for it, call fit(cov_type='jackknife')."
    )
    return [Notice(" ".join([*signs, advice]), "dependent_rows")] if signs else []


def season_slip(record: Record) -> list[str]:
    """Whether a season meant to be yearly slips by a month over the record."""
    layout = record.layout
    gap = abs(layout.period * layout.grid.days - YEAR)
    if layout.grid.calendar:
        return []
    if not layout.seasonal or gap >= 7 or (slip := gap * len(record.index) / layout.period) <= 30:
        return []
    return [
        f"The season slips {slip:.0f} days against the calendar over this record. "
        f"period={1 / layout.grid.years:.3f} follows the year."
    ]


def limits(record: Record) -> list[str]:
    """What was taken as censored."""
    layout, count, notes = record.layout, int(record.hidden.sum()), []
    if count:
        notes.append(
            f"{counted(count, 'value')} beyond a limit entered the fit as censored. The checks of "
            "residuals take each as one draw from the fitted model."
        )
    if layout.undetected is not None and len(layout.undetected):
        series = [f"{layout.site} {s} at {layout.layer_name(u)}" for s, u in layout.undetected]
        notes.append(f"Without a measured value, and so without a level: {listing(series)}.")
    return notes


def lost_nondetects(record: Record) -> list[str]:
    """Whether non-detects seem to have been dropped, or written as a number."""
    notes, rows = [], record.rows
    if (dropped := record.lost["whose response cannot be logged"]) > 0.05 * (dropped + len(rows)):
        notes.append(
            f"If the {dropped} values that cannot be logged are non-detects, leaving them out "
            "flattens the slopes. Pass nonpositive='censor'."
        )
    tied = np.unique(rows.response[rows.side == 0], return_counts=True)[1]
    if len(tied) > 10 and tied[0] >= max(10, 0.05 * len(rows), 3 * tied[1:].max()):
        notes.append(
            f"{tied[0]} rows share the lowest response. If they are non-detects, a number in their "
            "place biases the slopes. Write each with its limit, as '<0.05'."
        )
    return notes
