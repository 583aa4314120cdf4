"""Standards, scenarios, a gauge elsewhere, and what the answer says of methods and events."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sm_envmodels as sme
from sm_envmodels.base.notices import Notice
from sm_envmodels.cli.main import main
from sm_envmodels.flux.checks import cautions
from sm_envmodels.report.answers import answer
from sm_envmodels.report.river import River
from sm_envmodels.report.settings import Settings
from sm_envmodels.report.study import study
from sm_envmodels.report.tables import loads_key, readable_loads


@pytest.fixture
def river(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    samples, flow = sme.datasets.simulate_river(years=3)[:2]
    for name, table in {"s": samples, "q": flow, "wet": 1.3 * flow}.items():
        table.to_csv(f"{name}.csv")
    return sme.read_samples("s.csv"), sme.read_flow("q.csv")


@pytest.mark.slow
def test_a_batch_has_the_librarys_numbers(river):
    cells = {"threshold": "tp=0.1|tn=2", "below": "tn", "allowed": "10%", "statistic": "90%"}
    cells |= {"area": 900, "gauge_area": 750, "scenario_flow": "wet.csv"}
    sites = pd.DataFrame([{"site": "a", "samples": "s.csv", "flow": "q.csv"} | cells])
    asked = {"months": [4, 5, 6], "draws": 40}
    found = sme.batch_loads(sites, "out", n_jobs=1, **asked)
    results = sme.FluxModel(river[0], 1.2 * river[1]).fit()
    limits = {"tp": 0.1, "tn": 2}
    shares = (
        results.exceedance({n: v}, below=n == "tn", allowed=0.1, **asked) for n, v in limits.items()
    )
    met = results.concentrations(statistic=0.9, target=limits, **asked)
    met["prob_met"] = abs((met["constituent"] == "tn") - met["prob_target"])
    for name, table in {
        "exceedance": pd.concat(shares),
        "load_duration": results.load_duration({"tp": 0.1}, allowed=0.1, **asked),
        "concentrations": met.drop(columns=["target", "prob_target"]),
        "scenario": results.loads(flow=1.2 * 1.3 * river[1], **asked)[["load", "extrapolated"]],
    }.items():
        numbers = table.select_dtypes("number")
        assert_allclose(found.table(name)[numbers.columns].astype(float), numbers, rtol=1e-4)
    assert set(found.loads()["area_ratio"]) == {1.2}
    page = Path("out/reports/a.html").read_text(encoding="utf-8")
    assert page.count("The load-duration curve of") == 1 and "multiplied by 1.2" in page
    assert "above the standard of 0.1 mg/L" in page and "below the standard of 2 mg/L" in page


@pytest.mark.slow
def test_the_command_writes_the_table_that_is_asked(river, capsys):
    command = "loads s.csv q.csv --constituent tn --out o.csv --table load-duration "
    assert main(f"{command} --threshold 1000 --area 900 --gauge-area 500".split()) == 0
    out, err = capsys.readouterr()
    assert "1.8, is outside 0.5 to 1.5" in err and "multiplied by 1.8" in out
    assert "on 0% of days" in out and "No cut in load is expected" in out
    table = pd.read_csv("o.csv")
    assert_allclose(table["allowed_load"], 86400 * table["flow"])
    for options, words in {
        "--spec regression": "It needs a --threshold",
        "--allowed 0.1": "give its --threshold",
        "--gauge-area 500": "(--area)",
        "--threshold tp=1": "Each name in threshold",
    }.items():
        assert main(f"{command} {options}".split()) == 1 and words in capsys.readouterr().err


@pytest.mark.slow
def test_a_step_of_the_method_is_no_change_in_the_river(river, capsys):
    samples = river[0]["tn"]
    (samples * np.where(samples.index >= "2002-07-01", 0.5, 1)).to_csv("s.csv")
    options = "--method-changes 2002-07-01 --trend 2001 2003 --table steps --out o.csv"
    assert main(f"loads s.csv q.csv {options}".split()) == 0
    out, step = capsys.readouterr().out, pd.read_csv("o.csv").iloc[-1]
    assert step["cause"] == "method" and step["percent_lower"] < -50 < step["percent_upper"] < 0
    assert "is the method's, not the river's" in out and "latest method's scale" in out
    assert "At the break" not in out


def findings(factor, years):
    """Of a simulated river, sampled weekly, whose concentration is multiplied by a factor."""
    river = sme.datasets.simulate_river(years=years)
    samples = river.concentration[["tn"]][::7]
    samples = samples.mul(factor(samples.index), axis=0)
    return study(
        lambda: River(samples, river.flow), Settings(draws=200, trend=(2001, 2000 + years)), False
    )


@pytest.mark.slow
def test_the_answer_names_the_season_that_changed():
    found = findings(lambda t: np.where(t.month.isin([3, 4, 5]), 0.8 ** (t.year - 2001), 1), 8)
    (said,) = (text for text in answer(found, "tn") if "seasons differ" in text)
    assert "In March to May the concentration fell" in said


def test_an_event_stands_beside_the_total_and_marks_its_year():
    found = findings(lambda t: np.where((t >= "2002-03-01") & (t < "2002-05-01"), 8, 1), 4)
    assert "It holds an event that several samples confirm, from 2002-03" in answer(found, "tn")[0]
    marks = readable_loads(found.tables["loads"])["caution"]
    assert ["event" in own for own in marks] == [False, True, False, False]
    assert "Events" in [check.topic for check in found.concerns]


def test_no_caution_is_lost(monkeypatch):
    new, reasons = Notice("it is odd", "odd"), cautions.reasons
    floods = Notice("Few floods.", "few_floods_sampled", "tn")

    def more(*arguments):
        flags = reasons(*arguments)
        return flags | dict.fromkeys([new, cautions.DOUBTED], ~flags[cautions.WILD])

    monkeypatch.setattr(cautions, "reasons", more)
    monkeypatch.setattr(cautions, "floods", lambda *_: [(floods, True)])
    found = findings(lambda t: 1, 2)
    loads, total = found.tables["loads"], answer(found, "tn")[0]
    assert new in total and cautions.DOUBTED in total and "few were sampled" in total
    assert set(readable_loads(loads)["caution"]) == {"doubted, odd"}
    assert "Do not rely on a load marked odd: it is odd." in loads_key(loads, "kg")
    said = {notice.code for check in found.checks for notice in check.notices}
    assert {"odd", "rests_on_downweighting", "few_floods_sampled"} <= said
    assert list(found.to_save("loads"))[-2:] == ["units", "caution"]
