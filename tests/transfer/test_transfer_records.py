import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal, assert_series_equal

import sm_envmodels as sme

INDEXES = {
    "starts": pd.date_range("2001-01-01", periods=120, freq="MS"),
    "ends": pd.date_range("2001-01-01", periods=120, freq="ME"),
    "zoned": pd.date_range("2001-01-01", periods=120, freq="MS", tz="Pacific/Auckland"),
    "numbers": pd.RangeIndex(1, 121),
}


@pytest.mark.slow
@pytest.mark.parametrize("index", INDEXES.values(), ids=INDEXES)
def test_results_line_up_with_the_input(gappy, fitted, future, index):
    load, runoff = (series.set_axis(index) for series in gappy)
    results = sme.TransferModel(load.dropna()[::-1], runoff, 2).fit()
    assert_series_equal(results.predict_load(), fitted.predict_load().set_axis(index))
    forecast = results.forecast(24, future.to_numpy())
    assert_allclose(forecast, fitted.forecast(24, future))
    assert forecast.index.equals(results.predict_load(future.to_numpy()).index)
    assert results.append([1.0], [5.0]).nobs == 121


def test_arrays_text_dates_and_frames(gappy, fitted):
    load, runoff = gappy
    text = load.index.astype(str)
    for pair in (
        (load.tolist(), runoff.to_numpy()),
        (load.to_numpy(), runoff),
        (load.set_axis(text), runoff.to_frame()),
        (load.to_frame(), runoff.to_numpy()),
        (pd.DataFrame({"date": text + "-15", "tp": load.to_numpy()}), runoff.astype("Float64")),
    ):
        assert_allclose(sme.TransferModel(*pair, degree=2).fit().params, fitted.params)


def changed(series, value, at=(2, 14)):
    series = series.copy() if np.isreal(value) else series.astype(object)
    series.iloc[list(at)] = value
    return series


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda y, x: (changed(y, -1), x), r"load is negative in 2 months \(2001-03, 2002-03\)"),
        (lambda y, x: (y, changed(x, -5)), "runoff is negative in .*2001-03, 2002-03"),
        (lambda y, x: (changed(y, 0), x), "load is zero in .*2001-03"),
        (lambda y, x: (y, changed(x, np.inf)), "infinite in .*2001-03"),
        (lambda y, x: (changed(y, "<1"), x), "not numbers in .*2001-03"),
        (lambda y, x: (y.set_axis(pd.date_range("2001", periods=180)), x), "monthly totals"),
        (lambda y, x: (y[:5], x), "Too few months: 5"),
        (lambda y, x: (y * np.nan, x), "Too few months: 0"),
        (lambda y, x: (y, x * 0 + 2), "runoff is constant"),
        (lambda y, x: (y * 0 + 2, x), "load is constant"),
        (lambda y, x: (2 * x, x), "exact function"),
        (lambda y, x: (y, (x > 8) + 1.0), "collinear"),
        (lambda y, x: (y, x.to_numpy()[1:]), "179 values for 180 months"),
        (lambda y, x: (y, x.reset_index(drop=True)), "date both"),
        (lambda y, x: (pd.concat([y, x], axis=1), x), "one column"),
        (lambda y, x: (y, None), "must be a Series"),
    ],
)
def test_bad_input_is_refused_with_its_cause(catchment, spoil, message):
    with pytest.raises(sme.InputError, match=message):
        sme.TransferModel(*spoil(catchment.load, catchment.runoff), degree=2).fit()


@pytest.mark.parametrize("value", [0, np.nan])
def test_a_load_without_runoff_is_left_out_and_counted(catchment, value):
    with pytest.warns(sme.DataWarning, match="Left out 2 months"):
        results = sme.TransferModel(catchment.load, changed(catchment.runoff, value), 2).fit()
    assert "Left out 2 months" in str(results.summary())
    expected = sme.TransferModel(changed(catchment.load, np.nan), catchment.runoff, 2).fit()
    assert results.llf == pytest.approx(expected.llf)


def test_a_missing_code_is_a_missing_month(catchment):
    with pytest.warns(sme.DataWarning, match="2 codes in the load"):
        results = sme.TransferModel(changed(catchment.load, -999), catchment.runoff, 2).fit()
    expected = sme.TransferModel(changed(catchment.load, np.nan), catchment.runoff, 2).fit()
    assert results.llf == expected.llf and "2 codes" in str(results.summary())


def test_every_second_month_leaves_the_sign_of_ar_open(catchment):
    with pytest.warns(sme.DataWarning, match="neighbours"):
        assert sme.TransferModel(catchment.load[::2], catchment.runoff).fit().params["ar"] > 0.3


def test_append_and_apply_keep_all_that_was_estimated(catchment, gappy, fitted, future):
    longer = fitted.append(catchment.load[120:144], future)
    assert_series_equal(longer.bse, fitted.bse)
    assert_frame_equal(longer.load_intervals()[:120], fitted.load_intervals())
    whole = sme.TransferModel(
        pd.concat([gappy[0], catchment.load[120:144]]), longer.model._record.runoff, 2
    )
    assert longer.llf == pytest.approx(whole.loglike(fitted.params))
    refitted = fitted.append(catchment.load[120:144].to_numpy(), future, refit=True)
    assert_allclose(refitted.params, whole.fit().params)
    short = longer.apply(catchment.load[:2], catchment.runoff[:2])
    assert_series_equal(short.correction_factors, fitted.correction_factors)
    assert "Earlier estimates" in str(short.summary())
    with pytest.raises(sme.InputError, match="already has load for 2010-12"):
        fitted.append(catchment.load[119:121], catchment.runoff[119:121])
    assert fitted.append(catchment.load[30:34]).nobs_effective == 114


def test_a_refit_keeps_the_method_and_the_chosen_degree(catchment):
    curved = sme.datasets.simulate_catchment(curvature=0.3)
    straight = sme.datasets.simulate_catchment(curvature=0)
    results = sme.TransferModel(*curved[:2]).fit(method="cls").apply(*catchment[:2])
    expected = sme.TransferModel(*straight[:2], degree=2).fit(method="cls")
    assert_allclose(results.apply(*straight[:2], refit=True).params, expected.params)


@pytest.mark.slow
def test_stored_results_give_the_same_answers(gappy, fitted, future):
    least_squares = sme.TransferModel(*gappy).fit(method="cls")
    for results in (fitted, least_squares, least_squares.append([1.0], [5.0])):
        loaded = pickle.loads(pickle.dumps(results))
        assert str(loaded.summary()) == str(results.summary())
        assert_frame_equal(loaded.load_intervals(future[5:]), results.load_intervals(future[5:]))


def test_simulated_paths_have_the_forecasts_distribution(gappy, fitted, future):
    paths = fitted.simulate(3, anchor="end", runoff=future[:3], repetitions=2000, rng=0)
    forecast = fitted.get_forecast(3, future[:3])
    assert_allclose(paths.mean(axis=1), forecast.predicted_mean, atol=0.04)
    assert_allclose(paths.std(axis=1), forecast.se_mean, rtol=0.06)
    path = fitted.simulate(120, rng=1)
    assert path.notna().equals(gappy[1] > 0)
    assert path.equals(fitted.simulate(120, rng=1)) and not path.equals(fitted.simulate(120, rng=2))
    pair = fitted.model.simulate(fitted.params, 5, repetitions=2, rng=0).to_numpy()
    assert (pair[:, 0] != pair[:, 1]).all()


def test_the_smoother_decomposes_by_month(catchment):
    results = sme.TransferModel(
        changed(catchment.load, np.nan)[:12], catchment.runoff[:12], 1
    ).fit()
    parts = results.get_smoothed_decomposition()
    assert_allclose(sum(part.sum(axis=1) for part in parts), results.states.smoothed["error"])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r, x: r.get_forecast(3), "pass runoff="),
        (lambda r, x: r.simulate(125), "runoff for the 5 months"),
        (lambda r, x: r.get_forecast(3, x), "got 24"),
        (lambda r, x: r.get_forecast(runoff=x[1:]), "from 2011-02"),
        (lambda r, x: r.get_forecast(0, x), "steps"),
        (lambda r, x: r.get_prediction(runoff=x), "only steps after the record"),
        (lambda r, x: r.simulate(24, runoff=x), "anchor='end'"),
        (lambda r, x: r.predict_load(-x), "negative"),
        (lambda r, x: r.predict_load("k0"), "got 'k0'"),
        (lambda r, x: r.predict_load(correction="duan"), "correction must be"),
        (lambda r, x: r.predict_load(x.set_axis(x.index - 5), scenario=False), "starts after"),
        (lambda r, x: r.load_intervals(alpha=95), "alpha"),
    ],
)
def test_bad_requests_are_refused(fitted, future, call, message):
    with pytest.raises(sme.InputError, match=message):
        call(fitted, future)
