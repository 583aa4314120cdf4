"""Writing the posterior file: a ZIP of ``metadata.json`` and ``.npy`` arrays.

This is a stored format, set out in docs/dlm.md. Members and keys may be added without a new
version, since readers skip what they do not know. Any other change raises `FORMAT_VERSION`, and
`loading` must go on reading every earlier version.
"""

import io
import json
import os
import zipfile
from typing import Any

import numpy as np
import pandas as pd

from sm_envmodels._version import __version__
from sm_envmodels.base.arrays import Array
from sm_envmodels.base.files import write_atomically

FORMAT = "sm-envmodels posterior"
FORMAT_VERSION = 1


def write_archive(
    path: str | os.PathLike[str],
    kind: str,
    observed: pd.DataFrame,
    arrays: dict[str, Array],
    settings: dict[str, Any],
    notes: list[str],
) -> None:
    index = observed.index
    dated = isinstance(index, pd.DatetimeIndex)
    metadata = {
        "format": FORMAT,
        "version": FORMAT_VERSION,
        "written_by": __version__,
        "model": kind,
        "series": list(observed.columns),
        "time": "date" if dated else "integer",
        "settings": settings,
        "notes": notes,
    }
    time = index.to_numpy().astype("datetime64[D]") if dated else index.to_numpy()
    members = {"time": time.astype(np.int64), "observed": observed.to_numpy(), **arrays}
    buffer = io.BytesIO()
    # Draws hardly compress. A fixed time stamp makes equal posteriors give equal files.
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr(zipfile.ZipInfo("metadata.json"), json.dumps(metadata, indent=1))
        for name, array in members.items():
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, version=(1, 0), allow_pickle=False)
    write_atomically(path, buffer.getvalue())
