"""The river's state in each cell, from which a spec's terms make their columns."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import expit

from sm_envmodels.base.arrays import Array
from sm_envmodels.flux.engine.grid import Grid
from sm_envmodels.flux.engine.rows import Rows


def soft_cap(values: Array, limit: float) -> Array:
    return limit * np.tanh(values / limit)


@dataclass(frozen=True)
class Conditions(Rows):
    """The river's state in each of some cells."""

    #: In steps of the grid, and in days since the record's first noon.
    time: Array
    days: Array
    flow: Array
    exog: Array
    #: Standardized log flow.
    level: Array
    #: Sine and cosine of the first three yearly harmonics.
    season: Array
    history: Array
    #: The share of the flow that is storm runoff.
    quick_share: Array
    #: False where the conditions are only supposed, and a sensor's readings do not apply.
    real: Array

    @property
    def day(self) -> Array:
        return np.floor(self.days + 0.5).astype(int)

    @property
    def capped(self) -> Array:
        return soft_cap(self.level, 2)

    @property
    def wet(self) -> Array:
        """Near 0 at low flow and near 1 at high flow."""
        return expit(2 * (self.level - 0.5))


class Gauge(Protocol):
    """Measures any flow as it measured that of the record."""

    #: The conditions in the record's own cells.
    now: Conditions

    def level(self, flow: Array) -> Array: ...

    def conditions(self, grid: Grid) -> Conditions: ...
