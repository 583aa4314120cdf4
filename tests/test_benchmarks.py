"""Every benchmark runs, on tiny simulated inputs. The figures that they print here mean nothing."""

import contextlib
import runpy
import sys
import warnings
from functools import partialmethod
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sm_envmodels as sme
from sm_envmodels.base.model import EnvModel
from sm_envmodels.cli.main import main
from tests.flux.storms import stream

FOLDER = Path(__file__).parents[1] / "examples/benchmarks"
ONCE = "--repeats 1 --jobs 1"
#: Each command, run among the files of `inputs`, and words from the last of its output.
RUNS = {
    "adaptive_speed samples.csv flow.csv": "Peak memory",
    "batch_speed 1": "Peak on two cores",
    f"change_accuracy dense/oh_long.csv --changes gentle {ONCE}": "concentration",
    f"choose_terms dense none --designs monthly {ONCE}": "interval score",
    "dlm_narragansett weekly.csv bay --jobs 1": "DiscountRegression results",
    "dlm_speed iteration": "ten times the weeks",
    "dlm_speed memory": "Two chains",
    "dlm_speed mixing": "effective sample",
    "dlm_speed options": "sample with calibrate",
    "helske_recovery 1": "intervals cover",
    "helske_speed samples.csv flow.csv": "ten times the record",
    **{
        f"interval_coverage {path.stem} --replicates 1": "rows are below"
        for path in sorted(FOLDER.glob("coverage/*.py"))
    },
    "kendall_errors 1": "false trends",
    "kriging_drift 1": "equal errors",
    "learn_patterns dense patterns.csv": "",
    "load_accuracy thinned --censor 0.2 --jobs 1": "coverage %",
    "loadest_errors 3": "coverage %",
    f"method_accuracy dense/short.csv --designs weekly {ONCE}": "better method named",
    "mixed_recovery 3": "By MSPE",
    "mixed_speed": "70% non-detects",
    "network_recovery alarms 1": "Step of 3 sd",
    "network_recovery levels 1": "ask for site levels",
    "network_recovery moments 1": "bootstrap se",
    "network_recovery peaks 1": "first three starts",
    "network_speed": "collapsed",
    f"plan_accuracy dense/short.csv --designs monthly {ONCE}": "constituent",
    "reader_speed": "2,000 columns",
    "report_speed 3": "by matplotlib",
    f"sensor_accuracy dense {ONCE}": "useless",
    f"step_accuracy dense/short.csv --designs storm {ONCE}": "covered",
    f"storm_accuracy hourly.csv --designs events {ONCE}": "all composites",
    f"standards_accuracy dense/short.csv --designs storm {ONCE}": "exceedance",
    f"event_accuracy dense/oh_long.csv {ONCE}": "Other years move",
    "sensor_trends 1": "exclude zero",
    "timed_speed": "Peak memory",
    "step_recovery 1": "In all",
    "transfer_bias 1": "95% coverage",
    "transfer_speed": "season and a trend",
    "transfer_strata thinned": "bias",
    "trend_recovery 1": "excludes 0",
    f"whole_record dense/short.csv --designs weekly {ONCE}": "median bias",
    f"wide_accuracy dense --designs monthly --figure errors.png {ONCE}": "The largest cv",
    "wild_sample dense/short.csv": "worst_move",
    f"wrtds_coverage dense/oh_long.csv --changes gentle {ONCE}": "FluxModel cover",
    "wrtds_speed samples.csv flow.csv": "bootstrap samples",
}
HELPERS = {"dense_records", "timing", "wrtds_k"}


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("benchmarks")
    for part in ("dense", "thinned/mill"):
        (folder / part).mkdir(parents=True)
    long, river = (sme.datasets.simulate_river(years, rng=years) for years in (8, 3))
    table = pd.concat([long.flow, long.concentration], axis=1).rename(columns={"tn": "sediment"})
    table.assign(sediment=table["sediment"][:"2004"]).to_csv(folder / "dense/oh_long.csv")
    pd.concat([river.flow, river.concentration["tp"]], axis=1).to_csv(folder / "dense/short.csv")
    pd.concat(stream(), axis=1).to_csv(folder / "hourly.csv")
    river.samples.to_csv(folder / "samples.csv")
    river.samples["tp"].to_csv(folder / "thinned/mill/monthly_0.csv")
    for place in (folder, folder / "thinned/mill"):
        river.flow.to_csv(place / "flow.csv")
    truth = pd.DataFrame({"constituent": ["tp"], "water_year": 2002})
    truth.assign(load_kg=3e4).to_csv(folder / "thinned/mill/truth.csv", index=False)
    baseline = truth.assign(samples="monthly_0", wrtds_k_kg=2e4)
    baseline.to_csv(folder / "thinned/mill/wrtds.csv", index=False)
    weekly = sme.datasets.simulate_estuary(3).samples[["small", "large", "nh4", "no3"]][:130]
    weekly.columns = ["chl_lt20", "chl_gt20", "nh4", "no3_no2"]
    weekly.index = pd.date_range("2003", periods=130, freq="49D", name="date")
    weekly.to_csv(folder / "weekly.csv")
    return folder


def short(sample):
    return lambda model, draws=8, burn=0, *args, **kwargs: sample(model, 8, 0, *args, **kwargs)


@pytest.fixture(autouse=True)
def as_scripts(monkeypatch):
    monkeypatch.setenv("SM_ENVMODELS_QUICK", "1")
    monkeypatch.syspath_prepend(FOLDER)
    # The slow parts of the package have tests of their own. Here they are cut short.
    monkeypatch.setattr(
        "sm_envmodels.base.results.profile_intervals",
        lambda results, reach, chosen: results.conf_int()[chosen],
    )
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *args, **kwargs: None)
    for name, value in {"_TUNING_ROUNDS": 1, "_DRAWS": 40, "_THINNING": 2}.items():
        monkeypatch.setattr(f"sm_envmodels.network.posterior.{name}", value)
    monkeypatch.setattr("sm_envmodels.network.multistart._DRAWN", 100)
    monkeypatch.setattr("sm_envmodels.network.multistart._ROUNDS", ((8, 1),))
    monkeypatch.setattr(EnvModel, "fit", partialmethod(EnvModel.fit, maxiter=2))
    for model in (sme.SeasonalDLM, sme.DiscountRegression):
        monkeypatch.setattr(model, "sample", short(model.sample))


class InThisProcess(contextlib.nullcontext):
    """Stands for the process of a batch, which would take seconds to start."""

    def __init__(self, command, cwd, stdout):
        super().__init__(self)
        with contextlib.chdir(cwd):
            self.returncode = main([*command[3:], "--jobs", "1", "--spec", "regression"])

    def poll(self):
        return self.returncode


@pytest.mark.slow
@pytest.mark.parametrize("command", RUNS)
def test_it_runs(command, inputs, monkeypatch, capsys):
    name, *arguments = command.split()
    if name == "batch_speed":
        psutil = pytest.importorskip("psutil", reason="the dev extra is not installed")
        monkeypatch.setattr(psutil, "Popen", InThisProcess)
    monkeypatch.chdir(inputs)
    monkeypatch.setattr(sys, "argv", [name, *arguments])
    with warnings.catch_warnings(action="ignore"):
        runpy.run_path(str(FOLDER / f"{name}.py"), run_name="__main__")
    if RUNS[command]:
        assert RUNS[command] in capsys.readouterr().out
    else:
        assert len(pd.read_csv(arguments[-1], comment="#")) > 10


def test_every_script_is_run():
    run = {command.split()[0] for command in RUNS}
    assert {path.stem for path in FOLDER.glob("*.py")} == run | HELPERS


def test_the_baseline_finds_its_own_model_and_passes_through_the_samples():
    import wrtds_k

    flow = sme.datasets.simulate_river(years=6).flow
    time = wrtds_k.decimal_year(flow.index)
    truth = flow**0.4 * np.exp(0.3 * np.sin(2 * np.pi * time) - 0.05 * (time - 2001))
    samples = truth[::14] * np.random.default_rng(0).lognormal(0, 0.01, len(truth[::14]))
    found = wrtds_k.concentrations(samples, flow)
    assert_allclose(found["wrtds"], truth, rtol=0.04)
    assert_allclose(found["wrtds_k"][samples.index], samples)
    first, last = (wrtds_k.as_in_year(samples, flow, year).mean() for year in (2002, 2006))
    assert np.log(last / first) == pytest.approx(-0.2, abs=0.01)
