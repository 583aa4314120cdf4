"""Errors and warnings about a user's input, and the small checks that raise them."""

import inspect
import warnings
from collections.abc import Callable, Collection, Iterable
from numbers import Integral, Real
from pathlib import Path
from typing import Any

from sm_envmodels.base.notices import notice_of

_PACKAGE = str(Path(__file__).parent.parent)


class InputError(ValueError):
    """The data or an argument cannot be used. The message names the cause.

    Examples
    --------
    >>> import sm_envmodels as sme
    >>> try:
    ...     sme.datasets.simulate_river(years=0)
    ... except sme.InputError as error:
    ...     print(error)
    years must be ...
    """


class DataWarning(UserWarning):
    """Part of the data was left out, filled in or changed. The message counts it.

    Examples
    --------
    To stop a script at the first such warning:

    >>> import warnings
    >>> import sm_envmodels as sme
    >>> river = sme.datasets.simulate_river(years=3)
    >>> with warnings.catch_warnings(action="error", category=sme.DataWarning):
    ...     sme.FluxModel(river.samples, river.flow["2002":])
    Traceback (most recent call last):
    sm_envmodels.base.errors.DataWarning: ...
    """


def warn(message: str, category: type[Warning] = DataWarning) -> None:
    """Warn with a `Notice`, pointing at the first caller outside this package."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(notice_of(message), category, stacklevel=level)


def reported(message: str, notes: list[str]) -> None:
    """Warn now, and keep the sentence for the summary."""
    warn(message)
    notes.append(message)


def unavailable(advice: str) -> Callable[..., Any]:
    """In place of an inherited method that has no meaning: one that says what to call."""

    def refuse(*args: Any, **kwargs: Any) -> Any:
        raise NotImplementedError(advice)

    refuse.__doc__ = f"Not available. {advice}"
    return refuse


def listing(items: Iterable[Any], limit: int = 6) -> str:
    """The first few items for a message, with dates written as days."""
    every = list(items)
    shown = ", ".join(
        item.date().isoformat() if hasattr(item, "date") else str(item) for item in every[:limit]
    )
    return shown if len(every) <= limit else f"{shown} and {len(every) - limit} more"


def counted(count: int, noun: str) -> str:
    """``"1 sample"`` or ``"3 samples"``."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def check_choice(name: str, value: Any, choices: Collection[Any]) -> None:
    if value not in list(choices):
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")


def check_count(name: str, value: Any, least: int = 1) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number, at least {least}; got {value!r}.")


def check_fraction(name: str, value: Any) -> None:
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise InputError(f"{name} must lie between 0 and 1; got {value!r}.")


def check_positive(name: str, value: Any) -> None:
    if not isinstance(value, Real) or not 0 < float(value) < float("inf"):
        raise InputError(f"{name} must be a positive number; got {value!r}.")


def one_line(problem: Exception | str) -> str:
    """An error or a note as one line, without control characters from a user's file."""
    if isinstance(problem, OSError) and problem.filename:
        problem = f"{problem.filename}: {problem.strerror}"
    return "".join(c if c.isprintable() else "?" for c in " ".join(str(problem).split()))
