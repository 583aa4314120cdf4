import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats
from statsmodels.tools.numdiff import approx_fprime

import sm_envmodels as sme
from tests.mixed import dense
from tests.mixed.dense import build, small_panel


def censored(data, below, limit, sign="<"):
    text = sign + pd.Series(limit, data.index).map(repr)
    return data.assign(y=data["y"].astype(object).mask(below, text))


def lowest(data, share):
    limit = data.groupby(["depth", "site"])["y"].transform("quantile", share)
    return censored(data, data["y"] < limit, limit)


@pytest.fixture(scope="module")
def case():
    data = small_panel(7, layers=2, steps=40)
    return data, build(lowest(data, 0.3)).fit()


def reduced_form(data, params):
    """The mean and covariance of the responses, from y = μ + A y + e."""
    t, site, depth = (data[key].to_numpy(object) for key in ("t", "site", "depth"))
    below = (t[:, None] == t) & (site[:, None] == site) & (depth[:, None] == depth + 1)
    alpha = np.array([params.get(f"alpha.{layer}", 0) for layer in depth])
    inverse = np.linalg.inv(np.eye(len(data)) - alpha[:, None] * below)
    mean = -inverse @ dense.residuals(data.assign(y=0.0), params)
    return mean, inverse @ dense.covariance(data, params) @ inverse.T


def given_the_rest(data, params, hidden):
    mean, cov = reduced_form(data, params)
    seen, y = ~hidden, data["y"].to_numpy()
    weights = np.linalg.solve(cov[np.ix_(seen, seen)], cov[np.ix_(seen, hidden)]).T
    return (
        stats.multivariate_normal.logpdf(y[seen], mean[seen], cov[np.ix_(seen, seen)]),
        mean[hidden] + weights @ (y - mean)[seen],
        cov[np.ix_(hidden, hidden)] - weights @ cov[np.ix_(seen, hidden)],
    )


@pytest.mark.slow
@settings(max_examples=8)
@given(seed=st.integers(0, 1000), layers=st.integers(1, 3), sign=st.sampled_from("<>"))
def test_one_nondetect_is_exact(seed, layers, sign):
    data, rng = small_panel(seed, layers, steps=12, seen=0.95), np.random.default_rng(seed)
    hidden, limit = np.arange(len(data)) == 0, float(data["y"].iloc[0] + rng.normal())
    model = build(censored(data, hidden, limit, sign))
    params = pd.Series(rng.uniform(0.05, 0.9, len(model.param_names)), model.param_names)
    rest, mean, cov = given_the_rest(data, params, hidden)
    value = stats.norm(mean[0], cov[0, 0] ** 0.5)
    expected = rest + (value.logcdf(limit) if sign == "<" else value.logsf(limit))
    assert model.loglike(params) == pytest.approx(expected, abs=1e-6)
    results = model.smooth(params)
    assert results.llf == pytest.approx(expected, abs=1e-6)
    edge = (limit - value.mean()) / value.std()
    bounds = (-np.inf, edge) if sign == "<" else (edge, np.inf)
    filled = stats.truncnorm.mean(*bounds, value.mean(), value.std())
    assert (results.resid + results.fittedvalues).iloc[0] == pytest.approx(filled, abs=1e-5)


APPROXIMATE = pytest.mark.xfail(
    strict=True, reason="Expectation propagation is 0.037 low where non-detects share an effect."
)


@pytest.mark.slow
@pytest.mark.parametrize("tolerance", [0.05, pytest.param(0.03, marks=APPROXIMATE)])
def test_a_whole_step_of_nondetects_is_near_the_normal_integral(case, tolerance):
    data, results = case
    hidden, limits = (data["t"] == 9).to_numpy(), data["y"] + 0.3
    rest, mean, cov = given_the_rest(data, results.params, hidden)
    mass = stats.multivariate_normal(mean, cov, seed=0).logcdf(limits[hidden])
    assert hidden.sum() >= 6
    ours = build(censored(data, hidden, limits)).loglike(results.params)
    assert ours == pytest.approx(rest + mass, abs=tolerance)


def test_without_random_effects_it_is_tobit_regression():
    data = small_panel(1, layers=1)
    below, limit = data["y"] < 0.2, 0.2
    model = build(censored(data, below, limit), "y ~ x", spec="basic", seasonal=False)
    ours = model.fit_constrained({"sigma2.effect.1": 0})

    def loss(p):
        row = stats.norm(p[0] + p[1] * data["x"], np.exp(p[2] / 2))
        return -np.where(below, row.logcdf(limit), row.logpdf(data["y"])).sum()

    best = optimize.minimize(loss, np.zeros(3))
    assert ours.llf == pytest.approx(-best.fun, abs=1e-5)
    assert_allclose(ours.params.iloc[[0, 1, 3]], [*best.x[:2], np.exp(best.x[2])], rtol=1e-3)


@pytest.mark.slow
def test_score_and_standard_errors_match_differences(case):
    model, params = case[1].model, case[1].params.to_numpy()
    away = params * 0.9 + 0.01
    numeric = approx_fprime(away, model.loglike, centered=True)
    assert_allclose(model.score(away), numeric, rtol=1e-3, atol=1e-2)
    known = case[1].bse.notna().to_numpy()
    with model.fix_params(case[1].params[~known].to_dict()):
        expected = np.sqrt(np.diag(np.linalg.inv(-model.hessian(params) * model.nobs)))
        assert np.abs(model.score(params) * expected).max() < 0.02
    assert_allclose(case[1].bse[known], expected, rtol=0.01)


@pytest.mark.slow
def test_censoring_keeps_the_slope_that_dropping_flattens():
    data = small_panel(2, layers=1, sites=12, steps=60)
    data["y"] -= data.groupby("site")["y"].transform("mean")
    limit = float(data["y"].quantile(0.5))
    whole, kept, dropped = (
        build(rows, spec="basic").fit()
        for rows in (data, censored(data, data["y"] < limit, limit), data[data["y"] >= limit])
    )
    assert abs(kept.params["x.1"] - whole.params["x.1"]) < 2 * kept.bse["x.1"]
    assert dropped.params["x.1"] < whole.params["x.1"] - 4 * dropped.bse["x.1"]
    assert kept.params["sigma2.obs.1"] == pytest.approx(whole.params["sigma2.obs.1"], rel=0.15)
    assert 0.8 < np.nanstd(kept.standardized_residuals) < 1.2


def test_the_formula_carries_the_limit(case):
    data, results = case
    limit = data.groupby(["depth", "site"])["y"].transform("quantile", 0.3)
    for formula, sign, to_raw in [("np.log(y)", "<", np.exp), ("I(-y)", ">", np.negative)]:
        raw = censored(data.assign(y=to_raw(data["y"])), data["y"] < limit, to_raw(limit), sign)
        model = build(raw.iloc[::-1], f"{formula} ~ C(site) + x")
        assert model.loglike(results.params) == pytest.approx(results.llf, abs=1e-6)


def test_zeros_can_be_nondetects(case):
    data = case[0].assign(y=np.exp(case[0]["y"]))
    low = data["y"] < data.groupby(["depth", "site"])["y"].transform("quantile", 0.1)
    zeros, formula = data.assign(y=data["y"].mask(low, 0)), "np.log(y) ~ C(site) + x"
    with pytest.warns(sme.DataWarning, match=f"{low.sum()} values of zero or less: treated as <"):
        model = build(zeros, formula, nonpositive="censor")
    written = build(censored(data, low, float(data["y"][~low].min())), formula)
    assert model.loglike(case[1].params) == pytest.approx(written.loglike(case[1].params))
    with pytest.warns(sme.DataWarning) as caught:
        build(zeros, formula, nonpositive="drop")
    assert "nonpositive='censor'" in str(caught[-1].message)


def test_a_limit_written_as_a_number_is_noticed(panel):
    with pytest.warns(sme.DataWarning, match="share the lowest response"):
        build(panel.assign(y=panel["y"].clip(panel["y"].quantile(0.1))))
    assert not build(panel.assign(y=panel["y"].round(1)))._notes


def test_a_site_without_a_measured_value_is_left_out(case):
    data = case[0]
    own = (data["site"] == "s0") & (data["depth"] == 2)
    with pytest.warns(sme.DataWarning, match=f"{own.sum()} of a site whose values"):
        results = build(censored(data, own, 9.0), spec="basic").fit()
    assert results.llf == pytest.approx(build(data[~own], spec="basic").fit().llf)
    assert "site s0 at depth 2" in " ".join(str(results.summary()).split())


def test_refusals(case):
    data, results = case
    with pytest.raises(sme.InputError, match="Call fit"):
        results.model.fit_em()
    with pytest.raises(sme.InputError, match="among the measured values, z is always zero"):
        build(censored(data.assign(z=1.0 * (data["y"] < 0)), data["y"] < 0, 0.0), "y ~ z")
    with pytest.raises(sme.InputError, match="0 values within the limits"):
        build(censored(data, data["depth"] == 2, data["y"] + 1), "y ~ x")
    both = censored(data, data["t"] == 1, 1.0)
    with pytest.raises(sme.InputError, match="put no bound"):
        build(both.assign(z=both["y"]), "I(y + 2 * z) ~ x")


def test_results_carry_on_with_nondetects(case):
    data, results = case
    rows, again = lowest(data, 0.3), pickle.loads(pickle.dumps(results))
    assert str(again.summary()) == str(results.summary())
    early = results.apply(rows[rows["t"] <= 30])
    assert early.append(rows[rows["t"] > 30]).llf == pytest.approx(results.llf)
    late, filled = rows[rows["t"] > 30], early.validate(rows[rows["t"] > 30]).table["observed"]
    hidden = late["y"].map(type).eq(str).to_numpy()
    assert (filled[hidden] < late["y"][hidden].str[1:].astype(float).to_numpy()).all()
    assert_allclose(filled[~hidden], late["y"][~hidden].astype(float))
    unknown = early.get_forecast(exog=late.assign(y=late["y"].mask(hidden)))
    assert_allclose(early.get_forecast(exog=late).summary_frame(), unknown.summary_frame())


@pytest.mark.slow
def test_selection_takes_nondetects():
    model = build(lowest(small_panel(5, layers=1, steps=40), 0.3), spec="basic")
    selection = model.select_covariates(["x", "z"])
    assert selection.best() == ["x"]
    assert selection.table["bic"].min() == pytest.approx(model.fit().bic, abs=2e-3)
