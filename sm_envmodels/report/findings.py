"""What was found of one river, which the command, the batch and the page present."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from sm_envmodels.base.errors import counted
from sm_envmodels.base.notices import Notice, notice_of, with_code
from sm_envmodels.base.units import Measure
from sm_envmodels.flux.record.record import Record
from sm_envmodels.report.checks import Check, merged
from sm_envmodels.report.settings import Settings


@dataclass(frozen=True)
class Findings:
    """Plain tables and text, without the model."""

    settings: Settings
    measures: dict[str, Measure]
    #: Those of `Analysis`, and the sampling "plan".
    tables: dict[str, pd.DataFrame]
    checks: list[Check]
    warnings: list[str]
    notes: list[str]
    no_trend: str
    params: Any
    #: The warnings of the methods that were compared, which do not bear on these loads.
    comparison_notes: list[str] = field(default_factory=list)
    #: For the page only.
    pictures: dict[str, dict[str, str]] = field(default_factory=dict)
    summaries: dict[str, str] = field(default_factory=dict)
    inputs: dict[str, str] = field(default_factory=dict)

    def rows(self, name: str) -> dict[str, pd.DataFrame]:
        """One constituent's part of each table that has it."""
        own = {key: table[table["constituent"] == name] for key, table in self.tables.items()}
        return {key: rows for key, rows in own.items() if len(rows)}

    def load_unit(self, name: str) -> str:
        return self.measures[name].load_unit(self.settings.units)

    @property
    def heading(self) -> str:
        units = " and ".join(dict.fromkeys(map(self.load_unit, self.measures)))
        return self.settings.heading(units)

    @property
    def concerns(self) -> list[Check]:
        """The failed checks, and the warnings that none of them repeats."""
        failed = [check for check in self.checks if not check.passed]
        said = {notice for check in failed for notice in check.notices}
        # The check of gaps counts only those in the months that were asked for.
        others = (w for w in self.warnings if w not in said and notice_of(w).code != "flow_gaps")
        return failed + [Check.of("Warning", [warning], "") for warning in others]

    @property
    def remarks(self) -> list[str]:
        """The notes that are no concern. How the files were read has its own place on a page."""
        said = {notice for check in self.concerns for notice in check.notices}
        said.update(with_code(self.notes, "how_read"))
        return [note for note in self.notes if note not in said]

    def to_save(self, key: str) -> pd.DataFrame:
        """A table as it is written to a file, where it must say what it is of."""
        table, settings = self.tables[key], self.settings
        if "load" in table:
            table = table.drop(columns=["units", "marks", "draws"], errors="ignore")
            # Programs may read a file of loads by position, so newer columns follow the units.
            at = table.columns.get_loc("caution") if "caution" in table else table.shape[1]
            table.insert(at, "units", table["constituent"].map(self.load_unit))
        if settings.season and key != "steps":
            table = table.assign(months=settings.season)
        if "load" in table and settings.area and settings.gauge_area:
            table = table.assign(area_ratio=settings.area / settings.gauge_area)
        return table


def inputs_of(record: Record) -> dict[str, str]:
    """What the page says of the data."""
    flow = record.flow
    inputs = {
        "Samples used" if record.timed else "Days sampled": ", ".join(
            f"{name} {len(own)}" for name, own in record.samples.items()
        ),
        "Flow": f"{flow.index[0].date()} to {flow.index[-1].date()}, mean {flow.mean():.4g} m³/s",
    }
    if record.grid.per_day > 1:
        inputs["Flow"] += f", in steps of {1440 / record.grid.per_day:g} minutes"
    if dry := int((flow == 0).sum()):
        inputs["Dry bed"] = f"{counted(dry, 'day')}, with no load and no concentration"
    if record.grid.exog.shape[1]:
        inputs["Covariates"] = ", ".join(record.grid.exog.columns)
    return inputs


def caution_of_mean(yearly: pd.Series) -> str:
    """For a mean that has no caution of its own: the fullest of its years'."""
    return "in some years, " * any(yearly) + max(yearly, key=len)


def distinct(lists: Iterable[Iterable[str]]) -> list[str]:
    return list(dict.fromkeys(item for each in lists for item in each))


def together(parts: list[Findings]) -> Findings:
    """The findings of constituents that were fitted apart."""

    def sentences(kind: str) -> list[str]:
        """One that holds for only some constituents, and is about none, gets their name."""
        shared = set.intersection(*(set(getattr(part, kind)) for part in parts))
        return distinct(
            [
                each
                if each in shared or each.constituent
                else Notice(f"{name}: {each}", each.code, name, each.periods)
            ]
            for part in parts
            for name in part.measures
            for each in map(notice_of, getattr(part, kind))
        )

    def union(kind: str) -> dict[str, Any]:
        return {key: value for part in parts for key, value in getattr(part, kind).items()}

    tables = {
        key: pd.concat([p.tables[key] for p in parts if key in p.tables], ignore_index=True)
        for key in union("tables")
    }
    return replace(
        parts[0],
        tables=tables,
        checks=merged(check for part in parts for check in part.checks),
        params=np.concatenate([part.params for part in parts]),
        warnings=sentences("warnings"),
        notes=sentences("notes"),
        comparison_notes=sentences("comparison_notes"),
        measures=union("measures"),
        pictures=union("pictures"),
        summaries=union("summaries"),
    )


def as_columns(table: pd.DataFrame) -> dict[str, list[Any]]:
    """A table as JSON can hold it."""
    dated = [
        n
        for n, kind in table.dtypes.items()
        if kind.kind == "M" or isinstance(kind, pd.PeriodDtype)
    ]
    table = table.astype(dict.fromkeys(dated, str))
    return table.astype(object).where(table.notna(), None).to_dict("list")
