"""Samples that the others contradict, found before the fit.

A Gaussian model would follow one sample in the wrong unit anywhere. Each sample is therefore
compared with its prediction from all the others. A surprising one gets more noise, and an
outlier (in the manual, a wild sample) so much that it says nothing of other days. Both keep their
value on their own day.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from sm_envmodels.base.arrays import Array
from sm_envmodels.flux.engine.censoring import Posterior
from sm_envmodels.flux.engine.component import Component
from sm_envmodels.flux.engine.conditions import Conditions
from sm_envmodels.flux.specs.editions import OutlierRules


class Verdict(NamedTuple):
    outliers: Array
    #: The variance to add to each sample's noise.
    doubt: Array
    #: The concentration that each was held against.
    expected: Array

    def updated(self, earlier: Array) -> Array:
        """What each outlier was held against when it was last found to be one."""
        return np.where(self.outliers | np.isnan(earlier), self.expected, earlier)


def deviation(errors: Array) -> float:
    """A standard deviation that a fifth of outliers cannot move."""
    return float(np.quantile(np.abs(errors), 0.8, method="lower") / ndtri(0.9))


def suspects(logs: Array, now: Conditions, rules: OutlierRules) -> Array:
    """The smaller group, if the samples fall in two around a plain curve of flow and season.

    A run of samples in the wrong unit would predict each other, so they must be judged together.
    Low ones are suspect only as one unbroken run: a nutrient that runs out does so every summer.
    ``logs`` is NaN for a censored sample.
    """
    found, measured = np.full(len(logs), False), ~np.isnan(logs)
    terms = np.column_stack([np.ones(len(now)), now.level, now.season[:, :2]])[measured]
    above = np.full(len(terms), False)
    if not len(terms):
        return found
    if len(terms) < 3 * terms.shape[1]:
        terms = terms[:, :1]
    # The curve is fitted again with a level for each group, lest the groups bend it.
    for _ in range(3):
        slopes = np.linalg.lstsq(np.column_stack([terms, above]), logs[measured], rcond=None)[0]
        errors = logs[measured] - terms @ slopes[:-1]
        above = errors > (errors.min() + errors.max()) / 2
    if not above.any() or errors[above].min() - errors[~above].max() < np.log(rules.least):
        return found
    if errors[above].mean() - errors[~above].mean() > np.log(rules.apart):
        if above.mean() <= 0.5:
            found[measured] = above
        elif np.ptp(np.flatnonzero(~above)) < (~above).sum():
            found[measured] = ~above
    return found


def screen(component: Component, posterior: Posterior, rules: OutlierRules) -> Verdict:
    """With e a sample's leave-one-out error and v its variance, rescaled to the record's errors,

    doubt = max(e² / limit² - v, 0)

    so that no sample is left more than the rules' limit of standard deviations from its prediction.
    """
    seen, scale, limit = component.observations, component.scale, rules.beyond
    centre, variance, local = posterior.leave_one_out()
    nearest, measured = centre.clip(seen.lower, seen.upper), ~seen.censored & ~seen.outliers
    if not measured.any():
        return Verdict(measured, np.zeros(len(centre)), np.full(len(centre), np.nan))
    error = nearest - centre
    stretch = max(deviation((error / np.sqrt(variance))[measured]), 0.5) ** 2
    # Where few samples are like it, as in a flood, its prediction is a guess that it may correct.
    allowed = np.interp(1 - local / variance, rules.leverage, [rules.doubt_beyond, limit])
    doubt = (error**2 / allowed**2 - stretch * variance).clip(0)

    logs = scale.to_log(nearest)
    expected = scale.mean(centre, stretch * local)
    excess = logs - np.log(expected)
    spread, usual = deviation(excess[measured]), np.median(excess[measured])
    steady = max(rules.deviations * spread, np.log(rules.least))
    # A sample that alone decides a coefficient has no prediction to contradict.
    judged = (error != 0) & (variance < 9 * local)
    # Counts of bacteria scatter so widely that no fixed factor is wild among them.
    judged &= np.abs(excess - usual) > limit * deviation(excess[measured] - usual)
    high = (
        judged
        & (excess > min(np.log(rules.above), steady))
        & (error**2 > limit**2 * stretch * variance)
    )
    alone = logs < np.quantile(logs[~seen.outliers], 0.05, method="higher") - np.log(10)
    low = judged & (excess < np.log(np.where(alone, *rules.below[::-1])))
    # A high outlier lifts its neighbours' predictions, so low ones wait for the next round.
    waiting = (high & ~seen.outliers).any() & ~seen.outliers
    # A composite must count in its own span, which a doubt would not let it.
    return Verdict(high | (low & ~waiting), doubt * (measured & seen.steps.pinned), expected)
