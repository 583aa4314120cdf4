"""Freeze what a release reads from every file in the shared folder, as digests.

    PYTHONPATH=<the release> python tests/io/released/freeze.py ../shared > <commit>.json

A release's file is written once, and never again.
"""

import hashlib
import json
import sys
import warnings
from pathlib import Path

import pandas as pd

import sm_envmodels as sme


def calls(shared):
    """Both readers on each file, also with its times, and the calls that the cases make."""
    for path in sorted(shared.rglob("*.*")):
        if path.is_file() and path.suffix not in (".py", ".pyc", ".md"):
            name = path.relative_to(shared).as_posix()
            for options in ("", ' {"times": true}'):
                yield from (f"{name} {reader}{options}" for reader in ("samples", "flow"))
    for path in sorted(shared.rglob("expected.csv")):
        for case in pd.read_csv(path).query("kwargs != '{}'").itertuples():
            name = (path.parent / case.file).relative_to(shared).as_posix()
            yield f"{name} {case.reader} {case.kwargs}"


def reading(shared, call):
    """The shape of what a call reads, and a digest of its names, days or times, and values."""
    name, reader, options = (*call.split(" ", 2), "{}")[:3]
    with warnings.catch_warnings(action="ignore"):
        try:
            frame = pd.DataFrame(
                getattr(sme, f"read_{reader}")(shared / name, **json.loads(options))
            )
        except sme.InputError:
            return "refused"
    if json.loads(options).get("times"):
        clocks = (frame.index, frame.index.tz_localize(None))  # In UTC, and on the wall.
        digest = hashlib.sha256(b"".join(own.as_unit("s").asi8.tobytes() for own in clocks))
    else:
        digest = hashlib.sha256(frame.index.to_numpy("datetime64[D]").tobytes())
    for title, column in frame.items():
        cells = (f"{cell:.9g}" if isinstance(cell, float | int) else str(cell) for cell in column)
        digest.update("\n".join([title, *cells]).encode())
    return f"{len(frame)}x{frame.shape[1]} {digest.hexdigest()[:12]}"


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    print(json.dumps({call: reading(folder, call) for call in calls(folder)}, indent=0))
