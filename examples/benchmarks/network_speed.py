"""Speed of areal rain against PyKrige, and of the cluster likelihood as sites are added.

python examples/benchmarks/network_speed.py

All data are simulated.
"""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from pykrige.ok import OrdinaryKriging
from statsmodels.tsa.statespace.mlemodel import MLEModel
from timing import report, seconds, sized

import sm_envmodels as sme

random = np.random.default_rng(0)
warnings.simplefilter("ignore", sme.DataWarning)


def by_pykrige(rain, gauges, grid, variograms):
    """Point kriging to every cell, month by month, averaged over each basin."""
    x, y = gauges.to_numpy().T
    grid_x, grid_y, basin = (grid[name].to_numpy() for name in ("x", "y", "basin"))
    means = []
    for month, values in zip(rain.index.month, rain.to_numpy(), strict=True):
        seen, model = np.isfinite(values), variograms[month]
        parameters = [model.sill, 3 * model.range, model.nugget]
        kriging = OrdinaryKriging(x[seen], y[seen], values[seen], "exponential", parameters)
        cells = kriging.execute("points", grid_x, grid_y)[0]
        means.append(np.bincount(basin, cells) / np.bincount(basin))
    return np.array(means)


def areal_rain():
    """20 basins, 19 gauges and 948 months, on the paper's grid of 368 cells of 2 km."""
    gauges = pd.DataFrame(random.random((19, 2)) * [46, 32], columns=["x", "y"])
    x, y = np.mgrid[1:46:2, 1:32:2].reshape(2, -1)
    grid = pd.DataFrame({"basin": x * 5 // 46 * 4 + y // 8, "x": x * 1.0, "y": y * 1.0})
    months = pd.date_range("1931-01-01", periods=948, freq="MS")
    full = pd.DataFrame(random.gamma(3, 40, (948, 1)) * random.gamma(20, 0.05, (948, 19)), months)
    variograms = {
        month: sme.Variogram(model="exponential", nugget=400, partial_sill=2800, range=40 + month)
        for month in range(1, 13)
    }
    opened, closed = random.integers(-400, 400, 19), random.integers(600, 1400, 19)
    row = np.arange(948)[:, None]
    records = {
        "no gaps": full,
        "gauges that open and close": full.where((row >= opened) & (row < closed)),
        "10% missing at random": full.mask(random.random(full.shape) < 0.1),
    }
    for name, whole in records.items():
        rain = whole[: sized(None, 24)]
        theirs = partial(by_pykrige, rain, gauges, grid, variograms)
        ours = partial(sme.areal_rainfall, rain, gauges, grid, variograms)
        np.testing.assert_allclose(ours().sort_index(axis=1), theirs(), rtol=1e-8)
        report(f"PyKrige / areal_rainfall, {name}", seconds(theirs), seconds(ours, 20), ">= 50")
    fitting = partial(sme.areal_rainfall, rain, gauges, grid)
    print(f"The same, also fitting 48 variograms: {seconds(fitting):.3g} s")


def likelihood(sites):
    """The time of one likelihood over 240 months, and that of statsmodels' filter on all sites."""
    months = pd.date_range("2001-01-01", periods=240, freq="MS")
    hydro = pd.DataFrame(random.normal(size=(240, 1)) + random.normal(size=sites), months)
    wide = (9 + 0.3 * hydro + random.normal(size=hydro.shape)).mask(
        random.random(hydro.shape) < 0.1
    )
    model = sme.ClusterLSS(wide, hydro)
    params = np.r_[0.3, 1, 0.5, 0.1, 0, 0.5, 0.02, 0.002, 0.2, np.ones(sites)]
    ours = seconds(lambda: [model.loglike(params) for _ in range(20)], 5) / 20
    return ours, seconds(partial(MLEModel.loglike, model, params)) if sites <= 100 else None


def options():
    """Site levels and scaled variances, each beside the paper's form."""
    basins = [sme.datasets.simulate_basin(rng=seed) for seed in range(sized(5, 1))]

    def fits(site_levels):
        for basin in basins:
            sme.ClusterLSS(basin.wide.iloc[:, :5], basin.hydro, site_levels=site_levels).fit()

    def variances(scaled):
        for b in basins:
            sme.areal_rainfall(b.rain, b.gauges, b.basins, return_variance=True, scaled=scaled)

    for name, run in (("Fit with site levels", fits), ("Scaled variances", variances)):
        times = (seconds(partial(run, option), 2) for option in (True, False))
        report(f"{name} / the paper's", *times, "<= 3")


if __name__ == "__main__":
    options()
    areal_rain()
    times = {sites: likelihood(sites) for sites in sized((5, 10, 50, 100, 500, 1000), (10, 100))}
    for sites in sized((5, 10, 50, 100), [10]):
        more = 10 * sites
        report(f"Likelihood, {more} sites / {sites}", times[more][0], times[sites][0], "<= 12")
    report("Filter on all 100 sites / collapsed", *times[100][::-1], "none")
