"""The whole chain in one call: clusters, areal rain, the factor, and a model for each cluster."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from sm_envmodels.base.errors import InputError, check_choice, listing, reported
from sm_envmodels.base.summary import build_summary
from sm_envmodels.network.clusters import WardClusters, ward_clusters
from sm_envmodels.network.factor import hydro_factor
from sm_envmodels.network.model import ClusterLSS
from sm_envmodels.network.results import CAVEAT, ClusterResults, accuracy_table
from sm_envmodels.spatial.layout import SITES, lay_out
from sm_envmodels.spatial.rainfall import krige_basins
from sm_envmodels.spatial.record import monthly_frame, monthly_rain
from sm_envmodels.spatial.shapes import coordinates, read_basins

#: No coordinate in km exceeds the Earth's circumference.
_MOST_KM = 40_075


@dataclass(frozen=True, repr=False)
class NetworkFit:
    """What `fit_network` returns.

    Attributes
    ----------
    results : dict
        The fitted `ClusterLSS` of each cluster, by its number.
    clusters : WardClusters
    sites : DataFrame
        Each site's ``cluster``, ``basin`` and ``area`` in km².
    areal : DataFrame
        The rain by month and basin.
    hydro : DataFrame
        The factor by month and site. ``attrs["weight"]`` is the weight of last month's rain.
    """

    results: dict[int, ClusterResults]
    clusters: WardClusters
    sites: pd.DataFrame
    areal: pd.DataFrame
    hydro: pd.DataFrame

    def summary(self) -> Summary:
        """The clusters, their estimates (Table 5) and each site's accuracy (Table 6).

        Returns
        -------
        Summary
        """
        facts = {
            "Sites": len(self.sites),
            "Clusters": len(self.results),
            "Cophenetic correlation": self.clusters.cophenetic,
            "Weight of last month": self.hydro.attrs["weight"],
        }
        estimates, notes = {}, list(self.hydro.attrs["notes"])
        for number, results in self.results.items():
            estimates[f"cluster {number}"] = results.params.iloc[:9]
            estimates[f"std err {number}"] = results.bse.iloc[:9]
            own = [note for note in results._notes() if note not in notes]
            notes += [f"Cluster {number}: {note}" for note in own]
        accuracy = pd.concat([results.accuracy() for results in self.results.values()])
        levels = pd.concat([results.model.levels for results in self.results.values()])
        tables = {
            "Sites": self.sites.assign(level=levels) if levels.any() else self.sites,
            "Calibration factors": pd.DataFrame(estimates),
            **accuracy_table(accuracy),
        }
        return build_summary("Monitoring network", facts, tables, [*notes, CAVEAT])


def _containing(
    names: pd.Index, points: Any, shapes: dict[Any, Any], notes: list[str]
) -> list[Any]:
    """The smallest outline that holds each site, or else the nearest if it is close."""
    import shapely

    if any(isinstance(shape, np.ndarray) for shape in shapes.values()):
        raise InputError("Sites can be placed only in outlines. Give sites as {site: basin}.")
    basins = sorted(shapes, key=lambda name: shapes[name].area)
    outlines = np.array([shapes[name] for name in basins])
    gaps = shapely.distance(shapely.points(points)[:, None], outlines)
    nearest, gap = gaps.argmin(axis=1), gaps.min(axis=1)
    far = gap > 0.05 * np.sqrt(shapely.area(outlines))[nearest]
    if far.any():
        raise InputError(f"No basin holds {listing(names[far])}. Give sites as {{site: basin}}.")
    if gap.any():
        reported(
            f"Just outside every basin, and given the nearest: {listing(names[gap > 0])}.", notes
        )
    return [basins[position] for position in nearest]


def _site_rows(sites: Any, names: pd.Index) -> pd.Series | pd.DataFrame:
    """Each site's basin as a Series, or else its coordinates as a frame."""
    if sites is None:
        return pd.Series(names, names)
    if isinstance(sites, Mapping):
        sites = pd.Series(sites)
    if not isinstance(sites, pd.Series | pd.DataFrame):
        raise InputError("sites must be a dict of each site's basin, or a frame of coordinates.")
    if isinstance(sites, pd.DataFrame):
        sites = sites.set_index("site") if "site" in sites.columns else sites
        sites = sites.get("basin", sites.get("subbasin", sites))
    sites = sites.rename(index=str)
    if sites.index.has_duplicates or len(names.difference(sites.index)):
        wrong = [name for name in names if (sites.index == name).sum() != 1]
        raise InputError(f"sites needs exactly one row for each site; see {listing(wrong)}.")
    return sites.loc[names]


def _outline_areas(shapes: dict[Any, Any], notes: list[str]) -> dict[Any, float]:
    if points := [name for name, shape in shapes.items() if isinstance(shape, np.ndarray)]:
        raise InputError(f"Points have no area ({listing(points)}): pass areas=, in km².")
    in_metres = max(np.abs(shape.bounds).max() for shape in shapes.values()) > _MOST_KM
    if in_metres:
        reported("The coordinates are too large for km: the areas take them as metres.", notes)
    return {name: shape.area / (1e6 if in_metres else 1) for name, shape in shapes.items()}


def fit_network(
    wide: pd.DataFrame,
    rain: pd.DataFrame,
    gauges: pd.DataFrame,
    basins: Any,
    sites: Any = None,
    *,
    n_clusters: int = 2,
    weight: float | str = "correlation",
    areas: pd.Series | Mapping[Any, float] | None = None,
    variogram: Any = "best",
    cell: float | None = None,
    method: str = "mle",
    site_levels: bool = False,
    drift: Any = None,
) -> NetworkFit:
    """Go from site data, rain, gauges and outlines to a fitted model for each cluster.

    Parameters
    ----------
    wide : DataFrame
        Monthly water quality by date, a column for each site.
    rain, gauges, basins, variogram, cell, drift
        See `areal_rainfall`. Rain is in mm.
    sites : dict, Series or DataFrame, optional
        Each site's basin, or a frame by site with a ``basin`` (or ``subbasin``) column or with
        coordinates. By default the basins are named after their sites.
    n_clusters : int
    weight : float or "correlation"
        See `hydro_factor`.
    areas : Series or dict, optional
        Each basin's area in km². By default it is that of its outline.
    method : {"mle", "moments"}
        Estimate by `ClusterLSS.fit` or by `ClusterLSS.fit_moments`.
    site_levels : bool
        Give each site a level of its own: see `ClusterLSS`.

    Returns
    -------
    NetworkFit
        With ``results``, ``clusters``, ``sites``, ``areal``, ``hydro`` and ``summary()``.

    Examples
    --------
    >>> import sm_envmodels as sme
    >>> basin = sme.datasets.simulate_basin(8)
    >>> network = sme.fit_network(basin.wide, basin.rain, basin.gauges, basin.basins)
    >>> network.results[2].model.sites
    ['mill', 'town', 'mouth']
    """
    check_choice("method", method, ("mle", "moments"))
    notes: list[str] = []
    quality = monthly_frame(wide, "site data", notes, average=True)
    clusters, rows = ward_clusters(quality, n_clusters), _site_rows(sites, quality.columns)
    totals, regions = monthly_rain(rain, "rain", notes), read_basins(basins)
    if isinstance(rows, pd.DataFrame):
        regions[SITES] = coordinates(rows, "the sites")
    layout = lay_out(gauges, totals.columns, regions, notes)
    if isinstance(rows, pd.DataFrame):
        homes = _containing(rows.index, layout.shapes.pop(SITES), layout.shapes, notes)
    else:
        known = {str(name): name for name in layout.shapes}
        if unknown := sorted(set(map(str, rows)) - set(known)):
            raise InputError(
                f"There is no basin named {listing(unknown)}; the basins are {listing(known)}. "
                "Say where each site lies with sites=."
            )
        homes = [known[str(name)] for name in rows]
    if areas is None:
        areas = _outline_areas({name: layout.shapes[name] for name in homes}, notes)
    elif lacking := [name for name in dict.fromkeys(homes) if name not in areas]:
        raise InputError(f"There is no area for {listing(lacking)}.")
    table = clusters.labels.to_frame().assign(basin=homes, area=[areas[name] for name in homes])
    areal = krige_basins(totals, layout, (variogram, "sample", None), cell, notes, drift=drift)[0]
    hydro = hydro_factor(
        areal[homes].set_axis(quality.columns, axis=1),
        table["area"],
        weight,
        wide=quality if weight == "correlation" else None,
        extend=True,
    )
    results = {}
    for number, members in table.groupby("cluster"):
        model = ClusterLSS(quality[members.index], hydro, site_levels=site_levels)
        results[int(number)] = model.fit() if method == "mle" else model.fit_moments()
    return NetworkFit(results, clusters, table, areal, hydro)
