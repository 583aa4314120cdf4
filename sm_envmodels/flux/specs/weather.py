"""Flow, season and the flow's history: many small effects, each group shrunk by its own size.

A coefficient is its own part, of its group's size, plus its part in a few patterns that other
rivers share. The sizes are estimated, which is empirical Bayes.
"""

import numpy as np

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import InputError, listing
from sm_envmodels.flux.engine.conditions import Conditions
from sm_envmodels.flux.engine.spec import check_terms
from sm_envmodels.flux.engine.terms import Columns, Term
from sm_envmodels.flux.specs.editions import read_patterns
from sm_envmodels.flux.specs.hydrograph import (
    ANOMALY,
    CHANGE,
    HOURS,
    PEAKS,
    QUICK,
    RECESSION,
    VOLUME,
    YESTERDAY,
)
from sm_envmodels.flux.specs.setting import Setting


class Weather(Term):
    """The mean, the slope on flow, the covariates, the slope beyond the sampled flows, the
    patterns' coefficients, and then the groups'."""

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting.name)
        self._setting, edition, spread = setting, setting.edition, setting.spread
        for group, blocks in self.blocks(setting.covered[:1]).items():
            share = edition.shares[group] * edition.groups
            self.add_group(group, sum(map(len, blocks)), setting.size(share))
        members = [name for group, own in self.groups.items() for name in own]
        #: The terms that the patterns hold. They were learned from daily flow.
        self.patterned = ["flow_slope", *(n for n in members if not n.startswith("hysteresis"))]
        self._patterns = np.zeros((len(self.patterned), 0))
        if (table := edition.patterns) is not None:
            table = read_patterns(table) if isinstance(table, str) else table
            self._patterns = table.to_numpy()[table.index.get_indexer(self.patterned)]
        patterns = [f"pattern{i + 1}" for i in range(self._patterns.shape[1])]
        covariates = list(setting.record.grid.exog.columns)
        plain = ["mean", "flow_slope", *covariates]
        if taken := sorted(set(covariates) & {*plain[:2], "beyond", *patterns}):
            raise InputError(f"exog may not have a column named {listing(taken)}.")
        exog = setting.operator @ setting.hydrograph.now.exog
        check_terms(np.column_stack([np.ones(len(exog)), setting.level, exog]), plain, setting.name)
        self.fixed = dict.fromkeys(plain, np.inf) | {"flow_slope": spread * edition.slope**0.5}
        self.fixed |= {"beyond": spread * edition.beyond**0.5} | dict.fromkeys(patterns, spread)
        self.shown = {name: {name: 1.0} for name in plain}
        self.shown["flow_slope"] |= dict(zip(patterns, self._patterns[0], strict=True))

    def blocks(self, now: Conditions) -> dict[str, list[Array]]:
        """Each group's terms, in blocks shaped (terms, cells)."""
        setting, history, season = self._setting, now.history.T, now.season.T
        wet, (count, furthest, width) = setting.wetness(now), setting.edition.bumps
        yearly, two, recent = season[:2], season[:4], history[CHANGE : ANOMALY.stop]
        centres = np.linspace(-furthest, furthest, count)[:, None]
        bumps = np.exp(-0.5 * ((setting.flattened(now.level) - centres) / width) ** 2)
        groups = {
            "flow_curve": [bumps],
            "season": [yearly],
            "season_detail": [season[2:], season[4:] * wet],
            "season_by_wetness": [yearly * now.capped, two * wet, two * now.quick_share],
            "season_by_flow": [yearly * bump for bump in bumps[::2]],
            "recent_flow": [recent],
            "quick_flow": [history[QUICK]],
            "past_volume": [history[VOLUME]],
            "history_when_wet": [recent * wet, history[VOLUME][:2] * wet],
        }
        further = {
            "yesterday": ("recent_flow", history[YESTERDAY]),
            "recession": ("recent_flow", history[RECESSION]),
            "peaks": ("past_volume", history[PEAKS]),
            "quick_when_wet": (None, history[QUICK]),
        }
        for group, terms in map(further.__getitem__, setting.edition.terms):
            groups["history_when_wet"].append(terms * wet)
            if group:
                groups[group].append(terms)
        if len(hours := history[HOURS]):
            groups["hysteresis"] = [hours, hours * wet, np.abs(hours)]
        return groups

    def columns(self, now: Conditions) -> Columns:
        level = self._setting.flattened(now.level)
        terms = np.vstack([block for group in self.blocks(now).values() for block in group])
        patterns = self._patterns[1:].T @ terms[: len(self._patterns) - 1]
        patterns += np.outer(self._patterns[0], level)
        return Columns([np.ones(len(now)), level, now.exog.T, now.level - level, patterns, terms])
