import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.numdiff import approx_fprime
from statsmodels.tools.sm_exceptions import ModelWarning

import sm_envmodels as sme
from sm_envmodels.flux.specs.effects import Effects
from tests.flux import dense


@pytest.fixture(scope="module")
def adaptive(river):
    return sme.FluxModel(river.samples, river.flow).fit()


def censor(column, limits):
    return column.astype(object).mask(
        column < limits, "<" + pd.Series(limits, column.index).astype(str)
    )


def test_it_is_the_default_and_beats_regression_on_the_truth(adaptive, river):
    regression = sme.FluxModel(river.samples, river.flow, "regression").fit()
    truth = river.load.resample("MS").sum().to_numpy().T.ravel()
    ours, theirs = (fit.loads("month", draws=400) for fit in (adaptive, regression))
    assert adaptive.model.spec == "adaptive"
    assert np.abs(ours["load"] / truth - 1).mean() < 0.7 * np.abs(theirs["load"] / truth - 1).mean()
    assert ((ours["lower"] < truth) & (truth < ours["upper"])).mean() > 0.88
    assert ours["load"].sum() == pytest.approx(adaptive.loads("water_year", draws=2)["load"].sum())


@pytest.mark.parametrize("edition", [2, 3])
def test_likelihood_matches_dense_algebra_and_statsmodels(river, edition):
    results = sme.FluxModel(river.samples["tp"], river.flow, _edition=edition).fit()
    part = results._fit.parts[0]
    solution, seen = part.solution, part.design[part.observed]
    samples = river.samples["tp"].to_numpy() / np.exp(seen.log_factor)
    flow, typical = river.flow[river.samples.index], part.spec.scale.centre
    weights = np.sqrt(flow + 0.05 * river.flow.median())
    assert typical == pytest.approx(np.average(np.log(samples), weights=weights))
    root = np.cbrt(samples / np.exp(typical))
    values = typical + 3 * (root - 0.01 / root - 1) + seen.sensitivity * seen.log_factor
    jacobian = np.log(root + 0.01 / root).sum()
    system, doubt = solution.system, part.observations.doubt
    expected = dense.condition(seen, system, np.arange(len(seen)), values, doubt)[0]
    assert results.llf == pytest.approx(expected + jacobian, abs=1e-7)
    precision = system.prior_precision
    prior = np.log(precision[precision > 0]).sum() - precision @ solution.coefficients**2
    integrated = jacobian + prior / 2 + np.linalg.slogdet(solution.coefficient_root)[1]
    assert results.filter_results.llf + integrated == pytest.approx(results.llf, abs=1e-7)


def test_score_matches_finite_differences(river):
    model = sme.FluxModel(river.samples["tp"], river.flow)
    params = model.start_params * 1.3 + 0.02
    assert_allclose(
        model.score(params), approx_fprime(params, model.loglike, centered=True), atol=1e-4
    )


def test_units_of_flow_and_concentration_do_not_matter(adaptive, river):
    other = sme.FluxModel(river.samples * 1000, river.flow * 35.3).fit().loads(draws=100)
    columns = ["load", "lower", "upper"]
    assert_allclose(other[columns] / 35_300, adaptive.loads(draws=100)[columns], rtol=1e-3)


@pytest.mark.parametrize("count", [5, 8, 12])
def test_few_samples_give_nearly_a_rating_curve(river, count):
    flow = river.flow
    days = flow.sort_values().index[np.linspace(20, len(flow) - 5, count).astype(int)]
    samples = 0.1 * flow[days] ** 0.5 * np.exp(np.random.default_rng(0).normal(0, 0.05, count))
    with pytest.warns((sme.DataWarning, ModelWarning), match="never sampled|spans more than"):
        table = sme.FluxModel(samples.rename("tp"), flow).fit().loads(draws=200)
    truth = (8.64 * flow**1.5).resample("YS").sum().to_numpy()
    assert_allclose(table["load"], truth, rtol=0.15)
    assert ((table["lower"] < truth) & (truth < table["upper"])).all()


def test_parameter_uncertainty_widens_the_draws(river):
    model = sme.FluxModel(river.samples["tp"][::6], river.flow)
    free = model.fit()
    known = model.fit_constrained(free.params.to_dict())
    spread = [np.log(fit.load_draws(draws=2000)).std().mean() for fit in (free, known)]
    assert_allclose(free.loads(draws=2)["load"], known.loads(draws=2)["load"])
    assert spread[0] > 1.05 * spread[1]


def test_an_intermittent_river(river):
    flow = (river.flow - river.flow.quantile(0.55)).clip(lower=0)
    table = sme.FluxModel(river.samples["tp"][flow > 0], flow).fit().loads()
    truth = (86.4 * flow * river.concentration["tp"]).resample("YS").sum().to_numpy()
    assert (np.abs(table["load"] - truth) < 3 * table["se"]).all() and (table["cv"] < 0.3).all()


@pytest.mark.slow
@pytest.mark.parametrize("spec", ["adaptive", "helske", "regression"])
def test_non_detects_at_two_limits_bring_no_bias(river, spec):
    source, changes = sme.FluxModel(river.samples["tn"], river.flow, spec).fit(), []
    for seed in range(5):
        full = np.exp(source.simulate(rng=seed))
        limits = np.where(full.index.year < 2003, full.quantile(0.5), full.quantile(0.3))
        results = source.apply(censor(full, limits), refit=True)
        measured = source.apply(full, refit=True)
        changes.append(results.daily()["load"].sum() / measured.daily()["load"].sum() - 1)
    assert abs(np.mean(changes)) < 0.02
    assert results.nobs_effective == len(full)
    days = results.daily().query("censored")
    assert (days["concentration_upper"] <= limits[full < limits]).all()
    assert 0.75 < results.loo_residuals()["standardized"].std() < 1.25


def test_censored_regression_is_tobit(river):
    """At a known variance, the coefficients' posterior mean is near the Tobit estimate."""
    from scipy import optimize, stats

    full, flow = river.samples["tp"], river.flow[river.samples.index]
    limit = full.quantile(0.4)
    results = sme.FluxModel(censor(full, limit), river.flow, "regression").fit()
    terms = np.column_stack([np.ones(len(flow)), np.log1p(flow), 1 / np.log(2 + flow)])
    noise = stats.norm(scale=results.params.iloc[0] ** 0.5)

    def loss(beta):
        error = np.log(full.clip(lower=limit)) - terms @ beta
        return -np.where(full < limit, noise.logcdf(error), noise.logpdf(error)).sum()

    table = results.coefficients()
    tobit = optimize.minimize(loss, np.zeros(3)).x
    assert (np.abs(table["coef"] - tobit) < 0.15 * table["std err"]).all()


def test_leave_one_out_prediction_ignores_its_own_sample(river):
    samples = river.samples["tp"]
    results = sme.FluxModel(samples, river.flow, "helske").fit()
    row = results.loo_residuals().iloc[40]
    without = results.apply(samples.drop(row["date"])).daily().set_index("date")
    assert row["predicted"] == pytest.approx(without.loc[row["date"], "concentration"])
    table = results.loo_residuals()
    loads = table[["predicted", "observed"]].mul(table["flow"], axis=0).sum()
    assert results.load_bias()["tp"] == pytest.approx(100 * (loads.iloc[0] / loads.iloc[1] - 1))


def test_effects_follow_the_simulated_ones():
    river = sme.datasets.simulate_river(years=10, samples_per_year=40, trend=-0.05)
    results = sme.FluxModel(river.samples["tp"], river.flow).fit()
    effects = Effects(results._fit.record, results._fit.parts[0])
    flows, mean, se = effects.flow()["Effect of flow"]
    truth = 0.7 * np.log((1 + flows / river.flow.median()) / 2)
    assert (np.abs(mean - truth) < 3 * se)[:80].all() and se[:80].max() < 0.15
    winter = np.cos(2 * np.pi * (np.arange(365) / 365.25 - 0.1))
    assert_allclose(effects.season()["Low flow"].mean, -0.2 * winter, atol=0.12)
    assert effects.trend()["Low flow"].mean[-1] == pytest.approx(-0.5, abs=0.15)
    assert_allclose(results.plot_effects()[0].lines[0].get_ydata(), np.exp(mean))


def test_loadest_application_7_has_little_load_bias(shared):
    folder = shared / "data/rivers/formats"
    samples = sme.read_samples(folder / "loadest_app7_calib.inp")
    results = sme.FluxModel(samples, sme.read_flow(folder / "loadest_app7_est.inp")).fit()
    assert abs(results.load_bias().iloc[0]) < 25


def test_standard_errors_match_a_numerical_hessian(river):
    model = sme.FluxModel(river.samples["tp"], river.flow)
    results, width = model.fit(), model._components[0].spec.prior_width
    free = model.untransform_params(results.params.to_numpy())
    hessian = approx_fprime(free, model.score, kwargs={"transformed": False}, centered=True)
    values, vectors = np.linalg.eigh(-hessian * np.outer(width, width))
    expected = width * np.sqrt(vectors**2 @ (1 / (1 + values.clip(0))))
    assert_allclose(results.bse[:-3] / results.params[:-3], expected[:-3], rtol=0.01)
    assert_allclose(results.bse[-3:], expected[-3:], rtol=0.01)
