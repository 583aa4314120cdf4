"""When not to trust a result of WRTDS. The thresholds are explained in docs/wrtds.md."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import listing, warn
from sm_envmodels.base.notices import Notice
from sm_envmodels.conventional.wrtds.surface import Surface
from sm_envmodels.flux.checks.seasons import unsampled_seasons

#: A load rests on some days when they carry this share of it.
_SHARE = 0.25
#: These many times the highest sampled concentration, and flow, are far above the samples.
_FAR_ABOVE, _FAR_BEYOND = 2, 5
#: A day is far from the samples at this many years from the nearest.
_YEARS = 1
#: An outlier lies this many standard deviations, and this factor, from its prediction.
_OUTLIER, _OUTLIER_FACTOR = 6, 20

UNSOLVED = Notice("a regression that it needs cannot be solved", "regression_unsolved")
ABOVE = Notice(
    f"over {_SHARE:.0%} of it rests on concentrations far above any that was sampled",
    "above_samples",
)
BEYOND = Notice(
    f"over {_SHARE:.0%} of it, or of its water, came at more than {_FAR_BEYOND} times the highest "
    "sampled flow",
    "beyond_sampled_flow",
)
FAR = Notice(
    f"over {_SHARE:.0%} of it rests on days more than a year from any sample", "far_from_samples"
)


def reasons(
    surface: Surface, time: Array, level: Array, concentration: Array, total: Callable[..., Array]
) -> dict[Notice, Array]:
    """Flags by period, for each reason to distrust its load.

    ``total`` gives the periods' loads from concentrations at these times and log flows.
    """
    own, load = surface.samples, total(concentration)
    highest = np.exp(np.where(np.isinf(own.upper), own.lower, own.upper).max())
    after = np.searchsorted(own.time, time).clip(1, len(own) - 1)
    far = np.minimum(np.abs(own.time[after] - time), np.abs(time - own.time[after - 1])) > _YEARS
    beyond = level > own.level.max() + np.log(_FAR_BEYOND)

    def rests_on(chosen: Array) -> Array:
        return total(concentration * chosen) > _SHARE * load

    return {
        UNSOLVED: np.isnan(load),
        ABOVE: rests_on(concentration > _FAR_ABOVE * highest),
        BEYOND: rests_on(beyond) | (total(1.0 * beyond) > _SHARE * total(np.ones(len(level)))),
        FAR: rests_on(far),
    }


def outliers(surface: Surface) -> list[Notice]:
    """Samples that lie far from what the others predict, with both of their bounds."""
    own, (mean, spread) = surface.samples, surface.jackknife
    distance = np.maximum(own.lower - mean, mean - own.upper)
    far = distance > np.maximum(_OUTLIER * spread, np.log(_OUTLIER_FACTOR))
    dates = surface.record.flow.index[own.day[far]].unique()
    text = (
        f"{surface.name} is more than a factor of {_OUTLIER_FACTOR} from what WRTDS predicts on "
        f"{listing(dates)}. Check the unit and the decimal point. WRTDS counts every sample in "
        "full, and even a low outlier can raise the loads of several years."
    )
    return [Notice(text, "outlier", surface.name, dates)] if far.any() else []


def warn_of(
    surface: Surface, what: str, labels: pd.Index, flags: dict[Notice, Array], months: list[int]
) -> None:
    """``what`` is the result, such as "WRTDS load", and ``labels`` are its periods."""
    seasons = unsampled_seasons(surface.record, months)
    for notice in (*outliers(surface), *seasons):
        if getattr(notice, "constituent", None) == surface.name:
            warn(notice)
    for reason, flagged in flags.items():
        if len(periods := labels[flagged]):
            verb = "There is no" if reason is UNSOLVED else "Do not rely on the"
            text = f"{verb} {what} of {surface.name} in {listing(periods, 40)}: {reason}."
            warn(Notice(text, reason.code, surface.name, periods))
