"""How often the 95% intervals of kriged rain hold the truth, on simulated basins."""

import warnings

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

import sm_envmodels as sme

#: Fields unlike that of `simulate_basin`: the correlation by km, the power of the month's rain to
#: which the variance is proportional, the nugget's share, and the numbers of gauges and years.
FIELDS = {
    "patchy rain, power 1": (lambda km: np.exp(-km / 10), 1.0, 0.2, 19, 15),
    "smooth rain, power 2": (lambda km: (1 + km / 10) * np.exp(-km / 10), 2.0, 0.1, 19, 15),
    "8 gauges, 5 years": (lambda km: np.exp(-km / 40), 1.5, 0.1, 8, 5),
}


def basin(seed):
    found = sme.datasets.simulate_basin(rng=seed)
    return found.rain, found.gauges, found.basins, found.areal


def field(seed, correlation, power, nugget, count, years):
    """Normal rain at random gauges, and on six blocks of 10 km by 10."""
    random = np.random.default_rng(seed)
    dates = pd.date_range("2001-01-01", periods=12 * years, freq="MS")
    gauges, cells = random.random((count, 2)) * [60, 44], np.mgrid[1:10:2, 1:10:2].reshape(2, -1).T
    blocks = [cells + corner for corner in random.random((6, 2)) * [50, 34]]
    places = np.vstack([gauges, *blocks])
    root = np.linalg.cholesky(correlation(cdist(places, places)) + 1e-9 * np.eye(len(places)))
    noise = random.standard_normal((len(dates), len(places))) @ root.T
    noise[:, :count] += random.normal(0, nugget**0.5, (len(dates), count))
    level = random.gamma(3, 1 / 3, (len(dates), 1))
    rain = (100 * level + 20 * level ** (power / 2) * noise).clip(0)
    return (
        pd.DataFrame(rain[:, :count], dates).mask(random.random((len(dates), count)) < 0.05),
        pd.DataFrame(gauges, columns=["x_km", "y_km"]),
        {n: pd.DataFrame(block, columns=["x_km", "y_km"]) for n, block in enumerate(blocks)},
        pd.DataFrame(rain[:, count:].reshape(len(dates), 6, -1).mean(axis=2), dates),
    )


def hills(seed):
    found = sme.datasets.simulate_hills(rng=seed)
    return found.rain, found.gauges, found.basins, found.areal, {"elevation": found.terrain}


def mountain(seed, count, proportional):
    """Gauges on the lower half of a mountain's ground, and a block on its top and one at its foot.

    The errors are proportional to a place's rain, or of one size everywhere.
    """
    random = np.random.default_rng(seed)
    dates = pd.date_range("2001-01-01", periods=120, freq="MS")
    sites, cells = random.random((400, 2)) * [60, 44], np.mgrid[1:10:2, 1:10:2].reshape(2, -1).T
    sites = sites[np.hypot(*(sites - [35, 25]).T) > 18][:count]
    places = np.vstack([sites, cells + [30, 20], cells + [3, 16]])
    heights = 200 + 1400 * np.exp(-((places - [35, 25]) ** 2).sum(axis=1) / 300)
    root = np.linalg.cholesky(np.exp(-cdist(places, places) / 25))
    noise = 0.2 * random.standard_normal((120, len(places))) @ root.T
    noise[:, :count] += random.normal(0, 0.06, (120, count))
    usual = 1 + heights / 1000
    rain = random.gamma(3, 33, (120, 1)) * (usual + noise * usual**proportional)
    table = pd.DataFrame(np.c_[places, heights], columns=["x_km", "y_km", "elevation"])
    return (
        pd.DataFrame(rain[:, :count], dates).mask(random.random((120, count)) < 0.05),
        table[:count],
        {0: table[count:-25], 1: table[-25:]},
        pd.DataFrame(rain[:, count:].reshape(120, 2, -1).mean(axis=2), dates),
        "elevation",
    )


#: Records with a drift as their last item.
HILLS = {
    "simulate_hills": hills,
    "a mountain, 20 low gauges, proportional errors": lambda seed: mountain(seed, 20, True),
    "a mountain, 10 low gauges, equal errors": lambda seed: mountain(seed, 10, False),
}


def covered(errors, variance, rain):
    """The share inside the interval, in all months and in the wettest fifth for their season."""
    level = rain.mean(axis=1)
    wetness = level / level.groupby(level.index.month).transform("mean")
    inside = errors**2 <= 1.96**2 * variance
    return inside.mean(axis=None), inside.loc[wetness > wetness.quantile(0.8)].mean(axis=None)


def areal(record, **options):
    rain, gauges, basins, truth = record[:4]
    mean, variance = sme.areal_rainfall(rain, gauges, basins, return_variance=True, **options)
    return covered(mean - truth, variance, rain)


def left_out(record, drift=None):
    table = sme.validate_kriging(*record[:2], "exponential", drift=drift).predictions
    table = table.set_index("date")
    return covered(table["error"], table["variance"], record[0])


def rows(replicates: int | None = None) -> list[dict]:
    count = replicates or 24
    basins = [basin(seed) for seed in range(count)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sme.DataWarning)
        studies = {("areal_rainfall", "simulate_basin"): [areal(b) for b in basins]}
        for name, options in FIELDS.items():
            studies["areal_rainfall", name] = [areal(field(n, *options)) for n in range(count)]
        studies["areal_rainfall(scaled=False)", "simulate_basin"] = [
            areal(b, scaled=False) for b in basins
        ]
        studies["validate_kriging", "simulate_basin"] = [
            left_out(b) for b in basins[: count // 4 + 1]
        ]
        for name, make in HILLS.items():
            records = [make(seed) for seed in range(count)]
            studies["areal_rainfall(drift=...)", name] = [areal(r, drift=r[4]) for r in records]
        studies["validate_kriging(drift=...)", "simulate_hills"] = [
            left_out(hills(seed), "elevation") for seed in range(count // 4 + 1)
        ]
    return [
        {"interval": name, "setting": setting + months, "coverage": share, "records": len(found)}
        for (name, setting), found in studies.items()
        for months, share in zip(("", ", wettest fifth"), np.mean(found, 0).tolist(), strict=True)
    ]


if __name__ == "__main__":
    print(pd.DataFrame(rows()).round(3).to_string(index=False))
