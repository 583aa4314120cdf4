"""Every kind of answer that a stored result gives, as a few numbers for each column.

To freeze a release's answers for the stored files, run this file with only it on the path:

    PYTHONPATH=RELEASE python tests/releases/answers.py > tests/stored/answers/VERSION.json

The lists of calls only grow. A call that a stored result refuses is not frozen for it.
"""

import json
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.api as sm

import sm_envmodels as sme

TESTS = Path(__file__).parents[1]
FILES = {
    path.relative_to(TESTS).as_posix(): path
    for path in (*sorted(TESTS.glob("stored/*/*.pickle")), *sorted(TESTS.glob("dlm/*.npz")))
}

_RESULTS = """
[res.llf, res.aic, res.bic, res.mse]
res.bse
res.conf_int()
res.fittedvalues
res.standardized_residuals
res.get_prediction().summary_frame()
res.get_prediction().conf_int()
res.test_normality()
res.test_serial_correlation()
res.simulate(20, rng=0)
"""
_FLUX = """
res.loads(draws=64, area=300, details=True, target=typical_load(res))
res.loads("water_year", "t", 0.2, 64, 1, start_month=4, months=[1, 2, 3])
res.loads("month", draws=64)
res.loads("mean_year", draws=64)
res.loads(draws=64, flow=1.5 * given(res, "flow"))
res.load_draws(draws=4)
res.daily()
res.exceedance(typical(res), draws=64, allowed=0.5)
res.exceedance(typical(res), "month", draws=64, below=True)
res.concentrations(draws=64, target=typical(res))
res.concentrations(statistic="geometric_mean", draws=64)
res.concentrations("mean_year", 0.9, draws=64)
res.load_duration(typical(res), draws=64)
res.flow_normalized(draws=64, target=typical_load(res))
res.trend(2001, 2002, draws=64, reduction=5)
res.trend(2001, 2003, draws=64, flow_window="2002-07-01", include_exog=True)
res.trend_breakdown(draws=64)
res.steps(draws=64)
res.plan_sampling(12, [0, 4], draws=8)
res.plan_sampling(12, 0, draws=4, composites=26)
sme.combine_loads({"a": res, "b": res.model.smooth(res.params).apply()}, {"a": 1, "b": 2}, draws=64)
res.loo_residuals()
res.load_bias()
res.coefficients()
res.get_forecast(flow=[1.0, 5.0, 3.0]).summary_frame()
res.simulate(3, anchor="end", flow=[1.0, 5.0, 3.0], rng=0)
res.simulate(daily=True, errors="t", rng=0)
"""
_FORECAST = "res.get_forecast(3).summary_frame()\n"
_POSTERIOR = """
res.bands()
res.bands("level")
res.draws("imputed").iloc[:, :2]
res.diagnostics()
res.compare_periods("2003", "2004")
"""
CALLS = {
    "FluxResults": _RESULTS + _FLUX,
    "TransferResults": _RESULTS
    + """
res.predict_load()
res.predict_load(correction="smearing")
res.load_intervals()
res.yearly_loads(draws=200)
res.get_forecast(exog=[40.0, 60.0]).summary_frame()
""",
    "ClusterResults": _RESULTS
    + _FORECAST
    + """
res.accuracy()
res.calibration_factors()
res.residual_correlations(3)
vars(res.detect_change(draws=99))
""",
    "MixedResults": _RESULTS
    + """
res.random_effects()
res.variance_components()
res.space_time_correlations()
res.get_influence().summary_frame()
""",
    "DLMResults": _RESULTS + _FORECAST,
    "SeasonalPosterior": _POSTERIOR + "res.forecast(3, rng=0)",
    "RegressionPosterior": _POSTERIOR,
}


def given(res, name):
    return res.model._arguments[name]


def typical(res):
    """A threshold that some days exceed. It is rounded, so that it is the same everywhere."""
    medians = res.loo_residuals().groupby("constituent")["observed"].median()
    return {name: float(f"{value:.1e}") for name, value in medians.items()}


def typical_load(res):
    return {name: 31_500 * given(res, "flow").mean() * c for name, c in typical(res).items()}


def digest(answer):
    """Of each column of numbers or flags: its count, its two ends, and two weighted means."""
    if isinstance(answer, dict):
        answer = {name: [value] for name, value in answer.items() if np.isscalar(value)}
    elif not isinstance(answer, pd.Series | pd.DataFrame):
        answer = np.ravel(answer)
    found = {}
    for name, column in pd.DataFrame(answer).select_dtypes(["number", "bool"]).items():
        values = column.to_numpy(float, na_value=np.nan)
        if len(values := values[np.isfinite(values)]):
            ramp = np.linspace(0, 1, len(values))
            means = np.abs(values).mean(), np.abs(values) @ ramp / len(values)
            found[str(name)] = [
                len(values),
                *(float(f"{x:.7g}") for x in (*values[[0, -1]], *means)),
            ]
    return found


def opened(path):
    return sme.load_posterior(path) if path.suffix == ".npz" else sm.load(path)


def calls(res):
    return list(filter(None, CALLS[type(getattr(res, "_results", res)).__name__].splitlines()))


def answer(res, call):
    with warnings.catch_warnings(action="ignore"):
        return digest(eval(call, globals() | {"res": res}))


if __name__ == "__main__":
    parts = []
    for name, path in FILES.items():
        res, lines = opened(path), []
        for call in calls(res):
            try:
                lines.append(f"  {json.dumps(call)}: {json.dumps(answer(res, call))}")
            except (AttributeError, TypeError, NotImplementedError, sme.InputError) as error:
                print(f"{name}: {call}: {error}", file=sys.stderr)
        parts.append(f'"{name}": {{\n' + ",\n".join(lines) + "\n}")
    print("{" + ",\n".join(parts) + "}")
