"""What every model promises a statsmodels user."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from pandas.testing import assert_series_equal
from statsmodels.tools.sm_exceptions import ConvergenceWarning
from statsmodels.tsa.statespace.mlemodel import MLEModel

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
    assert results.aic == pytest.approx(-2 * results.llf + 2 * results.df_model)
    assert model.fit(results.params, disp=False).llf == pytest.approx(results.llf, abs=0.05)
    free = model.untransform_params(np.asarray(model.start_params))
    assert_allclose(model.transform_params(free), model.start_params, atol=1e-9)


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
    for prediction in (results.get_prediction(), results.get_forecast(3, **case.future)):
        table = prediction.summary_frame().dropna()
        assert len(table) and (table["mean_se"] > 0).all()
        assert_allclose(
            table["mean_ci_upper"], table["mean"] + 1.959964 * table["mean_se"], atol=1e-5
        )
        assert len(prediction.conf_int()) == len(prediction.predicted_mean)
    assert_allclose(results.predict(), results.fittedvalues)
    assert_allclose(results.forecast(3, **case.future), prediction.predicted_mean)
    assert results.mse == pytest.approx(np.nanmean(np.square(results.resid)))


def check_append_and_apply(case, results):
    longer, whole = results.append(*case.later), results.apply(*case.whole)
    assert longer.nobs_effective > results.nobs_effective
    assert longer.llf == pytest.approx(whole.llf)
    for carried in (longer, whole, pickle.loads(pickle.dumps(longer))):
        assert_series_equal(carried.params, results.params)
        assert_series_equal(carried.bse, results.bse)
    assert not results.append(*case.later, refit=True).params.equals(results.params)


def check_simulate(case, results):
    first, again, other = (results.simulate(20, rng=seed) for seed in (1, 1, 2))
    assert first.equals(again) and not first.equals(other)
    observed = case.model.endog
    assert np.nanmin(observed) - 1 < np.nanmean(first) < np.nanmax(observed) + 1


def check_fix_params(case, results):
    ((name, value),) = case.fixed.items()
    with case.model.fix_params(case.fixed):
        held = case.model.fit()
    assert held.params[name] == value and np.isnan(held.bse[name])
    assert held.df_model == results.df_model - 1 and f"{name} (fixed)" in str(held.summary())
    assert held.llf == pytest.approx(case.model.loglike(held.params))
    assert pickle.loads(pickle.dumps(held)).fixed_params == [name]


def check_diagnostics(case, results):
    assert len(results.plot_diagnostics().axes) == 4
    assert (results.test_normality("jarquebera")[:, 1] > 1e-4).all()
    assert 0.6 < np.nanstd(results.standardized_residuals) < 1.3


def check_refusals(case, results):
    for method in (results.extend, results.news, results.remove_data):
        with pytest.raises(NotImplementedError, match="Call "):
            method()
    with pytest.raises(sme.InputError, match="parameters"):
        case.model.smooth(results.params.to_numpy()[1:])
    if len(results.params) > 5:
        with pytest.warns(ConvergenceWarning):
            assert "did not converge" in str(case.model.fit(maxiter=1).summary())


CHECKS = {name[6:]: check for name, check in globals().items() if name.startswith("check_")}


@pytest.mark.parametrize("check", CHECKS)
@pytest.mark.parametrize("name", CASES)
def test_contract(fits, name, check):
    CHECKS[check](*fits[name])


def test_every_model_has_a_case(fits):
    public = (getattr(sme, name) for name in sme.__all__)
    models = {item for item in public if isinstance(item, type) and issubclass(item, MLEModel)}
    assert models == {type(case.model) for case, _ in fits.values()}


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
