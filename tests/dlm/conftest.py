import numpy as np
import pytest

import sm_envmodels as sme


@pytest.fixture(scope="session")
def estuary():
    return sme.datasets.simulate_estuary(4)


@pytest.fixture(scope="session")
def logs(estuary):
    return np.log(estuary.samples)


@pytest.fixture(scope="session")
def nitrogen(logs):
    model = sme.SeasonalDLM(logs[["nh4", "no3"]], harmonics=2)
    return model.sample(150, 60, rng=0, n_jobs=1)


@pytest.fixture(scope="session")
def din(nitrogen):
    return nitrogen.predictor(lambda s: np.logaddexp(s["nh4"], s["no3"]), name="din")


@pytest.fixture(scope="session")
def regression(logs, din):
    return sme.DiscountRegression(logs[["small", "large"]], din, 0.98).sample(150, rng=0, n_jobs=1)
