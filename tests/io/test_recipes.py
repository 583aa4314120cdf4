"""Sums and joins of constituents, and flow as a depth. All the files are invented."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sm_envmodels import DataWarning, InputError, read_flow, read_samples
from sm_envmodels.base.records import sample_rows

DAYS = pd.date_range("2020-01-13", periods=6, freq="7D", name="date")
NUMBERS = st.integers(1, 300).map(lambda k: k / 100)
#: A cell, and the bounds that it stands for.
CELLS = st.one_of(
    NUMBERS.map(lambda x: (x, x, x)),
    NUMBERS.map(lambda x: (f"<{x}", 0, x)),
    NUMBERS.map(lambda x: (f">{x}", x, np.inf)),
    NUMBERS.map(lambda x: (f"{x} to {2 * x}", x, 2 * x)),
)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.lists(st.tuples(CELLS, CELLS, CELLS), min_size=6, max_size=6), st.booleans())
def test_the_model_gets_the_sums_of_the_bounds(rows, is_long):
    names = ["TKN (mg/L)", "NO2+NO3 (mg/L)", "NH4 (mg/L)"]
    table = pd.DataFrame([[part[0] for part in row] for row in rows], DAYS, names)
    if is_long:
        table = table.melt(ignore_index=False, var_name="parameter").sample(frac=1, random_state=0)
    bounds = sample_rows(read_samples(table, constituents="TKN+NO2+NO3+NH4"))
    assert list(bounds.lower) == ["TKN+NO2+NO3+NH4"]
    for side, found in ((1, bounds.lower), (2, bounds.upper)):
        expected = [sum(part[side] for part in row) for row in rows]
        assert found.iloc[:, 0].tolist() == pytest.approx(expected)


def test_a_sum_as_a_user_sees_it(write):
    rows = ["13,.1,200", "14,<.2,300", "15,<.2,<50", "16,.4,"]
    path = write("date,TKN (mg/L),NOx (ug/L)\n" + "".join(f"2020-01-{row}\n" for row in rows))
    with pytest.warns(DataWarning, match="only some parts of 'TKN\\+NOx'.*2020-01-16"):
        samples = read_samples(path, constituents=["TKN + NOx", "TKN"])
    assert list(samples) == ["TKN+NOx", "TKN"]
    assert samples["TKN+NOx"].dropna().tolist() == [0.3, "0.3 to 0.5", "<0.25"]


@pytest.mark.parametrize("times", [False, True])
def test_only_parts_of_one_sample_are_added(write, times):
    rows = ["9:00,TKN,1", "11:00,TKN,2", "11:00,NOx,.5", "13:00,NOx,.25", "13:00,TKN,4"]
    path = write("date,time,parameter,value\n" + "".join(f"2020-01-13,{row}\n" for row in rows))
    with pytest.warns(DataWarning, match="only some parts"):
        samples = read_samples(path, constituents="TKN+NOx", times=times)
    assert samples["TKN+NOx"].tolist() == [2.5, 4.25]


@pytest.mark.filterwarnings("ignore::sm_envmodels.DataWarning")
def test_a_sum_is_the_total_nitrogen_of_the_usgs(shared):
    path = shared / "data/rivers/formats/nwis_qwdata_wide_01491000.rdb"
    samples = read_samples(path, constituents=["00625+00631", "00600"])
    ours, theirs = samples.apply(pd.to_numeric, errors="coerce").dropna().to_numpy().T
    assert len(ours) > 50 and np.median(abs(ours / theirs - 1)) < 0.02  # Theirs have two digits.


def test_an_ion_is_added_as_its_element():
    table = pd.DataFrame({"TKN (mg/L as N)": 1.0, "Nitrate (mg/L as NO3)": 6.2004}, DAYS)
    total = read_samples(table, constituents="TKN+Nitrate")["TKN+Nitrate"]
    assert total.tolist() == pytest.approx([2.4007] * 6, abs=1e-4)


@pytest.mark.parametrize(
    ("asked", "problem"),
    [
        ("TKN+Nitrate", "not on one basis: TKN as nothing stated, Nitrate as NO3"),
        ("TP+NH4", "not on one basis"),
        ("TKN+E. coli", "different units"),
        ("TKN|E. coli", "different units"),
        ("TKN+NOx", "there is no constituent 'NOx'"),
        ("TKN+", "blank or repeated name"),
        ("TKN+tkn", "blank or repeated name"),
        (["TKN|NH4", "TKN"], "two of constituents="),
    ],
)
def test_what_cannot_be_added_or_joined(asked, problem):
    names = "TKN (mg/L),Nitrate (mg/L as NO3),TP (mg P/L),NH4 (mg N/L),E. coli (CFU/100 mL)"
    with pytest.raises(InputError, match=problem):
        read_samples(pd.DataFrame(0.5, DAYS, names.split(",")), constituents=asked)


def test_a_join_takes_each_day_from_the_first_that_has_it():
    old, new = [0.1, "<0.05", 0.3, None, None, None], [None, None, 310, 400, "<20", None]
    table = pd.DataFrame({"Total P (mg/L)": old, "TP (ug/L)": new}, DAYS)
    samples = read_samples(table, constituents="TP|Total P")
    assert samples.to_dict("list") == {"TP": [0.1, "<0.05", 0.31, 0.4, "<0.02"]}


def test_a_sum_can_fill_the_days_of_a_measured_total():
    table = pd.DataFrame({"TN": [None] * 3 + [2.0] * 3, "TKN": 0.5, "NOx": [1.0] * 4 + [None] * 2})
    samples = read_samples(table.set_axis(DAYS), constituents="TN|TKN+NOx")
    assert samples.to_dict("list") == {"TN": [1.5] * 3 + [2] * 3}


def test_a_join_of_unlike_things_warns():
    with pytest.warns(DataWarning, match="typically 10 times the second"):
        read_samples(pd.DataFrame({"TP": 0.5, "SRP": 0.05}, DAYS), constituents="TP|SRP")


@pytest.mark.parametrize(
    ("head", "units", "size"),
    [
        ("date,streamflow (mm/d)", None, 1),
        ("date,Q_mm_day", None, 1),
        ("date,Abfluss [mm d-1]", None, 1),
        ("date,flow", "mm/day", 1),
        ("date,Qmm", "mm/d", 1),
        ("date,runoff (in/d)", None, 25.4),
        ("date,runoff (mm/h)", None, 24),
        ("date,q (L/s/km2)", None, 0.0864),
    ],
)
def test_a_depth_is_a_flow_given_the_area(write, head, units, size):
    """A millimetre a day from 86.4 km² is 1 m³/s."""
    path = write(f"{head},Rain (mm/d)\n2020-01-13,1.5,7\n2020-01-14,2,0\n")
    flow = read_flow(path, units=units, area=86.4)
    assert flow.tolist() == pytest.approx([1.5 * size, 2 * size]) and flow.attrs["units_stated"]
    with pytest.raises(InputError, match="area=.*--area"):
        read_flow(path, units=units)


def test_an_area_changes_no_other_flow(write):
    path = write("date,Q (L/s),runoff (mm/d)\n2020-01-13,1500,9\n")
    assert read_flow(path, area=10).tolist() == [1.5]
    with pytest.raises(InputError, match="area must be a positive number"):
        read_flow(path, area=-1)
    with pytest.raises(InputError, match="For a depth, give 'mm/d'"):
        read_flow(write("date,runoff (mm)\n2020-01-13,9\n"), area=10)
