import numpy as np
import pandas as pd
import pytest

import sm_envmodels as sme
from sm_envmodels.base import timeaxis


def restarting(start, count, days):
    years = (pd.date_range(f"{y}-{start}", periods=count, freq=days) for y in range(2002, 2013))
    return pd.DatetimeIndex(np.concatenate(list(years)))


@pytest.mark.parametrize("start", ["10-01", "07-01"])
def test_weeks_of_a_water_year_are_kept(start):
    weeks = restarting(start, 52, "7D")
    assert timeaxis.following(weeks[:260], len(weeks) - 260).equals(weeks[260:])


def test_four_week_periods_with_gaps_are_no_months():
    periods = restarting("01-01", 13, "28D")[:52]
    kept = periods[~periods.to_period("M").duplicated()]
    found = timeaxis.evenly_spaced(pd.DataFrame({"y": 0.0}, kept), "record", [])
    assert found.index.equals(periods)


def test_the_dlm_takes_years_as_floats():
    series = pd.Series(np.random.default_rng(0).normal(size=20), np.arange(2001.0, 2021))
    assert sme.SeasonalDLM(series, harmonics=0).fit().forecast(1).index.tolist() == [2021]


def test_the_mixed_model_questions_months_for_yearly_dates():
    data = pd.DataFrame({"t": np.arange(2001, 2013).astype(str).repeat(3), "s": [*"abc"] * 12})
    data["y"] = np.random.default_rng(0).normal(size=36)

    def model(**options):
        return sme.RecursiveMixedModel("y ~ 1", data, time="t", site="s", **options)

    with pytest.raises(sme.InputError, match="no season"):
        model()
    with pytest.warns(sme.DataWarning, match="freq='YS'"):
        model(seasonal=False)
    assert model(seasonal=False, freq="YS").nobs == 12
