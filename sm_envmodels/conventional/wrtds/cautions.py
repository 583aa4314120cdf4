"""When not to trust a result of WRTDS. The thresholds are explained in docs/wrtds.md."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import listing, warn
from sm_envmodels.base.notices import Notice
from sm_envmodels.conventional.cautions import (
    ABOVE,
    BELOW,
    FAR,
    FAR_ABOVE,
    OUTLIER,
    OUTLIER_FACTOR,
    SHARE,
    far_below,
    reach,
)
from sm_envmodels.conventional.wrtds.surface import Surface
from sm_envmodels.flux.checks.cautions import do_not_rely
from sm_envmodels.flux.checks.seasons import unsampled_seasons

#: This many times the highest sampled flow is far beyond the samples.
_FAR_BEYOND = 5
#: This many times the highest sample is no estimate, even for one day or one bootstrap sample.
_ABSURD = 10
#: The predicted loads of the samples are biased when their sum is off by this factor.
_BIAS = 1.5

UNSOLVED = Notice("a regression that it needs cannot be solved", "regression_unsolved")
BEYOND = Notice(
    f"over {SHARE:.0%} of it, or of its water, came at more than {_FAR_BEYOND} times the highest "
    "sampled flow",
    "beyond_sampled_flow",
)


def reasons(
    surface: Surface, time: Array, level: Array, concentration: Array, total: Callable[..., Array]
) -> dict[Notice, Array]:
    """Flags by period, for each reason to distrust its load.

    ``total`` gives the periods' loads from concentrations at these times and log flows.
    """
    own, load = surface.samples, total(concentration)
    after = np.searchsorted(own.time, time).clip(1, len(own) - 1)
    apart = np.minimum(np.abs(own.time[after] - time), np.abs(time - own.time[after - 1]))
    lowest = far_below(*np.exp([own.lower, own.upper]))
    beyond, water = level > own.level.max() + np.log(_FAR_BEYOND), total(np.ones(len(level)))

    def rests_on(chosen: Array) -> Array:
        return total(concentration * chosen) > SHARE * load

    def flows_on(chosen: Array) -> Array:
        return total(1.0 * chosen) > SHARE * water

    return {
        UNSOLVED: np.isnan(load),
        ABOVE: rests_on(concentration > FAR_ABOVE * surface.highest),
        BELOW: flows_on(concentration < lowest),
        BEYOND: rests_on(beyond) | flows_on(beyond),
        FAR: rests_on(apart > reach(np.ptp(own.time))),
    }


def outliers(surface: Surface) -> list[Notice]:
    """Samples that lie far from what the others predict, with both of their bounds."""
    own, (mean, spread) = surface.samples, surface.jackknife
    distance = np.maximum(own.lower - mean, mean - own.upper)
    far = distance > np.maximum(OUTLIER * spread, np.log(OUTLIER_FACTOR))
    dates = surface.record.flow.index[own.day[far]].unique()
    text = (
        f"{surface.name} is more than a factor of {OUTLIER_FACTOR} from what WRTDS predicts on "
        f"{listing(dates)}. Check the unit and the decimal point. WRTDS counts every sample in "
        "full, and even a low outlier can raise the loads of several years."
    )
    return [Notice(text, "outlier", surface.name, dates)] if far.any() else []


def biased(surface: Surface) -> list[Notice]:
    times = 1 / (1 - surface.load_bias() + 1e-300)
    text = (
        f"WRTDS fits {surface.name} poorly: it predicts {times:.2g} times the load that its "
        "samples had, when each is left out in turn. Its loads may be biased in the same way."
    )
    return [Notice(text, "load_bias", surface.name)] if max(times, 1 / times) > _BIAS else []


def warn_of_fit(surface: Surface, months: list[int]) -> None:
    for notice in (
        *outliers(surface),
        *biased(surface),
        *unsampled_seasons(surface.record, months),
    ):
        if getattr(notice, "constituent", None) == surface.name:
            warn(notice)


def warn_of_periods(name: str, what: str, labels: pd.Index, flags: dict[Notice, Array]) -> None:
    """``what`` is the result, such as "WRTDS load", and ``labels`` are its periods."""
    if len(periods := labels[flags.get(UNSOLVED, [])]):
        text = f"There is no {what} of {name} in {listing(periods, 40)}: {UNSOLVED}."
        warn(Notice(text, UNSOLVED.code, name, periods))
    for notice in do_not_rely(
        name, what, labels, {k: v for k, v in flags.items() if k != UNSOLVED}
    ):
        warn(notice)


def warn_of_days(surface: Surface, concentration: Array) -> None:
    """A day of low flow can be absurd without moving any load."""
    flow = surface.record.flow
    if len(days := flow.index[(concentration > _ABSURD * surface.highest) & (flow > 0)]):
        text = (
            f"Do not rely on the concentration of {surface.name} on {listing(days)}: it is more "
            f"than {_ABSURD} times the highest sample."
        )
        warn(Notice(text, "above_samples", surface.name, days))


def warn_of_draws(surface: Surface, matrix: Any, grids: Array, alpha: float) -> None:
    """Of bootstrap samples that run away, if they are enough to set a bound."""
    absurd = matrix @ (grids * (grids > _ABSURD * surface.highest)) > SHARE * (matrix @ grids)
    count, draws = absurd.sum(axis=1).max(), grids.shape[1]
    if count >= max(int((draws + 1) * alpha / 2), 1):
        text = (
            f"Do not rely on the intervals of {surface.name}: in {count} of the {draws} bootstrap "
            f"samples, a result rests on concentrations more than {_ABSURD} times the highest "
            "sample. Wider windows, or a higher min_samples, may help."
        )
        warn(Notice(text, "wide_interval", surface.name))
