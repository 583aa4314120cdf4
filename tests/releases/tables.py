"""The columns of every table that the public interface returns or writes, on small records.

It runs under every release. `CALLS` only grows; a call that a release lacks is not frozen for it.
"""

import contextlib
import io
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import sm_envmodels as sme
from sm_envmodels.cli.main import main

#: Each is evaluated in turn, and one with a name is kept for those that follow.
CALLS = """
river = sme.datasets.simulate_river(years=3)
flux = sme.FluxModel(river.samples["tp"], river.flow).fit()
flux.loads(draws=4)
flux.loads("month", draws=4, area=90, details=True)
flux.loads("mean_year", draws=4, area=90, details=True, target=5)
flux.load_draws(draws=4)
flux.daily()
flux.flow_normalized(draws=4)
flux.flow_normalized(draws=4, target=5)
flux.trend(2001, 2003, draws=4)
flux.trend(2001, 2003, draws=4, flow_window="2002-07-01", reduction=5)
flux.loo_residuals()
flux.load_bias()
flux.coefficients()
flux.get_prediction().summary_frame()
flux.get_prediction().conf_int()
flux.plan_sampling(12, 0, precision=10, draws=4)
sme.FluxModel(river.samples["tp"], river.flow, breaks="2002-07-01").fit().steps(draws=4)
sme.FluxModel(river.samples, river.flow, "helske").param_names
plain = sme.FluxModel(river.samples["tp"], river.flow, "regression").fit()
sme.compare_specs(river.samples["tp"], river.flow, ["regression"])
sme.thinning_experiment(plain, [0.2], 2, n_jobs=1)
sme.fill_flow_gaps(river.flow.to_frame())
written(river, "loads SAMPLES FLOW --out OUT --area 90")
written(river, "plan SAMPLES FLOW --out OUT --routine 12 --storm 0 --precision 9")
written(river, "batch SITES --out OUT --jobs 1 --trend 2001 2003")
sme.stratified_loads(river.samples["tp"], river.flow, strata=3)
catchment = sme.datasets.simulate_catchment(8)
transfer = sme.TransferModel(*catchment[:2], degree=2).fit()
transfer.model.fit_power_law()
transfer.predict_load()
transfer.load_intervals()
transfer.yearly_loads(draws=100)
transfer.get_prediction().summary_frame()
transfer.get_prediction().conf_int()
transfer.conf_int()
sme.compare_transfer_models(*catchment[:2])
basin = sme.datasets.simulate_basin(5)
pairs = sme.empirical_variogram(basin.rain, basin.gauges, month=6, tolerance=3)
variogram = sme.fit_variogram(pairs, "exponential")
sme.compare_variograms(pairs)
sme.validate_kriging(basin.rain, basin.gauges, variogram)
sme.point_krige(basin.rain.iloc[0], basin.gauges, basin.gauges, variogram)
sme.block_krige(basin.rain.iloc[0], basin.gauges, basin.gauges, variogram)
sme.areal_rainfall(basin.rain, basin.gauges, basin.basins, variogram, cell=4)
sme.ward_clusters(basin.wide)
network = sme.ClusterLSS(basin.wide.iloc[:, :3], basin.hydro).fit()
network.accuracy()
network.calibration_factors(parameter_uncertainty=False)
network.detect_change(draws=99)
network.residual_correlations(2)
network.get_forecast(2).summary_frame()
network.simulate(2, repetitions=2, rng=0)
soil = sme.datasets.simulate_soil(5, 30)
layout = {"time": "date", "site": "site", "layer": "depth", "period": 26}
mixed = sme.RecursiveMixedModel.from_formula("np.log(doc) ~ al", soil.data, **layout).fit()
mixed.random_effects()
mixed.variance_components()
mixed.space_time_correlations()
mixed.get_prediction().summary_frame()
mixed.get_influence().summary_frame()
mixed.model.compare_specs()
mixed.model.validate()
mixed.model.select_covariates(["ca"], n_jobs=1)
estuary = sme.datasets.simulate_estuary(2)
logs = np.log(estuary.samples[["small"]])
seasonal = sme.SeasonalDLM(logs, period=52.14, harmonics=1).fit()
first = seasonal.model.sample(10, 10, rng=0, n_jobs=1)
first.bands()
first.diagnostics()
first.forecast(2, rng=0)
first.compare_periods(*halves(logs))
first.cross_correlations(estuary.signal["no3"], 2, order=1)
seasonal.model.compare_arima(logs.index[90], max_ar=1, max_ma=0, n_jobs=1)
discount = sme.DiscountRegression(logs, estuary.signal["no3"]).fit()
second = discount.model.sample(10, 5, rng=0, n_jobs=1)
second.bands()
second.diagnostics()
discount.model.compare_discounts([0.9, 0.95], 10, burn=5, rng=0, n_jobs=1)
discount.model.compare_lags(1)
flux.loads(draws=4, flow=2 * river.flow)
flux.exceedance(0.1, draws=4, allowed=0.1)
flux.concentrations(draws=4, target=0.1)
flux.load_duration(0.1, draws=4)
flux.trend_breakdown(draws=4)
flux.notices()
flux.plan_sampling(12, 0, draws=4, composites=12)
sme.FluxModel(river.samples["tp"], river.flow, method_changes="2002-07-01").fit().steps(draws=4)
sme.combine_loads({"a": flux, "b": plain}, draws=4)
written(river, "batch SITES --out OUT --jobs 1 --total --threshold 0.1 --statistic median")
""".strip().splitlines()


def halves(frame):
    return [tuple(frame.index[ends]) for ends in ([0, 40], [50, -1])]


def written(river, command):
    """The tables that a command writes, by file name."""
    with tempfile.TemporaryDirectory() as folder:
        paths = {name: Path(folder, f"{name}.csv") for name in ("SAMPLES", "FLOW", "SITES", "OUT")}
        river.samples["tp"].to_csv(paths["SAMPLES"])
        river.flow.to_csv(paths["FLOW"])
        paths["SITES"].write_text("site,samples,flow\nMill,SAMPLES.csv,FLOW.csv\n")
        with contextlib.redirect_stdout(io.StringIO()):
            assert main([str(paths.get(word, word)) for word in command.split()]) == 0
        out = paths["OUT"]
        return {p.name: pd.read_csv(p) for p in (out.glob("*.csv") if out.is_dir() else [out])}


def columns(table):
    """The names of a table's index, then those of its columns. Anything else has none."""
    if isinstance(table, list):
        return table if all(isinstance(name, str) for name in table) else []
    if not isinstance(table, pd.Series | pd.DataFrame):
        return []
    names = [table.name] if isinstance(table, pd.Series) else table.columns
    return [f"index: {list(table.index.names)}", *map(str, names)]


def parts(value):
    """What a returned object holds, by name. Of fitted results, the names of the parameters."""
    if hasattr(value, "params") and hasattr(value, "model"):
        is_adaptive = getattr(value.model, "spec", None) == "adaptive"
        return {} if is_adaptive else {"param_names": value.model.param_names}
    if isinstance(value, pd.Series | pd.DataFrame | list):
        return {"": value}
    named = value._asdict() if isinstance(value, tuple) else value
    named = named if isinstance(named, dict) else vars(named)
    return {name: part for name, part in named.items() if not name.startswith("_")}


def tables(strict=False):
    found, known = {}, {"sme": sme, "np": np, "written": written, "halves": halves}
    for call in CALLS:
        name, _, expression = call.rpartition(" = ")
        try:
            with warnings.catch_warnings(action="ignore"):
                known[name] = value = eval(expression, known)
        except (AttributeError, TypeError, SystemExit, sme.InputError) as error:
            if strict:
                raise
            print(f"Not in this release: {call}: {error}", file=sys.stderr)
            continue
        found |= {f"{call} {key}".strip(): columns(part) for key, part in parts(value).items()}
    return found
