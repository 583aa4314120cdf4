"""The constants that decide a saved result. They are the same for every river and constituent.

Saved results are recomputed from their parameters when they are opened, so an edition never
changes once it is released. `examples/benchmarks/choose_terms.py` scores the choices made here.

A *share* is a prior median of a variance, as a fraction of the variance of the samples.
"""

from dataclasses import dataclass, field
from functools import cache
from importlib.resources import files

import pandas as pd

from sm_envmodels.flux.engine.inference import Laplace
from sm_envmodels.flux.record.cells import CellRules


@dataclass(frozen=True)
class FlowRules:
    """How the flow's history is measured. Memories are in days."""

    #: Of the median flow. It admits zero flow, and keeps trickles from setting the scale.
    offset: float = 0.05
    anomalies: tuple[int, ...] = (30, 365)
    #: The Lyne-Hollick filter's daily recession constants.
    recessions: tuple[float, ...] = (0.7, 0.925, 0.98)
    volumes: tuple[int, ...] = (10, 60, 180)
    falls: tuple[int, ...] = (3, 8)
    peaks: tuple[int, ...] = (30, 180)
    #: With flow within the day: the span that stands for a day in the rise, and further spans.
    lag: float = 8 / 24
    hours: tuple[float, ...] = (3 / 24, 1)
    #: Flow is standardized over the sampled time and this many days on each side; None for all.
    margin: int | None = 365


@dataclass(frozen=True)
class OutlierRules:
    #: A sample loses weight beyond this many deviations from its prediction.
    doubt_beyond: float = 3.0
    #: It can be an outlier only beyond this many.
    beyond: float = 4.0
    #: The first limit rises to the second between these leverages.
    leverage: tuple[float, float] = (0.25, 0.45)
    #: It is an outlier at this many times its prediction, which storm peaks almost never reach.
    above: float = 100
    #: In a steady record less will do: this many of its deviations on the log scale, but no less
    #: than this factor, which road salt does not reach.
    deviations: float = 10
    least: float = 8
    #: Nutrients do fall to a hundredth in summer. So a low sample is an outlier at the first of
    #: these fractions of its prediction, or at the second if it is a tenth of the usual lows.
    below: tuple[float, float] = (1 / 300, 1 / 150)
    #: Groups of samples this far apart differ in their unit. No change in a river is so large.
    apart: float = 200


@dataclass(frozen=True)
class EventRules:
    #: A run of samples is an event at this many deviations of its mean, on the root scale and in
    #: logs, and within these factors. At this share of them it is taken out of the fit and tried.
    deviations: tuple[float, float] = (6.5, 5.3)
    tried: float = 0.6
    #: Two samples alone need this many times as much, and may reach only this factor.
    pair: tuple[float, float] = (1.5, 50)
    #: So many samples would swell the scatter of all other times, and need only these deviations.
    many: tuple[int, float, float] = (8, 5.5, 1.5)
    #: Runs that come back within this many years, and days of the year, are a change of the season.
    recurring: tuple[float, float] = (3.5, 45)
    factors: tuple[float, float] = (2.2, 180)
    #: Its samples span at least and at most this many days. Less is a storm, and more a change.
    days: tuple[float, float] = (7, 270)
    #: The memory of the departures that a run is held against, and their share of the variance.
    memory: float = 25
    lasting: float = 0.75
    #: The prior deviation of its log size; and that of an unsampled edge, as a share of the size.
    size: float = 2.0
    edge: float = 0.25


@dataclass(frozen=True)
class StepRules:
    #: Prior deviations on the log scale. They are wide, and only keep a step finite where the
    #: samples cannot: when all that follow it are non-detects, or none is at high flow.
    priors: tuple[float, float, float] = (2.0, 1.0, 0.5)
    #: Those of a change of method: at all flows, and at high against low.
    method: tuple[float, float] = (1.0, 0.1)
    #: For additive steps: the sizes of the weather's terms in a rough fit, of which it takes the
    #: likeliest; and the wetness of the days that carry the load.
    rough: tuple[float, ...] = (0.01, 0.05, 0.1, 0.2, 0.4)
    loaded: float = 0.7


@dataclass(frozen=True)
class SensorRules:
    #: The memories in days of the AR(1) parts of the surprise.
    memories: tuple[float, ...] = (0.5, 5, 40)
    #: The swing may turn about this often, in days.
    turn: int = 730
    #: The line bends at these quantiles of the readings, each over this many deviations.
    bends: tuple[float, ...] = (0.5, 0.85)
    rounding: float = 0.3
    #: A surprise levels off at this many deviations, so that one spike cannot make a load.
    cap: float = 4
    #: Prior sizes, in the sensor's deviations, of a term of the weather and of the swing.
    weather: float = 0.1
    swing: float = 0.5
    #: The rough regression shrinks its slopes, so the priors and the gaps' states are wider.
    wider_prior: float = 1.5
    wider_gap: float = 1.1
    #: The factor on the errors of the sensor's drift and swing. Zero takes them as known.
    slow_errors: float = 1.1
    #: The factor on the share of odd years, which the sensor has mostly seen.
    odd_years: float = 0.4


@dataclass(frozen=True)
class TrendRules:
    """Slow change that multiplies. Sizes are prior medians, in the samples' standard deviations."""

    #: By group: its shape in time, its shape in the weather, its size, and the width of its prior.
    groups: dict[str, tuple[str, str, float, float]] = field(
        default_factory=lambda: {
            "linear_trend": ("line", "all", 0.5, 1.0),
            "trend_by_flow": ("line", "wet", 0.4, 1.0),
            "trend_by_season": ("line", "season", 0.1, 1.0),
            "trend_curve": ("curve", "all", 0.07, 1.2),
        }
    )
    #: The sizes of all but the first are for samples over this many years. They grow as a power of
    #: the years, since a longer record changes in more ways.
    years: tuple[float, float] = (24, 0.5)
    harmonics: int = 3
    cosines: int = 4
    #: The size of the k-th harmonic or cosine falls as k to these powers.
    harmonic_fall: float = 1.0
    cosine_fall: float = 1.0
    #: Beyond the samples the line flattens out within this share of their span, or these days.
    reach: tuple[float, float] = (0.25, 1100)
    #: rho is the root on a rough curve of flow, to this power.
    sensitivity: float = 0.5
    #: The linearization has settled when log f moves by less than this. It has this many passes.
    settled: float = 0.1
    passes: int = 8


@dataclass(frozen=True)
class ShiftRules:
    #: The prior probabilities of a ramp at all, low and high flows; of a straight line in one
    #: season; and of that season's change in each third of the record.
    chances: tuple[float, ...] = (0.1, 0.025, 0.025, 0.45, 0.03, 0.03, 0.03)
    #: Its size has either of these prior deviations, in those of the samples.
    sizes: tuple[float, ...] = (0.7, 2.0)
    #: A ramp starts and ends between the sampled years, cut into at least and at most these parts.
    ramps: tuple[int, int] = (3, 12)
    #: The parts of a year, and the least and most of them in a season.
    parts: int = 24
    season: tuple[int, int] = (4, 14)
    #: Each kind keeps up to this many axes, which must reach this share of the samples' deviation.
    axes: int = 4
    least: float = 0.2


@dataclass(frozen=True)
class TailRules:
    """What loads allow for beyond the fit: see `Tails`."""

    #: The most scatter beyond the model's, as a share of its variance.
    most_excess: float = 3.0
    #: In that scatter, one sample counts for no more than these deviations, down and up.
    most_surprise: tuple[float, float] = (-4, 8)
    #: A record's tail counts as heavy from the first to the second of these: the skewness of its
    #: errors, and the standard deviation of its logs.
    skewness: tuple[float, float] = (0.4, 1.1)
    spread: tuple[float, float] = (0.7, 1.4)
    #: The share that this adds to the variance: in intervals, and in the mean, to which the rarest
    #: peaks add more than they do to a 95% range.
    unseen: tuple[float, float] = (1.45, 3.3)
    #: So many samples are half convincing of that.
    convincing: int = 10
    #: The factor on the coefficients' errors, which repeat from year to year. The curve's form has
    #: errors of that kind too, and they show in a long total.
    repeating: float = 1.08


@dataclass(frozen=True, eq=False)
class Edition:
    #: Of the Box-Cox scale. Zero gives the logarithm.
    power: float = 1 / 3
    #: Wetness is the logistic function of steepness * (standardized log flow - middle).
    middle: float = 0.1
    steepness: float = 1.7
    #: Beyond the sampled flows, the flow level flattens out within this distance.
    reach: float = 0.7
    #: The curve may not flatten after all. The samples cannot say, so this share for the slope
    #: out there only widens the intervals.
    beyond: float = 0.25
    #: The flow curve's bumps: how many, from minus to plus this level, and their width.
    bumps: tuple[int, float, float] = (13, 3, 0.8)
    #: Further measures of the flow's history: see `Weather.blocks`.
    terms: tuple[str, ...] = ("yesterday", "recession", "peaks", "quick_when_wet")
    #: The ways in which other rivers' coefficients vary together, or the file that holds them.
    patterns: pd.DataFrame | str | None = "patterns3.csv"
    #: The share of each coefficient in a group.
    shares: dict[str, float] = field(
        default_factory=lambda: {
            "flow_curve": 0.05,
            "season": 0.05,
            "season_detail": 0.01,
            "season_by_wetness": 0.012,
            "season_by_flow": 0.005,
            "recent_flow": 0.01,
            "quick_flow": 0.01,
            "past_volume": 0.01,
            "history_when_wet": 0.015,
            "hysteresis": 0.15,
        }
    )
    #: The share of the slope on flow, and a factor on the groups', beside those patterns.
    slope: float = 0.02
    groups: float = 0.4
    #: Slow change that multiplies. Without it, a line of this share and the walks add.
    trend: TrendRules | None = TrendRules()
    line: float = 0.1
    #: Whether that line is first taken to be the same percent at all flows.
    proportional_trend: bool = True
    #: The share in a year of the random walks: at all flows, at low and at high.
    walks: tuple[float, float, float] = (0.001, 0.0016, 0.0016)
    #: The share and the memory in days of the AR(1) departures.
    spells: dict[str, tuple[float, float]] = field(
        default_factory=lambda: {
            "spell_dry": (0.15, 20),
            "spell_wet": (0.15, 25),
            "spell_short": (0.04, 2.5),
        }
    )
    #: The share and the memory of one more, which are not estimated: it keeps an odd year from
    #: passing for a trend.
    odd_years: tuple[float, float] | None = (0.028, 150)
    #: The short departure's loading is the first plus the second times the share of storm runoff.
    stormy_spell: tuple[float, float] = (0.3, 1.5)
    noise: float = 0.066
    #: Whether the noise levels off in storms, and the prior deviation of its slopes.
    level_noise: bool = True
    noise_slopes: float = 0.3
    #: Prior deviations of the log of a size and of a memory.
    size_width: float = 0.75
    memory_width: float = 0.8
    #: The priors grow with the samples' spread only up to here. Beyond it they would suppose,
    #: without evidence, so much scatter that its mean inflated the loads.
    widest: float = 1.0
    inference: Laplace = Laplace(
        newton_steps=1,
        tolerance=0.08,
        roughness=2e-3,
        by_runs=True,
        every_day=False,
        quick=True,
        rise=1.2,
    )
    flow: FlowRules = FlowRules()
    steps: StepRules = StepRules()
    sensor: SensorRules = SensorRules()
    #: None turns each of these off. Without cells, flow and samples are taken by the day.
    cells: CellRules | None = CellRules()
    outliers: OutlierRules | None = OutlierRules()
    events: EventRules | None = EventRules()
    shifts: ShiftRules | None = ShiftRules()
    tails: TailRules | None = TailRules()


@cache
def read_patterns(name: str) -> pd.DataFrame:
    """A row for each coefficient and a column for each pattern, in units of the samples' spread."""
    with files(__package__).joinpath(name).open(encoding="utf-8") as table:
        return pd.read_csv(table, index_col=0, comment="#")
