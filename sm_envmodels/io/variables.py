"""What every format is reduced to: dated rows, and the quantities measured in them."""

from dataclasses import dataclass, field, replace

import pandas as pd

from sm_envmodels.base.errors import counted
from sm_envmodels.io import vocabulary
from sm_envmodels.io.numbers import NumberParser
from sm_envmodels.io.options import Reading
from sm_envmodels.io.units import Unit, split_name, unit_in_cell


@dataclass
class Variable:
    """The cells of one quantity in one unit, indexed by row. Several can share a name."""

    name: str
    cells: pd.Series
    unit: Unit | None = None
    #: What the user may call it. The first is shown in a list of choices.
    aliases: tuple[str, ...] = ()
    remarks: pd.Series | None = None
    limits: pd.Series | None = None
    #: True for what is read only on request, such as a day's highest flow.
    on_request: bool = False

    @property
    def label(self) -> str:
        return self.aliases[0] if self.aliases else self.name

    @property
    def kind(self) -> str | None:
        """As `Unit.kind`, or None if neither a unit nor the name tells."""
        return self.unit.kind if self.unit else vocabulary.kind_of(self.name)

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


def split_long(
    whole: Variable, names: pd.Series, units: pd.Series, reading: Reading
) -> list[Variable]:
    """A column of results as one variable for each name and unit that its rows give."""
    variables = []
    for header, spellings in units.groupby(names.to_numpy(), sort=False):
        name, default = split_name(str(header))
        meanings = {text: unit_in_cell(text) for text in spellings.unique()}
        stated = list(dict.fromkeys(filter(None, meanings.values())))
        default = default or whole.unit
        if default is None and stated and None in meanings.values():
            default = stated[0] if len(stated) == 1 else Unit("no unit")
            if len(stated) == 1:
                count = sum(
                    int((spellings == text).sum()) for text in meanings if not meanings[text]
                )
                reading.note(
                    f"{name} has no unit in {counted(count, 'row')}, where {default} is assumed, "
                    "as in its other rows."
                )
        for unit in dict.fromkeys(meaning or default for meaning in meanings.values()):
            texts = [text for text, meaning in meanings.items() if (meaning or default) == unit]
            rows = spellings.index[spellings.isin(texts)]
            variables.append(
                replace(
                    whole,
                    name=name or "concentration",
                    cells=whole.cells.loc[rows],
                    unit=unit,
                    aliases=(str(header),),
                    remarks=None if whole.remarks is None else whole.remarks.loc[rows],
                    limits=None if whole.limits is None else whole.limits.loc[rows],
                )
            )
    return variables
