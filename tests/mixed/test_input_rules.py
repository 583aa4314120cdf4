import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

import sm_envmodels as sme
from sm_envmodels.mixed.panel import grid_of
from tests.mixed.dense import build


def monthly(data):
    parts = {"year": 2000 + (data["t"] - 1) // 12, "month": (data["t"] - 1) % 12 + 1}
    return pd.to_datetime(pd.DataFrame(parts | {"day": 1 + data.index % 28}))


def fortnightly(data):
    return pd.Timestamp("2000-01-05") + pd.to_timedelta(14 * (data["t"] - 1) + data.index % 6, "D")


@pytest.mark.slow
@pytest.mark.parametrize(
    "change, options",
    [
        (lambda d: d.assign(t=monthly(d)), {}),
        (lambda d: d.assign(t=monthly(d).dt.strftime("%Y-%m-%d")), {"period": None}),
        (lambda d: d.assign(t=monthly(d).dt.to_period("M")), {"freq": "MS"}),
        (lambda d: d.assign(t=monthly(d).dt.tz_localize("Asia/Tokyo")), {}),
        (lambda d: d.assign(t=fortnightly(d)), {"freq": "2W"}),
        (lambda d: d.convert_dtypes(), {}),
        (lambda d: d.astype({"x": object, "y": object}), {}),
        (lambda d: d.assign(site=pd.Categorical(d["site"], [f"s{i}" for i in range(9)])), {}),
        (lambda d: d.set_index(["t", "site", "depth"]), {}),
        (lambda d: d.set_axis(np.zeros(len(d))), {}),
        (lambda d: d.assign(depth=d["depth"].map({1: "O", 2: "A", 3: "B"})), {"layers": [*"OAB"]}),
    ],
)
def test_other_forms_of_the_same_table(panel, fitted, change, options):
    data = change(panel)
    before = data.copy()
    model = build(data, **options)
    assert model.nobs == 30
    assert model.loglike(fitted.params.to_numpy()) == pytest.approx(fitted.llf)
    assert_frame_equal(data, before)


@given(st.sampled_from(["D", "10D", "2W", "MS", "2M", "QS"]), st.integers(0, 9000))
def test_each_label_lies_on_its_own_step(freq, offset):
    times = pd.DatetimeIndex([pd.Timestamp("1990-01-01") + pd.Timedelta(days=offset)])
    grid = grid_of(pd.Series(times), None, freq)
    first = grid.steps(times)[0] - 3
    assert grid.steps(grid.index(first, first + 40)).tolist() == list(range(first, first + 41))


def test_rows_left_out_are_counted(panel):
    data = panel.copy()
    full = data[data["depth"] == 3].head(2)
    for column, (_, row) in zip(["x", "y"], full.iterrows(), strict=True):
        data.loc[
            (data["t"] == row.t) & (data["site"] == row.site) & (data["depth"] == 1), column
        ] = None
    sentence = "6 rows: 1 without a response, 1 without a covariate, 4 without their upper layer"
    with pytest.warns(sme.DataWarning, match=sentence):
        results = build(data, spec="basic").fit()
    assert results.nobs_effective == len(panel) - 6
    assert sentence in " ".join(str(results.summary()).split())


def test_the_reference_site_may_lack_the_lower_layers(panel):
    results = build(panel[(panel["site"] != "s0") | (panel["depth"] == 1)], spec="basic").fit()
    assert "C(site)[T.s1].1" in results.params and "C(site)[T.s1].2" not in results.params
    assert results.bse.notna().all()
    with pytest.raises(sme.InputError, match="depth 2.*s0"):
        results.predict(panel)


def test_layers_named_by_text_are_not_ordered_silently(panel):
    with pytest.warns(sme.DataWarning, match="top down as A, B, C"):
        build(panel.assign(depth=panel["depth"].map({1: "A", 2: "B", 3: "C"})))


def with_first(data, column, value):
    data = data.astype({column: object}) if isinstance(value, str) else data.copy()
    data.loc[0, column] = value
    return data


@pytest.mark.parametrize(
    "change, formula, options, message",
    [
        (lambda d: pd.concat([d, d.loc[[0]]]), "y ~ x", {}, r"duplicates.*row 0 \(1, site s0"),
        (
            lambda d: with_first(d.assign(y=np.exp(d.y)), "y", 0),
            "np.log(y) ~ x",
            {},
            r"1 row .*row 0 ",
        ),
        (lambda d: with_first(d, "x", np.inf), "y ~ x", {}, "x is infinite in x on 0"),
        (lambda d: d, "y ~ np.log(x)", {}, r"np.log\(x\) has no finite value"),
        (lambda d: with_first(d, "x", "<0.05"), "y ~ x", {}, "must hold numbers only.*<0.05"),
        (lambda d: with_first(d, "y", "ND"), "y ~ x", {}, "ND.*with its limit"),
        (lambda d: with_first(d, "site", None), "y ~ x", {}, "site is missing in rows 0"),
        (lambda d: d.assign(z=2 * d.x), "y ~ x + z", {}, "z is collinear with x"),
        (lambda d: d.assign(z=0.0), "y ~ z", {}, "always zero"),
        (lambda d: d.assign(y=1.0), "y ~ x", {}, "constant"),
        (lambda d: d.assign(y=d.t**2), "y ~ x", {}, "no noise"),
        (lambda d: d[d.site == "s1"], "y ~ x", {}, "never has two sites"),
        (lambda d: d[d.t == 1], "y ~ x", {}, "too few"),
        (lambda d: d.assign(sin=d.z), "y ~ sin", {}, "Rename"),
        (lambda d: d.assign(t="1/2/2000"), "y ~ x", {}, "YYYY-MM-DD"),
        (lambda d: d.assign(t=d.t / 2), "y ~ x", {}, "whole step numbers"),
        (lambda d: d.assign(t=d.t * 10**7), "y ~ x", {}, "mistyped"),
        (lambda d: d.assign(t=monthly(d)), "y ~ x", {"period": 17}, "implies no grid"),
        (lambda d: d.assign(t=monthly(d)), "y ~ x", {"freq": "often"}, "freq must be"),
        (lambda d: d.drop(columns="depth"), "y ~ x", {}, "no column depth"),
        (lambda d: d.to_numpy(), "y ~ x", {}, "DataFrame"),
        (lambda d: d, "y ~ x", {"period": None}, "needs period"),
        (lambda d: d, "y ~ x", {"layers": [1, 7]}, "No row of depth 7"),
        (lambda d: d, "y ~ absent", {}, "absent"),
        (lambda d: d, "absent ~ x", {}, "not made from a column"),
        (lambda d: d, "site ~ x", {}, "one number"),
        (lambda d: d, "x + z", {}, "one response"),
        (lambda d: d, "y ~ x +", {}, "Cannot read"),
    ],
)
def test_bad_input_names_its_cause(panel, change, formula, options, message):
    with pytest.raises(sme.InputError, match=message):
        build(change(panel), formula, **options)


@pytest.mark.parametrize("fixed", [{"gamma.1": 1.0}, {"sigma2.obs.2": 0}, {"x.1": np.nan}])
def test_parameters_out_of_range(fitted, fixed):
    with pytest.raises(sme.InputError, match=f"out of range: {next(iter(fixed))}"):
        fitted.model.fit_constrained(fixed)


def test_a_response_too_small_for_the_filter_is_refused(panel):
    top = panel[panel["depth"] == 1]
    with pytest.raises(sme.InputError, match="Rescale"):
        build(top.assign(y=top["y"] * 1e-6), spec="basic").fit()


def test_sites_named_by_digits_are_labels(panel):
    data = panel.assign(site="0" + panel["site"].str[1:])
    keys = {"time": "t", "site": "site", "layer": "depth", "period": 12}
    bare, wrapped = (
        sme.RecursiveMixedModel.from_formula(f"y ~ {site} + x", data, **keys).fit()
        for site in ("site", "C(site)")
    )
    assert len(bare.params) == len(wrapped.params)
    assert bare.llf == pytest.approx(wrapped.llf)


@pytest.mark.parametrize("column", ["x", "y"])
def test_a_missing_code_is_missing(panel, fitted, column):
    row = panel.index == panel.index[panel["depth"] == 3][0]
    with pytest.warns(sme.DataWarning) as caught:
        model = build(panel.assign(**{column: panel[column].mask(row, -999)}))
    assert "as missing: -999" in str(caught[0].message)
    assert model.loglike(fitted.params) == pytest.approx(build(panel[~row]).loglike(fitted.params))


@pytest.mark.parametrize("term", ["(1|site)", "(1 + x | site)", "(x || site)", "(1|site/depth)"])
def test_a_random_effect_in_the_formula_is_answered(panel, term):
    with pytest.raises(sme.InputError, match=r"Write C\(site\)"):
        sme.RecursiveMixedModel.from_formula(
            f"y ~ x + {term}", panel, time="t", site="site", layer="depth", period=12
        )


def test_one_depth_needs_no_layer_column(panel):
    def model(data, **options):
        formula = "y ~ x + I((x > 1) | (x < -1))"
        return sme.RecursiveMixedModel(formula, data, time="t", site="site", period=12, **options)

    top = panel[panel["depth"] == 1]
    plain, expected = top.drop(columns="depth"), model(top, layer="depth").fit()
    results = pickle.loads(pickle.dumps(model(plain).fit()))
    assert results.params.to_dict() == pytest.approx(expected.params.to_dict())
    early, late = plain[plain["t"] < 25], plain[plain["t"] >= 25]
    first = model(early).smooth(results.params)
    assert first.append(late).llf == pytest.approx(expected.llf)
    assert len(first.get_forecast(exog=late.drop(columns="y")).predicted_mean) == len(late)
    with pytest.raises(sme.InputError, match="name the layer column"):
        model(panel)
