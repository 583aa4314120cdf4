"""Signs of a misread in the result, and columns that only look like values. All are invented."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from sm_envmodels import DataWarning, InputError, read_flow, read_samples

DAYS = pd.date_range("2019-01-15", periods=24, freq="29D", name="date")
ZINC = np.random.default_rng(0).lognormal(np.log(8), 0.7, 24).round(1)
BELOW = ZINC < 5


def table(**columns):
    return pd.DataFrame({"Zn (ug/L)": ZINC} | columns, DAYS)


def censored(**columns):
    return table(**{"Zn (ug/L)": np.where(BELOW, 5, ZINC)}, **columns)


def nondetects(samples):
    return samples["Zn"].astype(str).str.startswith("<").tolist()


@pytest.mark.parametrize("name", ["ZnCen", "ZNCEN", "zncensored", "ZnDetect", "ZnUncen"])
@pytest.mark.parametrize("kind", [bool, int])
def test_a_word_for_non_detects_may_be_written_on_to_a_name(name, kind):
    marks = (~BELOW if "Detect" in name or "Un" in name else BELOW).astype(kind)
    samples = read_samples(censored(**{name: marks, "Cu (ug/L)": ZINC}))
    assert nondetects(samples) == BELOW.tolist() and samples["Cu"].dtype == float


@pytest.mark.parametrize("name", ["D_Zn", "gemessen", "Found"])
@pytest.mark.parametrize("answers", [(True, False), ("no", "yes"), ("Y", "N"), (1, 0)])
def test_answers_that_mark_the_limits_are_a_question(name, answers):
    data = censored(**{name: np.where(BELOW, *answers)})
    with pytest.raises(InputError, match=f"'{name}'.*detection limit"):
        read_samples(data)
    role = "censored" if answers[0] in (True, "Y") else "detected"
    assert nondetects(read_samples(data, roles=f"{name}={role} of Zn")) == BELOW.tolist()
    assert not any(nondetects(read_samples(data, roles=f"{name}=ignore")))


def test_answers_that_mark_the_lowest_values_warn_and_others_do_not():
    with pytest.warns(DataWarning, match="'Lab' is 'False' exactly where 'Zn' is lowest"):
        read_samples(table(Lab=~BELOW))
    assert len(read_samples(table(**{"Lab exceeds": ~BELOW}))) == 24
    assert len(read_samples(censored(Filled=np.arange(24) % 3 == 0))) == 24


def test_samples_of_one_day_warn():
    with pytest.warns(DataWarning, match="All 24 samples are dated 2019-01-15.*date_column="):
        read_samples(table(**{"Zn (ug/L)": ZINC + 50}).set_axis(DAYS[[0] * 24]))


def test_a_constituent_for_each_sample_warns():
    names = [f"Zinc bag {k}" for k in range(24)]
    with pytest.warns(DataWarning, match="24 of the 24 constituents have one value each"):
        read_samples(pd.DataFrame({"Parameter": names, "Result (ug/L)": ZINC}, DAYS))


@pytest.mark.parametrize("prefix", ["LN", "TP", "PH-", "Q"])
def test_a_samples_tag_names_no_constituent(prefix):
    tags = [f"{prefix}{90000 + 37 * k}" for k in range(24)]
    data = pd.DataFrame({"Tag": tags, "Parameter Description": "Zinc (ug/L)", "Value": ZINC}, DAYS)
    assert list(read_samples(data)) == ["Zinc"]


def test_repeated_negatives():
    with pytest.warns(DataWarning, match="'Zn' is exactly -0.005.*looks like a code"):
        assert len(read_samples(table(**{"Zn (ug/L)": np.where(BELOW, -5, ZINC)}))) == 24
    ramp = [*ZINC[:15], -250, -500, -750, *[-999] * 6]
    with pytest.warns(DataWarning, match=r"Left out 6 results \('-999'\)"):
        assert len(read_samples(table(**{"Zn (ug/L)": ramp}))) == 18
    assert len(read_samples(table(**{"Zn (ug/L)": (ZINC - 5).round(1)}))) == 24


def test_a_tide_that_reaches_minus_nine_is_no_code():
    flows = np.round(5 + 14 * np.sin(np.arange(240) * 2 * np.pi / 12.4))
    hours = pd.date_range("2020", periods=240, freq="h")
    assert read_flow(pd.Series(flows, hours, name="Q"), times=True).min() == -9


def test_isotopes_under_any_name_are_not_concentrations():
    assert list(read_samples(table(dN15=ZINC, dO18=-ZINC))) == ["Zn"]
    with pytest.warns(DataWarning, match="Left out 'DO iso'"):
        assert list(read_samples(table(**{"DO iso": -ZINC}))) == ["Zn"]


def test_all_columns_without_evidence_are_named_in_one_warning():
    names = ["DOC254", "Sand bar", *(f"Probe {letter}" for letter in "ABCDEFGH")]
    with pytest.warns(DataWarning) as caught:
        read_samples(
            pd.DataFrame(dict.fromkeys(["Cl", "BOD20", "Total organic carbon", *names], ZINC), DAYS)
        )
    (message,) = (str(warning.message) for warning in caught)
    assert message.startswith(", ".join(map(repr, names)) + ":") and "--save-layout" in message


@pytest.mark.parametrize("name", ["Zn (ug/L) QF", "Zn (ug/L)_status", "Zn (ug/L).x"])
def test_flags_may_repeat_the_unit_of_their_values(name):
    assert list(read_samples(table(**{name: 0}))) == ["Zn"]


@pytest.mark.parametrize("name", ["LF (25 °C) [µS/cm] (vor Ort)", "Sonde µS/cm top", "T (°C) air"])
def test_a_unit_inside_a_name(name):
    assert list(read_samples(table(**{name: 40 * ZINC}))) == ["Zn"]


def test_names_among_numbered_samples():
    def named(label):
        return table(Sample=[label if k % 8 == 3 else f"AB-{k}" for k in range(24)])

    for label in ("DI", "MQ", "Stock solution", "Lab standard"):
        with pytest.warns(DataWarning, match="Left out 3 rows of quality-control"):
            assert len(read_samples(named(label))) == 21
    with pytest.warns(DataWarning, match="'Nullprobe B' comes several times"):
        assert len(read_samples(named("Nullprobe B"))) == 24
    assert len(read_samples(named("duplicate"))) == 24


def test_numbers_of_samples_are_no_flags():
    assert list(read_samples(table(SampleCode=np.argsort(np.argsort(ZINC)) + 600))) == ["Zn"]


def test_names_that_repeat_belong_to_the_quantity_above(write):
    head = "Date,Level (m),,Discharge (ML/d),\nDate and time,Inst,Code,Inst,Code\n"
    path = write(head + "2020-03-13,1.00,10,86.4,10\n2020-03-14,2.00,10,172.8,10\n")
    assert read_flow(path).tolist() == pytest.approx([1, 2])


def test_day_numbers_under_other_names(write):
    rows = ",TP\n43480.25,.1\n43509.25,.2\n"
    for name, options in (("Sampled", {}), ("Timestamp", {}), ("t", {"date_column": "t"})):
        assert read_samples(write(name + rows), **options).index.tolist() == DAYS[:2].tolist()
    with pytest.raises(InputError, match="day numbers, name their column with date_column="):
        read_samples(write("t" + rows))


@pytest.mark.slow
@pytest.mark.parametrize("folder", ["released_files", "third_files"])
def test_the_shared_cases(shared, folder):
    script = shared / "cases/check_files.py"
    subprocess.run([sys.executable, script, shared / "cases" / folder], check=True)
