"""The check that names a season that was never sampled."""

from typing import Any

from sm_envmodels.base.notices import Notice
from sm_envmodels.flux.record.periods import check_months, runs_of, season_name
from sm_envmodels.flux.record.record import Record

#: Quarterly sampling leaves two months out, and is no gap.
_SHORTEST_MONTHS = 3
_LEAST_SHARE = 0.05


def unsampled_seasons(record: Record, months: Any = None) -> list[str]:
    """A sentence for each such season that carries a part of the flow of ``months``."""
    calendar, wanted = record.flow.index.month, check_months(months)
    volume = record.flow.groupby(calendar).sum().reindex(wanted, fill_value=0)
    found: list[str] = []
    covered = record.grid.day_sums(1 * record.covered).T > 0
    for name, sampled in zip(record.constituents, covered, strict=True):
        for run in runs_of(sorted(set(range(1, 13)) - set(calendar[sampled]))):
            own = volume[volume.index.isin(run)].sum()
            if len(run) >= _SHORTEST_MONTHS and own > _LEAST_SHARE * volume.sum():
                found.append(
                    Notice(
                        f"{name} was never sampled from {season_name(run)}, which carries "
                        f"{own / volume.sum():.0%} of the flow. Its concentration then is a guess: "
                        "months= gives loads and trends for the other months.",
                        "unsampled_season",
                        name,
                        run,
                    )
                )
    return found
