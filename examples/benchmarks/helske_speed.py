"""Speed and memory of ``spec="helske"`` against a plain MLEModel on the daily grid.

    python examples/benchmarks/helske_speed.py SAMPLES.csv FLOW.csv

The record needs two constituents, no non-detects and no gaps in flow.
"""

import sys

import numpy as np
import pandas as pd
from statsmodels.tsa.statespace.initialization import Initialization
from statsmodels.tsa.statespace.mlemodel import MLEModel
from timing import peak_megabytes, report, seconds, sized

import sm_envmodels as sme


class DailyGrid(MLEModel):
    """Equation (7) as one would first write it, with FluxModel's order of parameters."""

    variances = [1, 2, 3, 4, 6, 7, 8, 9]
    bounded = [0, 5, 10, 11]

    def __init__(self, samples, flow):
        super().__init__(np.log(samples).reindex(flow.index).to_numpy(), k_states=8, k_posdef=6)
        terms = np.array([np.ones(len(flow)), np.log1p(flow), 1 / np.log(2 + flow)])
        design = np.zeros((2, 8, len(flow)))
        for series in range(2):
            design[series, [series, 6 + series]] = 1
            design[series, [2 + series, 4 + series]] = terms[1:]
        self["design"], self["transition"], self["selection"] = design, np.eye(8), np.eye(8, 6)
        start = Initialization(8)
        start.set((0, 2), "stationary")
        start.set((2, 8), "diffuse")
        self.ssm.initialization = start

    def transform_params(self, free):
        params = np.exp(free)
        params[self.bounded] = np.tanh(free[self.bounded])
        return params

    def untransform_params(self, params):
        free = np.empty_like(params)
        free[self.variances] = np.log(params[self.variances])
        free[self.bounded] = np.arctanh(params[self.bounded])
        return free

    def update(self, params, **kwargs):
        p = super().update(params, **kwargs)
        state_cov = np.diag(p[[1, 6, 2, 7, 3, 8]])
        state_cov[0, 1] = state_cov[1, 0] = p[10] * np.sqrt(p[1] * p[6])
        noise = p[11] * np.sqrt(p[4] * p[9])
        self["state_cov"], self["obs_cov"] = state_cov, np.array([[p[4], noise], [noise, p[9]]])
        self["transition", 0, 0], self["transition", 1, 1] = p[0], p[5]


def whole_job(samples, flow):
    sme.FluxModel(samples, flow, spec="helske").fit().loads()


def century():
    river = sme.datasets.simulate_river(years=sized(100, 2))
    sme.FluxModel(river.samples, river.flow, spec="helske").fit().loads(draws=sized(10_000, 4))


def main(samples_path, flow_path):
    samples, flow = sme.read_samples(samples_path), sme.read_flow(flow_path)
    print(f"100 years, 10,000 draws: {peak_megabytes(century):.0f} MB (target: under 1000)")
    model, baseline, fits = (
        sme.FluxModel(samples, flow, spec="helske"),
        DailyGrid(samples, flow),
        {},
    )
    ours = seconds(lambda: fits.update(ours=model.fit()))
    theirs = seconds(
        lambda: fits.update(
            theirs=baseline.fit(model.start_params, maxiter=sized(2000, 1), disp=False)
        ),
        1,
    )
    print(f"Log-likelihoods: ours {fits['ours'].llf:.4f}, baseline {fits['theirs'].llf:.4f}")
    report("Baseline fit / fit()", theirs, ours, "at least 8")

    smoother, rng = baseline.simulation_smoother(), np.random.default_rng(0)
    theirs = 20 * seconds(lambda: [smoother.simulate(rng=rng) for _ in range(sized(50, 1))], 1)
    ours = seconds(lambda: fits["ours"].loads(draws=1000))
    report("1,000 baseline draws (50 timed) / loads()", theirs, ours, "at least 50")

    span = pd.Timedelta(days=len(flow))
    longer = [
        pd.concat(data.shift(i, span) for i in range(sized(10, 1))) for data in (samples, flow)
    ]
    times = seconds(lambda: whole_job(*longer), 2), seconds(lambda: whole_job(samples, flow))
    report("Fit and loads, ten times the record / once", *times, "at most 12")


if __name__ == "__main__":
    main(*sys.argv[1:])
