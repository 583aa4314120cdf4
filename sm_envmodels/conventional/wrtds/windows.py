"""The settings, the samples' weights, and the regression at any time and flow."""

from dataclasses import dataclass

import numpy as np

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import check_choice, check_count, check_positive
from sm_envmodels.base.parallel import single_threaded
from sm_envmodels.conventional.wrtds.regression import censored_regressions
from sm_envmodels.flux.engine.rows import Rows

#: Five coefficients and a standard deviation.
_PARAMETERS = 6
_GROWTH = 1.1
#: Regressions are solved in groups with about this many weights, which fit the processor's cache.
_WEIGHTS = 60_000


@dataclass(frozen=True)
class Settings:
    """As in `WRTDS`. The defaults are EGRET's."""

    window_years: float = 7
    window_flow: float = 2
    window_season: float = 0.5
    min_samples: int = 100
    min_detected: int = 50
    edge_adjust: bool = True

    def __post_init__(self) -> None:
        for name in ("window_years", "window_flow", "window_season"):
            check_positive(name, getattr(self, name))
        for name in ("min_samples", "min_detected"):
            check_count(name, getattr(self, name), least=_PARAMETERS)
        check_choice("edge_adjust", self.edge_adjust, (True, False))


@dataclass(frozen=True)
class Sampled(Rows):
    """One constituent's samples, in the order of time."""

    #: The position in the record, the water year, and the decimal year at noon.
    day: Array
    water_year: Array
    time: Array
    #: The log of flow.
    level: Array
    #: Bounds on the log of concentration; equal where it was measured.
    lower: Array
    upper: Array
    #: How many times each counts, which is not 1 in a bootstrap sample.
    count: Array


def _tricube(scaled: Array) -> Array:
    """Of distances in units of the window's half-width."""
    inner = np.maximum(1 - scaled * scaled * scaled, 0)
    return inner * inner * inner


def weights_at(
    samples: Sampled, time: Array, level: Array, settings: Settings, kept: Array | bool = True
) -> Array:
    """Each sample's weight (columns) at each point (rows). Only those ``kept`` get any."""
    width = np.full(len(time), float(settings.window_years))
    if settings.edge_adjust:
        first, last = samples.water_year[0] - 0.25, samples.water_year[-1] + 0.75
        width = np.maximum(width, 2 * width - np.minimum(time - first, last - time))
    apart = np.abs(samples.time - time[:, None])
    years, season = apart / width[:, None], np.abs(apart - np.rint(apart))
    flows = np.abs(samples.level - level[:, None]) / settings.window_flow
    widest = max(settings.window_season, 0.5)
    # A sample has weight once the windows have grown by more than its reach.
    reach = np.maximum(np.maximum(years, flows), season / settings.window_season)
    reach[~((season < widest) & kept)] = np.inf
    counts = np.column_stack([samples.count, samples.count * (samples.lower == samples.upper)])
    # What is left of a record, as in a bootstrap sample, may have fewer than the settings ask for.
    needed = np.minimum([settings.min_samples, settings.min_detected], (reach < np.inf) @ counts)
    growth, short = np.ones((len(time), 1)), np.arange(len(time))
    while len(short := short[((reach[short] < growth[short]) @ counts < needed[short]).any(1)]):
        growth[short] *= _GROWTH
    season /= np.minimum(settings.window_season * growth, widest)
    return (
        _tricube(years / growth)
        * _tricube(flows / growth)
        * _tricube(season)
        * (kept * samples.count)
    )


def estimates(
    samples: Sampled,
    time: Array,
    level: Array,
    settings: Settings,
    without: tuple[Array, Array] | None = None,
) -> Array:
    """The mean and the standard deviation of log concentration, shaped (2, points).

    ``without`` has a label for each point and for each sample. A point's regression leaves out
    the samples that have its label.
    """
    centre = samples.time.mean(), samples.level.mean()

    def terms(time: Array, level: Array) -> Array:
        angle = 2 * np.pi * time
        return np.column_stack(
            [np.ones(len(time)), time - centre[0], level - centre[1], np.sin(angle), np.cos(angle)]
        )

    x, at = terms(samples.time, samples.level), terms(time, level)
    found, size = np.empty((2, len(time))), max(_WEIGHTS // len(samples), 32)
    with single_threaded():
        for first in range(0, len(time), size):
            own = slice(first, first + size)
            kept = True if without is None else without[0][own, None] != without[1]
            weights = weights_at(samples, time[own], level[own], settings, kept)
            used = weights.any(axis=0)
            slopes, spread = censored_regressions(
                weights[:, used], x[used], samples.lower[used], samples.upper[used]
            )
            found[:, own] = (slopes * at[own]).sum(axis=1), spread
    return found


def lognormal_mean(mean: Array, spread: Array) -> Array:
    """Held between e^-200 and e^200, so that a regression that runs away still gives a number."""
    return np.exp((mean + spread**2 / 2).clip(-200, 200))
