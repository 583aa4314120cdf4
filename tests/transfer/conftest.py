import numpy as np
import pytest

import sm_envmodels as sme


@pytest.fixture(scope="session")
def catchment():
    return sme.datasets.simulate_catchment(years=15, rng=1)


@pytest.fixture(scope="session")
def gappy(catchment):
    """Ten years with missing loads, a missing runoff and two dry months."""
    load, runoff = catchment.load[:120].copy(), catchment.runoff[:120].copy()
    load.iloc[[0, 7, 30, 31, 32, 33, 80, 90]] = np.nan
    runoff.iloc[90] = np.nan
    load.iloc[[50, 51]] = runoff.iloc[[50, 51]] = 0
    return load, runoff


@pytest.fixture(scope="session")
def fitted(gappy):
    return sme.TransferModel(*gappy, degree=2).fit()


@pytest.fixture(scope="session")
def future(catchment):
    return catchment.runoff[120:144]
