"""Files as agencies publish them, against values taken from their raw text."""

import csv
from collections import defaultdict

import numpy as np
import pandas as pd
import pytest

from sm_envmodels import DataWarning, InputError, read_flow, read_samples

pytestmark = pytest.mark.filterwarnings("ignore::sm_envmodels.DataWarning")

CUBIC_FOOT = 0.3048**3


@pytest.fixture
def folder(shared):
    return shared / "data/rivers/formats"


def raw_rows(path, delimiter):
    lines = path.read_text(encoding="utf-8").splitlines()
    return list(csv.DictReader((x for x in lines if x[0] != "#"), delimiter=delimiter))


@pytest.mark.parametrize(
    ("name", "size", "count", "first", "last"),
    [
        (
            "ChoptankRiverFlow.txt",
            1,
            4383,
            ("1999-10-01", 3.029902561),
            ("2011-09-30", 9.457826687),
        ),
        ("europe_berlin_panke_flow.csv", 1, 3, ("2024-01-01", 1.75), ("2024-01-03", 2.08)),
        ("europe_slovenia_1020.csv", 1, 366, ("1980-01-01", 115), ("1980-12-31", 93)),
        ("loadest_app7_est.inp", CUBIC_FOOT, 3653, ("1999-10-01", 29.7), ("2009-09-30", 49.5)),
        ("nwis_dv_03290500.rdb", CUBIC_FOOT, 366, ("2012-07-01", 171), ("2013-07-01", 5770)),
        (
            "nwis_dv_05427850_nocomments.rdb",
            CUBIC_FOOT,
            7871,
            ("2001-12-27", 56.1),
            ("2023-07-26", 52.3),
        ),
        (
            "usgs_waterdata_daily_05427718.json",
            CUBIC_FOOT,
            2,
            ("2025-12-26", 20.2),
            ("2026-03-19", 27.1),
        ),
    ],
)
def test_daily_flow(folder, by_day, name, size, count, first, last):
    flow = read_flow(folder / name)
    values = by_day((flow / size).round(9))
    assert (len(values), values[0], values[-1]) == (count, first, last)
    assert flow.attrs["units_stated"] == (name != "ChoptankRiverFlow.txt")
    with pytest.raises(InputError):
        read_samples(folder / name, **({"constituents": "tp"} if "slovenia" in name else {}))


def test_instantaneous_flow(folder, by_day):
    days = defaultdict(list)
    for row in raw_rows(folder / "nwis_iv_03287500.rdb", "\t")[1:]:
        if row["02_00060"]:
            days[row["datetime"][:10]].append(float(row["02_00060"]) * CUBIC_FOOT)
    with pytest.warns(DataWarning, match="2014-02-06, 2014-02-08, 2014-03-13"):
        flow = read_flow(folder / "nwis_iv_03287500.rdb")
    assert dict(by_day(flow)) == pytest.approx({day: np.mean(q) for day, q in days.items()})


def test_wide_water_quality(folder, by_day):
    path = folder / "nwis_qwdata_wide_01491000.rdb"
    rows = [r for r in raw_rows(path, "\t") if r["medium_cd"] == "WS" and r["samp_type_cd"] != "3"]
    samples = read_samples(path)
    for code, divisor in {"00665": 1, "00631": 1, "00608": 1, "71851": 1, "01046": 1000}.items():
        expected = []
        for row in filter(lambda row: row[f"p{code}"], rows):
            value = float(row[f"p{code}"]) / divisor
            expected.append((row["sample_dt"], f"<{value:g}" if row[f"r{code}"] == "<" else value))
        assert expected and by_day(samples.filter(like=code).squeeze(axis=1)) == expected


def test_egret_loadest_and_slovenian_samples(folder):
    egret = read_samples(folder / "ChoptankRiverNitrate.csv")
    assert egret["Nitrate"].tolist() == [1.4, "<0.99", 1.42, 1.59, 1.54, 1.37, "<1.24"]
    assert egret["Nitrate2"].tolist() == [1.2, "<0.25", 1.4, 2.1, 1.0, "<0.5", 1.4]
    nitrate = read_samples(folder / "loadest_app7_calib.inp")["nitrate"]
    assert (len(nitrate), nitrate.map(str).str.count("<").sum(), nitrate["2008-09-02"]) == (
        108,
        44,
        0.12,
    )
    sediment = read_samples(folder / "europe_slovenia_1020.csv").squeeze()
    assert sediment["1980-01-01":"1980-01-07"].tolist() == [25, 14, 21, 12]
    for name in ("loadest_app7_header.inp", "loadest_app7_nitrate.out"):
        with pytest.raises(InputError, match="Give its calibration file"):
            read_samples(folder / name)


def test_usgs_samples(folder):
    path = folder / "usgs_samples_wqx3_05406500.csv"
    samples = read_samples(path)
    assert samples.shape == (3, 13)
    assert samples["Phosphorus, Unfiltered"].tolist() == [0.034, 0.045, 0.051]
    assert samples.filter(like="Ammonia").squeeze().tolist() == ["<0.02", "<0.02", 0.02]
    assert samples.filter(like="Orthophosphate").squeeze().tolist() == [0.009, 0.025, 0.037]
    ion = read_samples(path, constituents="71851")
    assert ion.to_dict("list") == {"Nitrate, Filtered field and/or lab as NO3": [12.0]}


def test_legacy_portal(folder, by_day):
    path = folder / "wqp_legacy_result.csv"
    with pytest.raises(InputError, match="77 sites.*'USGS-02306774'"):
        read_samples(path)
    rows = [r for r in raw_rows(path, ",") if r["MonitoringLocationIdentifier"] == "USGS-02306774"]
    expected = [(r["ActivityStartDate"], r["ResultMeasureValue"] or "<0.022") for r in rows]
    read = by_day(read_samples(path, site="02306774")["Nitrogen, Suspended"].map(str))
    assert sorted(read) == sorted(expected) and len(read) == 34


def test_conductance_is_read_with_a_warning(folder):
    with pytest.warns(DataWarning, match="not a concentration"):
        samples = read_samples(folder / "wqp_wqx3_result.csv")
    assert len(samples) == 5 and samples["Specific conductance (µS/cm)"]["2011-08-08"] == 471


def test_tidy_records_read_as_pandas_reads_them(shared):
    for name, reader in (("tarland_samples", read_samples), ("tarland_flow", read_flow)):
        path = shared / f"data/rivers/sparse/{name}.csv"
        expected = pd.read_csv(path, index_col=0).squeeze()
        np.testing.assert_allclose(reader(path), expected)
