"""Years as an index, and calendars that start afresh each year, in every family that meets them."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sm_envmodels as sme
from sm_envmodels.base import timeaxis
from sm_envmodels.base.storage import restore_model

DAYS = pd.date_range("2001-01-01", "2016-12-31", unit="us")
ORDINAL = DAYS.day_of_year
CALENDARS = {
    "52 weeks": DAYS[(ORDINAL % 7 == 1) & (ORDINAL < 360)],
    "52 weeks by date": DAYS[DAYS.strftime("%m%d").isin(DAYS[:360:7].strftime("%m%d"))],
    "36 by month": DAYS[DAYS.day.isin([1, 11, 21])],
    "36 by month, at their ends": DAYS[DAYS.day.isin([10, 20]) | DAYS.is_month_end],
    "36 by year": DAYS[(ORDINAL % 10 == 5) & (ORDINAL < 360)],
    "half months": DAYS[DAYS.day.isin([1, 16])],
    "46 of eight days": DAYS[ORDINAL % 8 == 1],
}


@given(st.sampled_from(list(CALENDARS)), st.integers(0, 60), st.integers(0, 10**6))
def test_gaps_and_forecasts_keep_to_the_calendar(name, first, seed):
    dates = CALENDARS[name][first:]
    record, kept = dates[:230], np.random.default_rng(seed).random(230) > 0.1
    kept[[0, -1]] = True
    filled = timeaxis.evenly_spaced(pd.DataFrame({"y": 1.0}, record[kept]), "record", []).index
    assert timeaxis.extended(filled, len(dates) - 230).equals(dates)


def test_dates_that_only_wander_keep_their_mean_step():
    shifts = pd.to_timedelta(np.random.default_rng(0).integers(0, 2, 576), unit="D")
    dates = CALENDARS["36 by month"] + shifts
    assert abs((timeaxis.following(dates[:288], 288) - dates[288:]).days).max() <= 5


def panel(times, sites=4):
    random = np.random.default_rng(0)
    data = pd.MultiIndex.from_product([times, range(sites)], names=["t", "site"]).to_frame(False)
    return data.assign(y=random.normal(size=len(times)).repeat(sites) + random.random(len(data)))


def mixed(data, **options):
    return sme.RecursiveMixedModel("y ~ 1", data, time="t", site="site", **options)


@pytest.mark.parametrize(("name", "period"), [("52 weeks", 52), ("36 by month", 36)])
def test_models_forecast_on_the_calendar(name, period):
    dates, count = CALENDARS[name][: 6 * period], 4 * period
    series = pd.Series(np.random.default_rng(0).normal(size=count), dates[:count])
    model = sme.SeasonalDLM(series, harmonics=1)
    forecast = model.smooth(model.start_params).get_forecast(2 * period).predicted_mean
    assert round(model.period) == period and forecast.index.equals(dates[count:])
    model = mixed(panel(dates[:count]), period=period)
    forecast = model.smooth(model.start_params).get_forecast(2 * period).predicted_mean
    assert model.nobs == count and forecast.index.unique("t").equals(dates[count:])
    assert pickle.loads(pickle.dumps(model)).nobs == count


def test_a_model_that_was_stored_with_steps_of_equal_length_keeps_them():
    model = mixed(panel(CALENDARS["52 weeks"][:260]), period=52)
    stored = {key: value for key, value in model._arguments.items() if key != "calendar"}
    assert restore_model(2, "RecursiveMixedModel", stored).nobs == model.nobs + 1


def test_years_are_given_no_season_without_a_question():
    series = pd.Series(np.random.default_rng(0).normal(size=40), range(1981, 2021))
    with pytest.raises(sme.InputError, match="harmonics=0"):
        sme.SeasonalDLM(series)
    with pytest.raises(sme.InputError, match="holds years"):
        mixed(panel(series.index))
    with pytest.warns(sme.DataWarning, match="cycle of 12 years"):
        sme.SeasonalDLM(series, period=12, harmonics=1)
    with pytest.warns(sme.DataWarning, match="cycle of 12 years"):
        mixed(panel(series.index), period=12)
    model = sme.SeasonalDLM(series, harmonics=0)
    found = model.smooth(model.start_params).get_prediction(2019, "2022").predicted_mean
    assert found.index.tolist() == [2019, 2020, 2021, 2022]


def test_numbers_that_spell_months_are_questioned():
    load, runoff, *_ = sme.datasets.simulate_catchment(years=4)
    spelt = pd.Index(load.index.strftime("%Y%m").astype(int))
    for build in (
        lambda: sme.TransferModel(load.set_axis(spelt), runoff.set_axis(spelt), degree=1),
        lambda: sme.SeasonalDLM(load.set_axis(spelt), period=12, harmonics=1),
        lambda: mixed(panel(spelt), period=12),
    ):
        with pytest.warns(sme.DataWarning, match="look like dates"):
            build()
