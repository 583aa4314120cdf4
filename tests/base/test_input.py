"""The time axis, and the reading of numbers."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import sm_envmodels as sme
from sm_envmodels.base import timeaxis
from sm_envmodels.base.numbers import check_independent, read_numbers
from tests.cases import CASES

SPACINGS = {
    "weeks": pd.date_range("2001-01-03", periods=40, freq="7D"),
    "month starts": pd.date_range("2001-01-01", periods=40, freq="MS"),
    "month ends": pd.date_range("2001-01-01", periods=40, freq="ME"),
    "mid-months": pd.date_range("2001-01-01", periods=40, freq="MS") + pd.Timedelta(days=14),
    "numbers": pd.RangeIndex(5, 125, 3),
}


@pytest.mark.slow
@pytest.mark.parametrize("index", SPACINGS.values(), ids=SPACINGS)
@given(skipped=st.sets(st.integers(6, 28), max_size=8))
def test_a_spacing_is_found_through_gaps_and_carried_on(index, skipped):
    frame = pd.DataFrame({"y": 1.0}, index[:30].delete(sorted(skipped)))
    full = timeaxis.evenly_spaced(frame, "record", [])
    assert np.flatnonzero(full["y"].isna()).tolist() == sorted(skipped)
    assert timeaxis.extended(full.index, 10).tolist() == index.tolist()


@pytest.mark.parametrize("freq", ["D", "10D", "2W", "MS", "QS", "YS"])
def test_a_grids_labels_lie_on_their_own_steps(freq):
    grid = timeaxis.Grid.of(freq, pd.Timestamp("1995-03-17"))
    first = grid.steps(pd.DatetimeIndex(["1989-08-30"]))[0]
    assert_array_equal(grid.steps(grid.index(first, first + 30)), first + np.arange(31))


@pytest.mark.parametrize(
    ("spacing", "grid", "start", "end", "expected"),
    [
        ("weeks", None, "2001-02", "2001-02", (5, 8)),
        ("weeks", None, -2, "2001", (38, 51)),
        ("month starts", timeaxis.MONTHS, "2001-03-20", "2005", (2, 59)),
        ("month ends", timeaxis.MONTHS, pd.Period("2002"), pd.Timestamp("2002-06-01"), (12, 17)),
        ("numbers", None, 45, None, (45, 45)),
    ],
)
def test_start_and_end(spacing, grid, start, end, expected):
    assert timeaxis.span(SPACINGS[spacing], start, end, grid) == expected


@pytest.mark.parametrize("start", ["soon", -41, 2.5, "1990"])
def test_a_start_outside_the_axis_is_refused(start):
    with pytest.raises(sme.InputError, match="start"):
        timeaxis.span(SPACINGS["month starts"], start, None, timeaxis.MONTHS)


def test_joining_fills_gaps_and_never_replaces_a_value():
    old = pd.DataFrame({"b": [1, np.nan], "a": [3.0, 4]})
    both = timeaxis.joined(old, pd.DataFrame({"b": [2.0, 5]}, [1, 2]), "values")
    assert_array_equal(both, [[1, 3], [2, 4], [5, np.nan]])
    assert timeaxis.joined(old, old, "values", "equal").equals(old)
    with pytest.warns(sme.DataWarning, match="Kept the earlier"):
        assert timeaxis.joined(old, 2 * old, "values", "keep").equals(old)
    for new, repeats in ((old, "refuse"), (2 * old, "equal")):
        with pytest.raises(sme.InputError, match="already has values for 0, 1"):
            timeaxis.joined(old, new, "values", repeats)


def test_codes_are_missing_unless_the_column_reaches_them():
    frame = pd.DataFrame({"p": ["1.5", "-99", "", "NA"], "redox": [-99, -80, 120, -9999]})
    with pytest.warns(sme.DataWarning, match="2 codes in the table as missing: -9999, -99"):
        values = read_numbers(frame, "table", [])
    assert_array_equal(values.T, [[1.5, np.nan, np.nan, np.nan], [-99, -80, 120, np.nan]])


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_every_model_takes_a_code_as_missing(name):
    case = CASES[name]()

    def spoiled(value):
        data = case.whole[0].copy()
        if isinstance(data, pd.Series):
            data.iloc[5] = value
        else:
            data.iloc[5, data.columns.get_loc("doc") if "doc" in data else 0] = value
        with warnings.catch_warnings(record=True, action="always") as caught:
            model = case.model.clone(data, *case.whole[1:])
        return model, " ".join(str(warning.message) for warning in caught)

    (coded, said), (blank, _) = spoiled(-999), spoiled(np.nan)
    assert "as missing: -999" in said
    assert_array_equal(coded.endog, blank.endog)


@given(st.floats(-8, 8))
def test_a_collinear_column_is_named_with_its_partners_in_any_units(power):
    design = np.random.default_rng(0).normal(size=(20, 4)) * [10**power, 1, 1, 1]
    check_independent(design, "abcd")
    design[:, 3] = design[:, 0] / 10**power - 2 * design[:, 2]
    with pytest.raises(sme.InputError, match=r"d is collinear with a, c\."):
        check_independent(design, "abcd")
