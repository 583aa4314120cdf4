"""Results saved in each format keep opening. The files are frozen: add to them, never remake them.

Each holds a fit to simulated data. Those of later formats use their options, and the adaptive ones
have a wild sample. ``expected.json`` has what those results gave when they were saved, and
``answers/`` every kind of answer that a release gave from them.
"""

import json
import pickle
from pathlib import Path

import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

from tests.releases import answers

STORED = Path(__file__).parent / "stored"
FROZEN = {
    (path.stem, name): calls
    for path in sorted(STORED.glob("answers/*.json"))
    for name, calls in json.loads(path.read_bytes()).items()
}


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


@pytest.mark.parametrize(("release", "name"), FROZEN)
def test_every_answer_is_as_a_release_gave_it(release, name):
    results = answers.opened(answers.FILES[name])
    for call, frozen in FROZEN[release, name].items():
        found = answers.answer(results, call)
        for column, (count, *values) in frozen.items():
            assert found[column][0] == count, (call, column)
            # Draws are in single precision, and a value near zero is judged by its column's size.
            assert_allclose(
                found[column][1:], values, 1e-4, 1e-4 * values[2], err_msg=(call, column)
            )


def test_every_stored_file_and_every_call_is_frozen():
    assert {name for _, name in FROZEN} == set(answers.FILES)
    frozen = {call for calls in FROZEN.values() for call, columns in calls.items() if columns}
    assert frozen == {
        call for calls in answers.CALLS.values() for call in calls.split("\n") if call
    }


@pytest.mark.skipif(pd.__version__ < "3", reason="pandas 2 cannot open the frames of pandas 3")
@pytest.mark.parametrize(
    ("version", "bounds"), [(2, [-3.366230, -1.737190]), (3, [-3.269729, -1.753601])]
)
def test_a_pickled_forecast_opens(version, bounds):
    forecast = pickle.loads((STORED / f"format{version}/forecast.pkl").read_bytes())
    assert_allclose(forecast.conf_int().iloc[0], bounds, atol=1e-6)
