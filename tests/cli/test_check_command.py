"""``sm-envmodels check``, on invented files."""

import subprocess
import sys

import pytest

from sm_envmodels.cli.main import main

SAMPLES = """Site,Date,TP (ug/L),TP flag,pH
Mill,2020-01-02,40,,7
Mill,2020-01-03,10,L,7
Mill,2020-01-06,900,>,7
Mill,2020-02-01,50-70,,7
"""
FLOW = "date,QCFS\n2020-01-01,100\n2020-01-02,200\n2020-01-03,Ice\n2020-01-06,400\n"


@pytest.fixture
def files(tmp_path):
    for name, text in (("s.csv", SAMPLES), ("q.csv", FLOW)):
        (tmp_path / name).write_text(text)
    return [str(tmp_path / "s.csv"), str(tmp_path / "q.csv")]


def test_it_shows_what_was_understood(files, capsys):
    flags = ["--samples-flags", "L=below", "--samples-flags", "X=used"]
    assert main(["check", *files, *flags, "--area", "2"]) == 0
    shown = " ".join(capsys.readouterr().out.split())
    for words in (
        "The samples file is a wide table",
        "The site in the samples file is Mill",
        "from µg/L to mg/L: 'TP'. The unit is from the column's name",
        "not concentrations: 'pH'",
        "TP mg/L 2020-01-02 2020-02-01 4 1 1 1 0.01 0.055 0.9 26 d",
        "Flow was read in ft³/s",
        "3 days missing, in 1 gap; the longest is 3 days from 2020-01-03",
        "lowest 2.832, median 5.663",
        "Warning: The flow is negative or a code ('Ice')",
        "Warning: A mean flow of 6.607 m³/s from 2 km²",
        "2 of 4 sampled days have a flow. Without one: 2020-01-03, 2020-02-01",
    ):
        assert words in shown


def test_a_fault_in_the_flow_leaves_the_samples_shown(files, capsys):
    assert main(["check", files[0], files[0], "--samples-flags", "L=below"]) == 1
    out, err = capsys.readouterr()
    assert "over-range" in out and "--flow-column" in err


@pytest.mark.slow
def test_it_says_where_a_fit_would_stop_and_loads_no_model(tmp_path):
    (path := tmp_path / "s.csv").write_text("date,tp\n2020-01-02,0\n2020-01-03,1\n")
    code = (
        "import sys; from sm_envmodels.cli.main import main; main(sys.argv[1:]);"
        "assert 'statsmodels' not in sys.modules"
    )
    shown = subprocess.check_output([sys.executable, "-c", code, "check", path])
    assert b"A fit would stop here: tp has 1 value of zero or less" in shown
