import pytest

import sm_envmodels as sme


@pytest.fixture(scope="session")
def river():
    return sme.datasets.simulate_river(years=4, samples_per_year=24, rng=3)


@pytest.fixture(scope="session")
def helske(river):
    return sme.FluxModel(river.samples, river.flow, spec="helske").fit()
