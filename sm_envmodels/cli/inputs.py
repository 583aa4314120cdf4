"""The options that tell the readers about a user's files."""

import argparse
from typing import Any


def add_input_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("reading the files").add_argument
    add("--flow-units", metavar="UNIT", help="m3/s (default), cfs or l/s")


def reader_options(arguments: argparse.Namespace) -> tuple[dict[str, Any], dict[str, Any]]:
    """Keyword arguments for `read_samples` and for `read_flow`."""
    return {}, {"units": arguments.flow_units}
