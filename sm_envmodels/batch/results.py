"""`BatchResults`: the sites' tables, read from their records."""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path

import pandas as pd

from sm_envmodels.base.errors import InputError, check_choice
from sm_envmodels.base.files import csv_text
from sm_envmodels.report.options import TABLES


class BatchResults:
    """What a batch did.

    Attributes
    ----------
    status : DataFrame
        A row for each ``site``: its ``status`` ("done", "unchanged" or "failed"), the ``reason``
        for a failure, its ``warnings``, and the path of its ``report`` inside the folder.
    """

    #: The total, or why there is none. It stands here for the sake of early releases' pickles.
    _total: pd.DataFrame | str = "Ask for it with total=True."

    def __init__(self, status: pd.DataFrame, records: Sequence[Path]) -> None:
        self.status = status
        self._records = records

    def _tables(self, key: str) -> Iterator[pd.DataFrame]:
        for path in self._records:
            record = json.loads(path.read_bytes())
            if record.get(key) is not None:
                yield pd.DataFrame({"site": record["site"], **record[key]})

    def _combined(self, key: str) -> pd.DataFrame:
        return pd.concat(list(self._tables(key)) or [pd.DataFrame({"site": []})], ignore_index=True)

    def loads(self) -> pd.DataFrame:
        """Every finished site's loads, read from the folder.

        Returns
        -------
        DataFrame
            ``site``, the columns of `FluxResults.loads` with its details, and ``units``.
        """
        return self._combined("loads")

    def trends(self) -> pd.DataFrame:
        """The trend of every finished site for which one was asked.

        Returns
        -------
        DataFrame
            ``site``, and the columns of `FluxResults.trend`.
        """
        return self._combined("trend")

    def steps(self) -> pd.DataFrame:
        """The steps of every finished site that has breaks.

        Returns
        -------
        DataFrame
            ``site``, and the columns of `FluxResults.steps`.
        """
        return self._combined("steps")

    def plans(self) -> pd.DataFrame:
        """Every finished site's sampling plans, if they were asked for.

        Returns
        -------
        DataFrame
            ``site``, and the columns of `FluxResults.plan_sampling`.
        """
        return self._combined("plan")

    def table(self, name: str) -> pd.DataFrame:
        """Any of the tables, for the finished sites at which it was asked for.

        Parameters
        ----------
        name : str
            "exceedance", "concentrations", "load_duration", "trend_breakdown", "scenario" or
            "comparison"; or "loads", "trend", "steps" or "plan".

        Returns
        -------
        DataFrame
            ``site``, and the columns of that method of `FluxResults`. A scenario has those of
            `loads`, and a comparison those of `compare_methods`.
        """
        check_choice("name", name, TABLES)
        return self._combined(name)

    def total(self) -> pd.DataFrame:
        """The weighted sum of the sites' loads. It is an error if a site that counts has failed.

        Returns
        -------
        DataFrame
            The columns of `combine_loads`; the sites' ``caution``; the number of ``sites``; and
            what is ``assumed``.
        """
        if isinstance(self._total, str):
            raise InputError(f"There is no total. {self._total}")
        return self._total.copy()

    def _columns(self, key: str) -> list[str]:
        """Those of any site, since only some may have yields or targets."""
        layouts = dict.fromkeys(tuple(table.columns) for table in self._tables(key))
        return list(dict.fromkeys(sum(sorted(layouts, key=len, reverse=True), ())))

    def _csv(self, key: str, columns: list[str]) -> Iterator[str]:
        """A combined table, one site at a time."""
        yield csv_text(pd.DataFrame(columns=columns))
        for table in self._tables(key):
            yield csv_text(table.reindex(columns=columns), header=False)
