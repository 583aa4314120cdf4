"""``--save-layout`` and ``--layout``, and flow as a depth, on a simulated river."""

from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sm_envmodels as sme
from sm_envmodels.cli.main import main
from sm_envmodels.report.river import read_river

FILES, QUICK = ["s.csv", "q.csv"], ["--spec", "regression"]


@pytest.fixture
def river(tmp_path, monkeypatch):
    """The samples are in µg/L, and the flow in mm/d from 172.8 km². Neither file says so."""
    monkeypatch.chdir(tmp_path)
    river = sme.datasets.simulate_river(years=2)
    (1000 * river.samples["tp"]).to_csv("s.csv")
    (river.flow / 2).to_csv("q.csv")
    assert main(["check", *FILES, "--save-layout", "river.toml"]) == 0
    edit('unit = "mg/L"', 'unit = "ug/L"')
    edit('unit = "m3/s"', 'unit = "mm/d"')
    return river


def edit(old, new):
    text = Path("river.toml").read_text("utf-8")
    assert old in text
    Path("river.toml").write_text(text.replace(old, new), "utf-8")


def expected(river, ratio=1):
    return (
        sme.FluxModel(river.samples["tp"], ratio * river.flow, "regression").fit().loads()["load"]
    )


@pytest.mark.slow
def test_loads_follow_an_edited_layout_and_the_report_lists_it(river, capsys):
    command = ["loads", *FILES, *QUICK, "--layout", "river.toml", "--out", "out.csv"]
    assert main(command) == 1 and "--area" in capsys.readouterr().err
    assert main([*command, "--area", "172.8", "--report", "page.html"]) == 0
    assert_allclose(pd.read_csv("out.csv")["load"], expected(river), rtol=1e-4)
    page = Path("page.html").read_text("utf-8").replace("&#39;", "'")
    for words in ("How the files were read", "'tp' in ug/L", "'flow' in mm/d", "river.toml (SHA"):
        assert words in page
    assert main([*command, "--area", "345.6", "--gauge-area", "172.8"]) == 0
    assert_allclose(pd.read_csv("out.csv")["load"], expected(river, 2), rtol=1e-4)


@pytest.mark.slow
def test_plan_and_check_take_the_area(river, capsys):
    files = [*FILES, "--layout", "river.toml"]
    assert main(["check", *files, "--area", "200", "--gauge-area", "172.8"]) == 0
    assert f"mean {river.flow.mean():.4g}," in capsys.readouterr().out
    assert main(["plan", *files, *QUICK, "--area", "172.8", "--routine", "6", "--storm", "0"]) == 0


def test_a_scenario_has_the_layouts_unit(river):
    paths = dict(zip(("samples", "flow", "scenario_flow"), [*FILES, "q.csv"], strict=True))
    options = {kind: {"layout": "river.toml"} for kind in ("samples", "flow")}
    assert_allclose(read_river(paths, options, "regression", 172.8).scenario_flow, river.flow)


@pytest.mark.slow
def test_a_batch_redoes_its_sites_when_the_layout_changes(river):
    Path("sites.csv").write_text("site,samples,flow,area\nA,s.csv,q.csv,172.8\nB,s.csv,q.csv,172.8")

    def statuses():
        flags = ["--out", "out", "--jobs", "1", "--layout", "river.toml"]
        assert main(["batch", "sites.csv", *QUICK, *flags]) == 0
        return set(pd.read_csv("out/status.csv")["status"])

    assert statuses() == {"done"} and statuses() == {"unchanged"}
    before = pd.read_csv("out/loads.csv")["load"]
    assert_allclose(before, [*expected(river)] * 2, rtol=1e-4)
    again = sme.batch_loads("sites.csv", "out", layout="river.toml", spec="regression")
    assert set(again.status["status"]) == {"unchanged"}
    edit('"ug/L"', '"ng/L"')
    assert statuses() == {"done"}
    assert_allclose(pd.read_csv("out/loads.csv")["load"], before / 1000, rtol=1e-3)
    edit("version = 1", "version = ")
    with pytest.raises(sme.InputError, match="not valid TOML"):
        sme.batch_loads("sites.csv", "out", layout="river.toml", spec="regression")


def test_check_saves_both_parts_even_where_it_stops(river, capsys):
    Path("s.csv").write_text("date,tp\n01/02/2001,.1\n03/04/2001,.2\n")
    assert main(["check", *FILES, "--save-layout", "river.toml"]) == 1
    out, err = capsys.readouterr()
    assert "Settle each line marked DOUBT" in out and "--samples-date-order" in err
    assert main(["check", *FILES, "--layout", "river.toml"]) == 1
    assert "date_order is still open" in capsys.readouterr().err
    edit('date_order = "?"', 'date_order = "mdy"')
    assert main(["check", *FILES, "--layout", "river.toml"]) == 0
    assert "2001-01-02 2001-03-04" in capsys.readouterr().out


@pytest.mark.slow
@pytest.mark.parametrize("target", ["s.csv", "river.toml", "no/such.toml", "."])
def test_a_layout_overwrites_no_input(river, capsys, target):
    before = [Path(name).read_bytes() for name in ("s.csv", "river.toml")]
    assert main(["check", *FILES, "--layout", "river.toml", "--save-layout", target]) == 1
    assert f"--save-layout {target}" in capsys.readouterr().err
    assert before == [Path(name).read_bytes() for name in ("s.csv", "river.toml")]
