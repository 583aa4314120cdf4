"""The comparison of the methods, in Python, in the command and in a batch."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sm_envmodels as sme
from sm_envmodels.cli.main import main
from sm_envmodels.conventional.compare import left_out_errors
from sm_envmodels.conventional.names import TITLES
from sm_envmodels.conventional.record import read_record
from tests.flux.storms import composites, grabs, stream

RIVER = sme.datasets.simulate_river(years=4, samples_per_year=30)
TP, FLOW = RIVER.samples["tp"], RIVER.flow
pytestmark = pytest.mark.filterwarnings("ignore:LOADEST|.*sampled flows are unlike")


@pytest.fixture(scope="module")
def results():
    return sme.FluxModel(TP, FLOW).fit()


@pytest.fixture(scope="module")
def table(results):
    return results.compare_methods("water_year", "t", draws=100, model=4)


@pytest.fixture
def files(tmp_path):
    TP.to_csv(tmp_path / "samples.csv")
    TP[::4].to_csv(tmp_path / "few.csv")
    FLOW.to_csv(tmp_path / "flow.csv")
    (tmp_path / "sites.csv").write_text(
        "site,samples,flow\na,samples.csv,flow.csv\nb,few.csv,flow.csv"
    )
    return tmp_path


def run(folder, command):
    return main(
        [
            str(folder / word) if word.endswith((".csv", ".html")) else word
            for word in command.split()
        ]
    )


@pytest.mark.slow
def test_each_method_gives_the_loads_that_it_gives_alone(results, table):
    assert table["method"][:7].tolist() == ["adaptive", *TITLES]
    own = results.loads("water_year", "t", draws=100)
    assert_allclose(table.query("method == 'adaptive'")["upper"], own["upper"])
    for method in TITLES:
        options = {"model": 4} if method == "loadest" else {}
        alone = sme.conventional_loads(TP, FLOW, method, "water_year", "t", **options)
        rows = table[table["method"] == method].reset_index()
        assert_allclose(rows[["load", "upper"]], alone[["load", "upper"]])
        assert_allclose(rows["ratio"], alone["load"] / own["load"])
        assert rows["outside"].equals(~alone["load"].between(own["lower"], own["upper"]))
    assert table["outside"].any()


def test_the_errors_are_those_of_the_left_out_samples_loads(results, table):
    others = [TP.drop(day).reindex(FLOW.index) for day in TP.index]
    predicted = {
        "adaptive": results.loo_residuals()["predicted"].to_numpy(),
        "interpolation": [
            own.interpolate("time", limit_direction="both")[day]
            for own, day in zip(others, TP.index, strict=True)
        ],
    }
    for method, values in predicted.items():
        misses = 100 * (values - TP) * FLOW[TP.index] / (TP * FLOW[TP.index]).sum()
        row = table[table["method"] == method].iloc[0]
        assert_allclose([row.error_percent, row.bias_percent], [misses.abs().sum(), misses.sum()])
    assert set(table["n_left_out"]) == {len(TP)} and table["error_percent"].notna().all()


def test_errors_count_from_the_bounds_of_a_non_detect():
    days = pd.date_range("2001-01-01", periods=12, unit="us")
    samples = pd.Series(["<4"] * 6 + [2.0] * 6, days, name="tp")
    record = read_record(samples, pd.Series([1.0] * 6 + [3.0] * 6, days))
    by_day = {"inside": np.full(12, 2.0), "above": np.full(12, 5.0), "mute": np.full(12, np.nan)}
    errors = left_out_errors(record, "tp", by_day, [1])
    assert_allclose(
        errors["error_percent"], [0, 100 * (1 + 3 * 3) / (2 + 3 * 2), np.nan], atol=1e-9
    )
    assert errors["n_left_out"].tolist() == [12, 12, 0]
    assert left_out_errors(record, "tp", by_day, [2])["error_percent"].isna().all()


@pytest.mark.slow
def test_a_method_that_cannot_run_gives_its_reason_and_stops_no_other():
    samples = RIVER.samples.assign(tp=TP[::4])
    table = sme.FluxModel(samples, FLOW).fit().compare_methods(draws=20)
    refused = table[table["load"].isna()]
    assert set(zip(refused["constituent"], refused["method"], strict=True)) == {
        ("tp", "wrtds"),
        ("tp", "wrtds_k"),
    }
    assert refused["reason"].str.contains("Too few samples for WRTDS: tp has 30").all()
    assert table["error_percent"].isna().equals(table["load"].isna())


def test_a_wrong_option_is_an_error_and_no_reason(results):
    for options in ({"min_samples": -1}, {"nondetect": "zero"}, {"methods": ["beal"]}):
        with pytest.raises(sme.InputError):
            results.compare_methods(draws=2, **options)


def test_composites_and_a_change_of_method_are_compared_with_a_warning():
    flow, tp = stream()
    fit = sme.FluxModel(composites(flow, tp, "flow"), flow, method_changes="2002-03-01").fit()
    with pytest.warns(sme.DataWarning) as caught:
        table = fit.compare_methods(draws=20, methods=["loadest", "beale"])
    codes = {warning.message.args[0].code for warning in caught}
    assert {"composites_as_grabs", "others_ignore_method_change"} <= codes
    assert table["load"].notna().all() and table["n_left_out"].min() > 90


def test_loadest_is_the_same_at_every_door_with_hourly_flow():
    flow, tp = stream()
    samples = grabs(flow, tp)
    with warnings.catch_warnings(action="ignore", category=sme.DataWarning):
        expected = sme.LOADEST(samples, flow).fit().loads()["load"]
        compared = sme.FluxModel(samples, flow).fit().compare_methods(draws=2, methods="loadest")
        assert_allclose(sme.conventional_loads(samples, flow, "loadest")["load"], expected)
    assert_allclose(compared["load"][1::2], expected)


@pytest.mark.slow
def test_the_command_runs_loadests_application_7(shared, tmp_path, capsys):
    calibration, flow = (
        shared / f"data/rivers/formats/loadest_app7_{n}.inp" for n in ("calib", "est")
    )
    options = f"--method loadest --method-options model=9 --out {tmp_path / 'a.csv'}".split()
    assert main(["loads", str(calibration), str(flow), *options]) == 0
    assert "Do not rely on it: by LOADEST's rule" in capsys.readouterr().out
    with pytest.warns(sme.DataWarning):
        alone = sme.LOADEST(sme.read_samples(calibration), sme.read_flow(flow), 9).fit().loads()
    assert_allclose(pd.read_csv(tmp_path / "a.csv")["load"], alone["load"])
    main(["loads", str(calibration), str(flow), *options, "--area", "1800", "--gauge-area", "1700"])
    assert "does not scale them" in capsys.readouterr().err


@pytest.mark.slow
def test_the_command_adds_the_comparison_and_keeps_its_own_table(files, capsys, results):
    run(files, "loads samples.csv flow.csv --out plain.csv")
    assert run(files, "loads samples.csv flow.csv --compare --out both.csv --report page.html") == 0
    assert (files / "both.csv").read_text() == (files / "plain.csv").read_text()
    table, page = results.compare_methods(), (files / "page.html").read_text()
    year = table.query("method == 'beale' and outside")["period"].iloc[0]
    for text in (capsys.readouterr().out, page.replace("&#39;", "'")):
        assert str(year) in text.partition("Beale's ratio lies")[2].partition(".")[0]
    assert page.count("by each method, with the model") == 1 and "WRTDS-K" in page
    run(files, "loads samples.csv flow.csv --compare --table comparison --out table.csv")
    assert_allclose(pd.read_csv(files / "table.csv")["load"], table["load"])


@pytest.mark.slow
@pytest.mark.parametrize("method", TITLES)
def test_the_command_gives_one_methods_table_and_names_it(files, capsys, method):
    flag = method.replace("_", "-")
    assert (
        run(files, f"loads samples.csv flow.csv --method {flag} --out a.csv --report a.html") == 0
    )
    table = pd.read_csv(files / "a.csv")
    assert_allclose(table["load"], sme.conventional_loads(TP, FLOW, method)["load"])
    assert set(table["method"]) == {method}
    name = TITLES[method].removeprefix("the ").replace("'s ratio", "")
    for text in (capsys.readouterr().out, (files / "a.html").read_text()):
        assert name in text and "adaptive" not in text and " nan" not in text


def test_the_command_passes_options_and_gives_the_trend_of_wrtds(files):
    options = "--method-options min_samples=20 min-detected=10 edge_adjust=no window_flow=1.5"
    options += " --trend 2001 2004 --table trend --out t.csv"
    run(files, f"loads few.csv flow.csv --method wrtds {options}")
    expected = sme.WRTDS(TP[::4], FLOW, 7, 1.5, 0.5, 20, 10, False).fit()
    columns = ["percent", "percent_upper"]
    assert_allclose(pd.read_csv(files / "t.csv")[columns], expected.trend(2001, 2004)[columns])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--method wrtds", "Too few samples for WRTDS"),
        ("--method beale --trend 2001 2003 --threshold 1", "cannot use --threshold, --trend"),
        ("--method loadest --breaks 2002", "cannot use --breaks"),
        ("--method-options model=9", "--method-options needs --method or --compare"),
        ("--compare --method-options model", "NAME=VALUE"),
    ],
)
def test_the_command_says_what_a_method_cannot_do(files, capsys, options, cause):
    assert run(files, f"loads few.csv flow.csv {options}") == 1
    assert cause in capsys.readouterr().err


def test_a_plain_method_needs_no_model(files, capsys):
    TP.iloc[[3, 12, 20, 27]].to_csv(files / "few.csv")
    assert (
        run(files, "loads few.csv flow.csv --method flow-weighted --compare --report a.html") == 0
    )
    printed = capsys.readouterr()
    assert "no comparison" in printed.err and "In 2001, the only whole year" in printed.out
    assert "tp in 2002, 2003, 2004: The period has no sample" in printed.out


@pytest.mark.slow
def test_a_batch_takes_a_method_and_is_redone_for_another(files):
    def batch(**options):
        return sme.batch_loads(files / "sites.csv", files / "out", n_jobs=1, draws=20, **options)

    done = batch(method="beale", total=True, compare=True)
    each = [sme.conventional_loads(own, FLOW)["load"] for own in (TP, TP[::4])]
    assert_allclose(done.loads()["load"], np.concatenate(each))
    assert_allclose(done.total()["load"], sum(each))
    assert set(done.total()["method"]) == {"beale"} and done.total()["upper"].isna().all()
    assert len(pd.read_csv(files / "out/method_comparison.csv")) == 2 * 4 * 7
    assert set(batch(method="beale", compare=True).status["status"]) == {"unchanged"}
    with pytest.warns(sme.DataWarning, match="1 site failed"):
        status = batch(method="wrtds-k", threshold=0.1).status
    assert "cannot use threshold=" in status["warnings"][0] and "WRTDS" in status["reason"][1]
    assert set(pd.read_csv(files / "out/loads.csv")["method"]) == {"wrtds_k"}
