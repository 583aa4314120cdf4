"""What the posteriors give, and their file."""

import io
import json
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy.linalg import solve_toeplitz
from scipy.signal import lfilter
from statsmodels.tools.sm_exceptions import ConvergenceWarning, SpecificationWarning

import sm_envmodels as sme
from sm_envmodels.dlm.summaries import complaints, convergence_table, prewhitened_correlations

CELLS = ["small", "large"]


def covered(bands, truth):
    lower, upper = (bands.xs(side, axis=1, level=1) for side in ("lower_95", "upper_95"))
    return ((lower < truth[lower.columns]) & (truth[lower.columns] < upper)).mean().mean()


def test_bands_cover_the_simulated_truth(estuary, nitrogen, regression):
    assert covered(nitrogen.bands("signal"), estuary.signal) > 0.88
    assert covered(regression.bands("signal"), estuary.signal) > 0.85
    means = regression.diagnostics().loc[["mean slope.din.small", "mean slope.din.large"]]
    assert (np.abs(means["mean"] - [0, -0.5]) < 3 * means["sd"]).all()
    assert means["upper"].iloc[1] < 0


def test_components_add_up_and_imputation_keeps_the_data(nitrogen, logs):
    assert_allclose(
        nitrogen.draws("level") + nitrogen.draws("season"), nitrogen.draws(), atol=1e-12
    )
    assert nitrogen.draws("season")["no3"].iloc[:208].mean().abs().max() < 0.5
    imputed, seen = nitrogen.draws("imputed")["no3"], logs["no3"].notna()
    assert imputed[seen].eq(logs["no3"][seen], axis=0).all().all()
    empty = logs[["nh4", "no3"]].isna().all(axis=1)
    noise = (imputed - nitrogen.draws()["no3"])[empty].to_numpy()
    assert_allclose(noise.var(), nitrogen.diagnostics().loc["V[no3]", "mean"], rtol=0.08)
    assert_allclose(nitrogen.bands("imputed")["no3", "lower_80"], imputed.quantile(0.1, axis=1))


def test_compare_periods_counts_draws(nitrogen):
    table = nitrogen.compare_periods(before=("2003", "2003"), after=("2005-07", 2006))
    level = nitrogen.draws("level")["no3"]
    before, after = level.loc["2003"].mean(), level.loc["2005-07":].mean()
    assert list(table) == ["before", "after", "prob_lower"]
    assert_allclose(table.loc["no3"], [before.mean(), after.mean(), (after < before).mean()])
    for span in (("1990", "1991"), ("2006", "2004"), "soon", ("2003", "2004", "2005")):
        with pytest.raises(sme.InputError, match="before"):
            nitrogen.compare_periods(span, "2006")


@pytest.mark.slow
def test_with_known_covariances_forecasts_are_the_filters(logs):
    big = 1e7
    priors = {"obs_df": big, "obs_scale": 0.2 * big, "state_df": big, "state_scale": 0.01 * big}
    model = sme.SeasonalDLM(logs["nh4"].iloc[:70], 52.14, 1, priors=priors)
    posterior = model.sample(1000, 5, 1, rng=0)
    for signal_only in (True, False):
        ours = posterior.forecast(20, signal_only=signal_only, rng=0)["nh4"]
        exact = model.smooth([0.01, 0.01, 0.2]).get_forecast(20, signal_only=signal_only)
        exact = exact.summary_frame(alpha=0.2)
        assert ours.index.equals(exact.index)
        misses = ours[["lower_80", "upper_80"]].to_numpy() - exact.iloc[:, 2:]
        assert misses.div(exact["mean_se"], axis=0).abs().max().max() < 0.2


@pytest.mark.slow
def test_draws_do_not_depend_on_n_jobs_or_thinning(logs, din):
    stage1 = sme.SeasonalDLM(logs["nh4"], harmonics=0)
    serial = stage1.sample(210, 3, rng=1, n_jobs=1).draws()
    assert_frame_equal(stage1.sample(210, 3, rng=1, n_jobs=2).draws(), serial)
    thinned = stage1.sample(70, 3, thin=3, rng=1, n_jobs=1).draws()
    assert_allclose(thinned, serial.iloc[:, 2::3])
    assert not np.allclose(serial.iloc[:, 0], serial.iloc[:, 210])
    stage2 = sme.DiscountRegression(logs[CELLS], din)
    grids = [stage2.compare_discounts([0.9, 1], 9, rng=1, n_jobs=n).rmsfe for n in (1, 2)]
    assert_frame_equal(*grids)


def test_each_draw_takes_its_own_predictor_draw(logs):
    x = logs["no3"].interpolate().bfill()
    y = x + 0.05 * np.random.default_rng(0).standard_normal(len(x))
    draws = pd.concat([x, -x, x / 2, x], axis=1, ignore_index=True)
    posterior = sme.DiscountRegression(y, {"x": draws}, 1, priors={"initial_variance": 1e4})
    slopes = posterior.sample(2, rng=0).draws("slope").iloc[0]
    assert_allclose(slopes, [1, -1, 2, 1], atol=0.05)


def test_the_grid_prefers_a_low_discount_only_for_a_drifting_slope():
    random = np.random.default_rng(0)
    x, noise = pd.Series(random.standard_normal(200)), 0.3 * random.standard_normal(200)
    draws = {"x": pd.DataFrame(x.to_numpy()[:, None] + 0.05 * random.standard_normal((200, 20)))}
    for slope, best in ((np.sin(np.arange(200) / 15), 0.8), (1, 1.0)):
        model = sme.DiscountRegression(slope * x + noise, draws, harmonics=0)
        grid = model.compare_discounts([0.8, 1, (0.5, 1)], 20, rng=0, n_jobs=1)
        assert grid.best == best
        assert grid.probabilities.iloc[0, 1] == (best == 1)
        assert "(0.5, 1.0)" in grid.summary().as_text()
    assert len(grid.plot().get_xticks()) == 3
    fixed = sme.DiscountRegression(x + noise, x, 0.9, harmonics=0)
    assert_allclose(fixed.sample(2).rmsfe, np.sqrt(np.mean(fixed.fit().resid ** 2)))


def test_prewhitening_finds_the_lag_and_matches_a_direct_computation():
    random = np.random.default_rng(0)
    x = lfilter([1], [1, -0.9], random.standard_normal(600))
    y = np.roll(x, 3) + random.standard_normal(600)
    found = prewhitened_correlations(x[None], y[None, None], 5, None)[0][0, 0]
    assert found[8] > 0.5 and np.abs(np.delete(found, 8)).max() < 0.15
    products = np.correlate(x - x.mean(), x - x.mean(), "full")[len(x) - 1 :]
    ar = solve_toeplitz(products[:2], products[1:3])
    white_x, white_y = (lfilter([1, *-ar], [1], series)[2:] for series in (x, y))
    found = prewhitened_correlations(x[None], y[None, None], 0, 2)[0]
    assert_allclose(found.item(), np.corrcoef(white_x, white_y)[0, 1])


def test_cross_correlations_follow_the_predictors_lag(nitrogen):
    for lag in (0, 2):
        earlier = nitrogen.predictor("nh4", lag=lag, component="imputed")
        table = nitrogen.cross_correlations(earlier, 4)
        assert table.loc["nh4", "mean"].idxmax() == table.loc["no3", "mean"].idxmax() == -lag
    with pytest.raises(sme.InputError, match="posterior's dates"):
        nitrogen.cross_correlations(earlier.shift(1, freq="D"))


def test_poor_chains_warn_and_good_ones_do_not(nitrogen):
    with pytest.warns(ConvergenceWarning, match="effective sample size"):
        assert "Take more draws" in nitrogen.summary().as_text()
    good = np.random.default_rng(0).standard_normal((2, 1000))
    assert not complaints(convergence_table({"a": good}))
    assert not complaints(convergence_table({"a": good[:1, 1:]}))
    assert "R-hat" in complaints(convergence_table({"a": good + [[0], [1]]}))[0]
    assert complaints(convergence_table({"a": good[:, :2]}))


def test_conversion_to_arviz(nitrogen, regression):
    pytest.importorskip("arviz_base")
    tree = nitrogen.to_arviz(["level"])
    assert tree.posterior["W"].dims == ("chain", "draw", "state", "state_2")
    level = tree.posterior["level"].sel(series="no3").mean(["chain", "draw"])
    assert_allclose(level, nitrogen.bands("level")["no3", "mean"])
    assert regression.to_arviz("slope.din").observed_data["y"].dims == ("time", "series")


def test_plots_draw_the_bands(nitrogen, regression):
    panels = regression.plot_components("large", marks=["2005"])
    assert [ax.get_ylabel() for ax in panels] == ["level", "season", "slope.din", "signal"]
    assert_allclose(panels[2].lines[0].get_ydata(), regression.bands("slope")["large", "median"])
    assert len(regression.plot_annual_cycle("slope", "large").lines) == 1 + 4
    assert len(nitrogen.plot_cross_correlations("no3", lags=3).lines[0].get_xdata()) == 7
    with pytest.raises(sme.InputError, match="series must be"):
        nitrogen.plot("level", "po4")


@pytest.mark.slow
def test_a_saved_posterior_is_the_same_posterior(nitrogen, regression, tmp_path):
    for posterior in (regression, nitrogen):
        posterior.save(tmp_path / "saved")
        loaded = sme.load_posterior(tmp_path / "saved")
        for component in posterior.components:
            assert_frame_equal(loaded.draws(component), posterior.draws(component))
        assert_frame_equal(loaded.diagnostics(), posterior.diagnostics())
    assert_frame_equal(loaded.forecast(3, rng=0), nitrogen.forecast(3, rng=0))


@pytest.mark.parametrize("stage", ["stage1", "stage2"])
def test_files_of_version_1_open_and_mean_what_the_docs_say(stage):
    """The files hold draws for simulated data. Never write them again."""
    path = Path(__file__).with_name(f"{stage}_version1.npz")
    posterior = sme.load_posterior(path)
    with np.load(path) as raw:
        missing = np.isnan(raw["observed"])
        imputed = np.where(missing, raw["centre"] + raw["signal"][1, 2], raw["observed"])
        imputed[missing] += raw["noise"][1, 2]
        level = raw["centre"] + raw["level"][1, 2]
    assert_allclose(posterior.draws("imputed").xs(5, axis=1, level="draw"), imputed)
    assert_allclose(posterior.draws("level").xs(5, axis=1, level="draw"), level)
    assert posterior.bands("season").index[0] == pd.Timestamp("2003-01-01")
    assert posterior.diagnostics().index[0] == "V[small]"


def test_files_of_version_2_open_and_mean_what_the_docs_say():
    """The files hold draws for simulated data. Never write them again."""
    first, second = (Path(__file__).with_name(f"stage{n}_version2.npz") for n in (1, 2))
    with np.load(first) as raw:
        posterior, ar = sme.load_posterior(first), raw["ar"][1, 2]
        paths = {"slope": raw["slope"][1, 2], "ar": ar}
        paths["season"] = raw["signal"][1, 2] - raw["level"][1, 2] - ar
        coefficient = raw["ar_coefficient"][..., 1].mean()
    for name, path in paths.items():
        assert_allclose(posterior.draws(name).xs(5, axis=1, level="draw"), path, atol=1e-6)
    assert posterior.diagnostics().loc["ar.large", "mean"] == pytest.approx(coefficient)
    with np.load(second) as raw:
        level = raw["centre"] + raw["level"] + raw["offsets"][0] * raw["slope"][:, :, :, 0]
    found = sme.load_posterior(second).compare_periods("2003", "2004")["before"]
    assert_allclose(found, level[:, :, :53].mean(axis=(0, 1, 2)), rtol=1e-5)


def test_other_files_are_refused(nitrogen, tmp_path):
    path = tmp_path / "posterior.npz"
    nitrogen.save(path)
    whole = path.read_bytes()
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}

    def rewritten(name, content):
        with zipfile.ZipFile(path, "w") as archive:
            for member, data in {**members, name: content}.items():
                archive.writestr(member, data)
        return path

    assert sme.load_posterior(rewritten("later.npy", b"")).components == nitrogen.components
    newer = json.dumps({**json.loads(members["metadata.json"]), "version": 3})
    with pytest.raises(sme.InputError, match="Upgrade"):
        sme.load_posterior(rewritten("metadata.json", newer))
    for array in (np.array([{}], dtype=object), np.zeros(3)):
        np.save(buffer := io.BytesIO(), array)
        with pytest.raises(sme.InputError, match="damaged"):
            sme.load_posterior(rewritten("level.npy", buffer.getvalue()))
    for content in (whole[:5000], whole[:9000] + b"x" * 8 + whole[9008:], pickle.dumps(1), b""):
        path.write_bytes(content)
        with pytest.raises(sme.InputError, match="not a saved posterior"):
            sme.load_posterior(path)


@pytest.mark.slow
@pytest.mark.parametrize("priors", ["scaled", "paper"])
def test_in_narragansett_bay_large_cells_fall_and_small_cells_do_not(shared, priors):
    table = pd.read_csv(
        shared / "data/other/narragansett_weekly.csv", index_col=0, parse_dates=True
    )
    cells = table.loc[:"2019-03", ["chl_lt20", "chl_gt20"]]
    model = sme.SeasonalDLM(np.log(cells.where(cells > 0)), 52, 5, priors=priors)
    with pytest.warns(SpecificationWarning, match="ar=True"):
        posterior = model.sample(160, 60, 1, rng=0)
    small, large = posterior.compare_periods(("2003", "2004"), ("2013", "2019")).itertuples()
    assert large.prob_lower > 0.97 and small.prob_lower < 0.2
    if priors == "paper":
        # From an independent run of plain Gibbs sampling.
        means = [small.before, small.after, large.before, large.after]
        assert_allclose(means, [0.68, 0.97, 0.98, 0.34], atol=0.06)
        noise = posterior.diagnostics().loc[["V[chl_lt20]", "V[chl_gt20]"], "mean"]
        assert_allclose(noise, [0.19, 0.59], rtol=0.08)
