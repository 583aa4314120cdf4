"""The parts of WRTDS, each against a slow and plain computation."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

import sm_envmodels as sme
from sm_envmodels.base.truncated import TruncatedNormal
from sm_envmodels.conventional.record import read_record
from sm_envmodels.conventional.wrtds import Kalman, Plain, Settings, Surface
from sm_envmodels.conventional.wrtds.bootstrap import block_counts
from sm_envmodels.conventional.wrtds.kalman import RHO, bridged
from sm_envmodels.conventional.wrtds.normalization import flow_windows
from sm_envmodels.conventional.wrtds.regression import censored_regressions
from sm_envmodels.conventional.wrtds.windows import Sampled, estimates, weights_at

SEEDS = st.integers(0, 2**32 - 1)


def censored_sample(rng, below, above, ranges, count=80):
    x = np.column_stack([np.ones(count), rng.standard_normal((count, 2))])
    y = x @ rng.normal(0, 1, 3) + rng.uniform(0.05, 2) * rng.standard_normal(count)
    low, high = np.quantile(y, [below, 1 - above])
    wide = rng.random(count) < ranges
    lower, upper = np.where(wide, [np.floor(y), np.floor(y) + 1], y)
    lower = np.select([y < low, y > high], [-np.inf, high], lower)
    return x, lower, np.select([y < low, y > high], [low, np.inf], upper)


def minus_loglike(params, weights, x, lower, upper):
    normal, measured = stats.norm(x @ params[:-1], np.exp(params[-1])), lower == upper
    mass = np.maximum(normal.cdf(upper) - normal.cdf(lower), normal.sf(lower) - normal.sf(upper))
    return -weights @ np.where(measured, normal.logpdf(upper), np.log(mass.clip(1e-300)))


@pytest.mark.slow
@pytest.mark.parametrize(
    "kinds", [(0, 0, 0), (0.5, 0, 0), (0.85, 0, 0), (0, 0.3, 0), (0, 0, 0.6), (0.3, 0.2, 0.4)]
)
def test_a_censored_regression_is_what_scipy_finds(kinds):
    rng = np.random.default_rng(1)
    data, weights = censored_sample(rng, *kinds), rng.random((2, 80)) ** 3
    slopes, spread = censored_regressions(weights, *data)
    for own, found in zip(weights, np.column_stack([slopes, np.log(spread)]), strict=True):
        best = optimize.minimize(minus_loglike, [0, 0, 0, 1], (own / own.sum(), *data), tol=1e-8)
        assert_allclose(found, best.x, atol=2e-5)


@given(SEEDS, st.floats(0, 0.7), st.floats(0, 0.1), st.floats(0, 0.5))
def test_no_point_nearby_has_a_higher_likelihood(seed, below, above, ranges):
    rng = np.random.default_rng(seed)
    data, weights = censored_sample(rng, below, above, ranges), rng.random(80) ** 3
    slopes, spread = censored_regressions(weights[None], *data)
    found = np.append(slopes, np.log(spread))
    least = minus_loglike(found, weights, *data)
    for step in 1e-3 * np.vstack([np.eye(4), -np.eye(4)]):
        assert minus_loglike(found + step, weights, *data) > least


def test_a_regression_without_a_solution_is_nan_and_leaves_the_others_alone():
    x, lower, upper = censored_sample(np.random.default_rng(0), 0.3, 0, 0)
    x[:20, 2], measured = 1, lower == upper
    lower[20:50], upper[20:50] = np.where(measured[20:50], 0, -np.inf), 0
    rows = np.arange(80)
    collinear, alike = rows < 20, (rows >= 20) & (rows < 50)
    weights = 1.0 * np.array([collinear, alike, rows < 0, rows >= 50])
    slopes, spread = censored_regressions(weights, x, lower, upper)
    assert np.isnan(slopes[:3]).all()
    alone = censored_regressions(np.ones((1, 30)), x[50:], lower[50:], upper[50:])
    assert_allclose(np.append(slopes[3], spread[3]), np.append(*alone), rtol=1e-6)


def scattered(rng, count=150):
    day = np.sort(rng.integers(0, 3650, count))
    time, logs = 2001 + (day + 0.5) / 365, rng.standard_normal(count)
    lower, upper = np.where(logs < 0, -np.inf, logs), logs.clip(0)
    years = (time + 0.25).astype(int)
    return Sampled(day, years, time, rng.standard_normal(count), lower, upper, np.ones(count))


@given(SEEDS, st.floats(0.5, 8), st.floats(0.2, 3), st.floats(0.05, 1), st.booleans())
def test_weights_follow_the_rules_one_point_at_a_time(seed, years, flow, season, edges):
    rng = np.random.default_rng(seed)
    own, points = scattered(rng), rng.uniform([1998, -4], [2014, 4], (10, 2))
    found = weights_at(own, *points.T, Settings(years, flow, season, 60, 35, edges))
    for (time, level), weights in zip(points, found, strict=True):
        edge = min(time - own.water_year[0] + 0.25, own.water_year[-1] + 0.75 - time)
        widths = np.array([2 * years - edge if edges and edge <= years else years, flow, season])
        apart = own.time - time
        distances = np.abs([apart, own.level - level, np.minimum(apart % 1, -apart % 1)]).T
        while True:
            plain = ((1 - (distances / widths) ** 3).clip(0) ** 3).prod(axis=1)
            if (plain > 0).sum() >= 60 and (plain[own.lower == own.upper] > 0).sum() >= 35:
                break
            widths = np.minimum(1.1 * widths, [np.inf, np.inf, max(season, 0.5)])
        assert_allclose(weights, plain, atol=1e-10)


@given(SEEDS)
def test_a_count_is_the_same_as_copies(seed):
    rng = np.random.default_rng(seed)
    own, count = scattered(rng), rng.integers(1, 4, 150)
    at = rng.uniform(2001, 2011, 5), rng.standard_normal(5), Settings(2, 1)
    copies = own[np.arange(150).repeat(count)]
    assert_allclose(estimates(replace(own, count=count), *at), estimates(copies, *at), atol=1e-5)


def test_windows_stop_growing_when_they_hold_every_sample():
    own = scattered(np.random.default_rng(0), 40)
    assert (weights_at(own, np.array([2005.01]), np.zeros(1), Settings()) > 0).all()


def test_kalman_is_the_mean_of_random_paths():
    """Day 3 has two samples, day 9 a non-detect, and day 10 a range."""
    rng, paths, day = np.random.default_rng(0), 200_000, np.arange(18)
    sampled, mean, spread = np.array([3, 3, 9, 10, 15]), 0.1 * day, 0.4 + 0.02 * day
    lower, upper = np.array([[1.5, -0.5, -np.inf, 0, 1], [1.5, -0.5, -1, 2, 1]])

    def residuals(days, rows):
        return TruncatedNormal(0.3 + 0 * rows, 1.2 + 0 * rows, lower[rows], upper[rows])

    known, cov = [3, 9, 10, 15], RHO ** np.abs(day - day[:, None])
    censored = stats.truncnorm((lower[2:4] - 0.3) / 1.2, (upper[2:4] - 0.3) / 1.2, 0.3, 1.2)
    seen = [rng.choice(lower[:2], paths), *censored.rvs((paths, 2), rng).T, np.ones(paths)]
    free = np.linalg.cholesky(cov) @ rng.standard_normal((18, paths))
    drawn = free + cov[:, known] @ np.linalg.solve(cov[np.ix_(known, known)], seen - free[known])
    drawn[(day < 3) | (day > 15)] = rng.standard_normal(paths)
    simulated = np.exp(mean + spread * drawn.T).mean(axis=0)
    assert_allclose(bridged(day, mean, spread, sampled, residuals), simulated, rtol=0.006)


@pytest.fixture(scope="module")
def dense():
    """Samples every week or so, with non-detects, and two samples on one day."""
    river = sme.datasets.simulate_river(years=3, samples_per_year=50)
    tp = river.samples["tp"]
    tp = pd.concat([tp, 2 * tp.iloc[[70]]]).sort_index(kind="stable")
    limit = tp.quantile(0.2)
    return tp.astype(object).mask(tp < limit, f"<{limit}"), river.flow


@pytest.mark.parametrize("method", [Plain, Kalman])
def test_left_out_is_a_fit_without_that_day_and_never_sees_its_values(method, dense):
    samples, flow = dense

    def made(samples):
        return method(Surface(read_record(samples, flow), "tp"))

    date, whole = samples.index[70], made(samples).left_out()
    refit = made(samples.drop(date)).concentration[flow.index.get_loc(date)]
    # The refit is interpolated on its grid, and the prediction is made at the sample's own point.
    assert_allclose(whole[70:72], refit, rtol=0.02)
    changed = made(samples.mask(samples.index == date, 9.0)).left_out()
    assert_allclose(changed[70:72], whole[70:72], rtol=1e-6)
    assert np.isfinite(whole).all() and abs(changed[69] / whole[69] - 1) > 0.05


def test_kalman_uses_the_neighbours_of_a_sample_that_is_left_out():
    river = sme.datasets.simulate_river(years=2, samples_per_year=120)
    surface = Surface(read_record(river.samples, river.flow), "tn")
    plain, kalman = (
        np.std(np.log(method(surface).left_out()) - surface.samples.upper)
        for method in (Plain, Kalman)
    )
    assert kalman < 0.9 * plain


@given(SEEDS, st.integers(1, 400))
def test_a_bootstrap_sample_has_the_size_of_the_record(seed, block_days):
    rng = np.random.default_rng(seed)
    day = np.sort(rng.integers(0, 2000, 60))
    assert block_counts(day, block_days, rng).sum() == 60


def test_blocks_favour_no_sample_and_keep_neighbours_together():
    rng, day = np.random.default_rng(0), np.arange(0, 3000, 20)
    counts = np.array([block_counts(day, 200, rng) for _ in range(3000)])
    assert_allclose(counts.mean(axis=0), 1, atol=0.1)
    together = np.corrcoef(counts.T)[70, [71, 75, 80]]
    assert_allclose(together, [0.9, 0.5, 0], atol=0.12)


@pytest.mark.slow
@given(st.dates(pd.Timestamp("1990").date(), pd.Timestamp("1998").date()), st.integers(1, 4))
def test_a_window_holds_each_calendar_day_equally_often(first, side):
    dates = pd.date_range(first, periods=4000)
    windows = flow_windows(dates, side)
    for day in range(0, 4000, 97):
        inside = dates[slice(*windows[:, day])]
        counts = (
            pd.Series(100 * inside.month + inside.day).value_counts().drop(229, errors="ignore")
        )
        assert dates[day] in inside and len(counts) == 365
        assert_array_equal(counts, 2 * side + 1)
