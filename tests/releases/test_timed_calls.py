"""Release 0.2 took timed samples and hourly flow by the day. Its calls on them still run."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sm_envmodels as sme

RIVER = sme.datasets.simulate_river(years=3, rng=3)
DATED, DAILY = RIVER.samples["tp"], RIVER.flow
HOURLY = DAILY.reindex(pd.date_range("2001", "2004", freq="h")[:-1], method="ffill")
HOURLY *= np.exp(0.3 * np.sin(np.arange(len(HOURLY)) / 3.8))
TIMED = DATED.set_axis(DATED.index + pd.Timedelta(hours=10))


@pytest.fixture(scope="module")
def timed():
    return sme.FluxModel(TIMED, HOURLY).fit()


@pytest.fixture(scope="module")
def by_day():
    return sme.FluxModel(DATED, DAILY).fit()


@pytest.mark.parametrize(
    "call",
    [
        lambda res, model: res.apply(DATED, DAILY),
        lambda res, model: res.apply(flow=DAILY),
        lambda res, model: pickle.loads(pickle.dumps(res.apply(DATED, DAILY))),
        lambda res, model: model.smooth(res.params),
        lambda res, model: model.smooth(res.params.to_numpy()),
        lambda res, model: model.smooth(res.model.untransform_params(res.params), False),
        lambda res, model: model.smooth(model.untransform_params(res.params.to_numpy()), False),
        lambda res, model: model.fit(res.params),
        lambda res, model: model.fit_constrained(res.params.iloc[:-1].to_dict()),
    ],
)
def test_parameters_of_hours_serve_a_daily_record_and_keep_their_scatter(timed, by_day, call):
    with pytest.warns(sme.DataWarning) as caught:
        found = call(timed, by_day.model)
    codes = {warning.message.args[0].code for warning in caught}
    assert codes - {"old_samples_new_flow"} == {"parameters_by_day"}
    assert_allclose(found.loads(draws=2)["load"], by_day.loads(draws=2)["load"], rtol=0.03)
    assert found.params["sd.noise.tp"] > 1.05 * timed.params["sd.noise.tp"]
    assert found.llf == pytest.approx(by_day.llf, abs=1)


@pytest.mark.parametrize("name", ["sd.noise.tp", "sd.spell_hours.tp", "sd.spell_short.tp"])
def test_holding_a_parameter_does_not_change_what_is_carried(timed, by_day, name):
    with timed.model.fix_params({name: timed.params[name]}):
        held = timed.model.smooth(timed.params)
    with pytest.warns(sme.DataWarning, match="fitted to flow within the day") as caught:
        found, expected = (results.apply(DATED, DAILY) for results in (held, timed))
    assert_allclose(found.params, expected.params)
    assert len(caught) == 2 and found.fixed_params == [name] * (name in by_day.params)


def test_free_values_by_place_are_read_beside_a_held_one(timed, by_day):
    name = "sd.spell_short.tp"
    with pytest.warns(sme.DataWarning, match="fitted to flow within the day"):
        expected = by_day.model.loglike(timed.params)
        with by_day.model.fix_params({name: timed.params[name]}):
            assert by_day.model.loglike(timed.params.drop(name).to_numpy()) == expected
    with pytest.raises(sme.InputError, match="Expected 26 parameters, got 3"):
        by_day.model.untransform_params(np.ones(3))


def test_daily_parameters_serve_hours_by_place_as_by_name(timed, by_day):
    assert timed.model.loglike(by_day.params.to_numpy()) == timed.model.loglike(by_day.params)
    with pytest.raises(sme.InputError, match="Unknown: sd.spell_hours.tn"):
        by_day.model.loglike({**by_day.params, "sd.spell_hours.tn": 0.1})


def test_residuals_join_the_daily_table_by_their_day(timed, by_day):
    for results, times in ((timed, TIMED.index), (by_day, DATED.index)):
        residuals, keys = results.loo_residuals(), ["constituent", "day"]
        joined = residuals.merge(results.daily().rename(columns={"date": "day"}), on=keys)
        assert joined["day"].tolist() == DATED.index.tolist() and joined["sampled"].all()
        assert (abs(residuals["date"] - times) <= pd.Timedelta(minutes=30)).all()


def test_thinning_takes_timed_samples_by_the_day(timed):
    with pytest.warns(sme.DataWarning, match="several flow values|fitted to flow within the day"):
        daily = sme.FluxModel(DATED, HOURLY).smooth(timed.params)
    found, expected = (sme.thinning_experiment(r, [0.2], 2, n_jobs=1) for r in (timed, daily))
    assert_allclose(found["mae"], expected["mae"])
