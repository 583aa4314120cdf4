"""Speed of `RecursiveMixedModel` against a plain MLEModel, on simulated data of the paper's size.

python examples/benchmarks/mixed_speed.py [baseline | options]
"""

import sys
import warnings

import numpy as np
import pandas as pd
from statsmodels.tsa.statespace.mlemodel import MLEModel
from timing import report, seconds, sized

import sm_envmodels as sme

IONS = ["so4", "cl", "h3o", "mg", "ca", "k", "na", "fe", "al"]
CANDIDATES, STEPS = sized((IONS, 196), (["al"], 60))


class EverySite(MLEModel):
    """Model (2) with a series for each site and layer, and every coefficient in the optimizer.

    The regressors are centred and scaled, without which the optimizer is slower still.
    """

    def __init__(self, data):
        step = np.round((data["date"] - data["date"].min()).dt.days / 14).astype(int).to_numpy()
        site, sites = pd.factorize(data["site"], sort=True)
        layer = data["depth"].to_numpy() - 1
        self.cells = layer * len(sites) + site, step
        self.layer_of_series = np.repeat([0, 1], len(sites))
        wide = np.full((2 * len(sites), step.max() + 1), np.nan)
        wide[self.cells] = self.response = np.log(data["doc"].to_numpy())
        angle = 2 * np.pi * step / 26
        common = np.column_stack([data[IONS], np.sin(angle), np.cos(angle)])
        columns = [(common - common.mean(axis=0)) / common.std(axis=0), np.eye(len(sites))[site]]
        above = wide[site, step]
        self.regressors = np.column_stack(
            [block * (layer == own)[:, None] for own in (0, 1) for block in columns]
            + [(above - above.mean()) / above.std() * layer]
        )
        super().__init__(wide.T, k_states=3, initialization="stationary")
        self["design"] = np.column_stack([np.ones(len(wide)), np.eye(2)[self.layer_of_series]])
        self["selection"] = np.eye(3)

    def transform_params(self, free):
        return np.concatenate([free[:-8], np.tanh(free[-8:-5]) ** 2, free[-5:] ** 2])

    def untransform_params(self, params):
        return np.concatenate([params[:-8], np.arctanh(params[-8:-5] ** 0.5), params[-5:] ** 0.5])

    def update(self, params, **kwargs):
        params = super().update(params, **kwargs)
        intercept = np.zeros((self.k_endog, self.nobs), params.dtype)
        intercept[self.cells] = self.regressors @ params[:-8]
        self["obs_intercept"] = intercept
        self["obs_cov"] = np.diag(params[-2:][self.layer_of_series])
        self["transition"], self["state_cov"] = np.diag(params[-8:-5]), np.diag(params[-5:-2])


def build(data):
    formula = "np.log(doc) ~ C(site) + " + " + ".join(IONS)
    return sme.RecursiveMixedModel.from_formula(
        formula, data, time="date", site="site", layer="depth", period=26
    )


def one_start(data):
    model = build(data)
    return model.fit(model.start_params)


def baseline_fit(data, variances):
    """From least squares and the same variances as ours, and without standard errors."""
    model = EverySite(data)
    start = np.append(np.linalg.lstsq(model.regressors, model.response, rcond=None)[0], variances)
    return model.fit(start, maxiter=sized(2000, 1), disp=False, cov_type="none", maxfun=10**6)


def baseline():
    data, larger = (
        sme.datasets.simulate_soil(sites, STEPS).data for sites in sized((20, 200), (10, 10))
    )
    model, fits = build(data), {}
    variances = model.start_params[-8:]
    ours = seconds(lambda: fits.update(ours=one_start(data)), 5)
    report("One start, 200 sites / 20", seconds(lambda: one_start(larger)), ours, "at most 12")
    times = (seconds(lambda rows=rows: build(rows).fit(), 2) for rows in (larger, data))
    report("Default fit, 200 sites / 20", *times, "at most 12")
    theirs = seconds(lambda: fits.update(theirs=baseline_fit(data, variances)), 1)
    print(f"Log-likelihoods: ours {fits['ours'].llf:.4f}, baseline {fits['theirs'].llf:.4f}")
    report("Baseline fit / one start", theirs, ours, "at least 30")
    subsets = seconds(lambda: model.select_covariates(CANDIDATES, n_jobs=1), 1)
    report("512 subsets / baseline fit", subsets, theirs, "under 5")


def options():
    """Each time includes building the model and its standard errors, and sums over records."""
    warnings.simplefilter("ignore", sme.DataWarning)

    def total(sites, records, nondetects=0.0, **how):
        tables = [
            sme.datasets.simulate_soil(sites, STEPS, nondetects=nondetects, rng=seed).data
            for seed in range(records)
        ]
        return seconds(lambda: [build(table).fit(**how).bse for table in tables], 1)

    for sites, records in sized([(20, 6), (200, 1)], [(10, 1)]):
        plain = total(sites, records)
        for name, option in (
            ("Jackknife", {"cov_type": "jackknife"}),
            ("30% non-detects", {"nondetects": 0.3}),
            ("70% non-detects", {"nondetects": sized(0.7, 0.1)}),
        ):
            report(f"{name}, {sites} sites", total(sites, records, **option), plain, "at most 3")


if __name__ == "__main__":
    for part in sys.argv[1:] or ["baseline", "options"]:
        {"baseline": baseline, "options": options}[part]()
