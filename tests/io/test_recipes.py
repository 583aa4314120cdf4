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


@pytest.mark.slow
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


def bottles(*rows):
    names = ["Bottle", "Parameter", "Result (mg/L)", "Flag"]
    return pd.DataFrame([row.split(",") for row in rows], DAYS[[0] * len(rows)], names)


def test_replicates_are_paired_by_their_bottle():
    table = bottles("B2,NOx,2,", "B1,TKN,0.3,", "B1,NOx,0.2,", "B2,TKN,4,")
    table.insert(0, "Run", ["1", "2", "3", "4"])
    sums = read_samples(table, constituents="TKN+NOx", roles="Bottle=ignore,Run=ignore")
    assert sums["TKN+NOx"].tolist() == [0.5, 6]


def test_a_bottle_that_was_analysed_twice_still_pairs_the_others():
    table = bottles(
        "B2,NOx,2,", "B1,TKN,0.3,", "B1,TKN,0.4,", "B1,NOx,0.2,", "B1,NOx,0.2,", "B2,TKN,4,"
    )
    table = pd.concat([table, *(table.iloc[[1, 3]].set_axis([day, day]) for day in DAYS[1:])])
    sums = read_samples(table, constituents="TKN+NOx", roles="Bottle=ignore")
    assert sums["TKN+NOx"].tolist()[:3] == [0.5, 0.6, 6]


def test_a_rejected_part_does_not_shift_the_pairs():
    table = bottles("B1,TKN,1,R", "B1,NOx,0.1,", "B2,TKN,5,", "B2,NOx,0.5,")
    with pytest.warns(DataWarning, match="rejected|only some parts"):
        sums = read_samples(table, constituents="TKN+NOx", roles="Bottle=ignore")
    assert sums["TKN+NOx"].tolist() == [5.5]
    with pytest.warns(DataWarning) as caught:
        read_samples(table.drop(columns="Bottle"), constituents="TKN+NOx")
    assert "parts_paired" in [each.message.args[0].code for each in caught]


def test_parts_in_two_rows_of_a_wide_table_are_named():
    table = pd.DataFrame({"TKN": [1, 2, None, 5], "NOx": [1, 2, 0.1, None]}, DAYS[[0, 1, 2, 2]])
    with pytest.warns(DataWarning, match="paired in its order: 2020-01-27"):
        assert read_samples(table, constituents="TKN+NOx")["TKN+NOx"].tolist() == [2, 4, 5.1]


def test_a_basis_in_a_name_counts_and_a_converted_join_says_its_own():
    table = pd.DataFrame({"NO3 (mg NO3/L)": 4.427, "NO2-N (mg/L)": 0.1, "N2 (mg N/L)": 1.0}, DAYS)
    first = read_samples(table, constituents=["NO3+NO2-N", "NO3|N2"]).iloc[0].to_dict()
    assert first == pytest.approx({"NO3+NO2-N": 1.1, "NO3 as N": 1}, rel=1e-3)


def test_base_flow_beside_the_total_is_a_question_and_rain_is_not():
    days = pd.date_range("2020", periods=6)
    with pytest.raises(InputError, match="several columns could be the flow"):
        read_flow(pd.DataFrame({"Baseflow (mm/d)": 1.5, "Total (mm/d)": 2.5}, days), area=86.4)
    table = pd.DataFrame({"P (mm/d)": 4.5, "PET (mm/d)": 1.5, "Q (mm/d)": 2.5}, days)
    assert read_flow(table, area=86.4).tolist() == pytest.approx([2.5] * 6)
