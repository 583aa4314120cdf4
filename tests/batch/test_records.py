"""Output folders that earlier releases wrote. Those beside this file are never made again."""

import json
import shutil
import warnings
from contextlib import nullcontext
from pathlib import Path

import pandas as pd
import pytest

import sm_envmodels as sme
from sm_envmodels.base.files import csv_text
from sm_envmodels.batch import records
from sm_envmodels.batch.results import BatchResults
from sm_envmodels.cli.main import main

HERE = Path(__file__).parent
ASKED = {"trend": (2001, 2002), "units": "t", "n_jobs": 1}
TABLES = ("loads.csv", "trends.csv", "status.csv")


@pytest.fixture
def earlier(tmp_path):
    """A folder of format 1, for a simulated river, with stand-ins for its large pages."""
    shutil.copytree(HERE / "format1", tmp_path, dirs_exist_ok=True)
    (tmp_path / "out/reports").mkdir()
    for site in ("Upper", "Lower"):
        (tmp_path / f"out/reports/{site}.html").write_text("the earlier page")
    return tmp_path / "sites.csv", tmp_path / "out"


def formats(out):
    return [json.loads(path.read_bytes())["format"] for path in sorted(out.glob("records/*"))]


def test_a_finished_folder_of_format_1_opens_with_its_numbers(earlier, capsys):
    sites, out = earlier
    for name in TABLES:
        (out / name).unlink()
    assert main(f"batch {sites} --out {out} --trend 2001 2002 --units t".split()) == 0
    assert "earlier release" in capsys.readouterr().err and formats(out) == [1, 1]
    for name in TABLES:
        frozen = (HERE / "format1/out" / name).read_text(encoding="utf-8")
        assert (out / name).read_text(encoding="utf-8") == frozen.replace(",done,", ",unchanged,")


def test_a_site_that_still_fails_costs_the_others_nothing(earlier):
    sites, out = earlier
    sites.write_text(sites.read_text() + "Lost,none.csv,flow.csv,\n")
    with pytest.warns(UserWarning, match="earlier release"), pytest.warns(sme.DataWarning):
        status = sme.batch_loads(sites, out, **ASKED).status
    assert status["status"].tolist() == ["unchanged", "unchanged", "failed"]


@pytest.mark.slow
def test_a_resumed_run_does_not_mix_two_models(earlier):
    sites, out = earlier
    (out / "records/Lower.json").unlink()
    with pytest.warns(UserWarning, match="1 site were computed again"):
        assert set(sme.batch_loads(sites, out, **ASKED).status["status"]) == {"done"}
    assert formats(out) == [records.RECORD_FORMAT] * 2
    old, new = (list(pd.read_csv(folder / "loads.csv")) for folder in (HERE / "format1/out", out))
    assert new[: len(old)] == old
    kept = out / "format1/records/Upper.json"
    assert kept.read_bytes() == (HERE / "format1/out/records/Upper.json").read_bytes()
    assert set(sme.batch_loads(sites, out, **ASKED).status["status"]) == {"unchanged"}


@pytest.mark.slow
def test_a_new_question_or_a_new_model_is_not_answered_from_a_record(earlier, monkeypatch):
    sites, out = earlier
    sites.write_text("site,samples,flow\nLower,tn.csv,flow.csv\n")
    for step, expected in enumerate([pytest.warns(UserWarning, match="again"), nullcontext()]):
        monkeypatch.setattr(records, "FORMAT_VERSION", records.FORMAT_VERSION + step)
        with expected:
            done = sme.batch_loads(sites, out, months=[6], **ASKED)
        assert done.status["status"][0] == "done" and set(done.loads()["days"]) == {30}


def test_an_earlier_record_is_kept_even_if_its_site_now_fails(earlier):
    sites, out = earlier
    sites.write_text("site,samples,flow\nLower,lost.csv,flow.csv\n")
    with pytest.warns(UserWarning, match="format1|1 site failed"):
        sme.batch_loads(sites, out, **ASKED)
    kept, frozen = (
        folder / "records/Lower.json" for folder in (out / "format1", HERE / "format1/out")
    )
    assert kept.read_bytes() == frozen.read_bytes()


def test_a_record_of_format_2_opens_whole():
    results = BatchResults(pd.DataFrame(), [HERE / "format2/records/Upper.json"])
    for name in ("loads", "trends", "steps", "plans"):
        frozen = pd.read_csv(HERE / f"format2/{name}.csv", keep_default_na=False)
        pd.testing.assert_frame_equal(getattr(results, name)(), frozen, rtol=1e-12)


def test_a_record_of_format_3_opens_whole():
    results = BatchResults(pd.DataFrame(), [HERE / "format3/records/Upper.json"])
    for name, file in list(records.TABLES.items())[:9]:
        frozen = (HERE / "format3" / file).read_text(encoding="utf-8")
        assert csv_text(results.table(name)) == frozen and len(frozen.splitlines()) > 1


def test_a_finished_folder_of_format_3_resumes_with_its_numbers(earlier):
    sites, out = earlier
    shutil.copytree(HERE / "format3/out/records", out / "records", dirs_exist_ok=True)
    assert set(sme.batch_loads(sites, out, **ASKED).status["status"]) == {"unchanged"}
    for name in TABLES[:2]:
        assert (out / name).read_text() == (HERE / "format3/out" / name).read_text()


def second_release(out, *sites):
    """Put in the records that release 0.2 made of the same files."""
    for site in sites:
        shutil.copy(HERE / f"format2/out/records/{site}.json", out / "records")


def test_a_finished_folder_of_format_2_opens_with_its_numbers(earlier):
    sites, out = earlier
    second_release(out, "Upper", "Lower")
    with pytest.warns(UserWarning, match="earlier release"):
        sme.batch_loads(sites, out, **ASKED)
    assert formats(out) == [2, 2]
    for name in TABLES[:2]:
        assert (out / name).read_text() == (HERE / "format2/out" / name).read_text()


@pytest.mark.slow
@pytest.mark.parametrize("total", [False, True])
def test_two_earlier_models_are_neither_mixed_nor_added_up(earlier, total):
    sites, out = earlier
    second_release(out, "Upper", *["Lower"] * total)
    with warnings.catch_warnings(record=True, action="always") as caught:
        sme.batch_loads(sites, out, total=total, **ASKED)
    assert "earlier_release_redone" in [warning.message.args[0].code for warning in caught]
    assert formats(out) == [3, 3] and formats(out / "format2") == [2] * (1 + total)
    assert formats(out / "format1") == [1] * (not total)
