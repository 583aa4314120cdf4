"""The load models side by side (the paper's section 4.4)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from sm_envmodels.base.errors import check_choice
from sm_envmodels.base.rng import Seed
from sm_envmodels.flux.model import FluxModel
from sm_envmodels.flux.specs.catalogue import SPECS


def compare_specs(
    samples: pd.DataFrame | pd.Series,
    flow: pd.Series,
    specs: Sequence[str] = SPECS,
    *,
    rng: Seed = 0,
    **options: Any,
) -> pd.DataFrame:
    """Fit several specs to one record.

    Parameters
    ----------
    samples, flow, **options
        As for `FluxModel`.
    specs : sequence of str
        By default, all.
    rng : int, Generator or None
        For the draws behind ``mean_cv``.

    Returns
    -------
    DataFrame
        A row for each ``spec`` and ``constituent``: the ``total_load`` in kg, the yearly loads'
        ``mean_cv``, the ``loo_rmse`` of log concentration, the ``load_bias`` in percent, the
        p-value of the Ljung-Box test, and the whole model's ``llf``, ``aic`` and ``converged``.
        Likelihoods compare only between "helske", "regression" and "random_walk", which have the
        same data and diffuse terms. ``loo_rmse`` compares between all.

    Examples
    --------
    >>> import sm_envmodels as sme
    >>> river = sme.datasets.simulate_river(years=3)
    >>> table = sme.compare_specs(river.samples["tn"], river.flow, ["helske", "regression"])
    >>> table.set_index("spec")["loo_rmse"].idxmin()
    'helske'
    """
    specs = [specs] if isinstance(specs, str) else specs
    for spec in specs or [""]:
        check_choice("Each spec", spec, SPECS)
    tables = []
    for spec in specs:
        results = FluxModel(samples, flow, spec, **options).fit()
        years = results.loads(draws=400, rng=rng)
        by_name = years.assign(cv=years["cv"].where(years["complete"])).groupby(
            "constituent", sort=False
        )
        residuals = results.loo_residuals().groupby("constituent", sort=False)["residual"]
        columns = {
            "spec": spec,
            "total_load": by_name["load"].sum(),
            "mean_cv": by_name["cv"].mean(),
            "loo_rmse": residuals.agg(lambda values: np.sqrt(np.mean(values**2))),
            "load_bias": results.load_bias(),
            "ljung_box_p": results.test_serial_correlation()[:, 1, -1],
            "llf": results.llf,
            "aic": results.aic,
            "converged": results.fit_report.converged,
        }
        table = results._fit.record.with_units(pd.DataFrame(columns).reset_index(), "kg")
        tables.append(table.set_index(["spec", "constituent"]))
    return pd.concat(tables).reset_index()
