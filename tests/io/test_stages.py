"""The stages import one way, and a format needs only its line in the registry."""

import re
from dataclasses import replace
from pathlib import Path

import pytest

from sm_envmodels import io, read_flow
from sm_envmodels.io import stages
from sm_envmodels.io.formats.spreadsheet import read_spreadsheet
from sm_envmodels.io.layout.records import Format

STAGES = ["options", "text", "layout", "formats", "convert"]


@pytest.mark.parametrize("stage", STAGES[1:])
def test_a_stage_imports_only_those_before_it(stage):
    paths = (Path(io.__file__).parent / stage).glob("*.py")
    source = "".join(path.read_text(encoding="utf-8") for path in paths)
    used = set(re.findall(r"sm_envmodels\.io(?:\.| import )(\w+)", source))
    assert used and used <= set(STAGES[: STAGES.index(stage) + 1])


def test_a_new_format_is_one_line_in_the_registry(write, monkeypatch):
    def read(table, reading):
        fields = {"date": table.text("day"), "flow (L/s)": table.text("xq7")}
        return replace(read_spreadsheet(table.of(fields), reading), format="of a new agency")

    new = Format(lambda table: "xq7" in table.keys, read)
    monkeypatch.setattr(stages, "FORMATS", (new, *stages.FORMATS))
    flow = read_flow(write("day,XQ7\n2020-01-01,1500\n2020-01-02,2500\n"))
    assert flow.tolist() == [1.5, 2.5] and "of a new agency" in flow.attrs["notes"][0]
