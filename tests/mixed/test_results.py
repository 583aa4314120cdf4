import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_series_equal
from scipy import stats

import sm_envmodels as sme
from tests.mixed import dense
from tests.mixed.dense import build


@pytest.fixture(scope="module")
def split(panel):
    old, new = panel[panel["t"] <= 25], panel[panel["t"] > 25]
    return old, new, build(old).fit()


def coefficient_part(results, mean_at):
    """The covariance that the coefficients' uncertainty gives to a mean, by differences."""
    names, params = dense.coefficients(results.params).index, results.params
    shifted = (params + 1e-6 * (params.index == name) for name in names)
    slope = np.column_stack([(mean_at(each) - mean_at(params)) / 1e-6 for each in shifted])
    return slope @ results.cov_params().loc[names, names].to_numpy() @ slope.T


@pytest.mark.slow
@pytest.mark.parametrize("times", [(26, 30), (1, 2), (11, 13)])
def test_predictions_after_before_and_inside_the_record(panel, times):
    held = panel["t"].between(*times)
    old, new = panel[~held], panel[held]
    model = build(old)
    results = model.fit(model.start_params)
    mean, cov = dense.predict(old, new, results.params)
    cov += coefficient_part(results, lambda params: dense.predict(old, new, params)[0])
    ours = results.get_prediction(exog=new)
    assert_allclose(ours.predicted_mean, mean)
    assert_allclose(ours.se_mean**2, np.diag(cov), rtol=1e-5)
    assert ours.predicted_mean.index.tolist() == list(new[["t", "site", "depth"]].itertuples(False))
    assert_allclose(results.validate(new).table["residual"], new["y"] - mean)


@pytest.mark.slow
def test_a_forecast_passes_its_uncertainty_down_the_layers(split):
    old, new, results = split

    def reduced(params):
        """Solve y = m + A y + e for y."""
        mean, cov = dense.predict(old, new.assign(y=0.0), params)
        t, site, depth = (new[key].to_numpy(object) for key in ("t", "site", "depth"))
        below = (t[:, None] == t) & (site[:, None] == site) & (depth[:, None] == depth + 1)
        alpha = np.array([params.get(f"alpha.{layer}", 0) for layer in depth])
        inverse = np.linalg.inv(np.eye(len(new)) - alpha[:, None] * below)
        return inverse @ mean, inverse @ cov @ inverse.T

    mean, cov = reduced(results.params)
    cov += coefficient_part(results, lambda params: reduced(params)[0])
    ours = results.get_forecast(exog=new.drop(columns="y")).summary_frame()
    assert_allclose(ours["mean"], mean)
    assert_allclose(ours["mean_se"] ** 2, np.diag(cov), rtol=1e-5)
    assert set(results.forecast(2, exog=new).index.get_level_values("t")) == {26, 27}


def test_forecast_input(split):
    old, new, results = split
    for arguments, message in [
        ({"steps": 2}, "needs the coming rows"),
        ({"steps": 9, "exog": new}, "1 to 5 steps"),
        ({"exog": old}, "get_prediction"),
        ({"exog": new.drop(columns="x")}, "no column x"),
        ({"exog": new.replace({"site": {"s1": "other"}})}, "new site"),
        ({"exog": new.replace({"depth": {3: 4}})}, "no depth 4"),
        ({"exog": new[new["depth"] == 2]}, "upper layer"),
    ]:
        with pytest.raises(sme.InputError, match=message):
            results.get_forecast(**arguments)
    with pytest.raises(sme.InputError, match="not held out"):
        results.validate(old)
    plain = build(old, "y ~ C(site)", spec="basic").fit()
    assert plain.forecast(4).unstack(["site", "depth"]).shape == (4, 15)


def test_one_step_predictions(panel, fitted):
    mean, cov = dense.predict(panel[panel["t"] < 18], panel[panel["t"] == 18], fitted.params)
    ours = fitted.get_prediction(17, 17)
    assert_allclose(ours.predicted_mean, mean)
    assert_allclose(ours.se_mean**2, np.diag(cov))
    assert_allclose(fitted.fittedvalues + fitted.resid, panel["y"])


def test_smoothed_effects(panel, fitted):
    inverse, steps = np.linalg.inv(dense.covariance(panel, fitted.params)), np.arange(1, 31)
    for name, rows in (("common", 1), ("2", (panel["depth"] == 2).to_numpy())):
        link = dense.effect_covariance(fitted.params, name, steps, panel["t"]) * rows

        def mean_at(params, link=link):
            return link @ inverse @ dense.residuals(panel, params)

        cov = dense.effect_covariance(fitted.params, name, steps, steps) - link @ inverse @ link.T
        ours = fitted.random_effects().loc[name]
        assert_allclose(ours["mean"], mean_at(fitted.params), atol=1e-9)
        assert_allclose(ours["mean"], fitted.states.smoothed[name], atol=1e-9)
        assert_allclose(ours["se"] ** 2, np.diag(cov + coefficient_part(fitted, mean_at)), 1e-5)


def test_simulated_rows_have_the_models_distribution(panel, fitted):
    draws = fitted.simulate(repetitions=60, rng=1)
    root = np.linalg.cholesky(dense.covariance(panel, fitted.params))
    errors = [dense.residuals(panel.assign(y=draws[i].to_numpy()), fitted.params) for i in draws]
    white = np.linalg.solve(root, np.transpose(errors))
    assert abs(white.mean()) < 4 / white.size**0.5
    assert abs(white.var() - 1) < 4 * (2 / white.size) ** 0.5
    assert_series_equal(fitted.simulate(5, rng=2), fitted.simulate(5, rng=2))
    assert len(fitted.simulate(5, rng=2)) == (panel["t"] <= 5).sum()


@pytest.mark.slow
def test_append_and_apply_keep_the_parameters_and_the_coding(panel, fitted, split):
    old, new, results = split
    longer = results.append(new)
    assert longer.llf == pytest.approx(dense.loglike(panel, results.params))
    assert_series_equal(longer.bse, results.bse)
    assert_series_equal(pickle.loads(pickle.dumps(longer)).bse, results.bse)
    assert results.append(new, refit=True).llf == pytest.approx(fitted.llf)
    centred = build(old, "y ~ C(site) + standardize(x)").fit()
    one_site = new[(new["site"] == "s2") & (new["depth"] < 3)]
    applied = centred.apply(one_site)
    assert applied.llf == pytest.approx(dense.loglike(one_site, results.params), abs=1e-3)
    assert "Earlier estimates" in str(applied.summary())
    with pytest.raises(sme.InputError, match="duplicates"):
        results.append(old.head(2))


@pytest.mark.slow
def test_a_formula_survives_a_new_process(split, tmp_path):
    old, new, _ = split
    power = 3

    def bent(values):
        return np.tanh(values) ** power

    model = sme.RecursiveMixedModel.from_formula(
        "y ~ C(site) + center(x) + bent(z / power)", old, **dense.KEYS, period=12, spec="basic"
    )
    results = model.fit_em(model.start_params)
    results.save(tmp_path / "fit.pickle")
    new.to_pickle(tmp_path / "new.pickle")
    script = (
        "import pandas as pd; from statsmodels.iolib.smpickle import load_pickle as load;"
        "r = load('fit.pickle');"
        "print(r.llf, len(r.em_trace), r.forecast(exog=pd.read_pickle('new.pickle')).sum())"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    expected = [results.llf, len(results.em_trace), results.forecast(exog=new).sum()]
    assert_allclose(np.array(done.stdout.split(), float), expected)


def test_correlations_match_a_join_of_pairs(panel, fitted):
    rows = panel.assign(e=dense.residuals(panel, fitted.params))
    positions = pd.DataFrame(
        {"line": list("AABBB"), "position": [1, 2, 1, 2, 3]}, [f"s{i}" for i in range(5)]
    )
    rows = rows.join(positions, on="site")
    pairs = rows.query("depth == 1").merge(rows.query("depth == 2").eval("t = t - 1"), on="t")
    along = pairs.query("line_x == line_y and position_x == 2 and position_y == 1")
    for table, key, own in [
        (fitted.space_time_correlations(), ("different",), pairs.query("site_x != site_y")),
        (fitted.space_time_correlations(positions=positions), (2, 1), along),
    ]:
        x, y = own["e_x"], own["e_y"]
        assert_allclose(table.loc[(1, 2, 1, *key)], [x @ y / np.sqrt((x @ x) * (y @ y)), len(x)])


@pytest.mark.slow
def test_the_specs_side_by_side(panel, fitted):
    table, basic = fitted.model.compare_specs(), build(panel, spec="basic").fit()
    assert_allclose(table.loc["llf"], [basic.llf] * 3 + [fitted.llf] * 3)
    assert table.loc["t(x)", ("basic", 2)] == pytest.approx(basic.zvalues["x.2"])
    two = pd.DataFrame({"t": [1, 1], "depth": [3, 3]})
    cov = dense.covariance(two, fitted.params)
    shown = table.loc[["total_variance", "uniform_correlation"], ("extended", 3)]
    assert_allclose(shown, [cov[0, 0], cov[0, 1] / cov[0, 0]])


def test_plots_show_the_numbers(split):
    _, new, results = split
    validation = pickle.loads(pickle.dumps(results.validate(new)))
    panels = validation.plot_residuals(["z"])
    own = (new["depth"] == 2).to_numpy()
    expected = np.column_stack([new["z"], validation.table["residual"]])[own]
    assert_allclose(panels[1, 1].lines[0].get_xydata(), expected)
    assert [ax.get_title() for ax in validation.plot_histograms()][-1] == "depth 3"
    drawn = results.plot_random_effects()[0].lines[0].get_ydata()
    assert_allclose(drawn, results.states.smoothed["common"], atol=1e-9)
    assert len(results.plot_diagnostics("depth 2").axes) == 4


@pytest.mark.parametrize("name", ["extend", "news", "impulse_responses"])
def test_methods_without_meaning_say_what_to_call(fitted, name):
    with pytest.raises(NotImplementedError, match="Call"):
        getattr(fitted, name)()


def test_a_contrast_survives_a_parameter_without_a_standard_error(fitted):
    results = fitted.model.fit_constrained({"gamma.1": 0}, fitted.params)
    cov = results.cov_params().loc[["x.1", "x.2"], ["x.1", "x.2"]].to_numpy()
    z = (results.params["x.1"] - results.params["x.2"]) / np.sqrt([1, -1] @ cov @ [1, -1])
    assert_allclose(results.t_test("x.1 = x.2").tvalue, z)
    assert_allclose(results.wald_test("x.1 = x.2", scalar=True).statistic, z**2)
    assert np.isnan(results.t_test("x.1 = gamma.1").tvalue).all()


def test_the_interval_of_a_faint_variance_holds_zero(fitted):
    variances = fitted.params.index.str.startswith("sigma2")
    faint = fitted.zvalues[variances] < 2.576
    assert faint.any() and not faint.all()
    assert ((fitted.conf_int(0.01)[0][variances] == 0) == faint).all()


def test_dynamic_predictions_are_the_forecasts_of_the_shorter_record(panel, fitted):
    old, new = panel[panel["t"] <= 25], panel[panel["t"] > 25]
    known = fitted.apply(old)
    forecast = known.get_forecast(exog=new.drop(columns="y"))
    dynamic = fitted.get_prediction(25, dynamic=True)
    assert_allclose(dynamic.predicted_mean, forecast.predicted_mean)
    assert_allclose(fitted.predict(20, dynamic=5)[forecast.row_labels], forecast.predicted_mean)
    # Only the forecast adds the coefficients' error.
    assert (dynamic.se_mean / forecast.se_mean).between(0.85, 1).all()
    across = known.predict(23, 29, exog=new)
    assert_series_equal(across, pd.concat([known.predict(23), known.forecast(exog=new)]))


def test_smoothed_signals(panel, fitted):
    noise = np.diag([fitted.params[f"sigma2.obs.{depth}"] for depth in panel["depth"]])
    share = noise @ np.linalg.inv(dense.covariance(panel, fitted.params))
    ours = fitted.get_prediction(information_set="smoothed", signal_only=True)
    assert_allclose(ours.predicted_mean, panel["y"] - share @ dense.residuals(panel, fitted.params))
    assert_allclose(ours.var_pred_mean, np.diag(noise - share @ noise))


def test_a_simulation_continues_the_record(split):
    old, new, results = split
    draws = results.simulate(anchor="end", exog=new, repetitions=4000, random_state=0)
    whole = results.append(new).get_prediction(25, dynamic=True)
    assert ((draws.mean(axis=1) - whole.predicted_mean) / whole.se_mean).abs().max() < 0.07
    assert_allclose(draws.std(axis=1), whole.se_mean, rtol=0.05)
    across = results.simulate(4, anchor=23, exog=new, rng=0)
    assert set(across.index.get_level_values("t")) == {25, 26, 27}


def test_boxplots_show_each_sites_and_each_times_residuals(split):
    _, new, results = split
    validation = results.validate(new)
    for owner, residuals in ((results, results.resid), (validation, validation.table["residual"])):
        panels, own = owner.plot_boxplots()[1], residuals.xs(2, level="depth")
        for panel, level in zip(panels, ("site", "t"), strict=True):
            medians = [line.get_ydata()[0] for line in panel.lines if line.get_color() == "C1"]
            assert_allclose(medians, own.groupby(level).median())
    assert [tick.get_text() for tick in panels[0].get_xticklabels()] == [f"s{i}" for i in range(5)]


@pytest.mark.parametrize("name", ["alpha.2", "sigma2.effect.2"])
def test_a_profile_bound_is_where_a_constrained_fit_falls_enough(fitted, name):
    for bound in fitted.conf_int(cols=name, method="profile").iloc[0]:
        fall = fitted.llf - fitted.model.fit_constrained({name: bound}, fitted.params).llf
        assert fall == pytest.approx(1.9207, abs=0.02) if bound else fall < 1.9207


def test_the_noise_variances_interval_allows_for_the_coefficients():
    data = dense.small_panel(1, layers=1, sites=20, steps=20)
    results = build(data, spec="basic").fit_constrained({"sigma2.effect.1": 0})
    degrees = len(data) - 23
    exact = results.sse / stats.chi2.ppf([0.975, 0.025], degrees)
    assert_allclose(results.conf_int().loc["sigma2.obs.1"], exact, rtol=0.02)
