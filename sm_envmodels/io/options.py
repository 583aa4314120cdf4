"""The readers' options, and what one reading of a file has to tell the user.

The command's ``--help`` imports this module, so it loads no heavy library.
"""

import codecs
import datetime
import os
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from sm_envmodels.base.errors import InputError, check_choice, check_positive, listing

DATE_ORDERS = ("dmy", "mdy", "ymd")
DECIMAL_MARKS = (".", ",")
#: The roles that can name their values, as in "flag of TP".
COMPANIONS = ("unit", "flag", "limit", "censored", "detected")
ROLES = ("site", "medium", "constituent", "value", *COMPANIONS, "ignore")
WEIGHTINGS = ("flow", "time")
MEANINGS = ("below", "above", "rejected", "used")
#: What a layout has where a reader could not tell.
OPEN = "?"
SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}

_OWN_FLAGS = {
    "constituents": "--constituent",
    "medium": "--medium",
    "weighting": "--weighting",
    "header_file": "--loadest-header",
}


def flag(kind: str, option: str) -> str:
    """The command's flag for an option of ``read_samples`` or ``read_flow``."""
    return _OWN_FLAGS.get(option, f"--{kind}-{option.replace('_', '-')}")


def quoted(names: Iterable[str], limit: int = 6) -> str:
    """Texts from a file, for a message. They may hold commas, and may be long."""
    return listing((repr(name[:120]) for name in names), limit)


def local_path(path: str | os.PathLike[str]) -> str:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Give the path of a file, or a DataFrame; got {type(path).__name__}.")
    name = os.path.expanduser(os.fspath(path))
    if "://" in name and not os.path.exists(name):
        raise InputError(f"{name} is a URL, and only local files are read: download it first.")
    return name


def pairs(
    name: str, given: Mapping[str, str] | str | None, choices: Collection[str]
) -> dict[str, str]:
    """An option that is a dictionary, or text such as "a=site,b=ignore"."""
    if given is None:
        return {}
    choice = "|".join(f"{c}(?: of .+?)?" if c in COMPANIONS else c for c in choices)
    if isinstance(given, str):
        pair = rf"\s*(.+?)\s*=\s*({choice})\s*(?:[,;|]|$)"
        if given and not re.sub(pair, "", given):
            return dict(re.findall(pair, given))
    elif isinstance(given, Mapping) and all(re.fullmatch(choice, str(v)) for v in given.values()):
        return {str(key): value for key, value in given.items()}
    raise InputError(
        f"{name} must pair each name with one of {', '.join(choices)}, as in "
        f"'X={next(iter(choices))}' or a dictionary; got {given!r}."
    )


def row_ranges(given: Any) -> list[tuple[int, float]]:
    """The first and last row of each part of a list of rows, or of text such as "7,20-25,90-"."""
    if given is None:
        return []
    is_one = isinstance(given, str) or not isinstance(given, Iterable)
    parts = re.split("[,;|]", str(given)) if is_one else list(given)
    found = [re.fullmatch(r" *(\d{1,12}) *(- *(\d{0,12}))? *", str(part)) for part in parts]
    ranges = [(int(m[1]), float(m[3] or "inf") if m[2] else int(m[1])) for m in found if m]
    if len(ranges) < len(found) or any(last < first for first, last in ranges):
        raise InputError(
            f"skip_rows must be row numbers, such as [7, 9] or '7,20-25'; got {given!r}."
        )
    return ranges


class Doubt(NamedTuple):
    """The option that settles an error, and the columns or flags that the error is about."""

    option: str
    choices: list[str]
    subjects: list[str]

    @classmethod
    def of(cls, error: InputError) -> "Doubt":
        return vars(error).get("doubt", cls("", [], []))


@dataclass
class Entry:
    """What a layout says of one column, or of one quantity in a long table."""

    role: str
    unit: str | None = None
    #: The units that the file itself gives, other than in the column's name.
    stated: list[str] = field(default_factory=list)
    #: The columns of values that it goes with.
    of: list[str] = field(default_factory=list)
    #: Where a reader found the unit: in the "file", in the "option", or nowhere ("assumed").
    origin: str = "file"


@dataclass
class Layout:
    """How one file is read: what a user has saved, or what a reader has found."""

    settings: dict[str, Any] = field(default_factory=dict)
    columns: dict[str, Entry] = field(default_factory=dict)
    quantities: dict[str, Entry] = field(default_factory=dict)
    flags: dict[str, str] = field(default_factory=dict)
    path: str = ""
    #: What a person should check, by the setting, column or flag that it is about.
    doubts: dict[tuple[str, str], str] = field(default_factory=dict)

    @property
    def is_long(self) -> bool:
        """Whether one column names each row's quantity."""
        return any(entry.role == "constituent" for entry in self.columns.values())

    def unstated_unit(self) -> str | None:
        """The one unit that the layout gives to values for which the file states none."""
        from sm_envmodels.base.unit_names import split_name

        units = {
            entry.unit
            for name, entry in (self.quantities or self.columns).items()
            if entry.role == "value" and not (entry.stated or split_name(name)[1])
        }
        return units.pop() if len(units) == 1 and OPEN not in units else None


@dataclass
class Reading:
    """One call of a reader: its options, and the sentences gathered on the way."""

    kind: str
    path: str
    is_frame: bool = False
    units: str | None = None
    site: str | None = None
    sheet: str | None = None
    date_column: str | None = None
    date_order: str | None = None
    timezone: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    medium: str | None = None
    header_file: str | None = None
    roles: dict[str, str] = field(default_factory=dict)
    flags: dict[str, str] = field(default_factory=dict)
    skip_rows: list[tuple[int, float]] = field(default_factory=list)
    #: The constituents, or the column of flow, that were asked for.
    wanted: list[str] | None = None
    times: bool = False
    weighting: str | None = None
    #: The catchment in km², for flow that is given as a depth.
    area: float | None = None
    #: The user's layout, which is empty if there is none, and that of this reading.
    layout: Layout = field(default_factory=Layout)
    found: Layout = field(default_factory=Layout)
    #: The zone that a frame's times, or a file's column of zones, name.
    zone: datetime.tzinfo | None = None
    #: The orders that the file's dates were found to have.
    orders: set[str] = field(default_factory=set)
    #: And the decimal marks of its numbers.
    marks: set[str] = field(default_factory=set)
    #: Whether some dates are a spreadsheet's day numbers.
    has_day_numbers: bool = False
    #: The sites whose rows were read.
    sites: set[str] = field(default_factory=set)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        check_choice("date_order", self.date_order, [None, *DATE_ORDERS])
        check_choice("decimal", self.decimal, [None, *DECIMAL_MARKS])
        check_choice("times", self.times, [False, True])
        check_choice("weighting", self.weighting, [None, *WEIGHTINGS])
        if self.area is not None:
            check_positive("area", self.area)
        if self.weighting and not self.times:
            raise InputError("weighting= applies to composites, which only times=True keeps.")
        for name in ("units", "site", "sheet", "date_column", "timezone", "encoding", "medium"):
            value = getattr(self, name)
            if value is not None and not isinstance(value, str):
                raise InputError(f"{name} must be text, such as {str(value)!r}; got {value!r}.")
        try:
            codecs.lookup(self.encoding or "utf-8")
        except LookupError:
            raise InputError(
                f"{self.option('encoding')} must name an encoding, such as 'cp1250'; "
                f"got {self.encoding!r}."
            ) from None

    def option(self, name: str) -> str:
        """An option as both Python and the command spell it."""
        return f"{name}= ({flag(self.kind, name)})"

    def error(self, message: str) -> InputError:
        return InputError(f"{self.path}: {message}")

    @property
    def is_fixed(self) -> bool:
        """Whether a layout says what the file holds, so that nothing is to be guessed."""
        return bool(self.layout.columns or self.layout.quantities)

    def differs(self, problem: str) -> InputError:
        return self.error(f"the file differs from the layout {self.layout.path}: {problem}")

    def doubt(
        self, message: str, option: str, choices: Iterable[str] = (), subjects: Iterable[str] = ()
    ) -> InputError:
        """An error that an option settles. A layout that is saved marks it at that line."""
        error = self.error(message)
        vars(error)["doubt"] = Doubt(option, list(choices), list(subjects))
        return error

    def row_error(self, problem: str, rows: str) -> InputError:
        """The error for rows that cannot be read."""
        remedy = f"To go on without, give '{rows}' as {self.option('skip_rows')}."
        return self.doubt(f"{problem} {remedy}", "skip_rows", [rows])

    def asks_for(self, *names: str) -> bool:
        """Whether a column of any of these names may be among those read."""
        wanted = {
            part.strip().casefold()
            for name in self.wanted or []
            for part in (name, *name.split("|"), *re.split("[|+]", name), name.partition(" as ")[0])
        }
        return not wanted or any(name.casefold() in wanted for name in names)

    def taken(self, entries: Mapping[str, Entry], names: Mapping[str, set[str]]) -> set[str]:
        """A layout's values, and what else an option asks for by one of its ``names``."""
        values = {key for key, entry in entries.items() if entry.role == "value"}
        served = {name for key in values for name in names.get(key, ())}
        saved = self.layout.settings
        if self.wanted in (None, saved.get("constituents"), [saved.get("column")]):
            return values
        unread = (key for key, entry in entries.items() if entry.role in ("ignore", "label"))
        return values | {key for key in unread if self.asks_for(*names.get(key, set()) - served)}

    def skips(self, rows: Any) -> Any:
        """Which of an array of row numbers are to be skipped."""
        skipped = rows < 0
        for first, last in self.skip_rows:
            skipped |= (rows >= first) & (rows <= last)
        return skipped

    def choice(self, problem: str, choices: Iterable[str], option: str) -> InputError:
        """The error for a file that can be read in several ways."""
        choices = list(choices)
        remedy = f"Choose with {self.option(option)}: {quoted(choices, 100)}."
        return self.doubt(f"{problem}. {remedy}", option, choices)

    def note(
        self,
        sentence: str,
        code: str = "file_note",
        constituent: str | None = None,
        periods: Iterable[Any] = (),
    ) -> None:
        from sm_envmodels.base.notices import Notice

        if self.is_frame:
            sentence = sentence.replace(f"{self.kind} file", f"{self.kind} frame")
        self.notes.append(Notice(sentence, code, constituent, periods))

    def warn(
        self, sentence: str, code: str, constituent: str | None = None, periods: Iterable[Any] = ()
    ) -> None:
        """A note that also becomes a warning, once the whole file has been read."""
        self.note(sentence, code, constituent, periods)
        self.warnings.append(self.notes[-1])
