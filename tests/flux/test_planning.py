import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import sm_envmodels as sme
from sm_envmodels.flux.answers.planning import sample_days
from sm_envmodels.flux.record.periods import Periods


@given(st.integers(1, 52), st.integers(0, 12), st.sampled_from([None, [3, 4, 5, 6, 7]]))
def test_a_plan_takes_its_samples_each_year(river, routine, storm, months):
    flow, periods = river.flow, Periods(river.flow.index, "year", months=months)
    luck = np.random.default_rng(routine).permutation(len(flow))
    regular, both = (sample_days(flow, periods, routine, count, luck) for count in (0, storm))
    pool, extra = (
        flow[flow.index.month.isin(periods.months)],
        flow.iloc[np.setdiff1d(both, regular)],
    )
    assert len(regular) == 4 * routine and flow.index[both].isin(pool.index).all()
    assert (extra > pool.quantile(0.8)).all() and (extra.index.year.value_counts() <= storm).all()
    assert len(extra) == 4 * storm or months or routine > 30


def test_the_error_of_independent_days_is_that_of_a_sample_mean():
    """With nearly steady flow, a year's error is that of 3 years' mean, and of its own days'."""
    days, rng = pd.date_range("2001-01-01", "2003-12-31"), np.random.default_rng(0)
    flow = pd.Series(rng.lognormal(2, 0.1, len(days)), days)
    samples = pd.Series(rng.lognormal(0, 0.1, len(days)), days, name="tp")[::20]
    table = (
        sme.FluxModel(samples, flow, "regression")
        .smooth([0.01])
        .plan_sampling([26, 365], 0, draws=600)
    )
    unsampled = 365 - 26
    variance = 0.01 * (unsampled**2 / (3 * 26) + unsampled) / 365**2
    expected = 100 * np.sqrt(variance) * np.array([np.sqrt(2 / np.pi), 1.645])
    assert_allclose(
        table.loc[0, ["error_percent", "error_percent_90"]].astype(float), expected, rtol=0.1
    )
    assert table["error_percent"][1] < 1e-4


@pytest.mark.slow
def test_the_cheapest_plan_follows_the_price_of_storms(river):
    results = sme.FluxModel(river.samples, river.flow).fit()
    options = {"routine": [6, 52], "storm": [0, 12], "draws": 64}
    errors = results.plan_sampling(**options).set_index(["constituent", "routine", "storm"])
    errors = errors["error_percent"]["tp"]
    assert errors[6, 0] > 1.3 * max(errors[6, 12], errors[52, 0]) and errors.idxmin() == (52, 12)
    options["precision"] = max(errors[6, 12], errors[52, 0])
    for price, plan in ((1, [6, 12]), (5, [52, 0])):
        table = results.plan_sampling(storm_cost=price, **options)
        assert table.query("cheapest")[["routine", "storm"]].iloc[0].tolist() == plan
        assert table.query("cheapest_for_all")[["routine", "storm"]].iloc[1].tolist() == plan
    with pytest.warns(sme.DataWarning, match="No plan reaches an error of 0.1% for tp"):
        ax = results.plot_sampling_plan("tp", **options | {"precision": 0.1})
    assert_allclose(ax.lines[0].get_ydata(), errors[:, 0])
    for bad in ({"routine": 0}, {"storm": [-1]}, {"routine": []}, {"routine": 1, "storm": 0}):
        with pytest.raises(sme.InputError, match=next(iter(bad))):
            results.plan_sampling(**bad, draws=4)
