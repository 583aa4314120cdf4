import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import sm_envmodels as sme
from tests.mixed.dense import build, small_panel

SOIL = {"time": "date", "site": "site", "layer": "depth"}


@pytest.mark.slow
def test_each_subset_is_its_own_fit_on_the_shared_rows():
    data = small_panel(5, layers=2, steps=40)
    data.loc[data["t"] == 5, "z"] = np.nan
    with pytest.warns(sme.DataWarning, match="more rows, for lack of z"):
        selection = build(data).select_covariates(["x", "z"], holdout=31)
    assert selection.best() == ["x"] and len(selection.table) == 4
    for row in selection.table.itertuples():
        model = build(data.dropna(), " + ".join(["y ~ C(site)", *row.covariates]))
        results = model.fit()
        assert row.bic == pytest.approx(results.bic, abs=2e-3)
        assert row.mspe == pytest.approx(model.validate(31).mspe, rel=1e-3)
        if row.covariates == ("x",):
            shown = selection.best_by_size.loc[(1, row.Index, 2)]
            assert shown["x"] == pytest.approx(results.params["x.2"], abs=1e-3)
            assert np.isnan(shown["z"])


@pytest.mark.slow
def test_the_true_covariates_are_selected():
    formula, data = "np.log(doc) ~ C(site) + so4 + ca + fe", sme.datasets.simulate_soil().data
    model = sme.RecursiveMixedModel.from_formula(formula, data, **SOIL, period=26)
    selection = model.select_covariates(["k", "al", "mg", "cl"])
    assert selection.best() == ["k", "al"]
    assert set(selection.best("mspe")) >= {"k", "al"}
    assert "Best by BIC: k, al" in repr(selection)


@pytest.mark.slow
def test_the_result_does_not_depend_on_the_workers():
    model = build(small_panel(6, layers=1), spec="basic")
    terms = ["x", "z", "I(x ** 2)", "x:z", "np.abs(z)"]
    alone = model.select_covariates(terms, n_jobs=1)
    together = model.select_covariates(terms, n_jobs=2)
    assert_frame_equal(alone.table, together.table)


def test_a_site_that_appears_late_is_counted(panel):
    data = panel[(panel["site"] != "s0") | (panel["t"] > 25)]
    late = (data["site"] == "s0").sum()
    with pytest.warns(sme.DataWarning, match=f"{late} of a site that the fit did not see"):
        validation = build(data, spec="basic").validate(26)
    assert validation.summary()["rows"].sum() == (data["t"] > 25).sum() - late


@pytest.mark.parametrize(
    "candidates, options, message",
    [
        ([f"v{i}" for i in range(30)], {}, "1073741824 subsets"),
        (["x", "z"], {"max_subsets": 3}, "4 subsets"),
        ([], {}, "must be a list"),
        (["x", "x"], {}, "twice"),
        (["x + z"], {}, "one term"),
        (["absent"], {}, "absent"),
        (["x", "x:C(site)"], {}, "interaction"),
        (["x"], {"holdout": 99}, "no rows on one side"),
    ],
)
def test_refusals(fitted, candidates, options, message):
    with pytest.raises(sme.InputError, match=message):
        fitted.model.select_covariates(candidates, **options)


@pytest.mark.slow
def test_the_real_panel(shared):
    data = pd.read_csv(shared / "data/other/hubbard_brook_panel.csv")
    formula = "np.log(doc) ~ C(site) + al + ca + so4 + k"
    with pytest.raises(sme.InputError, match=r"40 rows.*row 146 \(2011-05-01, site 1, depth 1\)"):
        sme.RecursiveMixedModel.from_formula(formula, data, **SOIL)
    with pytest.warns(sme.DataWarning, match="Left out 4005 rows"):
        model = sme.RecursiveMixedModel.from_formula(
            formula, data, **SOIL, layers=[1, 2], nonpositive="drop"
        )
    with pytest.warns(sme.DataWarning, match="influential|jackknife"):
        validation = model.validate("2013-01-01")
    assert len(validation.table) + validation.results.nobs_effective == 3739
    assert validation.summary()["coverage"].between(0.9, 0.98).all()


@pytest.mark.slow
def test_a_row_that_dominates_the_prediction_error_is_named(panel):
    wild = panel.index[panel["t"] == 28][0]
    model = build(panel.assign(x=panel["x"].mask(panel.index == wild, 500.0)), spec="basic")
    for outcome in (model.validate(20), model.select_covariates(["x"], holdout=20)):
        assert f"error comes from row {wild} " in repr(outcome)
    assert not build(panel, spec="basic").validate(20).notes
