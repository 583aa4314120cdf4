import numpy as np
import pytest

import sm_envmodels as sme
from sm_envmodels.network import change


def test_the_scan_is_a_dense_likelihood_ratio():
    random = np.random.default_rng(0)
    seen, time = random.random(40) > 0.2, np.arange(40)
    season, design = 8 + np.cos(time), random.normal(size=(40, 3)) * seen[:, None]
    levels = (random.normal(size=40).cumsum() * seen)[:, None]
    candidates = np.flatnonzero(seen)[5:-5]

    def deviance(columns):
        values = []
        for ar, ratio in change._NOISE_MODELS:
            cov = np.eye(40) + ratio * ar ** np.abs(time[:, None] - time)
            root = np.linalg.cholesky(cov[np.ix_(seen, seen)])
            x, y = (np.linalg.solve(root, part[seen]) for part in (columns, levels))
            squares = np.linalg.lstsq(x, y, rcond=None)[1][0]
            values.append(seen.sum() * np.log(squares) + 2 * np.log(root.diagonal()).sum())
        return min(values)

    steps = [deviance(np.column_stack([design, season * (time >= t)])) for t in candidates[::7]]
    statistic, (profile, _, _) = change.scan(levels, seen, design, season, candidates)
    np.testing.assert_allclose(profile[::7], deviance(design) - np.array(steps), atol=1e-8)
    assert statistic[0] == pytest.approx(profile.max())


@pytest.mark.slow
def test_a_step_is_flagged_dated_and_measured(simulate, season):
    wide, hydro = simulate(144, 2)
    wide.iloc[84:] -= 0.45 * np.tile(season, 5)[:, None]
    results = sme.ClusterLSS(wide, hydro, seasonal=season).fit()
    found = results.detect_change(draws=199)
    assert found.flagged and found.statistic > found.threshold
    assert found.date == wide.index[84] == found.profile.idxmax()
    assert abs(found.size + 0.45) < 3 * found.se
    assert "1907-01" in results.plot_factors(change=found)[1].get_legend().texts[0].get_text()
    assert results.detect_change(start="1909", draws=20).date.year >= 1909
    with pytest.raises(sme.InputError, match="6 months with values on each side"):
        results.detect_change(start="1911-10")


@pytest.mark.slow
def test_false_alarms_come_at_the_stated_rate(simulate, truth):
    models = (sme.ClusterLSS(*simulate(60, seed)) for seed in range(100))
    alarms = sum(
        m.filter(truth).detect_change(0.2, draws=19, rng=n).flagged for n, m in enumerate(models)
    )
    assert 10 <= alarms <= 30


def test_a_site_that_closes_is_not_a_step():
    weights = np.ones((30, 3))
    weights[15:, 0] = 0
    level = change.common_level(np.tile([[5.0], [1.0], [0.0]], (30, 1, 1)), weights)
    assert np.ptp(level) < 1e-10


@pytest.mark.slow
def test_a_number_is_not_taken_for_the_start_date(fitted):
    with pytest.raises(sme.InputError, match="start must be a date"):
        fitted[0].detect_change(start=1905)
