"""The public interface of whichever sm_envmodels is imported, as plain data.

To freeze a release, run this file with only that release on the path:

    PYTHONPATH=RELEASE python tests/releases/interface.py RELEASE > tests/releases/VERSION.json
"""

import argparse
import inspect
import json
import pkgutil
import re
import sys
from pathlib import Path

import sm_envmodels as sme
from sm_envmodels.cli.main import _parser


def signature(function):
    """As source text, without annotations. A default that is no plain value is an ellipsis."""

    def plain(parameter):
        default = parameter.default
        if default is not parameter.empty and "<" in repr(default):
            default = ...
        return parameter.replace(annotation=parameter.empty, default=default)

    return str(inspect.Signature(map(plain, inspect.signature(function).parameters.values())))


def documented(root):
    """The objects of the API reference. A class that is only returned goes by its own name."""
    reference = (Path(root) / "docs/api.rst").read_text(encoding="utf-8")
    for path, returned in re.findall(r"auto(?:class|function):: ([\w.]+)(\(\))?", reference):
        yield path.rsplit(".", 1)[1], pkgutil.resolve_name(path), not returned


def members(kind, inherited=False):
    """Each method's signature, and None for any other attribute."""
    found = dict.fromkeys(getattr(kind, "__dataclass_fields__", ()))
    for name in dir(kind):
        owner = next(parent for parent in kind.__mro__ if name in vars(parent))
        if inherited or owner.__module__.startswith("sm_envmodels"):
            member = getattr(kind, name)
            is_method = inspect.isfunction(member) or inspect.ismethod(member)
            found[name] = signature(member) if is_method else None
    return {name: value for name, value in found.items() if not name.startswith("_")}


def signatures(root, inherited=False):
    found = {}
    for name, item, is_called in documented(root):
        if is_called:
            found[name] = signature(item)
        if hasattr(item, "_fields"):
            found[f"{name} unpacks to"] = f"({', '.join(item._fields)})"
        if isinstance(item, type):
            found |= {f"{name}.{key}": value for key, value in members(item, inherited).items()}
    return found


def flags():
    (commands,) = (a for a in _parser()._actions if isinstance(a, argparse._SubParsersAction))
    found = {}
    for command, parser in commands.choices.items():
        places = [action for action in parser._actions if not action.option_strings]
        for action in parser._actions:
            for flag in action.option_strings or [f"argument {places.index(action) + 1}"]:
                choices = action.choices and list(action.choices)
                found[f"{command} {flag}"] = [
                    action.nargs,
                    action.required,
                    action.default,
                    choices,
                ]
    return found


if __name__ == "__main__":
    from tables import tables

    parts = {"signatures": signatures(sys.argv[1]), "flags": flags(), "tables": tables()}
    lines = (
        f'"{part}": {{\n'
        + ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in items.items())
        + "\n}"
        for part, items in parts.items()
    )
    print(f'{{"version": "{sme.__version__}",\n' + ",\n".join(lines) + "}")
