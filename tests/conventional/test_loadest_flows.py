"""Each sample's own flow: from a calibration file, or from the user."""

import copy
import json
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import sm_envmodels as sme
from sm_envmodels.base.sample_flow import sample_flows
from sm_envmodels.conventional.loadest.calibration import with_own_flow
from sm_envmodels.conventional.loadest.regression import Regression
from sm_envmodels.conventional.record import read_record, samples_of
from tests.conventional.test_loadest import FLOW, TRUE, codes

RNG = np.random.default_rng(2)
#: Every fifth day has a second sample, and the first two of those are equal non-detects.
TIMES = TRUE.index[::25] + pd.Timedelta(hours=9)
TIMES = TIMES.append(TIMES[::5] + pd.Timedelta(hours=6)).sort_values()
CFS = (FLOW[TIMES.normalize()] * np.exp(RNG.normal(0, 0.2, len(TIMES))) / 0.3048**3).round(2)
OWN = CFS.set_axis(TIMES) * 0.3048**3
CELLS = (0.1 * OWN**0.3 * np.exp(RNG.normal(0, 0.3, len(OWN)))).round(4).astype(object).rename("tp")
CELLS.iloc[:2] = "<0.15"
EXPECTED = sme.LOADEST(CELLS, FLOW, 2, sample_flow=OWN).fit()


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    folder = tmp_path_factory.mktemp("loadest")
    (folder / "header.inp").write_text(
        f"Mill Creek\n1\n3\n0\n2\n2\n{'tp':45}1    1\n{'tn':45}1    1\n"
    )
    lines = [
        f"{time:%Y%m%d %H%M} {flow} {cell} {1 + k % 7 / 10}\n"
        for k, (time, flow, cell) in enumerate(zip(TIMES, CFS, CELLS, strict=True))
    ]
    (folder / "calib.inp").write_text("".join(lines[40:] + lines[:40]))
    return folder / "calib.inp"


def params(samples, flow=FLOW, **options):
    return sme.LOADEST(samples, flow, 2, **options).fit().params.iloc[:, 0]


@pytest.mark.slow
@pytest.mark.parametrize("times", [False, True])
@pytest.mark.parametrize(
    "days", [slice(None), slice("2002", "2002"), slice("2002-02-01", "2002-02-03")]
)
def test_the_files_flows_are_used_whatever_the_period(path, times, days):
    samples = sme.read_samples(path, times=times)
    assert [name for name in samples if name not in ("end", "weighting")] == ["tp", "tn"]
    res = sme.LOADEST(samples.drop(columns="tn"), FLOW[days], 2).fit()
    assert_allclose(res.params, EXPECTED.params)
    assert_allclose(res.daily()["load"], EXPECTED.daily().set_index("date")["load"][days])
    assert not np.allclose(params(CELLS), EXPECTED.params["tp"], atol=1e-3)


def test_flow_within_the_day_needs_no_sample_in_its_period(path):
    hours = pd.date_range("2006-01-01", "2006-03-01", freq="h")[:-1]
    flow, samples = pd.Series(6.0, hours), sme.read_samples(path, constituents="tp", times=True)
    within, daily = (sme.LOADEST(samples, q, 2).fit().loads() for q in (flow, flow[::24]))
    assert_allclose(within[["load", "se"]], daily[["load", "se"]], rtol=1e-6)
    assert within["n_samples"].tolist() == [0]


def test_the_flows_survive_what_pandas_does(path):
    samples = sme.read_samples(path)
    json.dumps(samples.attrs)
    for own in (
        pickle.loads(pickle.dumps(samples))["tp"],
        copy.deepcopy(samples),
        pd.concat([samples[30:], samples[:30]]),
        samples.rename(columns={"tp": "phosphorus"}).reset_index(),
    ):
        assert_allclose(params(own), EXPECTED.params["tp"])


@given(rows=st.lists(st.integers(2, len(TIMES) - 1), min_size=1, unique=True))
def test_any_rows_in_any_order_keep_their_flows(path, rows):
    found = sample_flows(sme.read_samples(path).iloc[rows], None, ["tp"], [])["tp"]
    assert_allclose(found, OWN.iloc[rows].sort_index(key=lambda t: t.normalize(), kind="stable"))


def test_a_changed_row_is_never_matched_in_silence(path):
    samples = sme.read_samples(path, constituents="tp")
    changed, added = samples.copy(), samples.copy()
    changed.iloc[3, 0], added.loc[pd.Timestamp("2003-03-03")] = 0.21, 0.2
    assert codes(lambda: params(changed))[1] == {"sample_flow_by_date"}
    assert codes(lambda: params(added))[1] == {"sample_flow_missing"}
    assert "sample_flow_missing" in codes(lambda: params(samples.shift(1, freq="D")))[1]
    with pytest.raises(sme.InputError, match="several flows on 2001-01-01"):
        params(samples.iloc[1:])
    timed = sme.read_samples(path, constituents="tp", times=True).iloc[1:]
    assert_allclose(params(timed), params(CELLS[1:], sample_flow=OWN[1:]))


def test_the_default_model_ignores_them(path):
    samples = sme.read_samples(path, constituents="tp")
    plain = samples.copy()
    del plain.attrs["sample_flow"]
    loads = (
        sme.FluxModel(s, FLOW, spec="regression").fit().loads(draws=20) for s in (samples, plain)
    )
    pd.testing.assert_frame_equal(*codes(lambda: list(loads))[0])


def test_the_users_flows_go_by_row_or_by_time():
    order = RNG.permutation(len(CELLS))
    for flows in (OWN.to_numpy()[order], OWN.iloc[order], OWN):
        assert_allclose(params(CELLS.iloc[order], sample_flow=flows), EXPECTED.params["tp"])
    assert "sample_flow_differs" in codes(lambda: params(CELLS, sample_flow=CFS.to_numpy()))[1]
    for flows, words in (
        (OWN.to_numpy()[1:], "for each of the"),
        (-OWN, "negative"),
        (OWN.shift(1, freq="D"), "index of the samples"),
    ):
        with pytest.raises(sme.InputError, match=words):
            params(CELLS, sample_flow=flows)


def test_left_out_aligns_with_the_records_samples(path):
    samples, found = sme.read_samples(path, constituents="tp"), []
    for flow in (FLOW, FLOW["2002":"2003"]):
        record = read_record(samples, flow, own_flow=True)
        own = with_own_flow(samples, record, [], "raise")["tp"]
        found.append(Regression(record, "tp", 2, own).left_out())
        assert len(found[-1]) == len(samples_of(record, "tp"))
    assert_allclose(found[1], found[0][TIMES.year.isin([2002, 2003])])
