import html
import json
import os
import re
import shutil
import subprocess

import pandas as pd
import pytest

import sm_envmodels as sme
from sm_envmodels.base.files import csv_text
from sm_envmodels.report.analysis import Analysis, Settings
from sm_envmodels.report.checks import run_checks

NAME = '=<script>x</script>$\\bad{$"硝'


@pytest.fixture(scope="module")
def river():
    return sme.datasets.simulate_river(years=4)


@pytest.fixture(scope="module")
def page(river, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "loads.html"
    results = sme.FluxModel(river.samples["tp"].rename(NAME), river.flow).fit()
    results.report(path, title="<b>River</b>", period="water_year", units="t", draws=50, area=80)
    return results, path.read_text(encoding="utf-8")


def test_the_page_has_the_loads_settings_and_version(page):
    results, text = page
    load = results.loads("water_year", "t", draws=2)["load"][1]
    assert f"<td>{load:.2f}</td>" in text
    assert f"sm-envmodels {sme.__version__}" in text and "period=water_year" in text
    assert text.index("Checks") < text.index("Loads</h3>") < text.index("P(fall)")


def test_names_stay_text(page):
    assert "<script" not in page[1] and "<b>" not in page[1]
    assert "<pre>" in page[0].summary()._repr_html_()
    assert "<script" not in page[0].summary()._repr_html_()
    table = pd.DataFrame({"name": ["=1+1", " @x", "-a", "tp"], "change": [-1.5] * 4})
    assert csv_text(table).splitlines()[1:] == ["'=1+1,-1.5", "' @x,-1.5", "'-a,-1.5", "tp,-1.5"]


def test_checks_pass_on_a_good_record_and_fail_on_a_poor_one(river):
    def failed(results):
        return {
            c.topic for c in run_checks(Analysis.of(results, Settings(draws=50))) if not c.passed
        }

    assert not failed(sme.FluxModel(river.concentration["tn"][::3], river.flow, "regression").fit())
    samples = river.samples["tp"][river.flow < river.flow.quantile(0.85)][:"2002"]
    limit = samples.quantile(0.6)
    samples = samples.astype(object).mask(samples < limit, f"<{limit}")
    with pytest.warns(UserWarning):
        results = sme.FluxModel(samples, river.flow.drop(river.flow["2003-05"].index)).fit(
            maxiter=1
        )
    topics = {"tp: unsampled high flows", "tp: gaps in sampling", "tp: non-detects"}
    assert failed(results) >= {"Convergence", "Gaps in flow", *topics}


def test_a_short_record_gets_a_page_that_says_why_there_is_no_trend(river, tmp_path):
    results = sme.FluxModel(river.samples["tn"][:"2001"], river.flow[:"2001"]).fit()
    results.report(tmp_path / "short.html", period="month", draws=20)
    assert "needs two years of flow" in (tmp_path / "short.html").read_text(encoding="utf-8")


MEASURE = """<script>onload = () => {
  const seen = [...document.querySelectorAll("iframe")].map(({contentDocument: d, width}) => ({
    spill: d.documentElement.scrollWidth - width,
    pictures: [...d.images].filter(image => image.naturalWidth > 0).length,
    fetched: d.defaultView.performance.getEntriesByType("resource").length,
    heading: d.querySelector("#part1").textContent,
  }));
  document.body.innerHTML = "<output></output>";
  document.querySelector("output").textContent = JSON.stringify(seen);
}</script>"""


def test_in_a_browser_it_fits_a_desktop_and_a_phone(page, tmp_path):
    browser = next(filter(None, map(shutil.which, ("chromium", "google-chrome"))), None)
    if browser is None:
        pytest.skip("Chromium is not on the PATH")
    frames = [f'<iframe width="{w}" srcdoc="{html.escape(page[1])}"></iframe>' for w in (1200, 360)]
    harness = tmp_path / "harness.html"
    harness.write_text('<meta charset="utf-8">' + "".join(frames) + MEASURE, encoding="utf-8")
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking "
    flags += "disable-component-update disable-sync dump-dom"
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags += " no-sandbox"
    command = [browser, *(f"--{flag}" for flag in flags.split())]
    command += [f"--user-data-dir={tmp_path / 'profile'}", harness.as_uri()]
    dom = subprocess.run(command, capture_output=True, check=True, timeout=120).stdout.decode()
    views = json.loads(html.unescape(re.search("<output>(.*)</output>", dom)[1]))
    assert len(views) == 2
    for view in views:
        assert view.pop("spill") <= 0
        assert view == {"pictures": 5, "fetched": 0, "heading": NAME}
