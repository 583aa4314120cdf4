"""With ``times=True`` the readers keep clocks and spans. All the files are invented."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal, assert_series_equal

from sm_envmodels import DataWarning, InputError, read_flow, read_samples

CUBIC_FOOT = 0.3048**3
WQX = (
    "ActivityTypeCode,ActivityStartDate,ActivityStartTime/Time,ActivityStartTime/TimeZoneCode,"
    "ActivityEndDate,ActivityEndTime/Time,ActivityEndTime/TimeZoneCode,AnalysisStartDate,"
    "CharacteristicName,ResultMeasureValue,ResultMeasure/MeasureUnitCode\n"
)
USGS = (
    "site_no,sample_dt,sample_tm,sample_end_dt,sample_end_tm,sample_start_time_datum_cd,"
    "samp_type_cd,p00665\n"
)


def spans(samples):
    """Each sample's start, end and weighting as one text."""
    rows = zip(samples.index, samples["end"], samples["weighting"], strict=True)
    return [" / ".join(str(part) for part in row if not pd.isna(part)) for row in rows]


WEEK = "2020-01-13 09:30:00 / 2020-01-20 09:30:00 / flow"
SPANS = {
    "stamps": ("start,end,TP\n2020-01-13 09:30,2020-01-20 09:30,.1", WEEK),
    "times apart": (
        "Start date,Start time,End date,End time,TP\n13/01/2020,930,20/01/2020,930,.1",
        WEEK,
    ),
    "from and to": ("Date from,Date to,TP\n2020-01-13 09:30,2020-01-20 09:30,.1", WEEK),
    "on and off": (
        "Date on,Time on,Date off,Time off,TP\n2020-01-13,9:30,2020-01-20,9:30,.1",
        WEEK,
    ),
    "a storm's": ("storm_start,storm_end,TP\n2020-01-13 09:30,2020-01-20 09:30,.1", WEEK),
    "under a title": ("Mill weir\nstart,end,TP (mg/L)\n2020-01-13 09:30,2020-01-20 09:30,.1", WEEK),
    "German": ("von;bis;TP\n13.01.2020 09:30;20.01.2020 09:30;0,1", WEEK),
    "packed": ("COLLECTION_START,COLLECTION_END,TP\n20200113093000,20200120093000,.1", WEEK),
    "hours": ("date,time,Duration (h),TP\n2020-01-13,9:30,168,.1", WEEK),
    "days in the cell": ("datetime,duration,TP\n2020-01-13 09:30,7 days,.1", WEEK),
    "dated by the end": ("End date,composite_days,TP\n2020-01-20 09:30,7,.1", WEEK),
    "beside an analysis": (
        "date,end,analysis end date,TP\n2020-01-13 09:30,2020-01-20 09:30,2020-02-01,.1",
        WEEK,
    ),
    "whole days": (
        "start_date,end_date,TP\n2020-01-13,2020-01-19,.1",
        "2020-01-13 00:00:00 / 2020-01-20 00:00:00 / flow",
    ),
    "hour 24": (
        "start,end,TP\n2020-01-13 00:00,2020-01-19 24:00,.1",
        "2020-01-13 00:00:00 / 2020-01-20 00:00:00 / flow",
    ),
    "overnight": (
        "date,start time,end time,TP\n2020-01-13,20:00,04:00,.1",
        "2020-01-13 20:00:00 / 2020-01-14 04:00:00 / flow",
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", SPANS)
def test_a_span_is_kept_or_its_loss_is_told(write, name):
    path = write(SPANS[name][0])
    samples = read_samples(path, times=True, weighting="flow")
    assert spans(samples) == [SPANS[name][1]] and list(samples) == ["TP", "end", "weighting"]
    with pytest.raises(InputError, match=r"weighting= \(--weighting\): 'flow', 'time'"):
        read_samples(path, times=True)
    with pytest.warns(DataWarning, match="1 composite, each taken as a grab.*times=True"):
        assert read_samples(path).to_dict("list") == {"TP": [0.1]}


def test_the_file_says_how_its_composites_are_weighted(write):
    rows = [
        "2020-01-13 10:00,2020-01-14 10:00,Flow-weighted composite,.1",
        "2020-02-13 10:00,2020-02-14 10:00,time proportional,.2",
        "2020-03-13 10:00,2020-03-13 10:15,Grab,.3",
        "2020-04-13 10:00,2020-04-14 10:00,Composite,.4",
    ]
    path = write("\n".join(["start,end,Sample type,TP", *rows]))
    samples = read_samples(path, times=True, weighting="time")
    assert samples["weighting"].fillna("").tolist() == ["flow", "time", "", "time"]
    assert samples["end"].isna().tolist() == [False, False, True, False]
    titled = write("Flow-proportional composites\n" + SPANS["stamps"][0])
    assert spans(read_samples(titled, times=True)) == [WEEK]
    with pytest.warns(DataWarning, match="1 composite with no end"):
        read_samples(write("date,type,TP\n2020-01-13,composite,.1"), times=True)


@pytest.mark.parametrize(
    "text",
    [
        "Sample date,Date to freezer,TP\n2020-01-13 09:30,2020-01-20,.1",
        "date,event start,event end,TP\n2020-01-13 09:30,2020-01-12,2020-01-15,.1",
        "date,time,storm duration (h),TP\n2020-01-13,9:30,30,.1",
        'date,"Sample Time Window, days",TP\n2020-01-13 09:30,2,.1',
        "SampleDate,CollectionTime,TP\n2020-01-13T00:00:00,1899-12-30T09:30:00,.1",
        "start,end,TP\n2020-01-13 09:30,2020-01-13 10:10,.1",
    ],
)
def test_other_ends_and_durations_make_no_composite(write, text):
    assert len(read_samples(write(text))) == 1
    assert spans(read_samples(write(text), times=True)) == ["2020-01-13 09:30:00"]


def test_a_rare_composite_of_unknown_weighting_only_warns(write):
    grabs = "".join(f"2020-02-{day:02},,.1\n" for day in range(1, 29))
    with pytest.warns(DataWarning, match="1 composite of its 29 samples.*Flow is assumed"):
        read_samples(write(f"start,end,TP\n{grabs}2020-03-01,2020-03-07,.2"), times=True)


def test_the_portal(write):
    rows = [
        "Sample-Routine,2020-01-13,09:30:00,EST,2020-01-13,09:50:00,EST",
        "Sample-Routine,2020-02-13,,,2020-02-13,,",
        "Sample-Integrated Flow Proportioned,2020-03-05,12:00:00,EST,2020-03-12,12:00:00,EDT",
        "Sample-Integrated Time Series,2020-07-01,,,2020-07-01,,",
        "Sample-Routine,2020-11-01,01:30:00,EDT,,,",
        "Sample-Routine,2020-11-01,01:30:00,EST,,,",
    ]
    results = (f"{row},2021-01-01,{name},.1,mg/L\n" for row in rows for name in ("TP", "TN"))
    samples = read_samples(write(WQX + "".join(results)), times=True)
    assert samples[["TP", "TN"]].notna().all(axis=None)
    assert spans(samples) == [
        "2020-01-13 09:30:00-05:00",
        "2020-02-13 00:00:00-05:00",
        "2020-03-05 12:00:00-05:00 / 2020-03-12 12:00:00-04:00 / flow",
        "2020-07-01 00:00:00-04:00 / 2020-07-02 00:00:00-04:00 / time",
        "2020-11-01 01:30:00-04:00",
        "2020-11-01 01:30:00-05:00",
    ]


def test_the_usgs(write):
    text = USGS + "1,2020-01-13,13:15,2020-01-14,07:15,CST,H,.1\n1,2020-02-13,,,,CST,9,.2\n"
    assert spans(read_samples(write(text), times=True, weighting="time")) == [
        "2020-01-13 13:15:00-06:00 / 2020-01-14 07:15:00-06:00 / time",
        "2020-02-13 00:00:00-06:00",
    ]


@pytest.mark.parametrize(
    ("stamps", "expected"),
    [
        (["13 00:00", "15", "17 10:30"], ["13 00:00:01", "15 00:00:00", "17 10:30:00"]),
        (["13 24:00", "17 10:30"], ["14 00:00:01", "17 10:30:00"]),
        (["13 18:00", "14 00:00"], ["13 18:00:00", "14 00:00:01"]),
        (["13 00:00", "17 00:00"], ["13 00:00:00", "17 00:00:00"]),
        (["13 00:00", "17 10:30"], ["13 00:00:00", "17 10:30:00"]),
    ],
)
def test_midnight_is_told_from_a_date_alone(write, stamps, expected):
    path = write("date,TP\n" + "".join(f"2020-01-{stamp},.1\n" for stamp in stamps))
    assert spans(read_samples(path, times=True)) == [f"2020-01-{stamp}" for stamp in expected]


def test_an_end_before_its_start_is_refused_only_where_it_is_read(write):
    path = write("start,end,TP,TN\n2020-01-13,2020-01-19,.1,1\n2020-01-27,2020-01-20,,2")
    with pytest.raises(InputError, match="row 3 ends before it starts.*'3' as skip_rows="):
        read_samples(path, times=True, weighting="flow")
    for option in ({"constituents": "TP"}, {"skip_rows": "3"}):
        assert len(read_samples(path, times=True, weighting="flow", **option)) == 1


def test_options_and_durations_that_cannot_be_used(write):
    path = write("date,duration,TP\n2020-01-13,24,.1")
    with pytest.raises(InputError, match="'24' in row 2.*roles="):
        read_samples(path, times=True, weighting="flow")
    assert read_samples(path, times=True, roles="duration=ignore")["end"].isna().all()
    for option in ({"weighting": "flow"}, {"times": "no"}, {"times": True, "weighting": "mass"}):
        with pytest.raises(InputError, match="weighting|times"):
            read_samples(path, **option)


def test_a_sample_in_the_double_hour_is_named(write):
    path = write("time,TP\n2020-11-01 01:30,.1")
    with pytest.warns(DataWarning, match="came twice"):
        samples = read_samples(path, times=True, timezone="America/Chicago")
    assert spans(samples) == ["2020-11-01 01:30:00-05:00"]


@pytest.mark.slow
@given(
    st.lists(
        st.tuples(st.integers(1, 9000), st.sampled_from([0, 2, 24, 168]), st.booleans()),
        min_size=1,
        max_size=6,
        unique_by=lambda row: row[0],
    ),
    st.sampled_from([None, "Europe/Vienna"]),
)
def test_a_frame_of_composites_reads_as_itself(rows, zone):
    rows = sorted(rows)
    first = pd.Timestamp("2020-01-01", tz=zone)
    starts = pd.DatetimeIndex(
        [first + pd.Timedelta(hours=row[0] + 0.5 * (not row[1])) for row in rows], name="time"
    ).as_unit("us")
    frame = pd.DataFrame({"TP": 0.1}, starts)
    frame["end"] = starts + pd.to_timedelta([row[1] or np.nan for row in rows], "h").as_unit("us")
    kinds = [("flow" if row[2] else "time") if row[1] else np.nan for row in rows]
    frame["weighting"] = pd.Series(kinds, starts, object)
    assert_frame_equal(read_samples(frame, times=True), frame, check_freq=False)


def test_bottles_of_one_storm_stay_apart(write):
    rows = [f"2020-01-1{d} {h}:00,{0.01 * h**2}" for d in (3, 4) for h in (1, 4, 9)]
    samples = read_samples(write("\n".join(["time,TP", *rows])), times=True)
    assert samples.index.hour.tolist() == [1, 4, 9] * 2


def test_daily_flow_is_the_same_with_times(write):
    for text in (
        "2020-01-13,1\n2020-01-15,2",
        "2020-01-13 09:00+10:00,1\n2020-01-14 09:00+10:00,2",
    ):
        path = write("date,flow\n" + text)
        assert_series_equal(read_flow(path, times=True), read_flow(path))


def test_readings_keep_their_times_signs_and_gaps(write):
    rows = ["13 12:00,100", "13 18:00,-50", "13 24:00,Ice", "14 06:00,-999999", "14 18:00,200"]
    path = write("time,Q (cfs)\n" + "".join(f"2020-01-{row}\n" for row in reversed(rows)))
    with pytest.warns(DataWarning, match="negative or a code"):
        flow = read_flow(path, times=True)
    assert flow.index.strftime("%d %H").tolist() == ["13 12", "13 18", "14 00", "14 06", "14 18"]
    np.testing.assert_allclose(flow / CUBIC_FOOT, [100, -50, np.nan, np.nan, 200])
    assert flow.index.tz is None and flow.name == "flow" and flow.attrs["units_stated"]


@pytest.mark.parametrize("long", [1, 10**6])
@pytest.mark.parametrize("day", ["2021-03-13", "2021-11-06"])
def test_readings_across_a_change_of_the_clocks(write, monkeypatch, day, long):
    monkeypatch.setattr("sm_envmodels.io.text.cells.LONG_RECORD", long)
    zone = "America/Chicago"
    times = pd.date_range(day, periods=120, freq="30min", tz=zone, name="time", unit="us")
    flow = pd.Series(np.arange(120) + 1.5, times, name="flow")
    wall, names = times.strftime("%Y-%m-%d %H:%M"), times.strftime("%Z")
    standard = times.tz_convert("-06:00").strftime("%Y-%m-%d %H:%M")
    files = [
        (flow.to_csv(), None),
        (flow.tz_convert("UTC").to_csv(), zone),
        (flow.set_axis(wall).to_csv(), zone),
        (flow.set_axis(wall)[::-1].to_csv(), zone),
        (flow.set_axis(wall + " " + names).to_csv(), None),
        (flow.set_axis(wall).to_frame().assign(tz_cd=names).to_csv(), None),
        (flow.set_axis(standard.rename("Time (CST)")).to_csv(), zone),
    ]
    for text, given_zone in files:
        read = read_flow(write(text), times=True, timezone=given_zone)
        assert_series_equal(read, flow, check_freq=False)
    assert_series_equal(read_flow(flow, times=True), flow, check_freq=False)
    if day == "2021-11-06":
        with pytest.warns(DataWarning, match="2 times had several flow values.*timezone="):
            assert len(read_flow(write(files[2][0]), times=True)) == 118
    else:
        read = read_flow(write(flow.set_axis(standard).to_csv()), times=True, timezone=zone)
        assert_series_equal(read, flow, check_freq=False)


def test_daily_means_before_the_readings_stand_at_noon(write):
    rows = ["11,1", "12,2", *(f"13 {hour}:00,3" for hour in (0, 8, 16))]
    with pytest.warns(DataWarning, match="On 2 days the flow has one value"):
        flow = read_flow(write("time,Q\n" + "".join(f"2020-01-{r}\n" for r in rows)), times=True)
    assert flow.index.hour.tolist() == [12, 12, 0, 8, 16]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sm_envmodels.DataWarning")
def test_real_files_keep_their_values(shared):
    folder = shared / "data/rivers/formats"
    path = folder / "nwis_qwdata_wide_01491000.rdb"
    daily, timed = (read_samples(path, constituents="00665", times=t) for t in (False, True))
    assert sorted(map(str, timed.iloc[:, 0])) == sorted(map(str, daily.iloc[:, 0]))
    assert timed.index.tz_localize(None).normalize().equals(daily.index)
    assert "1985-09-27 13:15" in str(timed.dropna(subset="end").index[0].tz_convert("-05:00"))
    flow = read_flow(folder / "nwis_iv_03287500.rdb", times=True)
    means = flow.groupby(flow.index.tz_localize(None).normalize()).mean().dropna()
    np.testing.assert_allclose(means, read_flow(folder / "nwis_iv_03287500.rdb").dropna())
