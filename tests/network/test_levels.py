import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from statsmodels.tools.sm_exceptions import SpecificationWarning

import sm_envmodels as sme
from sm_envmodels.network.levels import levels_pvalue
from sm_envmodels.network.system import System
from tests.network.test_model import dense

OFFSETS = np.array([-0.6, 0.1, 0.5])


@pytest.fixture(scope="module")
def levelled(simulate):
    wide, hydro = simulate(108)
    return (
        sme.ClusterLSS(wide.iloc[:96] + OFFSETS, hydro, site_levels=True).fit(),
        wide + OFFSETS,
        hydro,
    )


@pytest.mark.slow
def test_it_is_the_papers_model_on_centred_data(levelled):
    results, wide, hydro = levelled
    levels, past = results.model.levels, hydro.iloc[:96]
    unusual = hydro - past.groupby(past.index.month).mean().loc[hydro.index.month].to_numpy()
    paper = sme.ClusterLSS(wide.iloc[:96] - levels, unusual).smooth(results.params)
    assert results.llf == pytest.approx(paper.llf) and results.df_model == paper.df_model + 2
    np.testing.assert_allclose(results.bse.iloc[:2], paper.bse.iloc[:2] * (96 / 75) ** 0.5, 0.02)
    np.testing.assert_allclose(results.fittedvalues, paper.fittedvalues + levels)
    np.testing.assert_allclose(results.predict(90, 100), paper.predict(90, 100) + levels)
    np.testing.assert_allclose(results.simulate(rng=0), paper.simulate(rng=0) + levels)
    np.testing.assert_allclose(results.accuracy(), paper.accuracy())


def test_the_levels_are_site_effects_given_the_month(simulate):
    wide, hydro = simulate(60)
    wide = wide.add(np.arange(60) / 5, axis=0)
    wide.iloc[:30, 0] = np.nan
    long = wide.stack().dropna()
    dummies = (pd.get_dummies(long.index.get_level_values(n), dtype=float) for n in (0, 1))
    effects = np.linalg.lstsq(np.hstack(list(dummies)), long, rcond=None)[0][-3:]
    levels = sme.ClusterLSS(wide, hydro, site_levels=True).levels
    np.testing.assert_allclose(levels, effects - effects.mean(), atol=0.03)


def test_neither_areas_nor_offsets_change_the_rain_effect(levelled):
    results, wide, hydro = levelled
    moved = sme.ClusterLSS(wide.iloc[:96] + [3, -1, -2], hydro + [5, 0, -2], site_levels=True)
    assert moved.loglike(results.params) == pytest.approx(results.llf, abs=0.01)


@pytest.mark.slow
def test_site_offsets_are_not_taken_for_an_effect_of_rain(simulate, truth):
    scores = []
    for seed in range(12):
        wide, hydro = simulate(96, seed, params=np.r_[0, truth[1:]])
        results = sme.ClusterLSS(wide + OFFSETS, hydro, site_levels=True).fit(truth)
        scores.append(results.zvalues["mu.hydro"])
    assert (np.abs(scores) > 1.96).sum() <= 2 and abs(np.mean(scores)) < 1


def test_a_true_effect_is_found_though_rain_has_a_season(simulate, truth):
    wide, hydro = simulate(600, params=np.r_[0, truth[1:6], 0.001, truth[7:]])
    hydro = hydro.add(np.sin(2 * np.pi * hydro.index.month.to_numpy() / 12), axis=0)
    results = sme.ClusterLSS(wide + 0.5 * hydro, hydro, site_levels=True).fit(truth)
    assert abs(results.params["mu.hydro"] - 0.5) < 3 * results.bse["mu.hydro"] < 0.2


def test_append_keeps_the_levels_and_a_refit_estimates_them_again(levelled):
    results, wide, hydro = levelled
    longer = pickle.loads(pickle.dumps(results.append(wide.iloc[96:100, ::-1])))
    pd.testing.assert_series_equal(longer.model.levels, results.model.levels)
    np.testing.assert_allclose(longer.fittedvalues.iloc[:97], results.predict(0, 96))
    again = longer.append(wide.iloc[100:], refit=True, fit_kwargs={"start_params": results.params})
    fresh = sme.ClusterLSS(wide, hydro, site_levels=True)
    assert again.llf == pytest.approx(fresh.loglike(again.params))


def test_the_test_for_levels_is_dense_least_squares(simulate, truth, season):
    wide, hydro = simulate(30)
    wide, months = wide + 0.3 * OFFSETS, wide.index.month.to_numpy()
    seen, cov = wide.notna().to_numpy().ravel(), dense(truth, hydro, season)[1]
    long = hydro.where(wide.notna()).stack().dropna()
    usual = long.groupby(long.index.get_level_values(0).month).transform("mean")
    rest = np.column_stack(
        [np.repeat(season[months - 1], 3), np.ones(90), np.tile(np.eye(3), 30)[1:].T]
    )
    exog = np.column_stack([long, usual, rest[seen]])
    fit = sm.GLS(wide.to_numpy().ravel()[seen], exog, cov[np.ix_(seen, seen)]).fit()
    statistic = fit.params[4:] @ np.linalg.solve(fit.normalized_cov_params[4:, 4:], fit.params[4:])
    panel = sme.ClusterLSS(wide, hydro, seasonal=season)._record.panel
    found = levels_pvalue(panel, System.from_params(truth), months)
    assert found == pytest.approx(stats.chi2.sf(statistic, 2), rel=1e-5)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.EstimationWarning")
@pytest.mark.parametrize("method", ["fit", "fit_moments"])
@pytest.mark.parametrize("sites", ["abc", "ac"])
def test_data_that_need_levels_are_told_so(simulate, truth, method, sites):
    wide, hydro = simulate(144, params=np.r_[0, truth[1:6], 0.005, truth[7:]])
    with warnings.catch_warnings():
        warnings.simplefilter("error", SpecificationWarning)
        getattr(sme.ClusterLSS(wide[list(sites)], hydro), method)()
    model = sme.ClusterLSS((wide + 2 * OFFSETS)[list(sites)], hydro)
    with pytest.warns(SpecificationWarning, match="site_levels=True"):
        results = getattr(model, method)()
    assert "site_levels=True" in results._notes()[0]


def test_bad_options_are_named(simulate):
    wide, hydro = simulate(36)
    with pytest.raises(sme.InputError, match="True or False"):
        sme.ClusterLSS(wide, hydro, site_levels="yes")
    with pytest.raises(sme.InputError, match="hydro factor is always zero"):
        sme.ClusterLSS(
            wide, hydro.groupby(hydro.index.month).transform("mean"), site_levels=True
        ).fit()
