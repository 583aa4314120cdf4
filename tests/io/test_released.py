"""Today's readers give what each release read from the shared files, but for its listed faults."""

import csv
import json
from pathlib import Path

import pytest

from tests.io.released.freeze import reading

FOLDER = Path(__file__).with_name("released")
RELEASES = {path.stem: json.loads(path.read_text()) for path in sorted(FOLDER.glob("*.json"))}
with open(FOLDER / "corrected.csv", newline="") as file:
    CORRECTED = {row["call"]: row for row in csv.DictReader(file)}


def test_each_correction_is_of_a_frozen_reading_and_has_its_reason():
    assert {"8b3d016", "eaf84e4", "561f364"} <= set(RELEASES)
    for call, row in CORRECTED.items():
        assert row["reason"] and row["releases"], call
        for release in row["releases"].split():
            assert RELEASES[release][call] not in ("refused", row["now"]), call


@pytest.mark.slow
def test_what_a_release_read_is_still_read(shared):
    broken, today = [], {}
    for release, frozen in RELEASES.items():
        for call, expected in frozen.items():
            if expected == "refused":
                continue
            if call in CORRECTED and release in CORRECTED[call]["releases"].split():
                expected = CORRECTED[call]["now"]
            if call not in today:
                today[call] = reading(shared, call)
            if today[call] != expected:
                broken.append(f"{call}: {today[call]}, and {expected} for {release}")
    assert len(today) > 200 and not broken
