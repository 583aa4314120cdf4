import numpy as np
import pandas as pd
import pytest

import sm_envmodels as sme

SEASON = 8 + 1.5 * np.cos(2 * np.pi * np.arange(12) / 12)
TRUTH = np.r_[0.3, 1, 0.8, 0.3, -0.02, 0.7, 0.05, 0.003, 0.3, 0.1, 0.15, 0.2]


def simulated(months, seed=0, missing=0.1, offsets=(-1.0, 0.3, 1.5), params=TRUTH):
    """Values and factors from equations (3) and (4), drawn without the package."""
    random, sites = np.random.default_rng(seed), list("abc")[: len(offsets)]
    dates = pd.date_range("1900-01-01", periods=months, freq="MS", unit="us", name="date")
    hydro = random.normal(0, 0.7, (months, 1)) + offsets
    cross = params[8] * np.sqrt(params[6] * params[7])
    states = random.multivariate_normal(
        [0, 0], [[params[6], cross], [cross, params[7]]], months + 50
    )
    for month in range(1, months + 50):
        states[month] += params[2:6].reshape(2, 2) @ states[month - 1]
    states = states[50:] + params[:2]
    values = hydro * states[:, :1] + SEASON[dates.month - 1, None] * states[:, 1:]
    values += random.normal(size=values.shape) * np.sqrt(params[9 : 9 + len(sites)])
    values[random.random(values.shape) < missing] = np.nan
    return pd.DataFrame(values, dates, sites), pd.DataFrame(hydro, dates, sites)


@pytest.fixture(scope="session")
def simulate():
    return simulated


@pytest.fixture(scope="session")
def truth():
    return TRUTH.copy()


@pytest.fixture(scope="session")
def season():
    return SEASON.copy()


@pytest.fixture(scope="session")
def fitted():
    """A fit to 144 months, with the 156 months of data that they start."""
    wide, hydro = simulated(156)
    return sme.ClusterLSS(wide.iloc[:144], hydro).fit(), wide, hydro
