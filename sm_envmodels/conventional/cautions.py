"""The reasons not to trust a load that several of the methods share."""

import numpy as np
import pandas as pd

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import listing
from sm_envmodels.base.notices import Notice

#: A load rests on some days when they carry this share of it, or of its water.
SHARE = 0.25
#: An estimate is far from the samples at this factor beyond the highest or the lowest.
FAR_ABOVE = 2
#: An outlier lies this many standard deviations, and this factor, from its prediction.
OUTLIER, OUTLIER_FACTOR = 6, 50
#: Nutrients do fall to a hundredth in summer, so a low sample must be further from a rating curve.
_LOW_FACTOR = 300
#: Fewer samples than this give no rating curve to judge them by.
FEWEST = 8

ABOVE = Notice(
    f"over {SHARE:.0%} of it rests on concentrations far above any that was sampled",
    "above_samples",
)
BELOW = Notice(
    f"over {SHARE:.0%} of its water has concentrations far below any that was sampled",
    "below_samples",
)
FAR = Notice(
    f"over {SHARE:.0%} of it rests on days far in time from any sample", "far_from_samples"
)
WILD = Notice("it rests on a sample that may be a mistake", "rests_on_outlier")


def reach(years: float) -> float:
    """The distance in years at which a day is far from samples that span this many."""
    return min(1, years / 4)


def far_below(lower: Array, upper: Array) -> float:
    """The concentration that is far below these samples. A non-detect is a tenth of its limit."""
    return np.where(lower > 0, lower, upper / 10).min() / FAR_ABOVE


def outlying(lower: Array, upper: Array, flow: Array) -> Array:
    """1 for a sample far above a rating curve that it cannot bend, -1 for one far below, else 0."""
    if len(flow) < FEWEST:
        return np.zeros(len(flow))
    logs = np.log(np.where(np.isinf(upper), lower, upper))
    design = np.vander(np.log(flow), 2)
    held = logs.clip(*np.quantile(logs, [0.1, 0.9], method="nearest"))
    curve = design @ np.linalg.lstsq(design, held)[0]
    spread = 1.4826 * np.median(np.abs(logs - curve))
    above, below = np.exp(np.maximum(OUTLIER * spread, np.log([OUTLIER_FACTOR, _LOW_FACTOR])))
    return 1.0 * (lower > np.exp(curve) * above) - (upper < np.exp(curve) / below)


def outlier_notice(name: str, dates: pd.DatetimeIndex) -> Notice:
    text = (
        f"{name} is more than a factor of {OUTLIER_FACTOR} from the other samples at such a flow "
        f"on {listing(dates)}. Check the unit and the decimal point: this method counts every "
        "sample in full."
    )
    return Notice(text, "outlier", name, dates)
