"""The options that tell the readers about a user's files."""

import argparse
from typing import Any

from sm_envmodels.io.options import DATE_ORDERS, DECIMAL_MARKS, MEANINGS, ROLES, WEIGHTINGS, flag


class _Join(argparse.Action):
    """Repeats of a flag add to its list of pairs."""

    def __call__(self, parser: Any, namespace: Any, value: Any, option: Any = None) -> None:
        earlier = getattr(namespace, self.dest)
        setattr(namespace, self.dest, value if earlier is None else f"{earlier},{value}")


_SHARED: dict[str, dict[str, Any]] = {
    "site": {"metavar": "ID", "help": "the site, if the file holds several"},
    "sheet": {"metavar": "NAME", "help": "the workbook's sheet"},
    "date_column": {"metavar": "NAME", "help": "the column of dates"},
    "date_order": {"choices": DATE_ORDERS, "help": "how to read 01/02/03"},
    "timezone": {"metavar": "ZONE", "help": "for times in UTC, such as America/Chicago"},
    "decimal": {"choices": DECIMAL_MARKS, "metavar": "MARK", "help": "the decimal mark: . or ,"},
    "encoding": {"metavar": "NAME", "help": "the code page, such as cp1250"},
    "roles": {"metavar": "COLUMN=ROLE", "action": _Join, "help": f"one of {', '.join(ROLES)}"},
    "flags": {"metavar": "FLAG=MEANING", "action": _Join, "help": f"one of {', '.join(MEANINGS)}"},
    "skip_rows": {"metavar": "ROWS", "help": "rows to leave out, as 7,20-25"},
}
_OPTIONS: dict[str, dict[str, dict[str, Any]]] = {
    "samples": {
        "constituents": {
            "metavar": "NAME",
            "action": "append",
            "help": "a name or USGS code, A+B for a sum, or NEW|OLD to join two; repeat for "
            "several (default: every concentration)",
        },
        "units": {"metavar": "UNIT", "help": "if the file states none: mg/L (default), ug/L, ..."},
        "medium": {"metavar": "NAME", "help": "if the file holds several (default: surface water)"},
        "weighting": {"choices": WEIGHTINGS, "help": "of composites, if the file does not say"},
        "header_file": {"metavar": "FILE", "help": "default: the one beside the calibration file"},
        **_SHARED,
    },
    "flow": {
        "column": {"metavar": "NAME", "help": "the column of flow; NEW|OLD joins two"},
        "units": {
            "metavar": "UNIT",
            "help": "if the file states none: m3/s (default), cfs, l/s, ML/d, mm/d, ...",
        },
        **_SHARED,
    },
}
#: The files of the model's further drivers take the options of the flow file, but for its units.
DRIVER_OPTIONS = ("column", *_SHARED)


def add_input_options(parser: argparse.ArgumentParser, can_save: bool = False) -> None:
    add = parser.add_argument_group("a saved layout of both files").add_argument
    add("--layout", metavar="TOML", help="read the files as this says, and guess nothing")
    if can_save:
        add("--save-layout", metavar="TOML", help="write what was understood, for you to edit")
    for kind, options in _OPTIONS.items():
        group = parser.add_argument_group(f"reading the {kind} file")
        for name, settings in options.items():
            group.add_argument(flag(kind, name), dest=f"{kind}_{name}", **settings)


def reader_options(arguments: argparse.Namespace) -> tuple[dict[str, Any], dict[str, Any]]:
    """Keyword arguments for `read_samples` and for `read_flow`: those that the user gave."""

    def given(kind: str) -> dict[str, Any]:
        values = {name: getattr(arguments, f"{kind}_{name}") for name in _OPTIONS[kind]}
        values["layout"] = arguments.layout
        return {name: value for name, value in values.items() if value is not None}

    return given("samples"), given("flow")
