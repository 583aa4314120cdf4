"""What ``save`` and `pickle` store: the inputs and the estimates, never the internals.

A stored model is its public class name and constructor arguments. Stored results add the
parameters and the fit's report, and loading runs the smoother again. So the internals can change
between releases. Stored files name the two ``restore`` functions: they must stay here, with these
arguments, and go on reading every earlier format. A model whose meaning has changed since a format
says in ``_from_format`` which arguments give the old one.
"""

import warnings
from importlib import import_module
from typing import Any

from sm_envmodels.base.errors import DataWarning, InputError

#: Formats 2 and 3 have the layout of format 1. Each has a new edition of the load model.
FORMAT_VERSION = 3


def _check_version(version: int) -> None:
    if version > FORMAT_VERSION:
        raise InputError(
            f"This file has format {version}, and this release reads up to format "
            f"{FORMAT_VERSION}. Upgrade sm-envmodels to open it."
        )


def restore_model(version: int, model_class: str | type, arguments: dict[str, Any]) -> Any:
    """Rebuild a model from its public name (or a user's subclass) and its arguments."""
    _check_version(version)
    if isinstance(model_class, str):
        model_class = getattr(import_module("sm_envmodels"), model_class)
    assert isinstance(model_class, type)
    if migrate := getattr(model_class, "_from_format", None):
        arguments = migrate(version, arguments)
    with warnings.catch_warnings():
        # They were given when the model was made, and they stand in its summary.
        warnings.simplefilter("ignore", DataWarning)
        return model_class(**arguments)


def restore_results(version: int, model: Any, state: dict[str, Any]) -> Any:
    _check_version(version)
    return model._restore_results(state)
