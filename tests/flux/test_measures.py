"""Counts, ranges and values above a method's range."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sm_envmodels as sme

BACTERIA = "E. coli (CFU/100 mL)"


@pytest.mark.slow
def test_a_count_is_never_a_mass(river):
    samples = pd.DataFrame({"tp": river.samples["tp"], BACTERIA: river.samples["tp"]})
    results = sme.FluxModel(samples, river.flow).fit()
    # A day's count is 10,000 for each m³, where its mass is a millionth of a tonne.
    for table in (
        results.loads(units="t", draws=2),
        results.daily("t"),
        results.flow_normalized(units="t", draws=2),
    ):
        by_unit = table.groupby("units")["load"].sum()
        assert by_unit["CFU"] == pytest.approx(1e10 * by_unit["t"], rel=1e-5)
    assert results.load_draws(draws=20)[BACTERIA].min(axis=None) > 1e10
    trend = results.trend(2001, 2004, draws=2)
    assert trend["units"].tolist() == ["kg/year", "mg/L", "CFU/year", "CFU/100 mL"]
    assert_allclose(trend["before"][2:], trend["before"][:2] * [1e7, 1], rtol=1e-5)
    plots = results.plot_loads, results.plot_trend, results.plot_fit, results.plot_rating
    assert all("CFU" in plot(BACTERIA).get_ylabel() for plot in plots)
    assert "log mg/L" not in str(results.summary())


def test_ranges_alone_give_the_loads_of_their_middles(river):
    values = river.samples["tn"]
    ranges = values.map(lambda value: f"{0.97 * value} to {1.03 * value}")
    exact, results = (sme.FluxModel(each, river.flow).fit() for each in (values, ranges))
    assert_allclose(results.loads(draws=2)["load"], exact.loads(draws=2)["load"], rtol=0.01)
    assert "96 ranges entered the fit as censored" in str(results.summary())
    assert "Ranges" in results.plot_rating().get_legend_handles_labels()[1]


def test_values_above_the_range_are_called_that(river):
    values, top = river.samples["tp"], 0.2
    results = sme.FluxModel(values.astype(object).mask(values > top, f">{top}"), river.flow).fit()
    text, ax = " ".join(str(results.summary()).split()), results.plot_fit()
    assert f"{(values > top).sum()} values above the method's range" in text
    assert "Do not use" not in text and "over-range" in text
    (above,) = (line for line in ax.lines if line.get_label() == "Above range")
    assert np.allclose(above.get_ydata(), top) and len(above.get_ydata()) == (values > top).sum()


def test_appended_flow_is_converted_by_its_own_name(river):
    early = sme.FluxModel(river.samples[:"2003"], river.flow[:"2003"], "regression").fit()
    cubic_feet = pd.DataFrame({"flow_cfs": river.flow["2004":] / 0.3048**3})
    with pytest.warns(sme.DataWarning, match="ft³/s"):
        later = early.append(flow=cubic_feet)
    assert_allclose(later.daily()["flow"][: len(river.flow)], river.flow)
