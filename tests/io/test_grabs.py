"""Ordinary grab samples are never taken for composites. All the files are invented."""

from contextlib import nullcontext

import pandas as pd
import pytest

from sm_envmodels import DataWarning, InputError, read_samples
from tests.io.test_times import WQX

DAYS = pd.date_range("2019-01-15", periods=12, freq="29D")
AT_TEN = (DAYS + pd.Timedelta(hours=10)).tolist()


def table(head, row, **odd):
    """A row for each day. ``odd`` has the others, as ``row3``."""
    rows = (
        odd.get(f"row{k}", row).format(
            day=f"{day:%Y-%m-%d}", k=k + 1, week=(day + pd.Timedelta(days=6)).date()
        )
        for k, day in enumerate(DAYS)
    )
    return f"{head},TP (mg/L)\n" + "".join(f"{text},0.1\n" for text in rows)


GRABS = {
    "by the end": table("End Date,End Time,Start Date,Start Time", "{day},10:00,,"),
    "one with a start": table(
        "End Date,End Time,Start Date,Start Time", "{day},10:00,,", row3="{day},10:00,{day},10:00"
    ),
    "one stamp": table("start,end", ",{day} 10:00", row0="{day} 10:00,{day} 10:00"),
    "from R": table("Start Date,End Date", "NA,{day} 10:00", row3="{day} 10:00,{day} 10:00"),
    "only an end time": table("Date,End time", "{day},10:00"),
    "a start with no time": table("Start date,End date,End time", "{day},{day},10:00"),
    "rounds": table("Date,Time,Sampling period", "{day},10:00,{k}"),
    "named rounds": table("Date,Time,Collection period", "{day},10:00,2019-Q{k}"),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", GRABS)
@pytest.mark.parametrize("weighting", [None, "flow"])
def test_grabs_keep_their_time(write, name, weighting):
    samples = read_samples(write(GRABS[name]), times=True, weighting=weighting)
    assert samples.index.tolist() == AT_TEN and samples["end"].isna().all()
    assert read_samples(write(GRABS[name])).index.tolist() == DAYS.tolist()


@pytest.mark.parametrize(
    "text",
    [
        table("Date,Start time,End time", "{day},10:00,10:30", row3="{day},12:45,1:15"),
        table("Date,Start time,End time", "{day},12:45,1:15"),
        table("start,end", "{day} 10:00,{day} 10:30", row3="{day} 11:45,{day} 01:15"),
        WQX + "Sample-Routine,2020-01-13,12:45,EST,2020-01-13,01:15,EST,,Phosphorus,.1,mg/l\n",
    ],
)
def test_a_visit_may_end_after_noon(write, text):
    samples = read_samples(write(text), times=True)
    assert len(samples) == text.count("\n") - 1 and samples["end"].isna().all()


@pytest.mark.parametrize(
    "text",
    [
        table("start,end", "{day} 10:00,{day} 10:30", row3="{day} 10:00,2019-12-01 10:30"),
        table("start,end", "{day} 10:00,{day} 10:30", row3="{day} 10:00,2018-12-01 10:30"),
        table("start,end", "{day} 10:00,", row3="{day} 10:00,2019-04-14 10:00"),
        table("Date,Retrieved", "{day} 10:00,2021-01-01"),
        table("Date,Sampling period (weeks)", "{day} 10:00,1{k}"),
        table("Date,Duration", "{day} 10:00,15"),
        table("Date,Sampling days", "{day} 10:00,{k}"),
        table("Date,Holding time end", "{day} 10:00,{week}"),
        table("Date,Week ending", "{day} 10:00,{week}"),
    ],
)
def test_a_doubtful_end_warns_and_stops_nothing(write, text):
    with pytest.warns(DataWarning, match="taken as a grab"):
        samples = read_samples(write(text), times=True)
    assert samples.index.tolist() == AT_TEN and samples["end"].isna().all()


def test_a_span_into_the_next_night_is_no_slip_of_the_clock(write):
    with pytest.raises(InputError, match="1 composite of its 1 samples"):
        read_samples(write("start,end,TP\n2020-01-13 12:00,2020-01-14 01:00,.1\n"), times=True)


def test_a_start_that_is_no_date_gives_way_to_the_rows_date(write):
    path = write(table("Date,Deployed", "{day},{day} 10:00", row0="{day},lost"))
    with pytest.warns(DataWarning, match=r"Starts that are not dates \('lost'\)"):
        assert read_samples(path, times=True).index.tolist() == [DAYS[0], *AT_TEN[1:]]


def test_a_start_that_is_always_midnight_fills_a_blank(write):
    samples = read_samples(write(table("start,end", "{day} 00:00,{day} 10:00")), times=True)
    assert samples.index.tolist() == AT_TEN and samples["end"].isna().all()


def test_a_loose_word_counts_if_each_span_ends_as_the_next_starts(write):
    with pytest.raises(InputError, match="12 composites of its 12 samples"):
        read_samples(write(table("Date,Sampling days", "{day} 10:00,29")), times=True)


def test_a_few_composites_take_their_word_or_the_option(write):
    rows = {"row3": "{day} 10:00,2019-04-14 10:00,"}
    path = write(table("start,end,type", "{day} 10:00,,", **rows))
    assert read_samples(path, times=True, weighting="time")["end"].count() == 1
    path = write(table("start,end,type", "{day} 10:00,,", row3=rows["row3"] + "composite"))
    with pytest.raises(InputError, match="1 composite of its 12 samples"):
        read_samples(path, times=True)


@pytest.mark.parametrize(
    ("columns", "warning"),
    [
        ({"Next visit": [time + pd.Timedelta(days=29) for time in AT_TEN]}, "taken as a grab"),
        ({"Duration (h)": 120}, "taken as a grab"),
        ({"End": DAYS + pd.Timedelta(hours=10.5), "Method": "Cross-section composite"}, None),
    ],
)
@pytest.mark.filterwarnings("error")
def test_what_only_looks_like_a_span_stops_no_reading(columns, warning):
    with pytest.warns(DataWarning, match=warning) if warning else nullcontext():
        samples = read_samples(pd.DataFrame({"Date": AT_TEN, "TP": 0.1} | columns), times=True)
    assert samples.index.tolist() == AT_TEN and samples["end"].isna().all()
