import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import sm_envmodels as sme
from tests.mixed import dense
from tests.mixed.dense import build, small_panel
from tests.mixed.test_censoring import lowest

SOIL = {"time": "date", "site": "site", "layer": "depth"}


def text(results):
    return " ".join(str(results.summary()).split())


def gls(data, params, kept):
    """The coefficients from some rows. A left-out response still serves the row below."""
    names = dense.coefficients(params).index
    x, y = dense.regressors(data, names)[kept], data["y"].to_numpy()[kept]
    root = np.linalg.cholesky(dense.covariance(data, params)[np.ix_(kept, kept)])
    white = np.linalg.solve(root, np.column_stack([x, y]))
    return pd.Series(np.linalg.lstsq(white[:, :-1], white[:, -1], rcond=None)[0], names)


def test_row_deletions_match_dense_least_squares(panel, fitted):
    dfbeta = fitted.get_influence().dfbeta
    for row in (0, 5, 77):
        without = gls(panel, fitted.params, np.arange(len(panel)) != row)
        assert_allclose(dfbeta.iloc[row], (fitted.params - without)[dfbeta.columns], atol=1e-7)


def test_without_random_effects_influence_is_that_of_least_squares():
    data = small_panel(1, layers=1)
    theirs = smf.ols("y ~ C(site) + x", data).fit()
    fixed = {"sigma2.effect.1": 0, "sigma2.obs.1": theirs.scale}
    ours = build(data, spec="basic", seasonal=False).fit_constrained(fixed).get_influence()
    theirs = theirs.get_influence()
    assert_allclose(ours.hat_matrix_diag, theirs.hat_matrix_diag)
    assert_allclose(ours.resid_studentized, theirs.resid_studentized)
    assert_allclose(ours.cooks_distance, theirs.cooks_distance)
    assert_allclose(ours.dfbeta["x.1"], theirs.dfbeta[:, -1])


def test_the_jackknife_matches_dense_algebra(panel, fitted):
    results, params = fitted.model.smooth(fitted.params, cov_type="jackknife"), fitted.params
    ours = results.get_influence().without_site
    assert not ours.columns.str.contains("site|Intercept").any() and ours.shape == (5, 11)
    refits = [gls(panel, params, (panel["site"] != site).to_numpy()) for site in ours.index]
    refits = pd.DataFrame(refits)[ours.columns]
    assert_allclose(ours, refits, atol=1e-6)
    names = dense.coefficients(params).index
    x, whole = dense.regressors(panel, names), dense.covariance(panel, params)
    weighted = np.linalg.solve(whole, x).T
    linear = pd.DataFrame(np.linalg.solve(weighted @ x, weighted), names).loc[ours.columns]
    effects = dense.covariance(panel, params.mask(params.index.str.startswith("sigma2.obs"), 0))
    expected = 4 * refits.cov(ddof=0) + linear @ effects @ linear.T
    assert_allclose(results.cov_params().loc[ours.columns, ours.columns], expected, atol=1e-8)
    assert np.linalg.eigvalsh(results.cov_params())[0] > 0


@pytest.mark.slow
def test_the_jackknife_uses_students_t_wherever_it_goes(panel):
    old, new = panel[panel["t"] <= 25], panel[panel["t"] > 25]
    results = build(old, spec="basic").fit(cov_type="jackknife")
    expected = results.params["x.1"] + stats.t.ppf([0.025, 0.975], 4) * results.bse["x.1"]
    assert_allclose(results.conf_int().loc["x.1"], expected)
    with pytest.raises(sme.InputError, match="without method"):
        results.conf_int(method="profile")
    assert results.pvalues["x.1"] == pytest.approx(2 * stats.t.sf(results.tvalues["x.1"], 4))
    assert results.t_test("x.1 = 0").pvalue == pytest.approx(results.pvalues["x.1"])
    longer = results.append(new)
    for other in (pickle.loads(pickle.dumps(results)), longer, pickle.loads(pickle.dumps(longer))):
        assert_frame_equal(other.conf_int(), results.conf_int())
        assert "4 degrees of freedom" in text(other)
    assert results.append(new, refit=True).cov_type == "jackknife"
    with pytest.raises(sme.InputError, match="other rows"):
        longer.get_influence()


def test_only_what_no_site_is_needed_for_is_jackknifed(panel):
    data = panel.assign(z=panel["z"] * (panel["site"] == "s1"))
    results = build(data[data["depth"] == 1], "y ~ x + z", spec="basic")
    results = results.fit(cov_type="jackknife")
    names = results.get_influence().without_site.columns.tolist()
    assert names == ["Intercept.1", "x.1", "sin.1", "cos.1"]
    with pytest.raises(sme.InputError, match="depth 1 has 2 sites"):
        build(panel.query("site < 's2' and depth == 1"), spec="basic").fit(cov_type="jackknife")


@pytest.mark.slow
def test_with_nondetects_the_jackknife_is_near_its_refits():
    data = lowest(small_panel(7, layers=2, sites=6, steps=40), 0.3)
    results = build(data, spec="basic").fit()
    ours, held = results.get_influence().without_site, results.params.iloc[-4:].to_dict()
    for site in ("s0", "s3"):
        refit = build(data[data["site"] != site], spec="basic").fit_constrained(held)
        assert ((ours.loc[site] - refit.params) / results.bse).abs().max() < 0.1


def test_a_wild_covariate_is_named(panel):
    row = panel.index[panel["depth"] == 3][0]
    data = panel.assign(x=panel["x"].mask(panel.index == row, 30.0))
    with pytest.warns(sme.DataWarning, match=f"without row {row} .*x.3 goes from") as caught:
        results = build(data, spec="basic").fit()
    assert len(caught) == 1 and f"row {row} " in text(pickle.loads(pickle.dumps(results)))
    influence = results.get_influence()
    first = influence.summary_frame().iloc[0]
    assert first["row"] == row
    assert influence.plot_influence().texts[0].xy == (first["hat_diag"], first["standard_resid"])


def test_sites_that_drift_or_disagree_are_sent_to_the_jackknife():
    drifting = sme.datasets.simulate_soil(10, 100, active=["al"], site_memory=0.7).data
    formula = "np.log(doc) ~ C(site) + al"
    differing = small_panel(3, layers=1, sites=10, steps=60)
    differing["y"] += differing["x"] * differing["site"].str[1:].astype(int) / 10
    for model, sign in [
        (
            sme.RecursiveMixedModel(formula, drifting, **SOIL, period=26, layers=[1, 2]),
            "correlated",
        ),
        (build(differing), "disagree on x.1"),
    ]:
        with pytest.warns(sme.DataWarning, match=f"{sign}.*cov_type='jackknife'"):
            results = model.fit(model.start_params)
        assert "cov_type='jackknife'" in text(results)
        robust = model.fit(results.params, cov_type="jackknife")
    assert robust.bse["x.1"] > 3 * results.bse["x.1"]


def test_nearly_collinear_terms_are_fitted_but_not_checked(panel):
    data = panel[panel["depth"] == 1].assign(year=lambda d: 2000 + d["t"] / 5)
    model = build(data, "y ~ C(site) + x + year + I(year ** 2) + I(year ** 3)", spec="basic")
    with pytest.warns(sme.DataWarning, match="No row was checked.*Centre"):
        results = model.fit()
    centred = build(data.assign(year=data["year"] - 2003), model.formula, spec="basic").fit()
    assert results.llf == pytest.approx(centred.llf, abs=1e-4)


def test_the_row_that_decides_a_real_slope(shared):
    data = pd.read_csv(shared / "data/other/hubbard_brook_panel.csv")
    data = data.query("depth == 1 and doc > 0").dropna(subset=["al", "ca", "so4"])

    def fit(rows):
        formula = "np.log(doc) ~ C(site) + al + ca + so4"
        return sme.RecursiveMixedModel(formula, rows, **SOIL).fit(cov_type="jackknife")

    with pytest.warns(sme.DataWarning, match="influential"):
        results, without = fit(data), fit(data.drop(data["ca"].idxmax()))
    assert "2017-09-01, site 12" in text(results)
    moved = results.params["ca.1"] - without.params["ca.1"]
    assert results.get_influence().dfbeta["ca.1"].min() == pytest.approx(moved, rel=0.02)
    assert abs(moved) < 1.5 * results.bse["ca.1"]
