import numpy as np
import pandas as pd
import pytest

import sm_envmodels as sme

BASIN = sme.datasets.simulate_basin(10)
AREAS = {name: outline.area for name, outline in BASIN.basins.items()}


def test_ward_matches_r(shared):
    wide = pd.read_csv(shared / "data" / "other" / "alafia_do_monthly.csv", index_col=0)
    tree = sme.ward_clusters(wide, n_clusters=2)
    heights = [0.502561, 0.695861, 0.796017, 1.049551, 1.130591, 1.628026, 1.826260, 4.117462]
    np.testing.assert_allclose(tree.linkage[:, 2], heights, rtol=1e-5)
    assert tree.cophenetic == pytest.approx(0.9241895, rel=1e-5)
    assert list(tree.labels.index[tree.labels == 1]) == ["s74", "s153"]


def test_ward_finds_the_true_clusters_from_shared_months():
    tree = sme.ward_clusters(BASIN.wide)
    assert tree.labels.tolist() == BASIN.clusters.tolist()
    gap = (BASIN.wide["mill"] - BASIN.wide["ford"]).abs().mean()
    assert tree.dissimilarity.at["mill", "ford"] == pytest.approx(gap)
    assert {tick.get_text() for tick in tree.plot().get_xticklabels()} == set(BASIN.wide)


def test_ties_still_give_the_number_of_clusters_asked_for():
    assert sme.ward_clusters(pd.DataFrame(np.eye(4)), 3).labels.nunique() == 3


def test_sites_with_no_common_month_are_named():
    wide = BASIN.wide.copy()
    wide.loc[:"2005", "ford"] = wide.loc["2006":, "town"] = np.nan
    with pytest.raises(sme.InputError, match="no month in common.*ford and town"):
        sme.ward_clusters(wide)
    wide.loc["2005-12-01", ["ford", "town"]] = 8
    with pytest.warns(sme.DataWarning, match="fewer than 6 common months: ford and town"):
        sme.ward_clusters(wide)


def test_the_factor_by_hand():
    areal = pd.Series([100, 50, 10, 80], pd.period_range("2020-01", periods=4, freq="M"), name="a")
    factor = sme.hydro_factor(areal, {"a": 200}, weight=0.7, extend=True)["a"]
    np.testing.assert_allclose(factor, np.log([np.nan, np.nan, 13, 4.4, 11.8]))
    assert factor.index[-1] == pd.Timestamp("2020-05-01")


def test_a_skipped_month_is_not_taken_for_the_previous_one():
    factor = sme.hydro_factor(BASIN.areal.drop(pd.Timestamp("2003-04-01")), AREAS)
    assert list(factor.index[factor["mill"].isna()][2:].strftime("%Y-%m")) == ["2003-05", "2003-06"]


def test_two_dry_months_give_a_finite_factor():
    areal = BASIN.areal.copy()
    areal.loc["2002-07":"2002-08"] = 0
    with pytest.warns(sme.DataWarning, match="1 dry month: 2002-09"):
        factor = sme.hydro_factor(areal, AREAS)
    assert factor.at["2002-09-01", "mill"] == pytest.approx(np.log(0.064))


@pytest.mark.parametrize("sign", [1, -1])
def test_the_weight_of_greatest_correlation(sign):
    wide = 9 + sign * sme.hydro_factor(BASIN.areal, AREAS, 0.35)
    assert sme.hydro_factor(BASIN.areal, AREAS, "correlation", wide=wide).attrs["weight"] == 0.35


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"weight": 1.2}, "from 0 to 1"),
        ({"weight": "correlation"}, "pass wide="),
        ({"areas": {"mill": 3}}, "no area for source"),
        ({"areas": AREAS | {"mill": 0}}, "area of mill"),
    ],
)
def test_bad_factor_input_is_named(change, message):
    with pytest.raises(sme.InputError, match=message):
        sme.hydro_factor(**{"areal": BASIN.areal, "areas": AREAS} | change)
