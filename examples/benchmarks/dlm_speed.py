"""Stage 1 against a Gibbs loop around statsmodels' default simulation smoother.

    python examples/benchmarks/dlm_speed.py {iteration,mixing,memory,options} [--data WEEKLY.csv]

The record has 22 states and 845 weeks. It is simulated, unless a file with the columns date,
chl_lt20 and chl_gt20 is given.
"""

import argparse
import time
import warnings
from functools import partial

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats
from scipy import stats
from timing import peak_megabytes, report, seconds, sized

import sm_envmodels as sme

WEEKS = sized(845, 110)


def record(path, weeks=WEEKS):
    if path is None:
        cells = sme.datasets.simulate_estuary(weeks // 52 + 1).samples[["small", "large"]]
    else:
        cells = pd.read_csv(path, index_col="date", parse_dates=True)[["chl_lt20", "chl_gt20"]]
    return np.log(cells.where(cells > 0)).iloc[:weeks]


def plain_gibbs(model, params, iterations):
    """The same model and priors, sampled as one would first write it. Returns W's diagonal."""
    random, priors, diagonals = np.random.default_rng(0), model._priors, []
    model.update(params)
    seen = np.isfinite(model.endog)
    # The state before the first step gets a row of its own, so that its prior is free of W.
    values = np.vstack([np.full(2, np.nan), model.endog])
    ssm = type(model.ssm)(2, model.k_states, selection=np.eye(model.k_states))
    ssm.bind(values)
    ssm["design"], ssm["transition"] = model["design"], model["transition"]
    ssm.initialize_known(priors.initial_mean, np.diag(priors.initial_variance))
    obs_cov = model["obs_cov"].copy()
    state_cov = model["state_cov"] + 1e-4 * np.eye(model.k_states)
    smoother = ssm.simulation_smoother()
    for _ in range(iterations):
        ssm["obs_cov"], ssm["state_cov"] = obs_cov, state_cov
        smoother.simulate(rng=random)
        states = smoother.simulated_state.T
        noise = model.endog - states[1:] @ model["design"].T
        for lost, kept in ((0, 1), (1, 0)):
            rows = seen[:, kept] & ~seen[:, lost]
            slope = obs_cov[0, 1] / obs_cov[kept, kept]
            spread = np.sqrt(obs_cov[lost, lost] - slope * obs_cov[0, 1])
            noise[rows, lost] = random.normal(slope * noise[rows, kept], spread)
        noise, shocks = noise[seen.any(axis=1)], states[1:] - states[:-1] @ model["transition"].T
        scale = priors.obs_scale + noise.T @ noise
        obs_cov = stats.invwishart.rvs(priors.obs_df + len(noise), scale, random_state=random)
        scale = priors.state_scale
        if priors.unknown_scale:
            shapes, rates = priors.factor_posterior(np.linalg.inv(state_cov))
            scale = priors.scale_with(random.gamma(shapes) / rates)
        scale = scale + shocks.T @ shocks
        state_cov = stats.invwishart.rvs(priors.state_df + len(shocks), scale, random_state=random)
        diagonals.append(np.diag(state_cov))
    return np.array(diagonals)


def sample(model, draws, burn=0):
    return model.sample(draws, burn, 1, rng=0, n_jobs=1, progress=False)


def per_iteration(model, draws):
    """The time of an iteration, without that of the fit that starts the chain."""
    start = seconds(partial(sample, model, 1), 2)
    return (seconds(partial(sample, model, 1 + draws), 2) - start) / draws


def iteration(options):
    model = sme.SeasonalDLM(record(options.data), 52.14, priors=options.priors)
    baseline = seconds(partial(plain_gibbs, model, model.fit().params, sized(60, 1)), 2) / 60
    report("Iteration, baseline over ours", baseline, per_iteration(model, 400), "at least 4")
    short, long = (sme.SeasonalDLM(record(None, sized(n, 1) * WEEKS), 52.14) for n in (1, 10))
    times = per_iteration(long, 60), per_iteration(short, 400)
    report("Iteration, ten times the weeks", *times, "at most 12")


def mixing(options):
    model = sme.SeasonalDLM(record(options.data), 52.14, priors=options.priors)
    params, start = model.fit().params, time.process_time()
    diagonals = plain_gibbs(model, params, sized(3000, 8))[sized(500, 0) :]
    middle = time.process_time()
    table = sample(model, 2500, 500).diagnostics().filter(like="W[", axis=0)
    end = time.process_time()
    baseline, ours = array_stats.ess(diagonals.T[:, None]).min(), table["ess_bulk"].min()
    print(f"Least ESS on W's diagonal in 2,500 draws: baseline {baseline:.1f}, ours {ours:.0f}")
    print(f"Mean of W's diagonal: baseline {diagonals.mean():.4g}, ours {table['mean'].mean():.4g}")
    report("Whole run, baseline over ours", middle - start, end - middle, "at least 4")
    costs = (middle - start) / baseline, (end - middle) / ours
    report("Time for an effective sample, baseline over ours", *costs, "at least 10")


def papers_run(path, priors):
    model = sme.SeasonalDLM(record(path), 52.14, priors=priors)
    posterior = model.sample(8000, 2000, 2, rng=0, n_jobs=1, progress=False)
    print(posterior.diagnostics()[["ess_bulk", "r_hat"]].agg(["min", "max"]), flush=True)
    posterior.bands("imputed")


def memory(options):
    peak = peak_megabytes(partial(papers_run, options.data, options.priors))
    print(f"Two chains of 10,000 iterations, with bands: {peak:.0f} MB (target: under 1,000)")


def extras(options):
    """The time with each option that goes beyond the paper, over the time without."""
    data = record(options.data)
    first = sme.SeasonalDLM(data, 52.14)
    warnings.simplefilter("ignore")
    draws = sample(sme.SeasonalDLM(record(None)["small"].set_axis(data.index), 52.14, 1), 50, 50)
    second = sme.DiscountRegression(data, draws.predictor("small"), period=52.14)
    for model, choices in (
        (first, [{"ar": True}, {"slope": True}, {"ar": True, "slope": True}]),
        (second, [{"calibrate": True, "slope_harmonics": 1}]),
    ):
        models = [model, *(model.clone(**choice) for choice in choices)]
        fits = [seconds(own.fit, 1) for own in models]
        runs = [seconds(partial(sample, own, 200, 50), 1) for own in models]
        for choice, fit, run in zip(choices, fits[1:], runs[1:], strict=True):
            report(f"fit with {', '.join(choice)}", fit, fits[0], "at most 3")
            report(f"sample with {', '.join(choice)}", run, runs[0], "at most 3")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (iteration, mixing, memory)} | {"options": extras}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", choices=parts)
    parser.add_argument("--data")
    parser.add_argument("--priors", choices=["scaled", "paper"], default="scaled")
    arguments = parser.parse_args()
    parts[arguments.part](arguments)
