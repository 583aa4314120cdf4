import subprocess
import sys

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sm_envmodels as sme
from sm_envmodels.cli.main import main


@pytest.fixture
def files(tmp_path):
    river = sme.datasets.simulate_river(years=3)
    river.samples.to_csv(tmp_path / "samples.csv")
    (river.flow / 0.3048**3).to_csv(tmp_path / "flow.csv")
    return river, str(tmp_path / "samples.csv"), str(tmp_path / "flow.csv")


@pytest.mark.slow
def test_the_example_prints_the_same_table_each_time(capsys):
    outputs = [(main(["loads", "--example"]), capsys.readouterr()) for _ in range(2)]
    assert outputs[0] == outputs[1]
    assert outputs[0][0] == 0 and "simulated" in outputs[0][1].out and not outputs[0][1].err


def test_the_file_holds_the_librarys_loads(files, tmp_path):
    river, *paths = files
    options = "--period water-year --spec regression --flow-units cfs --units t --area 50 --seed 4"
    assert main(["loads", *paths, *options.split(), "--out", str(tmp_path / "out.csv")]) == 0
    results = sme.FluxModel(river.samples, river.flow, "regression").fit()
    expected, columns = results.loads("water_year", "t", rng=4, area=50), ["load", "upper", "yield"]
    assert_allclose(pd.read_csv(tmp_path / "out.csv")[columns], expected[columns], rtol=1e-5)


@pytest.mark.parametrize("content", [None, "", "date,tp\n2001-05-05,0.1\n", "date,tp\nsoon,1\n"])
def test_a_failure_is_one_line_and_keeps_the_output(files, tmp_path, capsys, content):
    bad, out = tmp_path / "bad.csv", tmp_path / "out.csv"
    if content is not None:
        bad.write_text(content)
    out.write_text("earlier")
    assert main(["loads", str(bad), files[2], "--out", str(out)]) == 1
    captured = capsys.readouterr()
    assert captured.err.count("\n") == 1 and not captured.out and out.read_text() == "earlier"


def test_an_input_is_never_overwritten(files, capsys):
    assert main(["loads", *files[1:], "--out", files[1]]) == 1
    assert "overwrite" in capsys.readouterr().err


def test_help_does_not_import_statsmodels():
    command = [sys.executable, "-X", "importtime", "-m", "sm_envmodels", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "loads" in done.stdout and "statsmodels" not in done.stderr


@pytest.mark.slow
def test_choptank_has_27_water_years(shared, tmp_path):
    paths = [str(shared / f"data/rivers/sparse/choptank_pn_{n}.csv") for n in ("samples", "flow")]
    assert main(["loads", *paths, "--period", "water-year", "--out", str(tmp_path / "o.csv")]) == 0
    table = pd.read_csv(tmp_path / "o.csv")
    assert table.groupby("constituent")["complete"].sum().to_dict() == {"tp": 27, "tn": 27}


@pytest.mark.slow
def test_trend_and_report(files, tmp_path, capsys):
    river, *paths = files
    options = [
        "--flow-units",
        "cfs",
        "--trend",
        "2001",
        "2003",
        "--report",
        str(tmp_path / "r.html"),
    ]
    assert main(["loads", *paths, *options]) == 0
    percent = (
        f"{sme.FluxModel(river.samples, river.flow).fit().trend(2001, 2003)['percent'][0]:+.1f} ("
    )
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert percent in capsys.readouterr().out and percent in page
    assert "samples.csv (SHA-256" in page and str(tmp_path) not in page


def test_the_command_offers_every_spec():
    from sm_envmodels.cli import settings
    from sm_envmodels.flux.specs import catalogue

    assert settings.SPECS == catalogue.SPECS


def test_a_file_of_many_constituents_asks_which(files, tmp_path, capsys):
    river, _, flow = files
    wide = pd.DataFrame({f"metal{n}": river.samples["tp"] for n in range(13)})
    wide.to_csv(tmp_path / "wide.csv")
    command = ["loads", str(tmp_path / "wide.csv"), flow, "--spec", "regression"]
    assert main(command) == 1 and "--constituent" in capsys.readouterr().err
    assert main([*command, "--constituent", "metal7"]) == 0
