"""Plain pandas input that is not a measured mg/L beside a daily m³/s."""

import pickle

import numpy as np
import pandas as pd
import pytest

import sm_envmodels as sme
from sm_envmodels import DataWarning, InputError, read_samples
from sm_envmodels.base.records import (
    ASSUMED,
    censored_counts,
    censored_words,
    clean_flow,
    clean_samples,
)
from sm_envmodels.base.units import KG_PER_DAY, check_runoff, load_factors

DAYS = pd.date_range("2020-01-01", periods=4)
CUBIC_FEET = pd.Series([123.0, 45.6, 7890, 1020], DAYS)
LITRES_A_DAY = 1000 * 86400


def measure(name):
    return clean_samples(pd.Series(1.0, DAYS, name=name)).measures[name]


@pytest.mark.parametrize(
    ("name", "unit", "load_unit", "load"),
    [
        ("tp", "mg/L", "t", 0.0864),
        ("TP_in", "mg/L", "t", 0.0864),
        ("tp from turbidity", "mg/L", "t", 0.0864),
        ("E. coli (CFU/100 mL)", "CFU/100 mL", "CFU", 10 * LITRES_A_DAY),
        ("ecoli_mpn_100ml", "MPN/100 mL", "MPN", 10 * LITRES_A_DAY),
        ("algae (cells/mL)", "cells/mL", "cells", 1000 * LITRES_A_DAY),
        ("NO3 (uM)", "µmol/L", "mol", 1e-6 * LITRES_A_DAY),
        ("SpC (uS/cm)", "µS/cm", "µS/cm × 1000 m³", 86.4),
        ("conductivity", "own unit", "own unit × 1000 m³", 86.4),
    ],
)
def test_a_days_load_of_one_unit_in_one_cubic_metre_a_second(name, unit, load_unit, load):
    found = measure(name)
    assert (found.unit, found.load_unit("t")) == (unit, load_unit)
    assert KG_PER_DAY * found.factor("t") == pytest.approx(load)


def test_a_name_that_leaves_a_doubt_warns():
    with pytest.warns(DataWarning, match="count per 100 mL"):
        assert measure("E. coli").load_unit("kg") == "count"
    with pytest.warns(DataWarning, match="taken to be in mg/L, though its name says µg/L"):
        assert measure("TP (ug/L)").factor("kg") == 1


def test_a_readers_unit_survives_a_pickle_and_a_selection():
    with pytest.warns(DataWarning, match="not a concentration"):
        samples = read_samples(pd.DataFrame({"Lead (mg/kg)": 2.5}, DAYS))
    column = pickle.loads(pickle.dumps(samples)).iloc[:2, 0]
    assert clean_samples(column).measures[column.name].load_unit("kg") == "mg/kg × 1000 m³"


@pytest.mark.parametrize(
    "samples",
    [
        pd.Series([1, "0.8 to 1.2", "<0.4", ">5"], DAYS),
        pd.Series([1, pd.Interval(0.8, 1.2), "0-0.4", ">5"], DAYS),
        pd.DataFrame({"ConcLow": [1, 0.8, None, 5], "ConcHigh": [1, 1.2, 0.4, None]}, DAYS),
    ],
)
def test_ranges_are_bounds_and_each_kind_is_counted(samples):
    cleaned = clean_samples(samples)
    assert cleaned.lower.squeeze().tolist() == [1, 0.8, 0, 5]
    assert cleaned.upper.squeeze().tolist() == [1, 1.2, 0.4, np.inf]
    counts = censored_counts(cleaned.lower, cleaned.upper).iloc[0]
    assert censored_words(counts) == "1 non-detect, 1 value above the method's range and 1 range"
    assert censored_words(0 * counts) == ""


def test_a_range_upside_down_is_refused_and_minus_nine_is_missing():
    with pytest.raises(InputError, match="2 to 1"):
        clean_samples(pd.Series(["2 to 1"], DAYS[:1]))
    with pytest.warns(DataWarning, match="1 code.*-9"):
        assert len(clean_samples(pd.Series([1, -9, 2, 3], DAYS), "censor").lower) == 3


@pytest.mark.parametrize("name", ["00060_Mean", "USGS:01234567:00060:00003", "flow_cfs"])
def test_a_usgs_column_is_converted_once(name):
    with pytest.warns(DataWarning, match="converted to m³/s"):
        flow = clean_flow(CUBIC_FEET.rename(name))[0]
    np.testing.assert_allclose(flow, CUBIC_FEET * 0.3048**3)
    for metric in (CUBIC_FEET * 0.0283168, CUBIC_FEET / 35.3147, CUBIC_FEET * 0.0283):
        assert clean_flow(metric.rename(name))[0].tolist() == metric.tolist()


def test_a_stored_flow_that_was_taken_as_metric_stays_so():
    stored = CUBIC_FEET.rename("00060_Mean")
    stored.attrs = {"units_stated": True, "notes": [ASSUMED]}
    assert clean_flow(stored)[0].tolist() == CUBIC_FEET.tolist()


def test_other_names_of_flow():
    with pytest.raises(InputError, match="water level"):
        clean_flow(CUBIC_FEET.rename("00065_Mean"))
    with pytest.raises(InputError, match="read_flow"):
        clean_flow(pd.DataFrame({"00060_Mean": CUBIC_FEET, "00060_Mean_cd": "A"}))
    with pytest.warns(DataWarning, match="though its name says L/s"):
        clean_flow(CUBIC_FEET.rename("Q (l/s)"))


def test_readings_give_the_net_flow_and_a_word_on_utc():
    times = pd.date_range("2020-01-01", periods=12, freq="6h", tz="UTC")
    readings = pd.Series([30, -10, 30, -10, 5, -9, 5, -9, 8, 8, -999, 8], times)
    with pytest.warns(DataWarning) as caught:
        assert clean_flow(readings)[0].fillna(-1).tolist() == [10, -1, 8]
    said = " ".join(str(warning.message) for warning in caught)
    assert "in UTC" in said and "upstream on 1 day" in said and "-999" in said


def test_an_impossible_runoff_warns():
    flow = pd.Series(1.0, DAYS)
    assert check_runoff(flow, 100) == pytest.approx(315.576)
    for factor, guess in ((35.3, "ft³/s"), (0.001, "hectares")):
        with pytest.warns(DataWarning, match=guess):
            check_runoff(factor * flow, 100)


def test_a_model_takes_usgs_flow_and_counts_and_keeps_them_when_saved(tmp_path):
    river = sme.datasets.simulate_river(3, 24)
    tp = river.samples["tp"]
    mass = sme.FluxModel(tp, river.flow, "regression").fit().loads(draws=2)
    with pytest.warns(DataWarning, match="converted to m³/s"):
        usgs = (river.flow / 0.3048**3).rename("00060_Mean")
        results = sme.FluxModel(tp.rename("E. coli (CFU/100 mL)"), usgs, "regression").fit()
        results.save(tmp_path / "saved.pickle")
        loaded = type(results).load(tmp_path / "saved.pickle")
    for table in (results.loads(draws=2), loaded.loads(draws=2)):
        assert set(table["units"]) == {"CFU"}
        # A kilogram at 1 mg/L is a million litres, which hold ten million of 100 mL.
        np.testing.assert_allclose(table["load"], 1e7 * mass["load"], rtol=1e-6)


def test_values_above_the_range_are_called_so_and_raise_no_false_alarm():
    river = sme.datasets.simulate_river(6, 24)
    tp = river.samples["tp"]
    top = tp.quantile(0.6)
    results = sme.FluxModel(tp.astype(object).mask(tp > top, f">{top}"), river.flow).fit()
    text = " ".join(str(results.summary()).split())
    assert f"{(tp > top).sum()} values above the method's range" in text
    assert "Do not use" not in text


def test_a_unit_of_load_that_does_not_apply_is_named():
    with pytest.warns(DataWarning, match="units='t' applies to masses only"):
        assert load_factors([measure("ec"), measure("tp")], "t").tolist() == [1, 0.001]
    assert load_factors([measure("ec")], "kg").tolist() == [1]


def test_counts_under_a_new_name_keep_their_unit_or_warn():
    table = pd.DataFrame({"E. coli (MPN/100 mL)": 120.0, "TP": 0.1}, DAYS)
    samples = read_samples(table, constituents=["E. coli", "TP"])
    with pytest.warns(DataWarning, match="fib is taken to be in mg/L.*MPN/100 mL"):
        clean_samples(samples.set_axis(["fib", "TP"], axis=1))
    named = clean_samples(samples.set_axis(["fib (MPN/100 mL)", "TP"], axis=1))
    assert [each.load_unit("kg") for each in named.measures.values()] == ["MPN", "kg"]
    assert clean_samples(samples["TP"]).measures["TP"].is_mass
