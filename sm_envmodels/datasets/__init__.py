"""Simulated example records, whose truth is known."""

from importlib import import_module
from typing import Any

_MODULES = {
    "simulate_river": "river",
    "simulate_catchment": "catchment",
    "simulate_basin": "basin",
    "simulate_hills": "hills",
    "simulate_soil": "soil",
    "simulate_estuary": "estuary",
}

__all__ = list(_MODULES)


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
