"""Tables that people keep themselves."""

import datetime
import gzip
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

from sm_envmodels import DataWarning, InputError, read_flow, read_samples

#: For tests of parsing whose names and values are not those of any river.
MADE_UP = "ignore:.*(unlikely in a river|not that of a known substance|in the future|wrong century)"
CLEAN = "date,tp,tn\n2001-01-05,0.25,1234.5\n2001-02-15,<0.05,\n2001-03-25,0.125,12\n"
EXPECTED = pd.DataFrame(
    {"tp": [0.25, "<0.05", 0.125], "tn": [1234.5, np.nan, 12]},
    pd.DatetimeIndex(["2001-01-05", "2001-02-15", "2001-03-25"], name="date").as_unit("us"),
)
SEMICOLONS = CLEAN.replace(",", ";")
ROWS = CLEAN.partition("\n")[2]


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def dated(*dates):
    return (
        CLEAN.replace("2001-01-05", dates[0])
        .replace("2001-02-15", dates[1])
        .replace("2001-03-25", dates[2])
    )


VARIANTS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "cp1252": f"Rivière à Noël\n{CLEAN}".encode("cp1252"),
    "cp1251": f"Река Волга, пробы воды\n{CLEAN}".encode("cp1251"),
    "gzip": gzip.compress(CLEAN.encode()),
    "zip": zipped(data=CLEAN),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "semicolons": "sep=;\n" + SEMICOLONS,
    "bars": CLEAN.replace(",", " | "),
    "spaces": CLEAN.replace(",", "   "),
    "decimal commas": SEMICOLONS.replace(".", ","),
    "quoted decimal commas": '"'
    + CLEAN.replace(",", '","').replace(".", ",").replace("\n", '"\n"')[:-1],
    "thousands points": SEMICOLONS.replace(".", ",").replace("1234", "1.234"),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "thousands spaces": CLEAN.replace("1234", "1\u202f234"),
    "titles": f"Sample dates,River\nExported,2024-01-31,Version,2\n\n{CLEAN}",
    "comments": f"# by the lab\n{CLEAN}# end\n",
    "header as a comment": f"# {CLEAN}",
    "blank rows": CLEAN.replace("\n", "\n\n,,\n  \n"),
    "ragged": CLEAN.replace("0.05,", "0.05").replace(",12\n", ",12,,,\n"),
    "repeated header": CLEAN.replace("2001-03", "date,tp,tn\n2001-03"),
    "unsorted": "date,tp,tn\n" + "".join(reversed(ROWS.splitlines(True))),
    "unnamed dates": CLEAN.removeprefix("date"),
    "row numbers of R": '"date","tp","tn"\n'
    + "".join(f'"{k}",{r}' for k, r in enumerate(ROWS.splitlines(True), 1)),
    "row numbers of pandas": ",date,tp,tn\n"
    + "".join(f"{k},{r}" for k, r in enumerate(ROWS.splitlines(True))),
    "units row": f"date,tp,tn\nyyyy-mm-dd,mg/L,(mg/l)\n{ROWS}",
    "dashes under the header": f"date,tp,tn\n,-,-\n{ROWS}",
    "units above": f",mg/L,mg/L\n{CLEAN}",
    "line break in a name": f'DATE,"tp\n(mg/L)",tn\n{ROWS}',
    "spaced non-detect": CLEAN.replace("<0.05", " < .050 "),
    "qualified non-detect": CLEAN.replace("<0.05", "0.05 U"),
    "estimate": CLEAN.replace("0.25", "E0.25"),
    "not available": CLEAN.replace("0.05,", "0.05,n/a"),
    "day first": dated("05/01/2001", "15/02/2001", "25/03/2001"),
    "month first": dated("1/5/2001 1:30 PM", "2/15/2001 11:59 pm", "3/25/2001 12:00 AM"),
    "short years": dated("05-Jan-01", "15-FEB-01", "25-Mar-01"),
    "month names": dated('"January 5th, 2001"', "Thu 15 Feb 2001", "25. März 2001"),
    "compact": dated("20010105", "20010215", "20010325"),
    "serial": dated("36896", "36937.75", "36975"),
    "offsets": dated("2001-01-05T23:30:00-06:00", "2001-02-15T00:10+13:00", "2001-03-25 24:00"),
    "year, month, day": dated("2001,1,5", "2001,2,15", "2001,3,25").replace(
        "date", "Year,Month,Day"
    ),
    "remarks before": "date,rmk,tp,rmk,tn\n"
    "2001-01-05,,.25,,1234.5\n2001-02-15,<,.05,,\n2001-03-25,,.125,,12",
    "remarks after": "date,tp,flag,tn,flag\n"
    "2001-01-05,.25,,1234.5\n2001-02-15,.05,ND\n2001-03-25,.125,,12",
    "remarks by name": "date,tp,tn,tp_cen\n"
    "2001-01-05,.25,1234.5,0\n2001-02-15,.05,,1\n2001-03-25,.125,12,0",
    "limit column": "date,tp,tn,tp MDL\n"
    "2001-01-05,.25,1234.5,.05\n2001-02-15,ND,,.05\n2001-03-25,.125,12,.05",
    "other columns": "State,Site,pH,Flow,Temp (°C),date,tp,tn\n"
    + "".join(f"ND,a,7.1,3.5,9,{r}" for r in ROWS.splitlines(True)),
    "long": "Date,Parameter,Result,Unit,Detected\n"
    "2001-01-05,tp,250,µg/L,Y\n2001-01-05,tn,1234.5,mg/l,Y\n"
    "2001-02-15,TP ,0.05,mg/L,N\n"
    "2001-03-25,tn,12,,Y\n2001-03-25,tp,0.125,mg/L,Y\n2001-03-25,pH,7,,Y",
}


@pytest.mark.parametrize("name", VARIANTS)
def test_an_ordinary_variant_gives_the_same_frame(write, name):
    assert_frame_equal(read_samples(write(VARIANTS[name])), EXPECTED)


@pytest.mark.parametrize("name", ["blank rows", "ragged", "quoted decimal commas", "comments"])
@pytest.mark.parametrize("long", [1, 10**6])
def test_a_large_file_is_read_in_pieces(write, monkeypatch, name, long):
    monkeypatch.setattr("sm_envmodels.io.text.source.PIECE", 5)
    monkeypatch.setattr("sm_envmodels.io.text.cells.LONG_RECORD", long)
    text = VARIANTS[name].replace(",12\n", ',"12\n"\n')
    assert_frame_equal(read_samples(write(text)), EXPECTED)


@given(
    st.lists(
        st.tuples(
            st.dates(datetime.date(1900, 1, 1), datetime.date(2100, 1, 1)), st.floats(1e-9, 1e9)
        ),
        min_size=1,
    ),
    st.sampled_from(["%Y-%m-%d", "%d/%m/%Y", "%d.%m.%Y %H:%M", "%d %b %Y", "%Y%m%d"]),
    st.sampled_from([(",", "."), (";", ","), ("\t", ","), ("\t", ".")]),
    st.sampled_from(["utf-8", "utf-16", "cp1252"]),
)
@pytest.mark.filterwarnings(MADE_UP)
def test_what_is_written_is_read_back(tmp_path_factory, rows, spelling, marks, encoding):
    days, values = zip(*sorted(rows, key=lambda row: row[0]), strict=True)
    frame = pd.DataFrame({"Nitré": values}, pd.DatetimeIndex(days, name="date").as_unit("us"))
    path = tmp_path_factory.mktemp("written") / "samples.txt"
    frame.to_csv(path, sep=marks[0], decimal=marks[1], date_format=spelling, encoding=encoding)
    read = read_samples(path, date_order="dmy", decimal=marks[1])
    assert_frame_equal(read, frame, check_exact=True)


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.filterwarnings(MADE_UP)
def test_a_workbook_gives_each_reader_its_sheet(tmp_path, by_day):
    rows = [
        [None, day.to_pydatetime(), tp, None if np.isnan(tn) else tn]
        for day, tp, tn in EXPECTED.itertuples()
    ]
    rows[0][2] = "0,25"  # typed as text, beside a stored 0.125
    samples = [["Results"], [], [None, "Date", "tp", "tn"], *rows]
    flow = [["Date", "Q (l/s)"], [datetime.date(2001, 1, 5), 1.234], ["2001-01-06", "2,5"]]
    path = workbook(tmp_path / "river.dat", About=[["Notes"]], Lab=samples, Gauge=flow)
    assert_frame_equal(read_samples(path), EXPECTED)
    assert by_day(read_flow(path)) == [("2001-01-05", 0.001234), ("2001-01-06", 0.0025)]

    path = workbook(tmp_path / "two.xlsx", Upper=samples, Lower=samples[:4])
    with pytest.raises(InputError, match=r"sheet= \(--samples-sheet\): 'Upper', 'Lower'"):
        read_samples(path)
    assert len(read_samples(path, sheet="lower")) == 1


@pytest.mark.parametrize(
    ("header", "name", "value"),
    [
        ("tp (µg/L)", "tp", 0.25),
        ("tp [ug P/l]", "tp", 0.25),
        ("tp_ugL", "tp", 0.25),
        ("tp, μg L⁻¹", "tp", 0.25),
        ("tp (\ufffdg/L)", "tp", 0.25),
        ("tp (Âµg/L)", "tp", 0.25),
        ("tp in mg/m³", "tp", 0.25),
        ("tp (ppb)", "tp", 0.25),
        ("tp (ng/L)", "tp", 0.00025),
        ("ss (g/L)", "ss", 250_000),
        ("Mg (mg/L)", "Mg", 250),
        ("Cd", "Cd", 250),
        ("NO3-N mg/l", "NO3-N", 250),
        ("Nitrate (mg/L as N)", "Nitrate", 250),
        ("Nitrate (mg NO3/l)", "Nitrate as NO3", 250),
        ("Phosphorus (total)", "Phosphorus (total)", 250),
        ("Nitrogen (NO3/NO2)", "Nitrogen (NO3/NO2)", 250),
    ],
)
@pytest.mark.filterwarnings(MADE_UP)
def test_a_unit_in_the_header_is_converted(write, header, name, value):
    samples = read_samples(write(f"date\t{header}\n2001-01-05\t250\n"))
    assert samples.to_dict("list") == {name: [value]}
    assert samples.attrs["units_stated"] == (name != header)


@pytest.mark.filterwarnings(MADE_UP)
def test_the_notes_say_which_unit_each_column_had(write, notes):
    path = write("date,a (ug/L),b,c (mg/kg),d (µmol/L)\n2001-01-05,<50,2,3,4\n")
    samples = read_samples(path)
    assert samples.to_dict("list") == {"a": ["<0.05"], "b": [2]}
    for words in ("from µg/L to mg/L: 'a'", "No unit was stated for 'b'", "'c [mg/kg]', 'd ["):
        assert words in notes(samples)
    assert read_samples(path, units="ng/L").iloc[0].tolist() == ["<0.05", 2e-6]
    with pytest.raises(InputError, match="gives a in µg/L, but units="):
        read_samples(path, constituents="a", units="mg/L")


def test_a_unit_in_the_title_counts_unless_it_is_that_of_a_number(write):
    with pytest.warns(DataWarning, match="µg/L comes from the heading"):
        assert read_samples(write(f"All values in µg/L\n{CLEAN}"))["tn"].iloc[0] == 1.2345
    for title in ("Detection limit 5 µg/L", "Standard 1000 µg/L"):
        assert_frame_equal(read_samples(write(f"{title}\n{CLEAN}")), EXPECTED)


def test_the_ion_joins_the_element_without_counting_a_sample_twice(write, notes):
    text = "date,Nitrate (mg/L as N),Nitrate (mg/L as NO3)\n2001-01-05,1,4.4\n2001-02-15,,62.004\n"
    samples = read_samples(write(text))
    assert samples["Nitrate"].tolist() == pytest.approx([1, 14.007])
    assert "1 value converted to mg/L as N, and 1 left out" in notes(samples)


def test_prose_and_neighbours_do_not_censor_a_value(write):
    text = "date,tp,Cd,Comment\n2001-01-05,0.1,<LOD,not detected in blank\n2001-01-06,0.2,<LOD,5\n"
    with pytest.warns(DataWarning, match="2 results .* no number or limit.*'Cd'"):
        assert read_samples(write(text)).to_dict("list") == {"tp": [0.1, 0.2]}


def test_repeats_and_zeros_stay_for_the_model(write, by_day):
    samples = read_samples(write("date,tp\n2001-01-05,0\n2001-01-05,-0.01\n2001-01-05,>9\n"))
    assert by_day(samples["tp"]) == [("2001-01-05", value) for value in (0, -0.01, ">9")]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("2001-04-01,ND,", r"1 result \('ND'\) with no number or limit.*'tp' on 2001-04-01"),
        ("2001-04-01,#DIV/0!,", r"1 result \('#DIV/0!'\) not readable.*2001-04-01"),
        ("2001-04-01,inf,", "not readable"),
        ("2001-04-01,1_0,", "not readable"),
        ("2001-04-01,-9999,", "code for missing data"),
        ("Total,0.4,1246.5", r"1 row of the samples file with no date \(row 5\)"),
        (",0.4,1246.5", r"no date \(row 5\)"),
    ],
)
def test_what_is_left_out_is_counted_once(write, row, message):
    with pytest.warns(DataWarning, match=message) as caught:
        samples = read_samples(write(CLEAN + row))
    assert_frame_equal(samples, EXPECTED)
    assert len(caught) == 1 and str(caught[0].message) in samples.attrs["notes"]
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("text", "message", "option", "expected"),
    [
        (
            "date,tp\n01/02/2001,1\n",
            r"\(--samples-date-order\): 'dmy', 'mdy'",
            {"date_order": "mdy"},
            ("2001-01-02", 1),
        ),
        (
            "date,tp\n14/01/30,1\n14/02/03,2\n15/01/09,3\n",
            "day first or year first",
            {"date_order": "ymd"},
            ("2014-01-30", 1),
        ),
        (
            "date;tp\n2001-01-02;1,250\n",
            r"\(--samples-decimal\): '.', ','",
            {"decimal": ","},
            ("2001-01-02", 1.25),
        ),
        (
            "date;tp\n2001-01-02;1.250\n2001-01-03;850",
            "1.250",
            {"decimal": ","},
            ("2001-01-02", 1250),
        ),
        (
            "Station,date,tp\n01,2001-01-02,1\n02,2001-01-03,2\n",
            r"\(--samples-site\): '01', '02'",
            {"site": "2"},
            ("2001-01-03", 2),
        ),
        (
            "date,matrix,tp\n2001-01-02,Groundwater,1\n2001-01-03,Water,2\n",
            r"\(--medium\)",
            {"medium": "groundwater"},
            ("2001-01-02", 1),
        ),
        (
            "date A,date B,tp\n2001-01-02,2001-01-09,1\n",
            "'date A', 'date B'",
            {"date_column": "date B"},
            ("2001-01-09", 1),
        ),
    ],
)
@pytest.mark.filterwarnings(MADE_UP)
def test_an_ambiguous_file_names_the_option_that_settles_it(
    write, by_day, text, message, option, expected
):
    with pytest.raises(InputError, match=message) as error:
        read_samples(write(text))
    assert f"{next(iter(option))}=" in str(error.value)
    assert by_day(read_samples(write(text), **option)["tp"])[0] == expected


def test_sites_under_an_unknown_name_are_noticed(write):
    rows = [f"2001-01-0{day},{place},{day}.5" for day in (1, 2, 3) for place in ("Mill", "Weir")]
    path = write("\n".join(["date,Ort,tp", *rows]))
    with pytest.warns(DataWarning, match="differ in 'Ort'.*--samples-site"):
        assert len(read_samples(path)) == 6
    assert len(read_samples(path, site="weir")) == 3


def test_a_limit_in_another_unit_is_not_used(write):
    header = "date,parameter,value,unit,limit,limit unit\n"
    text = (
        header
        + "2001-01-01,tp,ND,mg/L,50,ug/L\n2001-01-02,tp,ND,mg/L,0.02,mg/l\n2001-01-03,tp,1,mg/L"
    )
    with pytest.warns(DataWarning, match="no number or limit"):
        assert read_samples(write(text))["tp"].tolist() == ["<0.02", 1]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("date,tp\n", "no rows of data"),
        ("date,tp\nsoon,1\n", "no column of dates"),
        ("<!DOCTYPE html><html>Not found</html>", "web page"),
        (bytes(range(256)) * 9, "no column of dates"),
        (b"PK\x03\x04 cut short", "damaged"),
        (b"\xd0\xcf\x11\xe0 cut short", "cannot be opened"),
        (zipped(one=CLEAN, two=CLEAN), "unpack it first"),
        (CLEAN + "2001-02-30,1,1\n", "'2001-02-30' in row 5 is not a date"),
        (CLEAN + "9999-12-31,1,1\n", "'9999-12-31' in row 5 is outside the limits"),
        (CLEAN + "0201-12-31,1,1\n", "outside the limits"),
        (dated("13/01/2001", "02/15/2001", "03/03/2001"), "mix day first"),
        ("date,tp\n2001-01-05,1,5\n", "row 2 has a number .* beyond the last named column"),
        (CLEAN + "date,tn,tp\n2002-01-01,1,2\n", "second table"),
        ("date,tp,tp\n2001-01-05,1,2\n", "several columns hold 'tp'"),
        ("date,tp,remark,tn\n2001-01-05,1,<,2\n", "not clear which values"),
        ('date,tp,by\n2001-01-05,1,"\n2001-01-06,2,x\n2001-01-07,3,"\n', "stray quotation"),
        ("date,flow\n2001-01-05,1\n", "is it the flow file"),
    ],
    ids=lambda value: str(value)[-20:],
)
def test_a_faulty_file_is_refused_with_the_cause(write, content, message):
    with pytest.raises(InputError, match=message):
        read_samples(write(content))


@pytest.mark.parametrize(
    "option",
    [
        {"units": "cfs"},
        {"date_order": "ydm"},
        {"decimal": ";"},
        {"encoding": "none"},
        {"timezone": "Atlantis/Harbour"},
        {"site": 7},
        {"site": "Mill"},
        {"sheet": "Lab"},
        {"constituents": []},
        {"constituents": [665]},
        {"constituents": "no3"},
    ],
    ids=str,
)
def test_a_faulty_option_is_named(write, option):
    with pytest.raises(InputError, match=next(iter(option))):
        read_samples(write(CLEAN), **option)


@pytest.mark.filterwarnings(MADE_UP)
def test_the_encoding_can_be_given(write):
    path = write("date,dusičnany\n2001-01-05,1\n", encoding="cp1250")
    assert "--samples-encoding" in " ".join(read_samples(path).attrs["notes"])
    assert list(read_samples(path, encoding="cp1250")) == ["dusičnany"]


def test_a_path_is_a_local_file(tmp_path):
    with pytest.raises(InputError, match="only local files"):
        read_samples((tmp_path / "samples.csv").as_uri())
    with pytest.raises(FileNotFoundError):
        read_samples(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="path of a file"):
        read_samples([1, 2])
