"""Workbooks in the three formats, written by other libraries."""

import datetime

import openpyxl
import pytest
import xlwt
from odf import opendocument, table, text

from sm_envmodels import DataWarning, InputError, read_flow, read_samples


def xlsx(path, sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        sheet["ZZ500000"].number_format = "0.00"  # Formatted, but empty.
    book.save(path)


def xls(path, sheets):
    book, dated = xlwt.Workbook(), xlwt.easyxf(num_format_str="DD/MM/YYYY")
    for name, rows in sheets.items():
        sheet = book.add_sheet(name)
        for r, row in enumerate(rows):
            for c, value in enumerate(row):
                sheet.write(r, c, value, *[dated] * isinstance(value, datetime.date))
    book.save(path)


def ods_cell(value):
    if isinstance(value, datetime.date):
        return table.TableCell(valuetype="date", datevalue=value.isoformat())
    if not isinstance(value, str):
        return table.TableCell(valuetype="float", value=value)
    cell = table.TableCell(valuetype="string")
    cell.addElement(text.P(text=value))
    return cell


def ods(path, sheets, far=None):
    book = opendocument.OpenDocumentSpreadsheet()
    for name, rows in sheets.items():
        sheet = table.Table(name=name)
        for values in rows:
            sheet.addElement(row := table.TableRow())
            for value in values:
                row.addElement(ods_cell(value))
        # LibreOffice pads a formatted sheet to its full size.
        sheet.addElement(row := table.TableRow(numberrowsrepeated=1_000_000))
        row.addElement(table.TableCell(numbercolumnsrepeated=1024))
        if far:
            row.addElement(ods_cell(far))
        book.spreadsheet.addElement(sheet)
    book.save(path)


@pytest.fixture(params=[xlsx, xls, ods])
def workbook(request, tmp_path):
    def workbook(sheets):
        request.param(path := str(tmp_path / "book"), sheets)
        return path

    return workbook


def year(number, header="Q (m3/s)", values=(1.234, 2.5)):
    return [["Date", header], *([datetime.date(number, 1, 2 + k), v] for k, v in enumerate(values))]


def test_each_reader_finds_its_sheet(workbook, by_day):
    path = workbook({"Lab": year(2020, "TP (µg/L)", [40, "<5"]), "Gauge": year(2020)})
    assert by_day(read_samples(path)["TP"]) == [("2020-01-02", 0.04), ("2020-01-03", "<0.005")]
    assert by_day(read_flow(path)) == [("2020-01-02", 1.234), ("2020-01-03", 2.5)]


def test_a_sheet_for_each_year_is_one_record_in_each_sheets_unit(workbook):
    path = workbook({"Q 2020": year(2020, "Q (l/s)", [3000]), "Q 2019": year(2019)})
    assert read_flow(path).dropna().tolist() == [1.234, 2.5, 3]
    path = workbook({"2019": year(2019, "TP"), "2020": year(2020, "TP (ug/L)", ["<5"])})
    assert read_samples(path).to_dict("list") == {"TP": [1.234, 2.5, "<0.005"]}
    with pytest.warns(DataWarning, match="follow each other in time"):
        assert read_flow(workbook({"Sheet1": year(2019), "Sheet2": year(2020)})).count() == 4


@pytest.mark.parametrize(
    "sheets",
    [
        {"Mill": year(2019), "Weir": year(2020)},
        {"2044": year(2019), "2135": year(2020)},
        {"2019": year(2019), "2020": year(2019)},
    ],
)
def test_sheets_that_may_be_sites_are_a_question(workbook, sheets):
    with pytest.raises(InputError, match="--flow-sheet"):
        read_flow(workbook(sheets))


def test_a_far_value_in_an_open_document_is_refused_unread(tmp_path):
    ods(path := str(tmp_path / "far.ods"), {"Q": year(2020)}, far="x")
    with pytest.raises(InputError, match="stray cell"):
        read_flow(path)


def dated_sheet(header, rows):
    book = openpyxl.Workbook()
    book.active.append(["Date", *header])
    for day, row in enumerate(rows, 13):
        book.active.append([datetime.date(2020, 1, day), *row])
    return book, book.active


@pytest.mark.parametrize(
    ("stored", "code", "expected"),
    [
        *((0.02, code, "<0.02") for code in ('"<"0.00', r"\<0.00", '"< "General', '0.00" U"')),
        (-0.02, '0.00;"<"0.00', "<0.02"),
        (0.004, '[<0.02]"<0.02";0.00', "<0.02"),
        (0.05, '[<0.02]"<0.02";0.00', 0.05),
        (0.05, '0.00;"<"0.00', 0.05),
        (5, '">"0', ">5"),
        *((0.054, code, 0.054) for code in ("0.00", "[Red]0.0_);(0.0)", '0.00" mg/L"')),
    ],
)
def test_a_bound_in_a_number_format_is_read_as_shown(tmp_path, stored, code, expected):
    book, sheet = dated_sheet(["TP"], [[0.1], [stored]])
    sheet["B3"].number_format = code
    book.save(tmp_path / "a.xlsx")
    assert read_samples(tmp_path / "a.xlsx")["TP"].tolist() == [0.1, expected]


@pytest.mark.parametrize(
    ("stored", "code", "message"),
    [
        ("#VALUE!", "General", "'#VALUE!'"),
        ("=B2/2", "General", "formula with no value"),
        (0, '0.00;-0.00;"ND"', "'ND'.*no number or limit"),
        (0.1, '0.0" µg/L"', "Number formats in the workbook show 'µg/L'"),
    ],
)
def test_a_cell_that_is_not_its_number_is_named(tmp_path, stored, code, message):
    book, sheet = dated_sheet(["TP"], [[0.1], [stored]])
    sheet["B3"].number_format = code
    book.save(tmp_path / "a.xlsx")
    with pytest.warns(DataWarning, match=message):
        assert set(read_samples(tmp_path / "a.xlsx")["TP"]) == {0.1}


def test_bounds_and_errors_in_the_other_kinds_of_workbook(tmp_path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("a")
    for r, row in enumerate([["Date", "TP"], ["2020-01-13", 0.1], ["2020-01-14"], ["2020-01-15"]]):
        for c, value in enumerate(row):
            sheet.write(r, c, value)
    sheet.write(2, 1, 0.02, xlwt.easyxf(num_format_str='"<"0.00'))
    sheet.row(3).set_cell_error(1, "#VALUE!")
    book.save(tmp_path / "a.xls")
    with pytest.warns(DataWarning, match="show '<' or '>' and 1 cell with an error"):
        read_samples(tmp_path / "a.xls")

    book, sheet = opendocument.OpenDocumentSpreadsheet(), table.Table(name="a")
    bound = ods_cell(0.02)
    bound.addElement(text.P(text="<0.02"))
    for cells in (map(ods_cell, ["Date", "TP"]), [ods_cell("2020-01-13"), bound]):
        sheet.addElement(row := table.TableRow())
        for cell in cells:
            row.addElement(cell)
    book.spreadsheet.addElement(sheet)
    book.save(tmp_path / "a.ods")
    assert read_samples(tmp_path / "a.ods")["TP"].tolist() == ["<0.02"]


def test_merged_sites_dates_and_units_count_for_all_their_cells(tmp_path):
    book, sheet = dated_sheet(["Site", "TP", "SRP"], [[site, 40, 10] for site in "AAABB"])
    sheet.insert_rows(2)
    sheet["C2"] = "µg/L"
    for cells in ("A1:A2", "B1:B2", "C2:D2", "B3:B5", "B6:B7", "A3:A4"):
        sheet.merge_cells(cells)
    book.save(tmp_path / "a.xlsx")
    samples = read_samples(tmp_path / "a.xlsx", site="A")
    assert samples.to_dict("list") == {"TP": [0.04] * 3, "SRP": [0.01] * 3}
    assert samples.index.day.tolist() == [13, 13, 15]


def test_text_formats_and_struck_numbers(tmp_path):
    book = openpyxl.Workbook()
    for row in (["date", "TP"], *([datetime.date(2020, k, 15), k / 100] for k in range(1, 5))):
        book.active.append(row)
    book.active["B2"].number_format, book.active["B3"].number_format = '"<"@', '"n.a."'
    book.active["B4"].font = openpyxl.styles.Font(strike=True)
    book.active["B5"].font = openpyxl.styles.Font(strike=False, bold=True)
    book.save(path := tmp_path / "shown.xlsx")
    with pytest.warns(DataWarning, match=r"strikes through \(B4\)"):
        assert read_samples(path)["TP"].tolist() == ["<0.01", 0.03, 0.04]
