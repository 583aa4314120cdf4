"""Flow from plain tables: units, codes, days, and the faster path for long records."""

import argparse
import inspect
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_series_equal

from sm_envmodels import DataWarning, InputError, read_flow, read_samples
from sm_envmodels.base.records import clean_flow
from sm_envmodels.cli.inputs import add_input_options, reader_options
from sm_envmodels.io.options import flag
from sm_envmodels.io.text import cells

CUBIC_FOOT = 0.028316846592


@pytest.mark.parametrize(
    ("header", "size"),
    [
        ("Q (m³/s)", 1),
        ("flow_cms", 1),
        ("Abfluss [m3 s-1]", 1),
        ("Discharge, cubic feet per second", CUBIC_FOOT),
        ("flow_cfs", CUBIC_FOOT),
        ("Q (ft^3/sec)", CUBIC_FOOT),
        ("Q (1000 cfs)", 1000 * CUBIC_FOOT),
        ("débit (l/s)", 0.001),
        ("Q (ML/day)", 1000 / 86400),
        ("Q (m3/h)", 1 / 3600),
        ("Q (MGD)", 0.0438126364),
        ("Q (acre-ft/day)", 1233.48184 / 86400),
    ],
)
def test_units_come_from_the_header(write, header, size):
    flow = read_flow(write(f"date\tstage (m)\t{header}\n2001-01-05\t1.5\t20\n"))
    assert flow.tolist() == pytest.approx([20 * size], rel=1e-8) and flow.attrs["units_stated"]


@pytest.mark.parametrize("unit", ["mm/day", "l/s/km2", "l s-1 km-2", "m3/s x 100", "ML"])
def test_a_unit_that_cannot_be_converted_is_refused(write, unit):
    with pytest.raises(InputError, match="--flow-(units|column)"):
        read_flow(write(f"date,flow ({unit})\n2001-01-05,20\n"))


def test_the_option_gives_the_unit_and_never_overrules_the_file(write, notes):
    bare, stated = write("date,flow\n2001-01-05,20\n"), write("date,cfs\n2001-01-05,20\n", "b.csv")
    assert read_flow(bare).tolist() == [20] and not read_flow(bare).attrs["units_stated"]
    for path in (bare, stated):
        flow = read_flow(path, units="cfs")
        assert flow.iloc[0] == pytest.approx(20 * CUBIC_FOOT) and "read in ft³/s" in notes(flow)
    with pytest.raises(InputError, match=r"in ft³/s, but units= \(--flow-units\) says L/s"):
        read_flow(stated, units="l/s")


def test_several_flow_columns_are_listed(write):
    path = write("date,Q upper,Q lower,rain\n2001-01-05,1,2,3\n")
    with pytest.raises(InputError, match=r"column= \(--flow-column\): 'Q upper', 'Q lower'\."):
        read_flow(path)
    assert read_flow(path, column="q lower").tolist() == [2]


def test_a_long_table_gives_its_flow_in_each_rows_unit(write):
    rows = "2001-01-05,Flow,1500,l/s\n2001-01-05,Stage,1,m\n2001-01-06,Flow,2,m3/s\n"
    assert read_flow(write("date,parameter,value,unit\n" + rows)).tolist() == [1.5, 2]


def test_codes_are_reported_once_with_their_dates(write):
    values = ["1.5", "Ice", "-999999", "", "9999", "0", "Dry"]
    rows = [f"2001-01-0{day},{value}" for day, value in enumerate(values, 1)]
    with pytest.warns(DataWarning, match="'Ice'.*2001-01-02, 2001-01-03, 2001-01-05") as caught:
        flow = read_flow(
            write("\n".join(["Missing value: 9999", "date,flow", *rows, "2001-01-09,2"]))
        )
        cleaned, notes = clean_flow(flow)
    assert len(caught) == 1 and notes.count(str(caught[0].message)) == 1
    assert flow.dtype == float and flow.index.freqstr == "D"
    assert cleaned.fillna(-1).tolist() == [1.5, -1, -1, -1, -1, 0, 0, -1, 2]


def test_a_winter_of_ice_is_still_a_column_of_flow(write):
    rows = [f"2001-01-{day:02};--:--;{90 + day};{'Ice' if day < 20 else 4}" for day in range(1, 21)]
    with pytest.warns(DataWarning, match="19 days"):
        assert read_flow(write("\n".join(["date;time;gauge;flow", *rows]))).dropna().tolist() == [4]


def test_a_usgs_table_that_lost_its_unit_must_be_given_one(write):
    path = write("agency_cd,site_no,Date,Flow,Flow_cd\nUSGS,1,2001-01-05,20,A\n")
    with pytest.raises(InputError, match="--flow-units"):
        read_flow(path)
    assert read_flow(path, units="cfs").tolist() == pytest.approx([20 * CUBIC_FOOT])


def test_a_repeated_day_is_averaged_with_a_warning(write):
    with pytest.warns(DataWarning, match="1 day had several flow values.*2001-01-05"):
        assert read_flow(write("date,Q\n2001-01-05,1\n2001-01-05,2\n")).tolist() == [1.5]


def test_dense_readings_in_a_flood_do_not_bias_the_day(write):
    minutes = np.union1d(np.arange(0, 1440, 60), np.arange(540, 901, 5))
    hydrograph = ([0, 600, 720, 840, 1440], [10, 10, 130, 10, 10])
    flows = np.interp(minutes, *hydrograph)
    rows = [f"2001-01-05,{m // 60}:{m % 60:02},{q}" for m, q in zip(minutes, flows, strict=True)]
    flow = read_flow(write("\n".join(["date,time,flow", *rows])))
    assert flow.tolist() == pytest.approx([10 + 120 * 120 / 1440]) and flows.mean() > 40


def test_hour_24_ends_its_day_and_a_part_day_is_reported(write):
    rows = [f"2001-01-05 {hour:02}:00,{hour}" for hour in range(1, 25)] + ["2001-01-06 01:00,7"]
    with pytest.warns(DataWarning, match="only part of 1 day.*2001-01-06"):
        assert read_flow(write("\n".join(["time,flow", *rows]))).tolist() == [12.5, 7]


def test_utc_goes_to_local_days_across_the_change_of_clocks(write):
    times = pd.date_range("2021-11-06", "2021-11-09", freq="h", tz="America/Chicago")[:-1]
    series = pd.Series(np.arange(len(times)) ** 2.0, times.rename("time"), name="flow")
    expected = series.groupby(times.date).mean().tolist()
    assert read_flow(write(series.to_csv())).tolist() == pytest.approx(expected)
    path = write(series.tz_convert("UTC").to_csv())
    assert read_flow(path, timezone="America/Chicago").tolist() == pytest.approx(expected)
    with pytest.warns(DataWarning) as caught:
        assert len(read_flow(path)) == 4
    assert "--flow-timezone" in str(caught[0].message)


def test_a_far_date_is_refused_before_a_grid_is_built(write):
    with pytest.raises(InputError, match="9999-01-01.*1700 to 2200"):
        read_flow(write("date,flow\n2001-01-01,1\n9999-01-01,2\n"))


LONG_RECORDS = {
    "plain": lambda text: text,
    "offset": lambda text: text.replace(":00,", ":00-05:00,"),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "day first": lambda text: text.replace("2001-01-", "").replace(" ", ".01.2001 "),
    "time apart": lambda text: text.replace(" ", ",").replace("datetime", "date,time"),
    "code": lambda text: text + "2001-01-21 00:00:00,Ice,007\n",
    "negative and blank": lambda text: (
        text + "2001-01-21 00:00:00,-999,007\n2001-01-22 00:00:00,,007"
    ),
    "blank lines and footer": lambda text: text + "\n\n,5.5,\n",
    "ragged": lambda text: text + "2001-01-21 00:00:00,5.5\n2001-01-22 00:00:00,5.5,007,,\n",
    "packed": lambda text: re.sub(r"-(..)-(..) (..):(..):..", r"\1\2\3\4", text),
    "month first": lambda text: re.sub(r"2001-01-0?(\d+) 0?(\d+:..):..", r"1/\1/2001 \2", text),
    "long footer": lambda text: text + "# As of 12:30, and until revised, all flows are in m3/s\n",
    "second header": lambda text: text + "datetime,flow,site\n2001-01-21 00:00:00,5.5,007\n",
    "windows": lambda text: text.replace("\n", "\r\n").replace("flow", "flow (m³/s)"),
    "dry, and a flag in the cell": lambda text: (
        text + "2001-01-21 00:00:00,Dry,007\n2001-01-22 00:00:00,5.5e,007\n"
    ),
    "a code among decimal commas": lambda text: (
        text.replace(",", ";").replace(".", ",") + "2001-01-21 00:00:00;Eis;007\n"
    ),
    "a row of units": lambda text: text + ",m3/s,\n",
    "a longer label": lambda text: text + "2001-01-21 00:00:00,5.5,007 downstream\n",
    "second site": lambda text: text + "2001-01-21 00:00:00,5.5,008\n",
}


@pytest.mark.slow
@pytest.mark.parametrize("name", LONG_RECORDS)
def test_the_path_for_long_records_gives_the_same_flow_and_notes(write, monkeypatch, name):
    times = pd.date_range("2001-01-01", periods=480, freq="h", name="datetime")
    frame = pd.DataFrame(
        {"flow": np.random.default_rng(0).gamma(2, size=480), "site": "007"}, times
    )
    path, results, typed = write(LONG_RECORDS[name](frame.to_csv())), [], []
    monkeypatch.setattr(
        cells, "_column_types", lambda *a, f=cells._column_types: typed.append(f(*a)) or typed[-1]
    )
    monkeypatch.setattr("sm_envmodels.io.text.source.PIECE", 3000)
    monkeypatch.setattr(cells, "_PROBES", 100)
    for threshold in (10**6, 1):
        monkeypatch.setattr(cells, "LONG_RECORD", threshold)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)
            results.append(read_flow(path, site="007"))
    assert len(typed) == 1 and typed[0][0][0] is not object
    assert_series_equal(*results, rtol=1e-12)
    assert set(results[0].attrs["notes"]) == set(results[1].attrs["notes"])
    assert results[0].iloc[:20].tolist() == pytest.approx(
        frame["flow"].resample("D").mean().tolist()
    )


def test_every_option_has_the_flag_that_messages_give():
    parser = argparse.ArgumentParser()
    add_input_options(parser)
    assert reader_options(parser.parse_args([])) == ({}, {})
    for side, (kind, reader) in enumerate({"samples": read_samples, "flow": read_flow}.items()):
        for name in list(inspect.signature(reader).parameters)[1:]:
            # The command always keeps the times. --layout serves both files, and --area the loads.
            if name in ("times", "layout", "area"):
                continue
            value = {"date_order": "dmy", "decimal": ",", "weighting": "flow"}.get(name, "x")
            options = reader_options(parser.parse_args([flag(kind, name), value]))
            assert options[side] == {name: [value] if name == "constituents" else value}
            assert not options[1 - side]
