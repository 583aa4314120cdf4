"""Wild samples, and the warnings on loads that should not be trusted."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ModelWarning

import sm_envmodels as sme

RIVER = sme.datasets.simulate_river(years=6, samples_per_year=12, rng=2)


def loads(samples, flow=RIVER.flow, period="year", draws=2):
    """The table by period, and the texts of the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        table = sme.FluxModel(samples, flow).fit().loads(period, draws=draws, details=True)
    return table.set_index("period"), [str(each.message) for each in caught]


@pytest.mark.slow
@settings(derandomize=True, deadline=None, max_examples=6, database=None)
@given(st.integers(0, 71), st.sampled_from([1e-6, 1e-3, 1e3, 1e9]), st.sampled_from(["tp", "tn"]))
def test_a_wild_sample_counts_for_no_more_than_a_missing_one(position, factor, name):
    samples = RIVER.samples[name].copy()
    day = samples.index[position]
    samples[day] *= factor
    table, (message,) = loads(samples)
    without, silence = loads(samples.drop(day))
    assert_allclose(table["load"].drop(day.year), without["load"].drop(day.year), rtol=3e-3)
    share = 86.4 * RIVER.flow[day] * samples[day] / table["load"][day.year]
    assert str(day.date()) in message and f"{share:.1%} of the load of year {day.year}" in message
    assert ("wild sample" in table["caution"][day.year]) == (share > 0.25) and not silence


@pytest.mark.parametrize(("years", "factor"), [([2003], 1e3), ([2003], 1e-3), ([2005, 2006], 1e3)])
def test_years_in_the_wrong_unit_are_named_and_spare_the_others(years, factor):
    samples = RIVER.samples["tp"]
    wrong = samples.index.year.isin(years)
    table, (message,) = loads(samples.mask(wrong, samples * factor))
    assert f"{wrong.sum()} wild samples" in message
    without = loads(samples[~wrong])[0]
    assert_allclose(table["load"].drop(years), without["load"].drop(years), rtol=3e-3)


def test_a_nutrient_that_runs_out_every_summer_has_no_wild_samples():
    samples = RIVER.samples["tn"].mask(RIVER.samples.index.month.isin([7, 8]), 0.01)
    assert not loads(samples)[1]


@pytest.mark.parametrize(("fall", "breaks"), [(40, None), (1000, ["2003-01-01"])])
def test_a_large_true_step_makes_no_sample_wild(fall, breaks):
    samples = RIVER.samples["tn"] / np.where(RIVER.samples.index.year >= 2003, fall, 1)
    results = sme.FluxModel(samples, RIVER.flow, breaks=breaks).fit()
    assert "wild" not in str(results.summary())
    first = results.daily().query("date < '2002'")["load"].sum()
    assert first == pytest.approx(RIVER.load["tn"]["2001"].sum(), rel=0.25)


def test_widely_scattered_counts_have_no_wild_samples():
    counts = RIVER.samples["tp"] * np.random.default_rng(0).lognormal(5, 2.2, len(RIVER.samples))
    assert "wild" not in " ".join(loads(counts.rename("E. coli (CFU/100 mL)"))[1])


def test_a_wild_sample_is_found_among_very_few():
    samples = RIVER.samples["tp"][::11] * [1, 1, 1000, 1, 1, 1, 1]
    assert f"on {samples.index[2].date()} (about" in " ".join(loads(samples)[1])


def test_a_slipped_decimal_point_in_a_steady_record_is_named_by_its_water_year():
    samples = RIVER.samples["tn"].copy()
    samples.iloc[34] *= 10
    (message,) = loads(samples, period="water_year")[1]
    assert str(samples.index[34].date()) in message and "water year 2004" in message


def test_a_limit_in_the_wrong_unit_is_wild_only_if_it_contradicts():
    samples = RIVER.samples["tp"].astype(object)
    samples.iloc[[10, 40]] = "<0.00005", "<50"
    table, (message,) = loads(samples)
    assert "a wild sample" in message and str(samples.index[10].date()) in message
    assert_allclose(table["load"], loads(samples.drop(samples.index[[10, 40]]))[0]["load"], 0.01)


def test_a_true_storm_peak_still_counts():
    samples = RIVER.samples["tp"].copy()
    day = RIVER.flow[samples.index].idxmax()
    usual = loads(samples)[0]["load"]
    samples[day] *= 4
    table, messages = loads(samples)
    assert not messages and (table["load"] / usual).drop(day.year).mean() > 1.05


@pytest.mark.slow
def test_a_surprising_sample_loses_weight_and_the_summary_says_so():
    samples = RIVER.samples["tn"].copy()
    samples.iloc[30] /= 10
    text = " ".join(str(sme.FluxModel(samples, RIVER.flow).fit().summary()).split())
    assert f"less weight in the fit, on {samples.index[30].date()}" in text
    assert_allclose(loads(samples)[0]["load"], loads(RIVER.samples["tn"])[0]["load"], rtol=0.03)


def test_wide_intervals_are_named_by_constituent_and_period():
    samples = RIVER.samples.assign(tp=RIVER.samples["tp"] ** 3)
    table, (floods, message) = loads(samples, draws=400)
    assert "tp has rare high peaks" in floods
    wide = table[table["upper"] > 4.25 * table["lower"]]
    assert set(wide["constituent"]) == {"tp"} and np.isfinite(table["cv"]).all()
    assert f"load of tp in {', '.join(map(str, wide.index))}: its 95% interval" in message
    assert (table["caution"] != "").sum() == len(wide) and table["cv"].max() < 2


def test_concentrations_far_above_the_samples_are_named():
    flow = RIVER.flow.copy()
    flow["2004-03-10":"2004-03-14"] = 30 * flow.max()
    samples = (0.01 * flow * RIVER.samples["tn"] ** 0.1).dropna().rename("sediment")
    samples = samples[samples.index.year != 2004]
    results = sme.FluxModel(samples, flow, "regression").fit()
    with pytest.warns(ModelWarning) as caught:
        table = results.loads(draws=50, details=True).set_index("period")
    assert any(
        "sediment in" in str(each.message) and "2004" in str(each.message) for each in caught
    )
    assert "far above any" in table["caution"][2004]


@pytest.mark.parametrize("seed", range(3))
def test_good_records_give_no_warning(seed):
    river = sme.datasets.simulate_river(years=5, samples_per_year=12, rng=seed)
    table, messages = loads(river.samples, river.flow, draws=200)
    assert not messages and (table["caution"] == "").all()
