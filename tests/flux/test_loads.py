import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import sm_envmodels as sme
from sm_envmodels.flux.record.periods import Periods


def test_columns_and_sums_across_periods(helske):
    years, months = helske.loads(draws=50), helske.loads("month", draws=50)
    assert " ".join(years) == "constituent period load se lower upper cv n_samples days complete"
    summed = months.groupby(["constituent", months["period"].dt.year], sort=False)["load"].sum()
    assert_allclose(summed, years["load"])
    assert years["load"].sum() == pytest.approx(helske.daily()["load"].sum())


def test_part_water_years_are_marked(helske):
    table = helske.loads("water_year", draws=50).query("constituent == 'tp'")
    assert table["period"].tolist() == [2001, 2002, 2003, 2004, 2005]
    assert table["days"].tolist() == [273, 365, 365, 366, 92]
    assert table["complete"].tolist() == [False, True, True, True, False]


@pytest.mark.parametrize(("month", "labels"), [(1, [2000]), (4, [2000, 2001]), (12, [2000, 2001])])
def test_water_years_are_named_by_their_end(month, labels):
    periods = Periods(pd.date_range("2000-01-01", "2000-12-31"), "water_year", month)
    assert periods.labels.tolist() == labels
    assert periods.whole_days[0] == 366


def test_units_yields_and_flow_weighted_concentration(helske, river):
    kg, lb = helske.loads(draws=50), helske.loads(units="lb", draws=50, area=2000, details=True)
    assert_allclose(lb[["load", "se", "upper"]] * 0.45359237, kg[["load", "se", "upper"]])
    assert_allclose(lb["yield"] * 2000, lb["load"])
    days = helske.daily().query("constituent == 'tp' and date < '2002'")
    assert lb["concentration"][0] == pytest.approx(
        np.average(days["concentration"], weights=days["flow"])
    )


def test_draws_are_those_of_the_table(helske):
    table, draws = helske.loads(draws=2001, rng=5), helske.load_draws(draws=2001, rng=5)
    assert draws.shape == (2001, 8)
    assert_allclose(draws.quantile(0.975), table["upper"])
    assert_allclose(draws.mean(), table["load"], rtol=0.01)
    assert not helske.load_draws(draws=10, rng=6).equals(helske.load_draws(draws=10, rng=5))


def test_a_record_sampled_daily_has_its_measured_load(river):
    results = sme.FluxModel(river.concentration[:365], river.flow[:365], "regression").fit()
    table = results.loads(draws=20)
    assert_allclose(table["load"], river.load[:365].sum())
    assert_allclose(table["lower"], table["upper"])


@pytest.mark.parametrize(
    "options",
    [{"period": "week"}, {"units": "g"}, {"alpha": 95}, {"draws": 1}, {"area": 0}, {"rng": -1}],
)
def test_bad_options_are_named(helske, options):
    with pytest.raises(sme.InputError, match=next(iter(options))):
        helske.loads(**options)


def test_forecast_is_the_daily_fit_of_a_longer_flow_record(river):
    early = sme.FluxModel(river.samples[:"2003"], river.flow[:"2003"], "helske").fit()
    forecast = early.get_forecast(flow=river.flow["2004":]).conf_int()
    daily = (
        early.append(flow=river.flow["2004":])
        .daily()
        .query("constituent == 'tn' and date >= '2004'")
    )
    assert_allclose(np.exp(forecast["upper tn"]), daily["concentration_upper"])
    with pytest.raises(sme.InputError, match="already has samples"):
        early.append(river.samples)


@pytest.mark.slow
def test_thinning_is_the_same_on_any_number_of_cores(river):
    results = sme.FluxModel(river.samples["tn"], river.flow, "helske").fit()
    one, two = (sme.thinning_experiment(results, [0.1, 0.4], 10, n_jobs=n) for n in (1, 2))
    assert_frame_equal(one, two)
    assert one["removed"].tolist() == [10, 38, 10, 38]
    errors = one.groupby("spec")["mre"].mean()
    assert 0 < errors["helske"] < errors["regression"]


def test_thinning_errors_match_a_refit_by_hand(river):
    from sm_envmodels.base.rng import streams

    samples = river.samples["tp"]
    table = sme.thinning_experiment(
        sme.FluxModel(samples, river.flow, "regression").fit(), [0.25], 2, n_jobs=1
    )
    errors = []
    for stream in streams(0, 2):
        gone = samples.index[stream.choice(96, 24, replace=False)]
        daily = sme.FluxModel(samples.drop(gone), river.flow, "regression").fit().daily()
        errors.append(daily.set_index("date")["load"][gone].sum() - river.load["tp"][gone].sum())
    assert table["mean_error"][0] == pytest.approx(np.mean(errors))
    assert table["mae"][0] == pytest.approx(np.abs(errors).mean())


def test_plots_show_the_results(helske, river):
    line = helske.plot_loads("tn", draws=20).lines[0]
    assert_allclose(line.get_ydata(), helske.loads(draws=20)["load"][4:])
    assert_allclose(helske.plot_fit("tp").lines[1].get_ydata(), river.samples["tp"])
    assert_allclose(helske.plot_rating()[1].lines[0].get_ydata(), np.log(river.samples["tn"]))
    first = helske.plot_coefficients()[0].lines[0].get_ydata()[0]
    assert first == pytest.approx(helske.coefficients().loc["logq.tp", "coef"])
    assert (
        list(helske.plot_cv(draws=20).lines[0].get_xdata())
        == river.samples.resample("YS").size().tolist()
    )
