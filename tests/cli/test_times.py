"""Times, composites and flow within the day, in the command. The rivers are simulated."""

import base64
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sm_envmodels as sme
from sm_envmodels.cli.main import main
from sm_envmodels.report.river import read_river


@pytest.fixture
def river(tmp_path, monkeypatch):
    """Two years of flow and concentration, every three hours."""
    monkeypatch.chdir(tmp_path)
    daily = sme.datasets.simulate_river(years=2)
    times = pd.date_range("2001-01-01", "2002-12-31 21:00", freq="3h", name="time")
    logs = np.log(daily.concentration.assign(flow=daily.flow)).reindex(times).interpolate()
    fine = np.exp(logs)
    fine["flow"].to_csv("q.csv")
    return fine


@pytest.mark.slow
def test_composites_reach_a_page(river, capsys):
    sums = (
        river[["tp", "tn"]].mul(river["flow"], axis=0).assign(q=river["flow"]).resample("14D").sum()
    )
    bottles = sums[["tp", "tn"]].div(sums["q"], axis=0)[:-1].rename_axis("start")
    bottles.assign(end=bottles.index + pd.Timedelta("13D")).to_csv("s.csv")
    assert main(["loads", "s.csv", "q.csv"]) == 1 and "(--weighting)" in capsys.readouterr().err
    assert main(["check", "s.csv", "q.csv", "--weighting", "flow"]) == 0
    shown = capsys.readouterr().out
    for words in ("52 flow-weighted composites", "step of 180 minutes", "728 of 728", " 1 d"):
        assert words in shown
    plan = "--routine 12 --storm 0 --composites 12 --precision 4"
    assert (
        main(f"loads s.csv q.csv --weighting flow --out o.csv --report r.html {plan}".split()) == 0
    )
    truth = river[["tp", "tn"]].mul(river["flow"] * 86.4 / 8, axis=0).resample("YS").sum()
    assert_allclose(pd.read_csv("o.csv")["load"], truth.T.to_numpy().ravel(), rtol=0.04)
    page = Path("r.html").read_text(encoding="utf-8")
    assert "without a sample is 2 days" in page and "None among 52 samples" in page
    assert "is 12 composites a year" in page
    (fit, _) = re.findall(r'base64,([^"]*)" alt="Daily concentration', page)
    spans = re.findall(
        r"M([\d.]+),[\d.]+H([\d.]+)",
        re.search(r'd="([^"]*)" style="stroke:#e8790c', base64.b64decode(fit).decode())[1],
    )
    starts, ends = np.array(spans, float).T
    assert len(spans) == 52 and np.allclose(starts[1:], ends[:-1], atol=0.11)


@pytest.mark.slow
@pytest.mark.parametrize("case", ["dates", "spec", "tide", "daily"])
def test_times_that_cannot_be_used_change_nothing(river, case, capsys):
    samples, flow = river["tn"][3::100], river["flow"].drop(river.index[1::24])
    if case == "dates":
        samples.index = samples.index.normalize()
    if case == "tide":
        flow = river["flow"] * (1 + 2 * np.cos(np.arange(len(river)) * np.pi / 2))
    if case == "daily":
        flow = flow.resample("D").mean()
    samples.to_csv("s.csv", date_format="%Y-%m-%d" + " %H:%M" * (case != "dates"))
    Path("s.csv").write_text(Path("s.csv").read_text().replace("21:00", "24:00"))
    flow.to_csv("q.csv")
    spec = "regression" if case == "spec" else "adaptive"
    assert main(f"loads s.csv q.csv --spec {spec} --out o.csv".split()) == 0
    assert capsys.readouterr().err == ""
    by_days = sme.FluxModel(sme.read_samples("s.csv"), sme.read_flow("q.csv"), spec).fit()
    assert_allclose(pd.read_csv("o.csv")["load"], by_days.loads(draws=2)["load"], rtol=1e-9)


def test_a_sensor_keeps_its_times_and_its_zone(river):
    river["tn"][3::100].to_csv("s.csv")
    sensor = river["tp"].rename("turbidity").tz_localize("Etc/GMT+5")
    sensor.to_csv("t.csv")
    paths = {"samples": "s.csv", "flow": "q.csv", "sensor": "t.csv"}
    options = dict.fromkeys(paths, {})
    read = read_river(paths, options, "adaptive").sensor
    assert (read.index == sensor.index).all() and np.allclose(read.iloc[:, 0], sensor)
    assert len(read_river(paths, options, "helske").sensor) == 730
