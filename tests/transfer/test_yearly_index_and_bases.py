import pickle

import numpy as np
import pandas as pd
import pytest
from statsmodels.formula.api import ols

import sm_envmodels as sme
from sm_envmodels.base.storage import restore_model

RANDOM, YEARS = np.random.default_rng(0), np.arange(2001, 2031)
RUNOFF = pd.Series(RANDOM.lognormal(5, 0.3, 30), YEARS)
LOAD = 0.05 * RUNOFF**1.3 * np.exp(-0.03 * (YEARS - 2000) + RANDOM.normal(0, 0.05, 30))


def test_yearly_loads_are_a_regression_on_years():
    load = LOAD.drop(2010).loc[:2027]
    results = sme.TransferModel(load, RUNOFF.loc[:2027], degree=1, ar=False, trend=True).fit()
    data = pd.DataFrame({"y": np.log(LOAD), "x": np.log(RUNOFF), "t": YEARS - 2000})
    plain = ols("y ~ x + t", data.loc[load.index]).fit()
    np.testing.assert_allclose(results.params.iloc[:3], plain.params)
    table = pickle.loads(pickle.dumps(results)).yearly_loads()
    assert table.index.tolist() == list(range(2001, 2028)) and table["complete"].all()
    np.testing.assert_allclose(table["load"].drop(2010), load)
    assert table.at[2010, "lower"] < LOAD[2010] < table.at[2010, "upper"]
    ahead = results.predict_load(RUNOFF.loc[2028:].to_numpy(), correction="none")
    np.testing.assert_allclose(np.log(ahead), plain.predict(data.loc[2028:]))
    assert ahead.index.tolist() == [2028, 2029, 2030] and "read as years" in str(results.summary())
    with pytest.raises(sme.InputError, match="by year"):
        results.predict_load([100, 200], scenario=True)
    with pytest.raises(sme.InputError, match="no season"):
        sme.TransferModel(LOAD, RUNOFF, seasonal=True)


def test_such_numbers_stay_months_on_request_and_in_older_files():
    model = sme.TransferModel(LOAD, RUNOFF, degree=1, trend=True)
    stored = {key: value for key, value in model._arguments.items() if key != "yearly"}
    for monthly in (model.clone(yearly=False), restore_model(2, "TransferModel", stored)):
        assert monthly.fit().params["trend"] == pytest.approx(12 * model.fit().params["trend"])


@pytest.mark.parametrize(
    "response",
    ["np.log10(load)", "np.log2(load)", "log10_load", "lg_load", "I(np.log(load) / np.log(10))"],
)
def test_the_base_is_read_from_the_name(response):
    data = pd.DataFrame({"load": LOAD, "log10_load": np.log10(LOAD), "lg_load": np.log10(LOAD)})
    smearing = LOAD.mean() / np.exp(np.log(LOAD).mean())
    found = sme.correction_factor(ols(f"{response} ~ 1", data).fit(), "smearing")
    assert found == pytest.approx(smearing)


def test_a_doubtful_base_is_questioned():
    data = pd.DataFrame({"load": LOAD, "flow": RUNOFF, "y": np.log10(LOAD)})
    with pytest.warns(sme.DataWarning, match="regressor has base 10"):
        sme.correction_factor(ols("y ~ np.log10(flow)", data.drop(columns="load")).fit())
    found = sme.correction_factor(fit := ols("y ~ np.log10(flow)", data).fit(), "smearing")
    assert found == pytest.approx((10**fit.resid).mean())
    with pytest.warns(sme.DataWarning, match="Check the base"):
        sme.correction_factor(ols("np.log10(load) ~ 1", data).fit(), base=np.e)
    with pytest.raises(sme.InputError, match="several logarithms"):
        sme.correction_factor(ols("I(np.log10(load) - np.log(flow)) ~ 1", data).fit())


@pytest.mark.parametrize(
    "index",
    [
        pd.Index(YEARS * 1.0),
        pd.Index(YEARS.astype(str)),
        pd.CategoricalIndex(YEARS),
        pd.period_range("2001", periods=30, freq="Y-SEP"),
        pd.Index(YEARS, name="Water year (12 months)"),
    ],
)
def test_years_however_they_are_written(index):
    load, runoff = LOAD.set_axis(index), RUNOFF.set_axis(index)
    results = sme.TransferModel(load.iloc[:27], runoff.iloc[:27], 1, False, trend=True).fit()
    data = pd.DataFrame({"y": np.log(LOAD), "x": np.log(RUNOFF), "t": YEARS - 2000})
    expected = np.exp(ols("y ~ x + t", data.iloc[:27]).fit().predict(data.iloc[27:]))
    for new, scenario in (
        (runoff.iloc[27:], True),
        (runoff.iloc[27:], None),
        (runoff.values[27:], None),
    ):
        found = results.predict_load(new, correction="none", scenario=scenario)
        np.testing.assert_allclose(found, expected)
    table = results.append(load.iloc[27:], runoff.iloc[27:]).yearly_loads()
    assert table.index.tolist() == YEARS.tolist() and table["complete"].all()


def test_dates_a_year_apart_are_questioned():
    data = [each.set_axis(pd.date_range("2001", periods=30, freq="YE")) for each in (LOAD, RUNOFF)]
    with pytest.warns(sme.DataWarning, match="a year apart"):
        sme.TransferModel(*data, degree=1)
    assert sme.TransferModel(*data, degree=1, yearly=False).nobs == 12 * 29 + 1


@pytest.mark.parametrize("log", [np.log10, np.log2, np.log])
def test_the_base_is_read_from_the_values(log):
    for load, keep in ((LOAD.round(2), []), (LOAD, ["load"])):
        data = pd.DataFrame({"load": load, "y": log(load)})[[*keep, "y"]]
        found = sme.correction_factor(ols("y ~ 1", data).fit(), "smearing")
        assert found == pytest.approx(load.mean() / np.exp(np.log(load).mean()))


def test_a_regressor_in_common_logs_of_rounded_flows_raises_the_question():
    data = pd.DataFrame({"y": np.log10(LOAD), "x": np.log10(RUNOFF.round())})
    with pytest.warns(sme.DataWarning, match="regressor has base 10"):
        sme.correction_factor(ols("y ~ x", data).fit())
