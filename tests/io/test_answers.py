"""Columns of yes and no, whose names are checked against the values. All are simulated."""

import warnings

import numpy as np
import pandas as pd
import pytest

from sm_envmodels import DataWarning, InputError, read_samples

pytestmark = pytest.mark.filterwarnings("error")

DAYS = pd.date_range("2019-01-15", periods=24, freq="29D")
TRUE = np.random.default_rng(1).lognormal(-2.3, 0.5, 24).round(3)
IS_LOW, IS_EIGHTH = TRUE <= 0.08, np.arange(24) % 8 == 0
FLOORED = np.maximum(TRUE, 0.08)
CENSORED = ["<0.08" if low else value for low, value in zip(IS_LOW, TRUE, strict=True)]


def read(name, marks, values=TRUE, **options):
    table = pd.DataFrame({"Date": DAYS, "TP (mg/L)": values, name: marks})
    return read_samples(table, **options)["TP"].tolist()


@pytest.mark.parametrize(
    ("name", "low", "other"),
    [
        ("Not censored", 0, 1),
        ("Below LOD", "Y", "N"),
        ("Below Nachweisgrenze", "Y", "N"),
        ("TP detected", "N", "Y"),
        ("Left censored", "oui", "non"),
        ("Detection", "Below", "Above"),
    ],
)
def test_non_detects(name, low, other):
    assert read(name, np.where(IS_LOW, low, other), FLOORED) == CENSORED


@pytest.mark.parametrize(
    ("name", "marks", "role"),
    [
        ("Censored", ~IS_LOW * 1, "detected"),
        ("Detected", IS_LOW * 1, "censored"),
        ("unter BG", np.where(IS_LOW, "ja", "nein"), "censored"),
    ],
)
def test_marks_that_the_name_does_not_explain_are_a_question(name, marks, role):
    with pytest.raises(InputError, match=f"{name}={role}"):
        read(name, marks, FLOORED)
    assert read(name, marks, FLOORED, roles={name: role}) == CENSORED


def test_an_inverted_column_with_several_limits():
    limits = np.resize([0.08, 0.15, 0.3], 24)
    with pytest.raises(InputError, match="Censored=detected"):
        read("Censored", limits < TRUE, np.maximum(TRUE, limits))


def test_low_values_under_an_unknown_word_stay_non_detects():
    with pytest.warns(DataWarning, match="taken to mark non-detects"):
        found = read("Below Grenze", IS_LOW)
    assert [isinstance(value, str) for value in found] == IS_LOW.tolist()


@pytest.mark.parametrize("marks", [IS_EIGHTH, ~IS_EIGHTH])
def test_varied_limits_under_an_unknown_word_stay_non_detects(marks):
    with pytest.warns(DataWarning, match="taken to mark non-detects.*Grenze=ignore"):
        found = read("Below Grenze", marks)
    assert [isinstance(value, str) for value in found] == marks.tolist()


def test_high_limits_are_still_non_detects():
    values = np.where(np.arange(24) < 12, 1.0, TRUE)
    assert read("Censored", values == 1, values) == ["<1"] * 12 + TRUE[12:].tolist()


def test_non_detects_that_are_always_the_highest_are_named():
    with pytest.warns(DataWarning, match="are the highest"):
        assert read("Censored", IS_EIGHTH, np.where(IS_EIGHTH, 2, TRUE))[0] == "<2"


@pytest.mark.parametrize("name", ["right_censored", "Upper censored", "Censored high", "GT_cens"])
def test_values_above_the_range(name):
    expected = [">2" if high else value for high, value in zip(IS_EIGHTH, TRUE, strict=True)]
    assert read(name, IS_EIGHTH, np.where(IS_EIGHTH, 2, TRUE)) == expected


@pytest.mark.parametrize(
    "name", ["Below dam", "Below bankfull", "Odour detected", "Blank corrected", "Blank OK"]
)
@pytest.mark.parametrize("marks", [IS_EIGHTH, ~IS_EIGHTH])
def test_a_label_marks_nothing(name, marks):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*If these are sites")
        assert read(name, np.where(marks, "Y", "N")) == TRUE.tolist()


def test_a_denied_name_has_the_opposite_role():
    with pytest.warns(DataWarning, match="3 results"):
        assert read("Not valid", IS_EIGHTH) == TRUE[~IS_EIGHTH].tolist()


def test_sites_above_and_below_are_not_bounds():
    with pytest.raises(InputError, match="no value of 'TP' is measured"):
        read("Position", np.where(IS_EIGHTH, "Below", "Above"))


def test_the_users_flag_in_a_cell():
    assert read("Note", "", ["0.01 L", *TRUE[1:]], flags="L=below")[0] == "<0.01"


def test_a_place_is_no_stock_solution():
    names = ["Stock Bridge", "Stock A", *(f"S{k}" for k in range(22))]
    with pytest.warns(DataWarning, match=r"1 row of quality-control samples \('Stock A'\)"):
        assert read("Sample", names) == np.delete(TRUE, 1).tolist()
