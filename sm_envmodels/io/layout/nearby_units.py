"""Units that stand near values which state none: inside their name, or in a column beside them."""

import re

import pandas as pd

from sm_envmodels.base.unit_names import Unit, split_name, unit_in_cell
from sm_envmodels.io.layout import vocabulary
from sm_envmodels.io.layout.heading import units_in_titles
from sm_envmodels.io.layout.records import Variable
from sm_envmodels.io.options import Reading
from sm_envmodels.io.text.table import Table, trimmed

#: What is left of a unit other than mg/L in a name without its punctuation.
_IN_A_KEY = re.compile(
    r"(?:(?<![arl])u|μ|(?<![aeiou])n|mc|mi[ck]ro|nano)g(?:rams?)?(?:[npcs]|no3|nh4|po4|chla?)?"
    r"(?:per)?(?:l|dm3)(?![aeiouy])|mg\w?(?:per)?(?:m3|kg)|ppb|[uμmn](?:mol|eq)(?:l|kg|m3|$)"
    r"|micro(?:mol|eq|gram)|^[uμ]g(?=[a-z]{1,3}\d?$)"
)
_MOST_LABELS = 2000


def _unit_in(text: str, kind: str) -> Unit | None:
    """The unit in a text such as "Phosphorus (µg/L)", but not in "diluted to 5 mg/L"."""
    if found := units_in_titles([text[:300]], kind):
        return found[0] if len(found) == 1 else None
    unit = split_name(text)[1] if text.endswith((")", "]")) else None
    return unit if unit and unit.is_known and unit.kind != kind else None


class Beside:
    """The units in a table's other columns. ``used`` gathers the columns that gave one."""

    def __init__(self, table: Table, roles: dict[int, str], values: int, reading: Reading):
        self.table, self.roles, self.is_alone, self.reading = table, roles, values == 1, reading
        self.used: set[int] = set()
        self._texts: dict[int, dict[str, Unit]] | None = None

    def _in_texts(self) -> dict[int, dict[str, Unit]]:
        """The labels that hold a unit, in each column that has a concentration's or a flow's."""
        if self._texts is None:
            self._texts, kind = {}, self.reading.kind
            for column, role in self.roles.items():
                declared = self.table.declared.get(column, "description")
                if role in ("text", "limit units") and declared == "description":
                    labels = self.table.labels(column)[:_MOST_LABELS]
                    units = {text: unit for text in labels if (unit := _unit_in(text, kind))}
                    if any(unit.kind == kind or unit.amount for unit in units.values()):
                        self._texts[column] = units
        return self._texts

    def _ask(self, variable: Variable, what: str, remedy: str = "") -> None:
        variable.fault = (
            f"{variable.label!r} states no known unit, but {what}. Name the unit with "
            f"{self.reading.option('units')}{remedy}."
        )

    def _by_row(self, other: int, units: dict[str, Unit]) -> pd.Series:
        spelled = {text: str(unit) for text, unit in units.items()}
        return trimmed(self.table.cells[other]).map(spelled).fillna("").astype(object)

    def _described(self, variable: Variable, names: pd.Series | None) -> pd.Series | None:
        table, reading = self.table, self.reading
        for other, units in self._in_texts().items():
            found, title = self._by_row(other, units), table.title(other)
            groups = table.cells.index * 0 if names is None else names
            if table.is_fixed or self.is_alone and (found != "").groupby(groups).mean().max() > 0.9:
                self.used.add(other)
                table.record([other], "description", reading)
                reading.note(f"The units of {variable.label!r} are those in {title!r}.")
                return found
            odd = [u for u in units.values() if u.kind == reading.kind and u.size != 1 or u.amount]
            if odd:
                remedy = f", or give '{title}=ignore' as {reading.option('roles')}"
                self._ask(variable, f"the column {title!r} speaks of {odd[0]}", remedy)
        return None

    def _check_neighbours(self, variable: Variable, column: int, limits: list[int]) -> None:
        table, after = self.table, column + 1
        is_headed = self.roles.get(after) == "empty" and not vocabulary.is_quantity(
            split_name(table.names[after])[0]
        )
        for other in [*limits, *[after] * is_headed]:
            unit = split_name(table.names[other])[1] or unit_in_cell(table.units.get(other, ""))
            if unit and unit.kind == self.reading.kind and unit.size != 1:
                self._ask(variable, f"{table.title(other)!r} beside it is in {unit}")

    def units(
        self, variable: Variable, column: int, limits: list[int], names: pd.Series | None
    ) -> pd.Series | None:
        """Each row's unit, if another column gives it. A doubt becomes the variable's fault."""
        kind = self.reading.kind
        if self.table.is_fixed:
            return self._described(variable, names)
        if variable.kind not in (None, kind) or kind not in ("samples", "flow"):
            return None
        if names is not None and all(split_name(name)[1] for name in names.unique()):
            return None
        if kind == "samples" and (trace := _IN_A_KEY.search(vocabulary.key(variable.label))):
            self._ask(variable, f"{trace[0]!r} in its name looks like one")
            return None
        if (found := self._described(variable, names)) is None:
            self._check_neighbours(variable, column, limits)
        return found
