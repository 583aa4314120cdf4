import base64
import html
import io
import json
import os
import re
import shutil
import subprocess

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sm_envmodels as sme
from sm_envmodels.base.files import csv_text
from sm_envmodels.base.notices import WarningLog
from sm_envmodels.report.analysis import Analysis
from sm_envmodels.report.checks import run_checks
from sm_envmodels.report.settings import Settings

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


def saved(text, key):
    (content,) = re.findall(rf'_{key}.csv" href="data:text/csv;charset=utf-8;base64,(.*?)"', text)
    return pd.read_csv(io.BytesIO(base64.b64decode(content)))


def test_it_opens_with_the_librarys_answers(page):
    results, text = page
    head, options = text[: text.index("Checks")], {"units": "t", "draws": 50}
    for period, words in (("mean_water_year", "mean load"), ("water_year", "water year, the load")):
        row = results.loads(period, **options).query("complete").iloc[-1]
        said = re.search(rf"{words} was (\S+) t \((\S+) to (\S+)\)", head).groups()
        assert list(map(float, said)) == [
            float(f"{row[n]:.3g}") for n in ("load", "lower", "upper")
        ]
    assert "3 whole water years from 2002 to 2004" in head and "Apart from wet and dry" in head
    assert "OK</span>" not in text[: text.index("<details>")] and "checks passed</summary>" in text


def test_saved_tables_are_the_librarys(page):
    results, text = page
    options = {"period": "water_year", "units": "t", "draws": 50}
    for key, table in {
        "loads": results.loads(**options, area=80, details=True),
        "normalized": results.flow_normalized(**options),
        "trend": results.trend(2002, 2004, **options),
    }.items():
        numbers = table.select_dtypes("number")
        assert_allclose(saved(text, key)[numbers.columns], numbers, rtol=1e-6)
    assert set(saved(text, "loads")["constituent"]) == {f"'{NAME}"}


def test_a_dry_stream_has_no_load_and_no_concentration(river, tmp_path):
    dry = river.flow.index.month.isin([7, 8]) | (river.flow.index >= "2003-12-01")
    flow = river.flow.mask(dry, 0)
    results = sme.FluxModel(river.samples["tn"][flow > 0], flow).fit()
    results.report(tmp_path / "dry.html", period="month", draws=20)
    text = (tmp_path / "dry.html").read_text(encoding="utf-8")
    assert "In 2004, the latest whole year, the stream was dry" in text
    assert f"{dry.sum()} days, with no load" in text
    august = saved(text, "loads").set_index("period").loc["2002-08"]
    assert august["load"] == 0 and pd.isna(august["concentration"])
    assert "gaps in sampling" not in text[: text.index("<details>")]
    pictures = [base64.b64decode(p).decode() for p in re.findall(r'svg\+xml;base64,(.*?)"', text)]
    words = re.sub(r'"data:.*?"', "", text[: text.index("<pre>")])
    assert len(pictures) == 6 and not re.search(
        r"(?i)\bnan\b|\binf\b", " ".join([words, *pictures])
    )


def test_each_constituent_has_the_trend_of_its_own_years(river, tmp_path):
    samples = river.samples.assign(tp=river.samples["tp"]["2003":])
    sme.FluxModel(samples, river.flow).fit().report(tmp_path / "two.html", draws=20)
    text = (tmp_path / "two.html").read_text(encoding="utf-8")
    assert re.findall(r"Apart from.*? from (\d+) to 2004", text) == ["2003", "2001"]
    assert "Only 2 of them had samples" in text and "trend is a guess" not in text


def test_a_trend_has_the_same_draws_with_and_without_the_page(page):
    settings = Settings(trend=(2002, 2004), months=[3, 4], draws=50)
    alone, with_page = (Analysis.of(page[0], settings, p).tables["trend"] for p in (False, True))
    pd.testing.assert_frame_equal(alone, with_page, rtol=1e-9)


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
        model = sme.FluxModel(samples, river.flow.drop(river.flow["2003-05"].index))
        results = model.fit(3 * model.start_params, maxiter=1)
    topics = {"tp: unsampled high flows", "tp: gaps in sampling", "tp: non-detects"}
    with WarningLog():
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


@pytest.mark.slow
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
        assert view == {"pictures": 6, "fetched": 0, "heading": NAME}
