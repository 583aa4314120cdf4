"""The methods' names and options. The command's ``--help`` imports this, so it loads no library."""

from collections.abc import Collection, Iterable
from typing import Any

from sm_envmodels.base.errors import InputError, check_choice, listing

TITLES = {
    "wrtds": "WRTDS",
    "wrtds_k": "WRTDS-K",
    "loadest": "LOADEST",
    "beale": "Beale's ratio",
    "flow_weighted": "the flow-weighted mean",
    "interpolation": "linear interpolation",
}
WITH_INTERVALS = ("loadest", "beale")
_WINDOWS = (
    *("window_years", "window_flow", "window_season"),
    *("min_samples", "min_detected", "edge_adjust"),
)
OPTIONS = {
    "wrtds": _WINDOWS,
    "wrtds_k": _WINDOWS,
    "loadest": ("model", "sample_flow"),
    "beale": ("nondetects", "strata"),
    "flow_weighted": ("nondetects",),
    "interpolation": ("nondetects",),
}


def title(method: str) -> str:
    """For the start of a sentence, or a heading."""
    return TITLES[method][0].upper() + TITLES[method][1:]


def method_name(given: Any) -> str:
    """Python's spelling, also from the command's, such as "wrtds-k"."""
    name = given.lower().replace("-", "_") if isinstance(given, str) else given
    check_choice("method", name, TITLES)
    return name


def check_names(options: Iterable[str], methods: Collection[str]) -> None:
    known = list(dict.fromkeys(name for method in methods for name in OPTIONS[method]))
    if unknown := [name for name in options if name not in known]:
        raise InputError(
            f"{listing(unknown)} is not an option of {listing(TITLES[m] for m in methods)}. "
            f"The options are {', '.join(known)}."
        )
