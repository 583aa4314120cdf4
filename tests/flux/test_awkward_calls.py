"""Ordinary calls that could give a wrong number in silence, or a bare traceback."""

import pandas as pd
import pytest

import sm_envmodels as sme
from sm_envmodels.base.errors import DataWarning
from sm_envmodels.report.analysis import Analysis, Settings
from sm_envmodels.report.checks import run_checks


def fit(samples, flow):
    return sme.FluxModel(samples, flow, "regression").fit()


def test_weekly_flow_is_not_taken_for_daily_in_silence(river):
    weekly = pd.concat([river.flow[:-1:7], river.flow[-1:]])
    with pytest.warns(DataWarning, match="filled in on 86% of its days"):
        results = fit(river.samples, weekly)
    checks = run_checks(Analysis.of(results, Settings(draws=2)))
    assert not next(check for check in checks if check.topic == "Gaps in flow").passed


def test_samples_dated_by_month_come_with_a_warning(river):
    with pytest.warns(DataWarning, match="periods longer than a day"):
        fit(river.samples.to_period("M"), river.flow)
    assert fit(river.samples.to_period("D"), river.flow).llf == fit(*river[:2]).llf
