"""The input rule for gaps in one gauge's daily flow."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import check_count, counted, listing
from sm_envmodels.base.notices import Notice
from sm_envmodels.base.records import reported

#: With more than this share of its days filled in, a record is no longer one of daily flow.
MOST_FILLED = 0.1


class FilledFlow(NamedTuple):
    #: Short gaps filled, long ones still NaN.
    flow: pd.Series
    filled: Array
    #: Long gaps filled too, for a model that must step through them.
    bridged: pd.Series


def gap_lengths(missing: Array) -> Array:
    """For each day, the length of the gap it lies in: infinite at either end, zero if none."""
    run = np.cumsum(~missing)
    lengths = np.bincount(run, weights=missing)[run]
    return np.where(missing, np.where((run == 0) | (run == run[-1]), np.inf, lengths), 0)


def log_offset(flow: pd.Series | pd.DataFrame) -> pd.Series | float:
    """Added to flow so that dry days have a logarithm. It scales with the river and its units."""
    return flow[flow > 0].median() / 100


def local_level(values: pd.Series) -> Array:
    """A smoothed random walk, at the share of noise in the values that is most likely."""
    from statsmodels.tsa.statespace.structural import UnobservedComponents

    if values.nunique() == 1:
        return np.full(len(values), values.max())
    model = UnobservedComponents(values.to_numpy(), "local level", use_exact_diffuse=True)
    model.ssm.filter_concentrated = True
    noise = optimize.minimize_scalar(
        lambda share: -model.loglike([share, 1 - share]), bounds=(0, 1), method="bounded"
    ).x
    return model.smooth([noise, 1 - noise], return_ssm=True).smoothed_state[0]


def _smoothed_flow(flow: pd.Series) -> Array:
    if flow.nunique() == 1:
        return flow.ffill().to_numpy()
    offset = log_offset(flow)
    return (np.exp(local_level(np.log(flow + offset))) - offset).clip(0)


def fill_short_gaps(flow: pd.Series, max_gap: int, notes: list[str]) -> FilledFlow:
    """Fill gaps of up to ``max_gap`` days by a local level model, and warn of longer ones."""
    check_count("max_gap", max_gap, least=0)
    lengths = gap_lengths(flow.isna().to_numpy())
    filled, long = (lengths > 0) & (lengths <= max_gap), lengths > max_gap
    bridged = flow.mask(flow.isna(), _smoothed_flow(flow)) if flow.hasnans else flow
    if filled.any():
        notes.append(
            Notice(
                f"The local level model filled {counted(int(filled.sum()), 'day')} of missing "
                f"flow: {listing(flow.index[filled])}.",
                "flow_filled",
                periods=flow.index[filled],
            )
        )
    if filled.mean() > MOST_FILLED:
        reported(
            Notice(
                f"Flow was filled in on {filled.mean():.0%} of its days. Filling misses storms, so "
                "the loads may be far too low, and the intervals do not allow for that.",
                "much_flow_filled",
            ),
            notes,
        )
    if long.any():
        months = flow.index[long].to_period("M").unique()
        reported(
            Notice(
                f"Flow is missing on {counted(int(long.sum()), 'day')} in gaps of more than "
                f"{max_gap} days. Those days have no load, which leaves these months incomplete: "
                f"{listing(months)}.",
                "flow_gaps",
                periods=months,
            ),
            notes,
        )
    return FilledFlow(bridged.mask(long), filled, bridged)
