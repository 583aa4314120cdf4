"""Loads that LOADEST's own rules let pass, although they are far from the truth."""

import numpy as np
import pytest

import sm_envmodels as sme

RIVER = sme.datasets.simulate_river(years=12, samples_per_year=52)
FLOW = RIVER.flow


def humped(days):
    """The samples follow a parabola in time, which the river does not go on with."""
    noise = np.random.default_rng(0).lognormal(0, 0.1, len(days))
    return (0 * FLOW[days] + noise) * np.exp(-6 * ((days - days.mean()).days / 365) ** 2)


def test_a_trend_that_collapses_beside_a_short_record_is_marked():
    samples = humped(RIVER.samples["2005-12":"2007-01"].index)
    with pytest.warns(sme.DataWarning, match="far beyond its samples|far below any"):
        table = sme.LOADEST(samples, FLOW["2005":"2007"], 9).fit().loads(details=True)
    assert (table["caution"] != "").tolist() == [True, False, True]


def test_a_mean_has_no_load_if_one_of_its_years_has_none():
    samples = humped(RIVER.samples["2005-12":"2007-01"].index[::4])
    with pytest.warns(sme.DataWarning):
        results = sme.LOADEST(samples, FLOW, 9).fit()
        years, mean = results.loads(), results.loads("mean_year")
    assert years["load"].hasnans and mean["load"].hasnans and mean["reason"][0]


@pytest.mark.parametrize("factor", [1e3, 1e-4])
def test_a_slipped_decimal_point_is_named(factor):
    samples = RIVER.samples["tn"].copy()
    samples.iloc[100] *= factor
    with pytest.warns(sme.DataWarning) as caught:
        table = sme.LOADEST(samples, FLOW, 1).fit().loads(details=True)
    said = {warning.message.args[0].code: warning.message.args[0] for warning in caught}
    assert said["outlier"].periods == (samples.index[100],)
    assert table["caution"].str.contains("mistake").all()
