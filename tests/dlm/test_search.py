import numpy as np
import pytest

import sm_envmodels as sme


@pytest.mark.slow
def test_the_search_passes_through_a_variance_of_zero():
    """On this record a search that stopped at zero stalled, at a log-likelihood of -854.178."""
    logs = np.log(sme.datasets.simulate_estuary(16).samples[["small", "large"]])[:"2018-06"]
    results = sme.SeasonalDLM(logs, period=52.18).fit()
    assert results.mle_retvals["converged"] and results.llf > -854.1777
