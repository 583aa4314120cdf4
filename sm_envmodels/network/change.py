"""A test for one lasting step in the seasonal calibration factor, at an unknown date.

The sites are reduced to one series, their common level each month. On it, a likelihood ratio sets
a step against none, with the calendar months, the rain and the noise's autocorrelation estimated
afresh under each. A fitted model takes a real step for persistence, so a test that held its
parameters would miss it. The ratio's distribution comes from records simulated from the fit.
"""

from dataclasses import dataclass, field
from itertools import product

import numpy as np
import pandas as pd
from scipy.linalg import cho_solve_banded, cholesky_banded, orth

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import InputError
from sm_envmodels.network.record import Panel
from sm_envmodels.network.system import System

#: The noise models searched: an AR(1) coefficient, and its variance over that of white noise.
_NOISE_MODELS = [
    (0.0, 1.0),
    (-0.4, 1.0),
    *product((0.3, 0.55, 0.75, 0.88, 0.96, 0.99), (0.1, 0.3, 1.0, 3.0, 10.0, 100.0)),
]
_BLOCK = 250


@dataclass(frozen=True)
class Change:
    """What `ClusterResults.detect_change` returns.

    Attributes
    ----------
    flagged : bool
        Whether ``pvalue`` is at most alpha.
    date : Timestamp
        The likeliest first month of a new level. It means little unless ``flagged``.
    size, se : float
        The step in the seasonal factor, and its standard error given that date. A size of -0.1
        is a fall by a tenth of the seasonal mean.
    statistic, threshold, pvalue : float
        Twice the log-likelihood ratio, the value that it must pass, and its simulated p-value.
    profile : Series
        The statistic for each candidate month. A flat top means an uncertain date.
    """

    flagged: bool
    date: pd.Timestamp
    size: float
    se: float
    statistic: float
    threshold: float
    pvalue: float
    profile: pd.Series = field(repr=False)


def common_level(values: Array, weights: Array) -> Array:
    """The month effects (month, draw) of a weighted fit of month and site effects.

    The site effects keep a site that comes or goes from looking like a step.
    """
    totals = weights.sum(axis=1, keepdims=True)
    shares = weights / np.where(totals > 0, totals, 1)
    level = np.einsum("ts,tsd->td", shares, values)
    contrasts = np.einsum("ts,tsd->sd", weights, values) - weights.T @ level
    links = np.diag(weights.sum(axis=0)) - weights.T @ shares
    # The sum of the site effects is arbitrary; the added constant fixes it.
    return level - shares @ np.linalg.pinv(links + weights.max(), 1e-10) @ contrasts


class _Whitener:
    """The inverse covariance of AR(1) plus unit white noise on the months seen, less a design."""

    def __init__(self, seen: Array, design: Array, ar: float, ratio: float) -> None:
        months, shock = len(seen), ratio * (1 - ar**2)
        bands = (
            np.array([np.full(months, -ar), np.r_[1, np.full(months - 2, 1 + ar**2), 1]]) / shock
        )
        bands[1] += seen
        self._seen, self._factor = seen[:, None], cholesky_banded(bands)
        self.log_determinant = 2 * np.log(self._factor[1]).sum() + months * np.log(shock)
        self.log_determinant -= np.log(1 - ar**2)
        self._weighted = self._solve(design)
        self._fit = np.linalg.solve(design.T @ self._weighted, self._weighted.T)

    def _solve(self, columns: Array) -> Array:
        smooth = cho_solve_banded((self._factor, False), columns, check_finite=False)
        return columns - self._seen * smooth

    def __call__(self, columns: Array) -> Array:
        return self._solve(columns) - self._weighted @ (self._fit @ columns)


def scan(
    levels: Array, seen: Array, design: Array, season: Array, candidates: Array
) -> tuple[Array, Array]:
    """Each draw's statistic, and the first draw's statistic, size and error by candidate month.

    ``levels`` and ``design`` are zero in the months that are not ``seen``.
    """
    count, season = seen.sum(), season * seen
    steps = season[:, None] * (np.arange(len(seen))[:, None] >= candidates)
    without, with_step = np.full((2, levels.shape[1]), np.inf)
    first = np.full((3, len(candidates)), np.inf)
    for ar, ratio in _NOISE_MODELS:
        whiten = _Whitener(seen, design, ar, ratio)
        information = (steps * whiten(steps)).sum(axis=0)
        information[information <= 1e-10 * information.max()] = np.inf
        weighted = whiten(levels)
        total = (levels * weighted).sum(axis=0)
        scores = np.cumsum((season[:, None] * weighted)[::-1], axis=0)[::-1][candidates]
        rest = (total - scores**2 / information[:, None]).clip(1e-12 * total)
        without = np.minimum(without, count * np.log(total) + whiten.log_determinant)
        with_step = np.minimum(with_step, count * np.log(rest.min(0)) + whiten.log_determinant)
        deviance = count * np.log(rest[:, 0]) + whiten.log_determinant
        error = np.sqrt(rest[:, 0] / (count - design.shape[1] - 1) / information)
        first = np.where(deviance < first[0], [deviance, scores[:, 0] / information, error], first)
    first[0] = without[0] - first[0]
    return without - with_step, first


def detect(
    panel: Panel,
    system: System,
    index: pd.DatetimeIndex,
    *,
    start: pd.Timestamp | None,
    min_months: int,
    alpha: float,
    draws: int,
    stream: np.random.Generator,
) -> Change:
    seen = panel.seen.sum(axis=1) > 0
    before = seen.cumsum() - seen
    possible = seen & (before >= min_months) & (seen.sum() - before >= min_months)
    candidates = np.flatnonzero(possible if start is None else possible & (index >= start))
    if not candidates.size:
        raise InputError(
            f"No month{'' if start is None else ' from start on'} has {min_months} months with "
            "values on each side. Lower min_months, or append more months."
        )
    # Bounded, so that a site with almost no noise of its own does not speak for the cluster.
    weights = panel.seen / np.maximum(system.noise, np.median(system.noise) / 4)
    hydro = panel.seen_design[..., :1]
    calendar = np.eye(12)[index.month - 1] * seen[:, None]
    design = orth(np.hstack([calendar, common_level(hydro, weights)]))
    if seen.sum() < design.shape[1] + 8:
        raise InputError(f"The test needs {design.shape[1] + 8} months with values.")
    levels = [common_level(panel.filled[..., None] - system.mean[0] * hydro, weights)]
    for done in range(0, draws, _BLOCK):
        values = system.simulate(panel.seen_design, min(_BLOCK, draws - done), stream)
        levels.append(common_level(values - system.mean[0] * hydro, weights))
    statistics, (profile, size, error) = scan(
        np.hstack(levels), seen, design, panel.season, candidates
    )
    observed, simulated, best = statistics[0], np.sort(statistics[1:]), int(profile.argmax())
    pvalue = (1 + (simulated >= observed).sum()) / (draws + 1)
    return Change(
        flagged=bool(pvalue <= alpha),
        date=index[candidates[best]],
        size=float(size[best]),
        se=float(error[best]),
        statistic=float(observed),
        threshold=float(simulated[-int(alpha * (draws + 1) + 1e-9)]),
        pvalue=float(pvalue),
        profile=pd.Series(profile, index[candidates], name="statistic"),
    )
