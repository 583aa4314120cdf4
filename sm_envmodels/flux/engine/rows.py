"""Tables of arrays, which are cheaper than frames inside a search."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from sm_envmodels.base.arrays import Array


@dataclass(frozen=True)
class Rows:
    """Each field of a subclass is an array with one entry for each row."""

    def _columns(self) -> list[Array]:
        return [getattr(self, column.name) for column in fields(self)]

    def __len__(self) -> int:
        return len(getattr(self, fields(self)[0].name))

    def __getitem__(self, rows: Any) -> Self:
        return type(self)(*(column[rows] for column in self._columns()))

    @classmethod
    def joined(cls, tables: Sequence[Self]) -> Self:
        return cls(*map(np.concatenate, zip(*(t._columns() for t in tables), strict=True)))

    def averaged(self, weights: Any) -> Self:
        """A row for each row of the matrix ``weights``."""
        return type(self)(*(weights @ column for column in self._columns()))
