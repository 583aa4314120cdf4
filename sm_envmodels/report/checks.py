"""The checks of a fit, in plain words. docs/report.md explains the thresholds."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from sm_envmodels.base.errors import counted, listing
from sm_envmodels.base.gaps import MOST_FILLED
from sm_envmodels.base.notices import with_code
from sm_envmodels.base.records import censored_words
from sm_envmodels.flux.checks import cautions
from sm_envmodels.flux.checks.seasons import unsampled_seasons
from sm_envmodels.flux.record.periods import check_months
from sm_envmodels.flux.record.record import Record
from sm_envmodels.report.analysis import Analysis
from sm_envmodels.report.settings import Settings
from sm_envmodels.report.tables import caution_codes

_BIAS_PERCENT = 25
_EXTRAPOLATED_SHARE = 0.25
_CENSORED_SHARE = 0.5


class Check(NamedTuple):
    topic: str
    passed: bool
    finding: str
    #: The notices that the finding repeats.
    notices: tuple[str, ...] = ()

    @classmethod
    def of(cls, topic: str, notices: Iterable[str], otherwise: str) -> "Check":
        """A check that fails if there are any notices."""
        found = tuple(dict.fromkeys(notices))
        return cls(topic, not found, " ".join(found) or otherwise, found)


def _by_period(analysis: Analysis) -> pd.DataFrame:
    return analysis.tables["loads" if analysis.settings.period == "month" else "yearly"]


def flow_check(record: Record, settings: Settings, loads: pd.DataFrame) -> Check:
    wanted = record.flow.index.month.isin(check_months(settings.months))
    filled, missing = int(record.filled[wanted].sum()), int(record.flow[wanted].isna().sum())
    found = [f"{counted(filled, 'day')} in short gaps filled in."] if filled else []
    if missing:
        found.append(f"{counted(missing, 'day')} in long gaps, without any load.")
    found = found or ["Every day of the record has a flow."]
    if len(partial := loads.loc[~loads["complete"], "period"].unique()):
        found.append(f"Incomplete, and so too low: {listing(partial)}.")
    # A record that merely starts or ends within a year has no gap.
    passed = not missing and filled <= MOST_FILLED * wanted.sum()
    return Check("Gaps in flow", passed, " ".join(found))


def _record_checks(analysis: Analysis) -> Iterator[Check]:
    fit, settings = analysis.fit, analysis.settings
    record, converged = fit.record, analysis.results.fit_report.converged
    stuck = f"The fit of {listing(record.constituents)} did not converge. Do not rely on its loads."
    yield Check("Convergence", converged, "The fit converged." if converged else stuck)
    water_year = settings.start_month if settings.year == "water_year" else None
    far = fit.outliers(water_year)
    for topic, problems, otherwise in (
        ("Plausible size", fit.implausible, "In line with the samples."),
        ("Outliers", far, "No sample is far enough from its prediction to be a likely mistake."),
        ("Seasons", unsampled_seasons(record, analysis.settings.months), "All were sampled."),
    ):
        yield Check.of(topic, problems, otherwise)
    floods = [notice for notice, few in fit.floods if few]
    for topic, noticed in (("Events", fit.oddities(water_year)[1]), ("Floods", floods)):
        if noticed:
            yield Check.of(topic, noticed, "")
    yield flow_check(record, settings, _by_period(analysis))


def _constituent_checks(
    analysis: Analysis, name: str, rows: pd.DataFrame, bias: float
) -> Iterator[Check]:
    record = analysis.fit.record
    yield Check(
        f"{name}: load bias",
        abs(bias) <= _BIAS_PERCENT,
        f"Predicting each sampled day from the other samples gives {abs(bias):.1f}% too "
        f"{'much' if bias > 0 else 'little'} load.",
    )
    shares = rows["extrapolated"].fillna(0)
    finding, worst = "The highest flow was sampled.", shares.idxmax()
    if shares.any():
        overall = (shares * rows["load"]).sum() / rows["load"].sum()
        finding = (
            f"{overall:.0%} of the load rests on flows above any that was sampled; the most is "
            f"{shares[worst]:.0%}, in {rows['period'][worst]}."
        )
    yield Check(f"{name}: unsampled high flows", shares[worst] <= _EXTRAPOLATED_SHARE, finding)
    count, covered = len(record.samples[name]), record.covered[:, record.constituents.index(name)]
    seen = record.grid.day_sums(1.0 * covered) > 0
    # A dry bed cannot be sampled, so its days do not count.
    longest = int(np.bincount(seen.cumsum(), (record.flow > 0) & ~seen).max())
    finding = f"The longest run without a sample is {counted(longest, 'day')} of flow."
    yield Check(f"{name}: gaps in sampling", longest <= 365, finding)
    counts = record.censored_counts.loc[name]
    below, others = counts["non-detects"], counts["over-range"] + counts["ranges"]
    finding = f"{below} of {count} samples are non-detects, modelled as below their limits."
    if others:
        finding = f"Among {count} samples are {censored_words(counts)}, modelled by their bounds."
    yield Check(
        f"{name}: {'censored values' if others else 'non-detects'}",
        below + counts["over-range"] <= _CENSORED_SHARE * count,
        finding if below or others else f"None among {count} samples.",
    )
    codes = caution_codes(rows) | caution_codes(analysis.tables["loads"])
    doubts = [n for n in with_code(analysis.notices, *codes) if n.constituent == name]
    if moved := with_code(doubts, cautions.DOUBTED.code):
        yield Check.of(f"{name}: samples with less weight", moved, "")
    typical = f"The standard error is typically {rows['cv'].dropna().median():.0%} of the load."
    yield Check.of(f"{name}: precision", (n for n in doubts if n not in moved), typical)


def run_checks(analysis: Analysis) -> list[Check]:
    checks, biases = list(_record_checks(analysis)), analysis.results.load_bias()
    for name, rows in _by_period(analysis).groupby("constituent", sort=False):
        checks.extend(_constituent_checks(analysis, name, rows, biases[name]))
    return checks


def merged(checks: Iterable[Check]) -> list[Check]:
    """One check of each topic, from those of constituents that were fitted apart."""
    topics: dict[str, list[Check]] = {}
    for check in dict.fromkeys(checks):
        topics.setdefault(check.topic, []).append(check)
    failed = {topic: [c for c in own if not c.passed] for topic, own in topics.items()}
    return [
        Check(topic, False, " ".join(c.finding for c in own), sum((c.notices for c in own), ()))
        if own
        else topics[topic][0]
        for topic, own in failed.items()
    ]
