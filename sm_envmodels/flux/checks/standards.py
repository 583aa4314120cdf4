"""When the samples cannot say on which side of a standard the days lie."""

import numpy as np

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import warn
from sm_envmodels.base.notices import Notice
from sm_envmodels.flux.record.record import Record


def warn_of_limits(record: Record, limits: Array) -> None:
    for (name, own), limit in zip(record.samples.items(), limits, strict=True):
        hiding = (np.exp(own.lower) < limit) & (np.exp(own.upper) > limit * (1 + 1e-9))
        if hiding.mean() > 0.1:
            text = (
                f"{hiding.mean():.0%} of the samples of {name} are censored on both sides of the "
                f"threshold {limit:g}, so the model alone says which side they are on."
            )
            warn(Notice(text, "threshold_within_limits", name))


def warn_of_composites(record: Record) -> None:
    """They fix a mean, but say little of how the days differ."""
    for name, own in record.samples.items():
        if np.mean(own.end - own.start > 1.5) > 0.8:
            text = (
                f"Nearly all the samples of {name} are composites of several days, which do not "
                "show how single days scatter. Shares of days and percentiles then tend to be too "
                "far out and too sure. Add grab samples."
            )
            warn(Notice(text, "days_hidden_in_composites", name))
