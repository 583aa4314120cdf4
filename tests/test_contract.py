"""What every model promises a statsmodels user."""

import inspect
import pickle
import re
import subprocess
import sys
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from pandas.testing import assert_series_equal
from scipy import stats
from statsmodels.stats.stattools import jarque_bera
from statsmodels.tools.sm_exceptions import ConvergenceWarning
from statsmodels.tsa.statespace.mlemodel import MLEModel, MLEResults

import sm_envmodels as sme
from tests.cases import CASES


@pytest.fixture(scope="module")
def fits():
    cases = {name: make() for name, make in CASES.items()}
    return {name: (case, case.model.fit()) for name, case in cases.items()}


def check_fit(case, results):
    model = case.model
    assert isinstance(model, MLEModel) and results.mle_retvals["converged"]
    assert model.loglike(results.params) == pytest.approx(results.llf)
    assert model.smooth(results.params[::-1]).llf == pytest.approx(results.llf)
    assert model.loglikeobs(results.params).sum() == pytest.approx(results.llf)
    assert results.llf > model.loglike(model.start_params) - 1e-8
    assert model.fit(results.params, disp=False).llf == pytest.approx(results.llf, abs=0.05)
    free = model.untransform_params(np.asarray(model.start_params))
    assert_allclose(model.transform_params(free), model.start_params, atol=1e-9)


def few_free(results, count):
    """The best determined parameters, and all the others at their estimates."""
    names = (results.params / results.bse).abs().dropna().nlargest(count).index
    return list(names), results.params.drop(names).to_dict()


def check_optimizers(case, results):
    free, held = few_free(results, 2)
    start = results.params.mask(results.params.index.isin(free), results.params * 0.9)
    with case.model.fix_params(held):
        for method in ("lbfgs", "bfgs", "powell", "nm"):
            found = case.model.fit(start, method=method, return_params=True)
            assert ((found - results.params).abs() < 0.1 * results.bse)[free].all(), method


def check_score_and_curvature(case, results):
    """The derivatives and the standard errors agree with differences of the likelihood itself."""
    model, (free, held) = case.model, few_free(results, 2)
    point, steps = results.params[free].to_numpy() * 0.99, np.diag(results.bse[free]) / 100
    with model.fix_params(held):
        up, here, down = (
            np.array([model.loglike(point + side * step) for step in steps]) for side in (1, 0, -1)
        )
        assert_allclose(steps @ model.score(point), (up - down) / 2, rtol=0.01, atol=1e-6)
        bend = np.diag(steps @ model.hessian(point) @ steps) * model.nobs
        assert_allclose(bend, up - 2 * here + down, rtol=0.02)


def check_profile(case, results):
    (name, _), held = few_free(results, 2)
    model = case.model
    with model.fix_params(held):
        small = model.fit(results.params)
    bounds = small.conf_int(0.1, [name], method="profile").loc[name]
    assert bounds[0] < small.params[name] < bounds[1]
    assert small.conf_int(cols=list(held)[:1], method="profile").isna().all(axis=None)

    def height(params):
        prior = model._log_prior(model.untransform_params(params.to_numpy()))[0]
        return model.loglike(params) + prior

    for value in bounds:
        with model.fix_params(held | {name: value}):
            refitted = model.fit(results.params).params
        fall = height(small.params) - height(refitted)
        assert 2 * fall == pytest.approx(stats.chi2.isf(0.1, 1), abs=0.03)
    with pytest.raises(sme.InputError, match="refit=True"):
        results.append(*case.later).conf_int(method="profile")


def check_inference(case, results):
    names, bounds, known = case.model.param_names, results.conf_int(), results.bse.notna()
    for labelled in (results.params, results.bse, results.pvalues, bounds, results.cov_params()):
        assert list(labelled.index) == names
    assert known.any() and (results.bse[known] > 0).all()
    assert results.params[known].between(bounds[0][known], bounds[1][known]).all()
    narrow = results.conf_int(alpha=0.5)
    assert ((narrow[1] - narrow[0])[known] < (bounds[1] - bounds[0])[known]).all()
    contrast = np.eye(len(names))[known.argmax()]
    assert np.ravel(results.t_test(contrast).sd) == pytest.approx(results.bse[known].iloc[0])


def check_summary(case, results):
    summary = results.summary()
    text = str(summary)
    assert text.split()[:2] == [type(case.model).__name__, "results"]
    for words in (
        "Log likelihood:",
        f"{results.llf:.3f}",
        "Converged:",
        "std err",
        "Residual diagnostics",
    ):
        assert words in text
    assert "nan" not in text.split() and "tabular" in summary.as_latex()


def check_predictions(case, results):
    fitted = results.get_prediction(dynamic=False, information_set="predicted", signal_only=False)
    assert_allclose(fitted.predicted_mean, results.fittedvalues)
    assert_allclose(results.predict(), results.fittedvalues)
    errors = np.abs(np.asarray(results.resid))
    bounds = np.hsplit(np.asarray(fitted.conf_int(alpha=0.2)), 2)
    inside = errors < np.reshape(bounds[1] - bounds[0], errors.shape) / 2
    assert 0.7 < inside[np.isfinite(errors)].mean() < 0.93
    forecast = results.get_forecast(3, **case.future)
    future = next(iter(case.future.values()), None)
    assert_allclose(results.forecast(3, exog=future), forecast.predicted_mean)
    longer = results.append(*case.later)
    if forecast.row_labels.equals(longer.fittedvalues.index[results.nobs :][:3]):
        # A forecast is the dynamic prediction of the same steps, once they are in the record.
        dynamic = longer.get_prediction(results.nobs, results.nobs + 2, dynamic=True)
        assert_allclose(dynamic.summary_frame(), forecast.summary_frame(), atol=0.005)
    else:
        assert isinstance(case.model, sme.FluxModel | sme.RecursiveMixedModel)


def check_append_and_apply(case, results):
    longer, whole = results.append(*case.later), results.apply(*case.whole)
    assert longer.nobs_effective > results.nobs_effective
    assert longer.llf == pytest.approx(whole.llf)
    by_name = dict(zip(("endog", "exog"), case.whole, strict=False))
    if "exog" in inspect.signature(type(case.model)).parameters:
        by_name = {"endog": case.whole[0], "flow": case.whole[1]}
    assert results.apply(**by_name).llf == pytest.approx(whole.llf)
    for carried in (longer, whole, pickle.loads(pickle.dumps(longer))):
        assert_series_equal(carried.params, results.params)
        assert_series_equal(carried.bse, results.bse)
    assert not results.append(*case.later, refit=True).params.equals(results.params)


def check_simulate(case, results):
    first, again, other = (results.simulate(20, rng=seed) for seed in (1, 1, 2))
    assert first.equals(again) and not first.equals(other)
    several = results.simulate(anchor="start", repetitions=40, rng=0)
    # New records are on the scale of the one that was fitted. Random walks may spread them wider.
    observed = pd.DataFrame(results.fittedvalues + results.resid)
    values = several.to_numpy().reshape(len(several), observed.shape[1], 40)
    assert (np.abs(np.nanmean(values, (0, 2)) - observed.mean()) < observed.std()).all()
    assert (np.nanstd(values, (0, 2)) / observed.std()).between(0.7, 3).all()
    paths = results.simulate(3, anchor="end", repetitions=200, rng=0, **case.future)
    forecast, values = results.get_forecast(3, **case.future), paths.to_numpy().reshape(-1, 200)
    spread = np.ravel(forecast.se_mean)
    assert (np.abs(values.mean(axis=1) - np.ravel(forecast.predicted_mean)) < spread / 4).all()
    assert_allclose(values.std(axis=1), spread, rtol=0.2)


def check_fix_params(case, results):
    ((name, value),) = case.fixed.items()
    with case.model.fix_params(case.fixed):
        held = case.model.fit()
    assert held.params[name] == value and np.isnan(held.bse[name])
    assert held.df_model == results.df_model - 1 and f"{name} (fixed)" in str(held.summary())
    assert held.llf == pytest.approx(case.model.loglike(held.params))
    assert pickle.loads(pickle.dumps(held)).fixed_params == [name]


def check_diagnostics(case, results):
    residuals = results.standardized_residuals.iloc[:, 0].dropna()
    series, _, quantiles, _ = results.plot_diagnostics().axes
    assert_allclose(series.lines[0].get_ydata(), residuals)
    assert_allclose(quantiles.lines[0].get_ydata(), np.sort(residuals))
    assert_allclose(results.test_normality("jarquebera")[0], jarque_bera(residuals))
    assert (results.test_normality()[:, 1] > 1e-4).all() and 0.6 < residuals.std() < 1.3


def check_plots_draw_on_the_axes_given(case, results):
    names = [n for n in dir(results) if n.startswith("plot_") and n != "plot_diagnostics"]
    assert all("ax" in inspect.signature(getattr(results, n)).parameters for n in names)
    for plot in (getattr(results, name) for name in names[-1:]):
        own = np.ravel(plot())
        given = plt.subplots(len(own), squeeze=False)[1][:, 0]
        assert list(np.ravel(plot(ax=given if len(own) > 1 else given[0]))) == list(given)
        for first, second in zip(own, given, strict=True):
            assert second.has_data() and second.dataLim.bounds == first.dataLim.bounds


def near_the_default(name):
    """Another estimate of the same covariance, for the best determined parameters."""

    def check(results):
        free = few_free(results, 3)[0]
        ratios = np.sqrt(np.diag(getattr(results, name).loc[free, free])) / results.bse[free]
        assert ratios.between(0.6, 1.6).all()

    return check


def criterion(name, penalty):
    def check(results):
        count = np.isfinite(np.asarray(results.resid)).sum()
        assert getattr(results, name) == pytest.approx(
            penalty(results.df_model, count) - 2 * results.llf
        )

    return check


def lutkepohl(results):
    if isinstance(results.model, sme.TransferModel):
        shocks, found = results.params["sigma2"], results.info_criteria("aic", "lutkepohl")
    else:
        shocks = np.linalg.det(results.filter_results.state_cov[:, :, 0])
        with warnings.catch_warnings(record=True, action="always") as caught:
            found = results.info_criteria("aic", "lutkepohl")
        assert "ignores the noise" in str(caught[0].message)
    with np.errstate(divide="ignore"):
        assert_allclose(found, np.log(shocks) + 2 * results.df_model / len(errors(results)))


def one_contrast(results):
    name = few_free(results, 1)[0][0]
    value = results.params[name] + 2 * results.bse[name]
    return 1.0 * (results.params.index == name)[None], [value]


def decomposes(results):
    total = sum(part.sum(axis=1) for part in results.get_smoothed_decomposition())
    assert_allclose(total.unstack(0)[results.model.state_names], results.states.smoothed, atol=1e-6)


def responds(results):
    filtered, found = results.filter_results, np.asarray(results.impulse_responses(2))
    state = filtered.selection[:, 0, 0]
    for step, response in enumerate(found.reshape(len(found), -1)):
        design = filtered.design[:, :, min(step + 1, filtered.design.shape[2] - 1)]
        assert_allclose(response, design @ state, atol=1e-12)
        state = filtered.transition[:, :, 0] @ state


def errors(results):
    values = np.asarray(results.resid)
    return values[np.isfinite(values)]


def skips_missing(results):
    assert (np.isnan(results.standardized_forecasts_error) == np.isnan(results.model.endog.T)).all()


#: A check for each name of `MLEResults` that none above covers.
INHERITED = {
    **{name: near_the_default(name) for name in dir(MLEResults) if name.startswith("cov_params_")},
    "aic": criterion("aic", lambda k, n: 2 * k),
    "aicc": criterion("aicc", lambda k, n: 2 * k * n / (n - k - 1)),
    "bic": criterion("bic", lambda k, n: k * np.log(n)),
    "hqic": criterion("hqic", lambda k, n: 2 * k * np.log(np.log(n))),
    "info_criteria": lutkepohl,
    "f_test": lambda r: assert_allclose(r.f_test(one_contrast(r)).fvalue, 4),
    "wald_test": lambda r: assert_allclose(r.wald_test(one_contrast(r), scalar=True).statistic, 4),
    "wald_test_terms": lambda r: r.wald_test_terms(),
    "t_test_pairwise": lambda r: r.t_test_pairwise("term"),
    "tvalues": lambda r: assert_allclose(r.tvalues * r.bse, r.params.where(r.bse.notna())),
    "zvalues": lambda r: assert_allclose(r.zvalues * r.bse, r.params.where(r.bse.notna())),
    "pvalues": lambda r: assert_allclose(r.pvalues, stats.chi2.sf(r.zvalues**2, 1), atol=1e-12),
    "llf_obs": lambda r: assert_allclose(r.llf_obs.sum(), r.model.loglike(r.params)),
    "loglikelihood_burn": lambda r: assert_allclose(r.loglikelihood_burn, 0),
    "mae": lambda r: assert_allclose(r.mae, np.abs(errors(r)).mean()),
    "mse": lambda r: assert_allclose(r.mse, np.mean(errors(r) ** 2)),
    "sse": lambda r: assert_allclose(r.sse, errors(r) @ errors(r)),
    "states": lambda r: assert_allclose(r.states.smoothed[-1:], r.states.filtered[-1:], atol=1e-8),
    "get_smoothed_decomposition": decomposes,
    "impulse_responses": responds,
    "standardized_forecasts_error": skips_missing,
    "test_heteroskedasticity": lambda r: np.testing.assert_array_less(
        1e-4, r.test_heteroskedasticity("breakvar")[:, 1]
    ),
    "test_serial_correlation": lambda r: np.testing.assert_array_less(
        1e-4, r.test_serial_correlation("ljungbox")[:, 1]
    ),
}
COVERED_ABOVE = """append apply bse conf_int cov_params extend fittedvalues forecast get_forecast
    get_prediction llf load news plot_diagnostics predict remove_data resid save simulate summary
    t_test test_normality"""
_UNSPLIT = "cov_params_oim cov_params_opg cov_params_robust cov_params_robust_approx "
_UNSPLIT += "cov_params_robust_oim get_smoothed_decomposition impulse_responses"
#: What each model refuses, beside wald_test_terms and t_test_pairwise. All else must be right.
REFUSED = {
    "adaptive": f"{_UNSPLIT} info_criteria",
    "helske": f"{_UNSPLIT} info_criteria",
    "transfer": "",
    "network": "get_smoothed_decomposition impulse_responses",
    "mixed": _UNSPLIT,
    "seasonal": "",
    "discount": "info_criteria impulse_responses",
}
#: These compute nothing.
PLUMBING = "initialize normalized_cov_params use_t"


def check_refusals(case, results):
    for method in (results.extend, results.news, results.remove_data):
        with pytest.raises(NotImplementedError, match="Call "):
            method()
    for name in ("information", "predict"):
        with pytest.raises(NotImplementedError, match="Call "):
            getattr(case.model, name)(results.params)
    with pytest.raises(sme.InputError, match="method must be one of"):
        case.model.fit(method="newton")
    with pytest.raises(sme.InputError, match="parameters"):
        case.model.smooth(results.params.to_numpy()[1:])
    if len(results.params) > 5:
        with pytest.warns(ConvergenceWarning):
            assert "did not converge" in str(case.model.fit(maxiter=1).summary())


CHECKS = {name[6:]: check for name, check in globals().items() if name.startswith("check_")}


@pytest.mark.slow
@pytest.mark.parametrize("check", CHECKS)
@pytest.mark.parametrize("name", CASES)
def test_contract(fits, name, check):
    CHECKS[check](*fits[name])


@pytest.mark.slow
@pytest.mark.parametrize("inherited", INHERITED)
@pytest.mark.parametrize("name", CASES)
def test_an_inherited_name_is_right_or_says_what_to_call(fits, name, inherited):
    if inherited in ("wald_test_terms", "t_test_pairwise", *REFUSED[name].split()):
        with pytest.raises(NotImplementedError, match=r"[Cc]all \w"):
            INHERITED[inherited](fits[name][1])
    else:
        INHERITED[inherited](fits[name][1])


def test_every_inherited_name_is_checked():
    public = {name for name in dir(MLEResults) if not name.startswith("_")}
    assert not public - {*INHERITED, *COVERED_ABOVE.split(), *PLUMBING.split()}


def test_every_hook_that_a_family_overrides_is_in_the_manual(fits):
    manual = (Path(__file__).parents[1] / "docs/architecture.md").read_text(encoding="utf-8")
    overridden = set()
    for case, results in fits.values():
        for kind in (type(case.model), type(results._results)):
            base, own = set(), set()
            for parent in kind.__mro__:
                package = parent.__module__.split(".")
                if package[0] == "sm_envmodels":
                    (base if package[1] == "base" else own).update(vars(parent))
            overridden |= {name for name in base & own if re.match("_[a-z]", name)}
    assert "_loglike" in overridden and not {n for n in overridden if f"`{n}`" not in manual}


def test_every_model_has_a_case(fits):
    public = (getattr(sme, name) for name in sme.__all__)
    models = {item for item in public if isinstance(item, type) and issubclass(item, MLEModel)}
    assert models == {type(case.model) for case, _ in fits.values()}


@pytest.mark.slow
def test_results_survive_save_and_load_in_a_new_process(fits, tmp_path):
    for name, (_, results) in fits.items():
        results.save(tmp_path / f"{name}.pickle")
    code = (
        "import pathlib, statsmodels.api as sm\n"
        "for path in pathlib.Path().glob('*.pickle'):\n"
        "    results = sm.load(path)\n"
        "    path.with_suffix('.txt').write_text(str(results.summary()), encoding='utf-8')\n"
        "    results.simulate(5, rng=0).to_pickle(path.with_suffix('.drawn'))\n"
    )
    subprocess.run(
        [sys.executable, "-W", "error::UserWarning", "-c", code], cwd=tmp_path, check=True
    )
    for name, (_, results) in fits.items():
        assert (tmp_path / f"{name}.txt").read_text(encoding="utf-8") == str(results.summary())
        assert_allclose(pd.read_pickle(tmp_path / f"{name}.drawn"), results.simulate(5, rng=0))
        assert sm.load(tmp_path / f"{name}.pickle").llf == pytest.approx(results.llf)
