"""The size of the step at each break and change of method."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sm_envmodels.base.errors import InputError, check_count
from sm_envmodels.base.parallel import single_threaded
from sm_envmodels.base.rng import Seed, streams
from sm_envmodels.flux.answers.loads import bounded
from sm_envmodels.flux.answers.normalization import Normalizer, Pool
from sm_envmodels.flux.engine.fitted import FittedComponent
from sm_envmodels.flux.engine.terms import Times
from sm_envmodels.flux.record.record import Record

#: Low flow lies below the first of these quantiles of the flowing days, high flow above the second.
_LOW, _HIGH = 0.25, 0.9


def step_table(
    record: Record, parts: Sequence[FittedComponent], alpha: float, draws: int, rng: Seed
) -> pd.DataFrame:
    """The river on the day of each step, with that step over that without."""
    dates = np.append(record.breaks, record.method_changes)
    if not len(dates):
        raise InputError(
            "The model has no steps. Give their dates: FluxModel(..., breaks=[...]), or "
            "method_changes=[...]."
        )
    check_count("draws", draws, least=2)
    cells, days = np.flatnonzero(record.cell_flow > 0), dates.repeat(2)
    flow, length = record.cell_flow[cells], record.grid.length[cells]
    low, high = np.quantile(flow.repeat(np.diff(record.grid.edges)[cells]), [_LOW, _HIGH])
    weights = {"low flow": flow <= low, "high flow": flow >= high, "load": flow}
    pool = Pool(np.arange(len(days)), cells, length * np.array(list(weights.values())))
    times = Times(days, dates[:, None] < days + np.arange(len(days)) % 2)
    with single_threaded():
        each = [
            Normalizer(record, part, times).sums([pool], [], draws, stream)[:, 0]
            for part, stream in zip(parts, streams(rng, len(parts)), strict=True)
        ]
    sums = np.concatenate(each, axis=2)[:, :, : len(record.constituents)]
    percent = np.concatenate(100 * (sums[1::2] / sums[::2] - 1))
    columns = {"quantity": np.tile(list(weights), len(dates))} | bounded("percent", percent, alpha)
    columns["prob_fall"] = (percent[..., 1:] < 0).mean(axis=-1)
    if len(record.method_changes):
        causes = np.where(np.isin(dates, record.breaks), "river", "method")
        columns["cause"] = causes.repeat(len(weights))
    return record.table("date", record.flow.index[dates.repeat(len(weights))], columns)
