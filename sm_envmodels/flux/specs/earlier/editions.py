"""The first two editions, as departures from the third."""

from dataclasses import replace

from sm_envmodels.flux.engine.inference import Laplace
from sm_envmodels.flux.specs.editions import (
    Edition,
    FlowRules,
    OutlierRules,
    SensorRules,
    TailRules,
)

SECOND = Edition(
    groups=0.3,
    trend=None,
    odd_years=None,
    patterns="earlier/patterns.csv",
    walks=(0.002, 0.005, 0.005),
    inference=Laplace(newton_steps=3, roughness=2e-3, by_runs=True, quick=True),
    flow=FlowRules(margin=None),
    sensor=SensorRules(swing=0.3, slow_errors=0),
    cells=None,
    outliers=OutlierRules(doubt_beyond=4),
    tails=TailRules(unseen=(0, 0), repeating=1),
    events=None,
    shifts=None,
)
FIRST = replace(
    SECOND,
    power=0,
    middle=0.5,
    steepness=2,
    reach=0.3,
    terms=(),
    patterns=None,
    slope=1,
    groups=1,
    spells={"spell_dry": (0.2, 20), "spell_wet": (0.1, 25), "spell_short": (0.04, 4)},
    proportional_trend=False,
    stormy_spell=(1, 0),
    noise=0.12,
    level_noise=False,
    noise_slopes=0.5,
    inference=Laplace(),
    outliers=None,
    tails=None,
)
#: The starts of the names of the parameters that the first two editions lack.
LATER_PARAMS = ("sd.trend_", "sd.hysteresis.", "sd.spell_hours.", "days.spell_hours.")
