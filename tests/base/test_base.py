import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from statsmodels.stats.diagnostic import acorr_ljungbox

from sm_envmodels.base import covariance, diagnostics
from sm_envmodels.base.errors import InputError
from sm_envmodels.base.files import write_atomically
from sm_envmodels.base.fitting import covariance_from_hessian
from sm_envmodels.base.storage import FORMAT_VERSION, restore_model


@given(st.lists(st.floats(-3, 3), min_size=6, max_size=6))
def test_correlations_are_positive_definite_and_invertible(free):
    correlations = covariance.constrain_correlations(np.array(free), 4)
    assert np.linalg.eigvalsh(covariance.correlation_matrix(correlations, 4))[0] > 0
    assert_allclose(covariance.unconstrain_correlations(correlations, 4), free, atol=1e-7)


def test_ljung_box_is_the_usual_one_without_gaps():
    values = np.random.default_rng(0).normal(size=80)
    assert_allclose(diagnostics.portmanteau(values, 5), acorr_ljungbox(values, 5).to_numpy().T)


def test_ljung_box_keeps_its_level_with_gaps():
    rng = np.random.default_rng(0)
    series = np.where(rng.random((1000, 300)) < 0.6, np.nan, rng.normal(size=(1000, 300)))
    rejected = np.mean([diagnostics.portmanteau(s, 10)[1, -1] < 0.05 for s in series])
    assert 0.02 < rejected < 0.08


def test_a_flat_direction_gets_no_standard_error():
    information = np.array([[1.0, 1, 0], [1, 1, 0], [0, 0, 4]])
    assert_allclose(np.diag(covariance_from_hessian(-information)), [np.nan, np.nan, 0.25])


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def full_disk(*arguments):
        raise OSError(28, "No space left on device")

    target = tmp_path / "loads.csv"
    write_atomically(target, "old")
    monkeypatch.setattr(type(target), "replace", full_disk)
    with pytest.raises(OSError, match="loads.csv"):
        write_atomically(target, "new")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_later_format_asks_for_an_upgrade():
    with pytest.raises(InputError, match="Upgrade"):
        restore_model(FORMAT_VERSION + 1, "FluxModel", {})


@pytest.mark.slow
def test_a_filter_set_before_the_first_use_still_rules():
    code = (
        "import warnings, sm_envmodels as sme\n"
        "warnings.simplefilter('ignore')\n"
        "sme.TransferModel(*sme.datasets.simulate_catchment(5)[:2]).fit(maxiter=1)\n"
    )
    assert not subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stderr
