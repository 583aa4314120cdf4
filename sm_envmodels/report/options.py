"""Settings as people type them, in a command or in a table of sites.

The command's ``--help`` imports this module, so it loads no heavy library.
"""

import re
from collections.abc import Callable
from contextlib import suppress
from datetime import date
from typing import Any

from sm_envmodels.base.errors import InputError, one_line
from sm_envmodels.conventional.names import TITLES as TITLES

_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july", "august", "september"),
    *("october", "november", "december"),
)
#: The tables that can be written, with their files in a batch's folder.
TABLES = {
    "loads": "loads.csv",
    "trend": "trends.csv",
    "steps": "steps.csv",
    "plan": "plans.csv",
    "trend_breakdown": "trend_breakdown.csv",
    "exceedance": "exceedance.csv",
    "concentrations": "concentrations.csv",
    "load_duration": "load_duration.csv",
    "scenario": "scenario_loads.csv",
    "comparison": "method_comparison.csv",
}


def _words(text: str) -> list[str]:
    """The items of a list, in which a run such as ``3 - 7`` is one item."""
    return re.findall(r"[^\s,;|]+", re.sub(r"\s*[-–]\s*", "-", text))


def number(text: str) -> float:
    """A comma is a decimal mark, but before exactly three digits it could be for thousands."""
    return float(re.sub(r",(?!\d{3}$)", ".", text.strip()))


def _month(word: str) -> int:
    for position, name in enumerate(_MONTHS, 1):
        if word.lstrip("0") == str(position) or (len(word) > 2 and name.startswith(word)):
            return position
    raise ValueError(word)


def _months(text: str) -> list[int]:
    found = []
    for word in _words(text.lower().replace(" to ", "-")):
        first, last = map(_month, word.split("-") if "-" in word else [word, word])
        found += [(first + step - 1) % 12 + 1 for step in range((last - first) % 12 + 1)]
    return found


def _trend(text: str) -> tuple[Any, Any]:
    words = _words(text.replace(" to ", " "))
    ends = [tuple(map(int, word.split("-"))) for word in words]
    start, end = [(year,) for year in ends[0]] if len(ends) == 1 else ends
    if max(len(start), len(end)) > 2:
        raise ValueError(text)
    return start if len(start) > 1 else start[0], end if len(end) > 1 else end[0]


def _date(word: str) -> str:
    """Only the year-first order, since 01/02/2007 can be read in two ways."""
    if not re.fullmatch(r"\d{4}(-\d\d){0,2}", word):
        raise ValueError(word)
    return date.fromisoformat(f"{word}-01-01"[:10]).isoformat()


def _dates(text: str) -> list[str]:
    # A workbook's cell of one date has a time of day.
    return [_date(word) for word in _words(re.sub(r"[ T]00:00(:00)?", "", text))]


def _window(text: str) -> int | str:
    if years := re.fullmatch(r"(\d{1,3})(?:\.0)?", text):
        return int(years[1])
    (day,) = _dates(text)
    return day


def _by_name(text: str) -> float | dict[str, float]:
    if "=" not in text:
        return number(text)
    pairs = [item.rsplit("=", 1) for item in text.split("|")]
    named = {name.strip(): number(value) for name, value in pairs}
    if len(named) < len(pairs):
        raise ValueError(text)
    return named


def _share(text: str) -> float:
    """A bare 10 could be days as well as percent."""
    value = number(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    if not 0 <= value < 1:
        raise ValueError(text)
    return value


def _statistic(text: str) -> str | float:
    word = re.sub("[ -]", "_", text.lower())
    if word in ("mean", "median", "geometric_mean"):
        return word
    if not (quantile := _share(text)):
        raise ValueError(text)
    return quantile


def _names(text: str) -> bool | list[str]:
    answers = {"yes": True, "true": True, "all": True, "no": False, "false": False}
    return answers.get(text.lower(), [name.strip() for name in text.split("|")])


def _option_value(text: str) -> Any:
    answers = {"yes": True, "true": True, "no": False, "false": False}
    if "," in text:
        return [float(item) for item in text.split(",") if item]
    for read in (int, float, answers.__getitem__):
        with suppress(ValueError, KeyError):
            return read(text.lower())
    return text


def method_options(words: list[str]) -> dict[str, Any]:
    """From words such as ``min_samples=60``. Commas part the items of a list."""
    options = {}
    for word in words:
        try:
            name, text = word.split("=")
            options[name.replace("-", "_")] = _option_value(text)
        except ValueError:
            raise InputError(
                f"Each of --method-options must be NAME=VALUE, such as model=9; got {word!r}."
            ) from None
    return options


#: How each setting is read, and what it must be.
SETTINGS: dict[str, tuple[Callable[[str], Any], str]] = {
    "area": (number, "a number of km², such as 1234.5"),
    "months": (_months, "months, such as 3-7 or Nov-Feb"),
    "trend": (_trend, "two years or runs of years, such as 1990 2010 or 1990-1994 2010"),
    "breaks": (_dates, "dates, such as 2007-01-01"),
    "flow_window": (_window, "a number of years, or a date such as 2007-01-01"),
    "target": (_by_name, "one load, or loads by name, such as 5000 or tp=5000"),
    "reduction": (
        lambda text: _by_name(text.replace("%", "")),
        "one percentage, or percentages by name, such as 40 or tp=40",
    ),
    "include_exog": (_names, "yes, no or the names of covariates"),
    "method_changes": (_dates, "dates, such as 2007-01-01"),
    "gauge_area": (number, "a number of km², such as 1234.5"),
    "threshold": (_by_name, "one concentration, or some by name, such as 0.1 or tp=0.1"),
    "below": (_names, "yes, no or the names of constituents"),
    "allowed": (_share, "a share of days, such as 10% or 0.1"),
    "statistic": (_statistic, "mean, median, geometric-mean, or a percentile such as 90%"),
}


def from_text(name: str, text: str) -> Any:
    """The value of one of `SETTINGS`. A bar parts the items of any list."""
    read, rule = SETTINGS[name]
    with suppress(ValueError):
        if (value := read(text)) != []:
            return value
    raise InputError(f"{name} must be {rule}; got {text!r}.")


def in_flags(problem: Exception | str) -> str:
    """A message on one line, with Python's keywords spelled as the command's flags."""
    keywords = "months|include_exog|flow_window|max_gap|sensor|spec|nonpositive|routine|breaks"
    keywords += "|method_changes|gauge_area|threshold|below|allowed"
    keywords += "|method_options|method|compare|target|reduction|statistic|trend|plan|scenario_flow"
    text = one_line(problem).replace("tz_localize", "--samples-timezone and --flow-timezone")
    text = text.replace("Read it with times=True.", "The default --spec uses their spans.")
    return re.sub(
        rf"(?<![\w'(])({keywords})=(?! \(--)(?=(['\w])?)",
        lambda found: f"--{found[1].replace('_', '-')}{' ' if found[2] else ''}",
        text,
    )
