"""The limits in the manual are those at which files are refused, and none is below a release's."""

import gzip
import re
from pathlib import Path

import openpyxl
import pytest

from sm_envmodels import InputError, read_flow, read_samples
from sm_envmodels.io.layout import header
from sm_envmodels.io.options import Reading
from sm_envmodels.io.text import dates, source

ROWS = "date,TP\n2001-01-05,0.1\n2001-02-05,0.2\n"


def test_the_manual_states_the_limits_of_the_code():
    page = (Path(__file__).parents[2] / "docs/formats.md").read_text(encoding="utf-8")
    stated = re.findall(r"\| ([^|]+) \|\n", page.split("## Limits")[1].split("\n\n")[1] + "\n")
    assert stated[1:] == [
        f"{source.MAX_BYTES // 10**6} MB",
        f"{source.MAX_CELLS // 10**6} million",
        f"The years {dates.FIRST_YEAR} to {dates.LAST_YEAR}",
        f"Fewer than {header.HEAD_LINES}",
    ]


@pytest.mark.slow
def test_a_file_at_the_limits_is_taken(tmp_path):
    with open(path := tmp_path / "full.csv", "wb") as file:
        file.truncate(500_000_000)
    reading = Reading("flow", str(path))
    assert len(source.read_bytes(reading)) == 500_000_000
    source.check_cells(2000, 50_000, reading)
    source.check_cells(2, 50_000_000, reading)
    path.write_text("A title\n" * 198 + "date,flow\n1700-01-01,1\n1700-01-02,2\n")
    assert read_flow(path).tolist() == [1, 2]


def test_sizes_are_refused_before_anything_is_built(tmp_path, write, monkeypatch):
    with open(tmp_path / "huge.csv", "wb") as file:
        file.truncate(500_000_001)
    with pytest.raises(InputError, match="limit of 500 MB"):
        read_samples(tmp_path / "huge.csv")
    with pytest.raises(InputError, match="limit of 100,000,000 cells"):
        read_samples(write(ROWS + "\n" * 20_000 + "," * 20_000))
    with pytest.raises(InputError, match="first 200 lines"):
        read_samples(write("A title\n" * 200 + ROWS))
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["ZZ500000"] = "x"
    book.save(tmp_path / "stray.xlsx")
    with pytest.raises(InputError, match="stray cell"):
        read_samples(tmp_path / "stray.xlsx")
    monkeypatch.setattr(source, "MAX_BYTES", 1000)
    with pytest.raises(InputError, match="more than the limit"):
        read_samples(write(gzip.compress(ROWS.encode() * 100)))
