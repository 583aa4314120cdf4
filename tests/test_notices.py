"""Notices are data: users can read them, and nothing depends on their words."""

import ast
import copy
import hashlib
import json
import pickle
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sm_envmodels as sme
from sm_envmodels.base.notices import Notice, notice_of
from sm_envmodels.base.records import clean_flow
from sm_envmodels.report.settings import Settings
from sm_envmodels.report.study import River, study
from sm_envmodels.report.tables import readable_loads


@pytest.fixture(scope="module")
def poor():
    """tp has an outlier. tn is scattered, and was sampled only from 2003 and never in winter."""
    samples, flow, *_ = sme.datasets.simulate_river(years=5)
    samples.iloc[30, 0] *= 1000
    kept = (samples.index.year > 2002) & samples.index.month.isin(range(4, 12))
    samples["tn"] = samples["tn"].where(kept) * np.random.default_rng(0).lognormal(0, 2, len(kept))
    gaps = pd.date_range("2002-03-30", periods=20).union(pd.date_range("2001-01-02", periods=2))
    return River(samples.drop(gaps, errors="ignore"), flow.drop(gaps)), samples.index[30]


def test_results_and_warnings_give_codes_constituents_and_periods(poor):
    river, day = poor
    with warnings.catch_warnings(record=True, action="always") as caught:
        results = sme.FluxModel(river.samples, river.flow).fit()
        loads = results.loads(details=True).query("upper > 4.25 * lower")
    table = results.notices().fillna({"constituent": ""})
    found = {(row.code, row.constituent): row.periods for row in table.itertuples()}
    expected = {
        ("outlier", "tp"): (day,),
        ("unsampled_season", "tn"): (12, 1, 2, 3),
        ("flow_gaps", ""): (pd.Period("2002-03"), pd.Period("2002-04")),
        ("wide_interval", "tn"): tuple(loads["period"]),
    }
    assert expected.items() <= found.items() and "other" not in set(table["code"])
    assert found["flow_filled", ""] == tuple(pd.date_range("2001-01-02", periods=2))
    said = [warning.message.args[0] for warning in caught]
    assert expected.items() <= {(n.code, n.constituent or ""): n.periods for n in said}.items()
    assert pickle.loads(pickle.dumps(results)).notices()["code"].equals(table["code"])


@pytest.mark.slow
def test_rewording_every_notice_changes_nothing_else(poor, monkeypatch):
    def outline():
        found = study(lambda: poor[0], Settings(draws=50, flow_window=3), page=True)

        def codes(notices):
            return [(n.code, n.constituent, n.periods) for n in map(notice_of, notices)]

        concerns = [(check.topic, codes(check.notices)) for check in found.concerns]
        marks = readable_loads(found.tables["loads"])["caution"].tolist()
        return found.warnings, (concerns, codes(found.warnings), codes(found.remarks), marks)

    words, before = outline()
    original = Notice.__new__

    def reworded(cls, text, *args, **kwargs):
        return original(cls, hashlib.sha256(text.encode()).hexdigest(), *args, **kwargs)

    monkeypatch.setattr(Notice, "__new__", reworded)
    other_words, after = outline()
    assert after == before and not set(words) & set(other_words)
    warned = {code for code, *_ in before[1]}
    assert {"outlier", "flow_gaps", "window_spans_record", "wide_interval"} <= warned
    # A check repeats all of these but the window, and each constituent's trend has its own years.
    assert [said[0][0] for topic, said in before[0] if topic == "Warning"] == [
        "window_spans_record"
    ]


def test_notes_survive_copies_and_files():
    flow = pd.Series(1.0, pd.date_range("2001", periods=3), name="flow")
    flow.attrs["notes"] = [Notice("Some words.", "flow_filled", "tp", flow.index[:1])]
    copies = flow.copy(), 2 * flow, copy.deepcopy(flow), pd.concat([flow, flow])
    for each in (*copies, *(pickle.loads(pickle.dumps(flow, n)) for n in (2, 5))):
        (note,) = each.attrs["notes"]
        assert (note, note.code, note.constituent) == ("Some words.", "flow_filled", "tp")
        assert note.periods == (flow.index[0],)
    assert json.loads(json.dumps(flow.attrs)) == {"notes": ["Some words."]}


@pytest.mark.parametrize(
    "note",
    ["No unit was stated for the flow: m³/s is assumed.", Notice("Reworded.", "flow_unit_assumed")],
)
def test_a_flow_that_was_taken_as_cubic_metres_stays_so(note):
    """Earlier releases stored the plain sentence."""
    flow = pd.Series([12.0, 340.0], pd.date_range("2001", periods=2), name="flow_cfs")
    flow.attrs = {"units_stated": True, "notes": [note]}
    assert clean_flow(flow)[0].tolist() == [12, 340]


def test_the_manual_lists_every_code():
    codes = set()
    for path in Path(sme.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            called = ast.unparse(node.func) if isinstance(node, ast.Call) else ""
            if called == "Notice" or "reading.warn" in called:
                given = [*node.args[1:2], *(k.value for k in node.keywords if k.arg == "code")]
                codes |= {each.value for each in given if isinstance(each, ast.Constant)}
    manual = (Path(__file__).parents[1] / "docs/notices.md").read_text(encoding="utf-8")
    assert "outlier" in codes and not {code for code in codes if f"`{code}`" not in manual}
