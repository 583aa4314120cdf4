"""Saved layouts: what they hold, edits to them, and files that differ. All are simulated."""

import json
import tomllib
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from sm_envmodels import DataWarning, InputError, read_flow, read_samples
from sm_envmodels.io.saved.draft import draft_layout
from sm_envmodels.io.saved.write import layout_text
from tests.io.released.freeze import calls
from tests.io.test_any_layout import record, written
from tests.io.test_times import SPANS, WEEK, spans

FOLDER = Path(__file__).with_name("layouts")
LAYOUT, SAMPLES, FLOW = (
    (FOLDER / name).read_text("utf-8") for name in ("version1.toml", "samples.csv", "flow.csv")
)
READERS = {"samples": read_samples, "flow": read_flow}
CUBIC_FOOT = 0.3048**3


def changed(text, edits):
    for old, new in edits.items():
        assert old in text
        text = text.replace(old, new)
    return text


@pytest.fixture
def read(write):
    """Read the example, with edits to its layout and to its file."""

    def read(kind="samples", layout=None, file=None, **options):
        path = write(changed(SAMPLES if kind == "samples" else FLOW, file or {}))
        saved = write(changed(LAYOUT, layout or {}), "river.toml")
        return READERS[kind](path, layout=saved, **options)

    return read


@pytest.fixture
def save(tmp_path):
    def save(kind, source, **options):
        text = layout_text({kind: draft_layout(kind, source, options | {"times": True})})
        (path := tmp_path / "saved.toml").write_text(text, "utf-8")
        return path

    return save


def test_a_layout_of_version_1_still_reads(read, by_day):
    samples = read()
    assert samples.to_dict("list") == {
        "TP": [0.04, "<0.01", 0.09],
        "TKN+NOx": [0.8, "0.4 to 0.6", 0.9],
    }
    assert samples.index.strftime("%m-%d").tolist() == ["02-01", "02-03", "02-06"]
    assert read(times=True).index[0] == pd.Timestamp("2020-02-01 09:30")
    # In Chicago, 03:00 UTC is 21:00 of the day before.
    flow = read("flow") / CUBIC_FOOT
    assert by_day(flow.round(6)) == [("2020-02-01", 150), ("2020-02-02", 400)]


def test_the_saved_layout_is_that_example(save):
    options = {"date_order": "dmy", "flags": "L=below", "constituents": ["TP", "TKN+NOx"]}
    for kind, own in (("samples", options), ("flow", {"timezone": "America/Chicago"})):
        saved = tomllib.loads(save(kind, FOLDER / f"{kind}.csv", **own).read_text("utf-8"))
        saved[kind].pop("decimal" if kind == "flow" else "", None)
        assert saved == {"version": 1, kind: tomllib.loads(LAYOUT)[kind]}


@pytest.mark.parametrize(
    ("edits", "name", "values"),
    [
        ({'"L" = "below"': '"L" = "above"'}, "TP", [0.04, ">0.01", 0.09]),
        ({'"flag", of = "TP (ug/L)"': '"ignore"'}, "TP", [0.04, 0.01, 0.09]),
        ({'of = "TP (ug/L)"': 'of = "NOx"'}, "TKN+NOx", [0.8, "<0.6", 0.9]),
        (
            {'"TKN" = { role = "value", unit = "mg/L"': '"TKN" = { role = "value", unit = "g/L"'},
            "TKN+NOx",
            [500.3, "0.4 to 200.4", 700.2],
        ),
        (
            {'role = "ignore"': 'role = "value", unit = "mg/L"', '"TKN+NOx"': '"pH"'},
            "pH",
            [7, 7.3, 7.1],
        ),
        (
            {'role = "ignore"': 'role = "limit", of = "TP (ug/L)"', ', "TKN+NOx"': ""},
            "TP",
            [0.04, "<0.01", 0.09],
        ),
        ({"decimal": 'skip_rows = "3"\ndecimal'}, "TP", ["<0.01", 0.09]),
    ],
)
def test_an_edit_takes_effect(read, edits, name, values):
    assert read(layout=edits)[name].tolist() == values


def test_edits_of_times(read):
    assert read(layout={'= "dmy"': '= "mdy"'}).index.month.tolist() == [1, 3, 6]
    assert read(layout={'role = "time"': 'role = "ignore"'}, times=True).index.is_normalized
    flow = read("flow", {'\nzone = "UTC"': '\nzone = "UTC+1"'}, times=True)
    assert flow.index[0] == pd.Timestamp("2020-02-01 11:00Z")


def test_a_unit_that_overrules_the_files_is_used_with_a_warning(read):
    with pytest.warns(DataWarning, match="in µg/L, but the layout says ng/L, which is used"):
        assert read(layout={'unit = "ug/L"': 'unit = "ng/L"'})["TP"].iloc[0] == pytest.approx(4e-5)
    for unit, expected in (("L/s", 0.4), ("mm/d", 400)):
        with pytest.warns(DataWarning, match="but the layout says"):
            flow = read("flow", {'unit = "ft3/s"': f'unit = "{unit}"'}, area=86.4)
        assert flow.iloc[-1] == pytest.approx(expected)


def test_an_option_overrules_the_layout(read):
    samples = read(date_order="mdy", flags="L=used", constituents="TP")
    assert samples["TP"].tolist() == [0.04, 0.01, 0.09] and samples.index[1].month == 3
    assert read(units="ug/L")["TKN+NOx"].iloc[0] == pytest.approx(0.0008)
    assert read(roles="TP flag=ignore")["TP"].dtype == float


@pytest.mark.parametrize(
    ("old", "new", "problem"),
    [
        ("version = 1", "", "must start with the line version = 1"),
        ("version = 1", "version = 2", "needs a later release"),
        ('= "dmy"', "= dmy", "not valid TOML.*line 9"),
        ("[samples]", "[sample]", "'sample', which is not known. Is it 'samples'"),
        ("date_order =", "dateorder =", "Is it 'date_order'"),
        ('= "dmy"', '= "dym"', "date_order must be one of 'dmy', 'mdy', 'ymd'; got 'dym'"),
        ('= "dmy"', '= "?"', "date_order is still open"),
        ("header_row = 2", 'header_row = "2"', "header_row must be a whole number"),
        ("header_row = 2", "header_row = 1", "header_row is 1.*seems to be 2"),
        ('"semicolons"', '"tabs"', "its separator is 'semicolons', and not 'tabs'"),
        ('decimal = ","', 'decimal = "."', "its decimal mark is ','"),
        ("decimal =", 'zone = "Mars"\ndecimal =', "zone must be such as"),
        ("decimal =", 'timezone = "Mars"\ndecimal =', "river.toml.*timezone.*'Mars'"),
        ("decimal =", 'doubt = "Why?"\ndecimal =', "a doubt is open.*Why"),
        ('"table"', '"wqx"', "columns of the format 'wqx' are fixed"),
        ('role = "site"', 'role = "place"', "the role of 'Site' must be one of"),
        ('role = "site"', 'role = "?"', "the role of 'Site' is still open"),
        ('role = "site"', 'role = "date"', "only one column can have the role 'date'"),
        ('role = "site"', 'role = "year"', "the dates need either"),
        ('role = "site"', 'unit = "m"', "'Site' needs a role"),
        ('role = "date"', 'role = "ignore"', "no column has the role 'date'"),
        ('role = "value"', 'role = "ignore"', "no column has the role 'value'"),
        ('unit = "ug/L"', 'units = "ug/L"', "'units', which is not known. Is it 'unit'"),
        ('unit = "ug/L"', 'unit = "ug"', "unit 'ug' of 'TP .ug/L.'.*not a known unit"),
        ('unit = "ug/L"', 'unit = "cfs"', "not a known unit of concentration"),
        ('unit = "mg/L"', 'unit = "?"', "leaves the unit of 'TKN' open"),
        (', unit = "mg/L"', "", "leaves the unit of 'TKN' open"),
        ('of = "TP (ug/L)"', 'of = "TP"', "'TP flag' is of 'TP', which is not a column"),
        ('role = "flag"', 'role = "limit", unit = "g/L"', "'TP flag' cannot have a unit"),
        ('role = "flag"', 'role = "censored"', "holds 'L', and not only yes and no"),
        ('"below"', '"less"', "the flag 'L' must be one of"),
        ('"TKN+NOx"', '"pH"', "no constituent 'pH' among the layout's values"),
    ],
)
def test_a_bad_edit_is_named(read, old, new, problem):
    with pytest.raises(InputError, match=problem):
        read(layout={old: new})


@pytest.mark.parametrize(
    ("kind", "edits", "problem"),
    [
        ("samples", {"TP (ug/L)": "TP (mg/L)"}, "no column 'TP .ug/L.'.*no column 'TP .mg/L.'"),
        ("samples", {";Comment": ";Comment;SRP"}, "the layout has no column 'SRP'"),
        ("samples", {"Simulated": "Draft\nSimulated"}, "header_row is 2.*seems to be 3"),
        ("samples", {";": "\t"}, "its separator is 'tabs'"),
        ("samples", {"0,": "0."}, "its decimal mark is '.'"),
        ("samples", {";L;": ";LT2;"}, "the flag 'LT2' in 'TP flag' is not known"),
        ("samples", {"muddy": "rejected"}, "'Comment' holds flags"),
        ("samples", {"river": "river, all values in ug/L"}, "'TKN' in 'ug/L'.*has 'mg/L'"),
        ("samples", {"Comment\n": "Comment\n;;;;;ug/L;;;\n"}, "'TKN' in 'ug/L'"),
        ("flow", {"400,cfs": "400,L/s"}, "'Discharge' in 'L/s', 'ft3/s', and the layout has"),
        ("flow", {",cfs": ","}, "'Discharge' in no unit"),
        ("flow", {"Discharge": "Streamflow"}, "no values of 'Discharge'.*no quantity 'Streamflow'"),
        ("flow", {"zone: UTC": "zone: EST"}, "its heading gives the zone 'EST'"),
        ("flow", {"2020-02-01": "01.02.2020"}, "need a date_order"),
    ],
)
def test_a_file_that_differs_is_refused_with_the_difference(read, kind, edits, problem):
    with pytest.raises(InputError, match=f"differs from the layout river.toml: .*{problem}"):
        read(kind, file=edits)


def test_what_may_differ(read, write):
    """Another site, other dates and flags that all agencies share, in a frame or in any order."""
    other = read(file={"Mill;": "Weir;", "/2020": "/2021", ";L;": ";<;"})
    assert other.to_numpy().tolist() == read().to_numpy().tolist()
    table = pd.read_csv(FOLDER / "samples.csv", sep=";", skiprows=1, dtype=str).iloc[:, ::-1]
    layout = write(LAYOUT.encode("utf-16"), "windows.toml")
    assert_frame_equal(read_samples(table, layout=layout), read())


def test_a_label_is_still_watched_for_blanks_and_sites(read):
    assert len(read(file={"muddy": "Field blank"})) == 2
    with pytest.raises(InputError, match="the file holds 2 sites"):
        read(file={"Mill;06": "Weir;06"})


def test_columns_known_by_their_place_must_keep_their_order(write, save):
    text = "date,TP,Flag,TN,Flag\n2020-01-13,.1,<,1,\n2020-01-14,.2,,2,<\n"
    layout = save("samples", write(text))
    assert read_samples(write(text), layout=layout)["TN"].tolist() == [1, "<2"]
    with pytest.raises(InputError, match="another order"):
        read_samples(write(text.replace("TP,Flag,TN", "TN,Flag,TP")), layout=layout)


def test_a_column_that_was_empty_is_not_lost(write, save):
    text = "date,TP,TP flag,TN,TN flag\n2020-01-13,.1,,{},{}\n"
    layout = save("samples", write(text.format("", "")))
    for cells, name in (((2, ""), "TN"), (("", "<"), "TN flag")):
        with pytest.raises(InputError, match=f"the column '{name}' holds"):
            read_samples(write(text.format(*cells)), layout=layout)


def test_quantities_of_a_long_table(write, save):
    text = "date,parameter,value,unit\n2020-01-13,TP,40,ug/L\n2020-01-13,TN,2,mg/L\n"
    layout = save("samples", write(text))
    with pytest.warns(DataWarning, match="no values of 'TN', which the layout lists"):
        assert list(read_samples(write(text.replace("TN,2,mg/L", "pH,7,")), layout=layout)) == [
            "TP"
        ]
    with pytest.raises(InputError, match="the layout has no quantity 'Total N'"):
        read_samples(write(text.replace("TN", "Total N")), layout=layout)
    layout.write_text(
        layout.read_text().replace('"TN" = { role = "value"', '"TN" = { role = "ignore"')
    )
    assert read_samples(write(text), layout=layout).to_dict("list") == {"TP": [0.04]}


def test_a_layout_settles_what_no_guess_can(write):
    """The header is not the row above the data, and no name or flag is known."""
    path = write("a|b|c|d|e\nx|y|z|w|v\n43843|7|5|1|p\n43844|8|9|0|p\n")
    roles = 'a = "date"\nb = "ignore"\nc = { role = "value", unit = "ug/L" }\nd = "censored"\n'
    layout = f'version = 1\n[samples]\nheader_row = 1\nskip_rows = "2"\n[samples.columns]\n{roles}'
    samples = read_samples(path, layout=write(layout + 'e = "site"\n', "own.toml"))
    assert samples["c"].to_dict() == {
        pd.Timestamp("2020-01-13"): "<0.005",
        pd.Timestamp("2020-01-14"): 0.009,
    }


@pytest.mark.parametrize(
    ("kind", "text", "edits", "values"),
    [
        ("samples", "date,TP\n01/02/2020,1\n", {'date_order = "?"': 'date_order = "mdy"'}, [1]),
        ("samples", "date\tTP\n2020-01-13\t1,234\n", {'decimal = "?"': 'decimal = ","'}, [1.234]),
        ("samples", "date,TP (gamma/l)\n2020-01-13,5\n", {'unit = "?"': 'unit = "ug/L"'}, [0.005]),
        (
            "samples",
            "site,date,TP\nA,2020-01-13,1\nB,2020-01-13,2\n",
            {'site = "?"': 'site = "B"'},
            [2],
        ),
        (
            "samples",
            "date,TP,flag\n2020-01-13,1,L\n2020-01-14,2,\n",
            {'"L" = "?"': '"L" = "below"'},
            ["<1", 2],
        ),
        (
            "samples",
            "date,TP\n2020-01-13,1\n2020-02-31,2\n",
            {'skip_rows = "?"': 'skip_rows = "3"'},
            [1],
        ),
        (
            "samples",
            "start,end,TP\n2020-01-13,2020-01-19,1\n",
            {'weighting = "?"': 'weighting = "time"'},
            [1],
        ),
        (
            "samples",
            "Datum A,Datum B,TP\n2020-01-13,2020-01-15,1\n",
            {'A" = { role = "?"': 'A" = { role = "ignore"', 'role = "?"': 'role = "date"'},
            [1],
        ),
        (
            "samples",
            "date,Ort,TP\n"
            + "".join(f"2020-01-1{k // 2},{'XY'[k % 2] * 3},{1 + k % 2}\n" for k in range(6)),
            {'role = "?"': 'role = "site"', "\nformat": '\nsite = "YYY"\nformat'},
            [2, 2, 2],
        ),
        (
            "flow",
            "date,Q1 (L/s),Q2 (L/s)\n2020-01-13,1,2\n",
            {'column = "?"': 'column = "Q2"'},
            [0.002],
        ),
        (
            "flow",
            "agency_cd,date,Flow\nUSGS,2020-01-13,1\n",
            {'unit = "?"': 'unit = "L/s"'},
            [0.001],
        ),
        ("flow", "date,flow_kaf\n2020-01-13,1\n", {'unit = "?"': 'unit = "m3/s"'}, [1]),
    ],
)
def test_a_doubt_is_marked_and_stays_an_error_until_it_is_settled(
    write, save, kind, text, edits, values
):
    path, reader = write(text), READERS[kind]
    layout = save(kind, path)
    assert "# DOUBT: " in layout.read_text("utf-8")
    with pytest.raises(InputError, match="open"):
        reader(path, layout=layout, times=True)
    layout.write_text(changed(layout.read_text("utf-8"), edits), "utf-8")
    assert pd.DataFrame(reader(path, layout=layout, times=True)).iloc[:, 0].tolist() == values


@pytest.mark.slow
@pytest.mark.parametrize("name", SPANS)
def test_spans_keep_their_roles(write, save, name):
    path = write(SPANS[name][0])
    layout = save("samples", path, weighting="flow")
    assert spans(read_samples(path, layout=layout, times=True)) == [SPANS[name][1]]


def test_a_layout_can_make_and_unmake_composites(write, save):
    path = write("Taken,Changed,TP\n2020-01-13 09:30,2020-01-20 09:30,.1\n")
    layout = save("samples", path, date_column="Taken")
    assert spans(read_samples(path, layout=layout, times=True)) == ["2020-01-13 09:30:00"]
    layout.write_text(changed(layout.read_text(), {'role = "ignore"': 'role = "end"'}))
    assert spans(read_samples(path, layout=layout, times=True, weighting="flow")) == [WEEK]


def test_a_workbook_with_both_records_and_a_sheet_for_each_year(tmp_path, save):
    days = pd.date_range("2020-12-30", periods=4, name="date")
    table = pd.DataFrame({"TP (mg/L)": [0.1, 0.2, 0.3, 0.4], "Note": "cold"}, days)
    with pd.ExcelWriter(both := tmp_path / "both.xlsx") as book:
        table.to_excel(book, sheet_name="Lab", startrow=2)
        pd.DataFrame({"Q (L/s)": 5.0}, days).to_excel(book, sheet_name="Gauge")
    with pd.ExcelWriter(years := tmp_path / "years.xlsx") as book:
        table[:2].to_excel(book, sheet_name="2020")
        table[2:].assign(TN=2.5).to_excel(book, sheet_name="2021", startrow=1)
    assert same_by_layout(save, "samples", both, roles="Note=ignore")
    assert same_by_layout(save, "flow", both) and same_by_layout(save, "samples", years)


def same_by_layout(save, kind, path, **options):
    """Whether the file reads. If it does, its own layout gives the same, and no new warning."""

    def outcome(**given):
        with warnings.catch_warnings(record=True, action="always") as caught:
            result = pd.DataFrame(READERS[kind](path, **given))
        return result, {warning.message.args[0].code for warning in caught}

    try:
        expected, warned = outcome(**options)
    except InputError:
        return False
    found, codes = outcome(layout=save(kind, path, **options), times=options.get("times", False))
    assert_frame_equal(found, expected, obj=str(path))
    assert codes <= warned, path
    return True


@pytest.mark.slow
@pytest.mark.parametrize("kind", READERS)
def test_any_table_reads_the_same_by_its_own_layout(write, save, kind):
    texts = (
        written(rng, kind, *record(rng, kind)) for rng in map(np.random.default_rng, range(100))
    )
    assert sum(same_by_layout(save, kind, write(text)) for text in texts) > 20


@pytest.mark.slow
def test_the_shared_files_read_the_same_by_their_own_layouts(shared, save):
    count = 0
    for call in (c for c in calls(shared) if c.startswith(("cases", "data/rivers/formats"))):
        name, kind, options = (*call.split(" ", 2), "{}")[:3]
        count += same_by_layout(save, kind, shared / name, **json.loads(options))
    path = shared / "data/rivers/formats/wqp_legacy_result.csv"
    assert count > 150 and same_by_layout(save, "samples", path, site="02306774")
