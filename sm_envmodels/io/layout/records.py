"""What every format is reduced to: dated rows, and the quantities measured in them."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import InputError, counted
from sm_envmodels.base.unit_names import Unit, split_name, unit_in_cell
from sm_envmodels.io.layout import vocabulary
from sm_envmodels.io.options import Reading
from sm_envmodels.io.text.numbers import NumberParser
from sm_envmodels.io.text.table import Table

NO_UNIT = Unit("no unit", is_known=False)


@dataclass
class Variable:
    """The cells of one quantity in one unit, indexed by row. Several can share a name."""

    name: str
    cells: pd.Series
    unit: Unit | None = None
    #: What the user may call it. The first is shown in a list of choices.
    aliases: tuple[str, ...] = ()
    remarks: pd.Series | None = None
    #: Detection limits, by the name of their column or row.
    limits: dict[str, pd.Series] = field(default_factory=dict)
    #: The lower bounds, where the cells are the upper ones.
    lower: pd.Series | None = None
    #: The columns of the remarks, for a message.
    marked_in: str = "the remarks"
    #: True for numbers that look like a counter or classes.
    is_code: bool = False
    #: True for a column that the user gave the role "value".
    is_declared: bool = False
    #: True for what is read only on request, such as a day's highest flow.
    on_request: bool = False
    #: What must be settled before it can be read.
    fault: str = ""
    #: In a wide table, what a layout calls its column.
    head: str = ""

    @property
    def label(self) -> str:
        return self.aliases[0] if self.aliases else self.name

    @property
    def kind(self) -> str | None:
        """As `Unit.kind`, or None if neither a unit nor the name tells."""
        if self.unit or self.is_declared:
            return self.unit.kind if self.unit else None
        return "other" if self.is_code else vocabulary.kind_of(self.name)

    @property
    def basis(self) -> str:
        return self.unit.basis if self.unit else ""

    @property
    def name_with_basis(self) -> str:
        return f"{self.name} as {self.basis}" if self.basis else self.name

    def filled(self) -> Array:
        filled = self.cells.to_numpy() != ""
        for other in (self.remarks, self.lower):
            if other is not None:
                filled |= other.to_numpy() != ""
        return filled

    def answers_to(self, wanted: str) -> bool:
        return wanted.strip().casefold() in map(str.casefold, (self.name, *self.aliases))


@dataclass
class Records:
    """A file's content. ``stamps`` has the ``day`` and ``second`` of each row."""

    format: str
    stamps: pd.DataFrame
    variables: list[Variable]
    parse: NumberParser
    #: True where each row holds one result, so that a sample spans several rows.
    is_long: bool = False
    #: Text round the table, which may give the unit or a code for missing values.
    titles: list[str] = field(default_factory=list)
    #: Whose flags these are, as `flags.split` names them.
    dialect: str = ""
    #: Unused columns that split the rows into groups, by name.
    groupings: dict[str, pd.Series] = field(default_factory=dict)
    #: Columns of yes and no that are not known to be flags, by name.
    answers: dict[str, pd.Series] = field(default_factory=dict)
    #: True where the user has ignored a column, and so has chosen to read its groups together.
    is_pooled: bool = False
    #: As `Table.texts`.
    texts: dict[int, pd.Series] = field(default_factory=dict)
    #: The flow in m³/s at which each row was sampled, in a format with a row for each sample.
    sample_flow: pd.Series | None = None
    #: The table's own cells, where a sum is asked for: one column may tell the samples apart.
    cells: pd.DataFrame = field(default_factory=pd.DataFrame)

    @cached_property
    def _days(self) -> Array:
        return self.stamps["day"].to_numpy()

    def days(self, rows: pd.Index) -> Array:
        days = self._days
        return days if rows.is_(self.stamps.index) else days[self.stamps.index.get_indexer(rows)]

    def check(self, variables: list[Variable], reading: Reading) -> None:
        """Refuse the faults of the quantities that were chosen, and of the rows that hold them."""
        for variable in variables:
            if variable.fault and not variable.unit:
                raise reading.doubt(variable.fault, "units")
            if variable.fault:
                raise reading.error(variable.fault)
            if "fault" in self.stamps:
                rows = variable.cells.index
                rows = rows if reading.kind != "samples" else rows[variable.filled()]
                refuse_faults(self.stamps["fault"].loc[rows].dropna(), reading)


def no_values(reading: Reading) -> InputError:
    return reading.error(
        "no column holds numbers in the rows that were read. If one does, give it the role "
        f"'value' with {reading.option('roles')}."
    )


def refuse_faults(faults: pd.Series, reading: Reading) -> None:
    """Refuse rows, each of which has a sentence on what is wrong with it."""
    if len(faults):
        more = f" {counted(len(faults), 'row')} are faulty." if len(faults) > 1 else ""
        raise reading.row_error(faults.iloc[0] + more, spelled_rows(faults.index.to_numpy()))


def spelled_rows(rows: Array) -> str:
    """Row numbers as ``skip_rows`` takes them."""
    runs = np.split(rows, np.flatnonzero(np.diff(rows) != 1)[:50] + 1)[:50]
    return ",".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)


class Format(NamedTuple):
    """How a kind of file is told from the others, and read."""

    recognises: Callable[[Table], bool]
    read: Callable[[Table, Reading], Records]
    #: Finds the table in a text that is not one plain table. It gives None for any other text.
    find: Callable[[str, Reading], Table | None] | None = None
    #: True for files of samples that hold no record of flow.
    is_samples: bool = False
    #: An agency's columns have fixed meanings, so a table whose columns need roles is not one.
    takes_roles: bool = False
    #: What a layout calls it, and whether the layout lists its columns.
    name: str = ""
    has_columns: bool = False


def joined(parts: list[Records]) -> Records:
    """The records of several sheets as one, with the rows numbered on."""
    whole, stamps, start = (
        replace(parts[0], variables=[], titles=[], groupings={}, answers={}),
        [],
        0,
    )
    groupings: dict[str, list[pd.Series]] = {}
    cells = []
    for part in parts:

        def moved(cells: Any, start: int = start) -> Any:
            return None if cells is None else cells.set_axis(cells.index + start)

        stamps.append(moved(part.stamps))
        cells.append(moved(part.cells))
        whole.titles += part.titles
        for v in part.variables:
            limits = {name: moved(own) for name, own in v.limits.items()}
            own = {name: moved(getattr(v, name)) for name in ("cells", "remarks", "lower")}
            whole.variables.append(replace(v, limits=limits, **own))
        for name, labels in part.groupings.items():
            groupings.setdefault(name, []).append(moved(labels))
        for name, labels in part.answers.items():
            whole.answers[name] = pd.concat([whole.answers.get(name), moved(labels)])
        start += int(part.stamps.index.max())
    whole.stamps, whole.cells = pd.concat(stamps), pd.concat(cells)
    for name, same in groupings.items():
        whole.groupings[name] = pd.concat(same).reindex(whole.stamps.index, fill_value="")
    return whole


def _unit_of_blanks(
    name: str, spellings: pd.Series, meanings: dict[str, Unit | None], reading: Reading
) -> Unit | None:
    """That of a quantity's rows that state none: the one of its other rows, if they agree."""
    stated = list(dict.fromkeys(filter(None, meanings.values())))
    if not stated or None not in meanings.values():
        return None
    if len(stated) > 1:
        return NO_UNIT
    count = spellings.isin([text for text, unit in meanings.items() if not unit]).sum()
    reading.note(
        f"{name} has no unit in {counted(int(count), 'row')}, where {stated[0]} is assumed, as in "
        "its other rows."
    )
    return stated[0]


def split_long(
    whole: Variable, names: pd.Series, units: pd.Series, reading: Reading
) -> list[Variable]:
    """A column of results as one variable for each name and unit that its rows give."""
    variables = []
    for header, spellings in units.groupby(names.to_numpy(), sort=False):
        name, default = split_name(str(header))
        meanings = {text: unit_in_cell(text) for text in spellings.unique()}
        meanings = {
            text: unit and unit.found("a column of units") for text, unit in meanings.items()
        }
        default = default.found("its name") if default else whole.unit
        default = default or _unit_of_blanks(name, spellings, meanings, reading)
        for unit in dict.fromkeys(meaning or default for meaning in meanings.values()):
            texts = [text for text, meaning in meanings.items() if (meaning or default) == unit]
            rows = spellings.index[spellings.isin(texts)]
            variables.append(
                replace(
                    whole,
                    name=name or "concentration",
                    cells=whole.cells.loc[rows],
                    unit=unit,
                    fault="" if unit and not whole.unit else whole.fault,
                    aliases=(str(header),),
                    remarks=None if whole.remarks is None else whole.remarks.loc[rows],
                    limits={name: cells.loc[rows] for name, cells in whole.limits.items()},
                )
            )
    return variables
