"""Results saved in each format keep opening. The files are frozen: add to them, never remake them.

Each holds a fit to simulated data. Those of later formats use their options, and the adaptive ones
have a wild sample. ``expected.json`` has what those results gave when they were saved.
"""

import json
from pathlib import Path

import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

STORED = Path(__file__).parent / "stored"


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
@pytest.mark.parametrize(
    "path", sorted(STORED.glob("*/*.pickle")), ids=lambda p: f"{p.parent.name}-{p.stem}"
)
def test_stored_results_give_what_they_gave(path):
    expected = json.loads(path.with_name("expected.json").read_text())[path.stem]
    results = sm.load(path)
    assert results.params.to_dict() == expected["params"]
    assert results.llf == pytest.approx(expected["llf"], abs=1e-5)
    if "loads" in expected:
        table = results.loads(draws=64)
        assert_allclose(table["load"], expected["loads"], rtol=1e-6)
        assert_allclose(table["upper"], expected["upper"], rtol=1e-4)
