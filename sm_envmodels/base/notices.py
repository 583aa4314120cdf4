"""What the package tells its users about their data and their results, as data."""

import warnings
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Self

if TYPE_CHECKING:
    import pandas as pd


class Notice(str):
    """A sentence for people, with a code for programs. No logic reads the sentence.

    It is a `str`, so it serves as a warning's message and as a line of a summary. ``periods`` are
    the dates, months or years that it is about. Saved results name this class: it must stay here.
    """

    code: str
    constituent: str | None
    periods: tuple[Any, ...]

    def __new__(
        cls,
        text: str,
        code: str = "other",
        constituent: str | None = None,
        periods: Iterable[Any] = (),
    ) -> Self:
        notice = super().__new__(cls, text)
        notice.code, notice.constituent, notice.periods = code, constituent, tuple(periods)
        return notice

    def __deepcopy__(self, memo: Any) -> Self:
        # pandas copies ``attrs`` deeply in every operation, and a notice never changes.
        return self


#: What releases 0.1 and 0.2 stored as plain sentences, and logic needs. Never reword these.
_STORED_CODES = {
    "No unit was stated for the flow: m³/s is assumed.": "flow_unit_assumed",
    "The seasonal term is the monthly means of the record that was fitted.": "kept_means",
    "The loads come from a stratified regression on daily flow. A model fitted to them does not "
    "see that regression's error, so its fit is flattered and its intervals omit "
    "it.": "from_strata",
}


def notice_of(message: str | Warning) -> Notice:
    """The notice in a note or a warning. One from another library has the code "other"."""
    given = message.args[0] if isinstance(message, Warning) and message.args else message
    if isinstance(given, Notice):
        return given
    return Notice(str(message), _STORED_CODES.get(str(message), "other"))


def with_code(messages: Iterable[str], *codes: str) -> list[Notice]:
    return [notice for notice in map(notice_of, messages) if notice.code in codes]


class WarningLog(warnings.catch_warnings):
    """Collects warnings, so that they can be shown in one place, each once."""

    def __init__(self) -> None:
        super().__init__(record=True)

    def __enter__(self) -> "WarningLog":  # type: ignore[override]
        self._caught: Any = super().__enter__()
        warnings.simplefilter("always", UserWarning)
        return self

    @property
    def messages(self) -> list[Notice]:
        return list(dict.fromkeys(notice_of(warning.message) for warning in self._caught))


def notice_table(messages: Iterable[str]) -> "pd.DataFrame":
    """A row for each distinct notice."""
    # The command's --help imports this module.
    import pandas as pd

    notices = map(notice_of, dict.fromkeys(messages))
    rows = [(each.code, each.constituent, each.periods, str(each)) for each in notices]
    return pd.DataFrame(rows, columns=["code", "constituent", "periods", "text"])
