"""Filling gaps in daily flow with the multivariate local level model (the paper's section 3)."""

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from sm_envmodels.base.errors import InputError, check_count, counted, listing, warn
from sm_envmodels.base.gaps import gap_lengths, log_offset
from sm_envmodels.base.notices import Notice
from sm_envmodels.base.parallel import single_threaded
from sm_envmodels.base.records import daily_flows
from sm_envmodels.flux.engine.bridge import Bridge
from sm_envmodels.flux.engine.component import Component, Sampling
from sm_envmodels.flux.engine.grid import Grid, Samples
from sm_envmodels.flux.engine.inference import Inference
from sm_envmodels.flux.engine.search import search
from sm_envmodels.flux.engine.spec import Spec
from sm_envmodels.flux.specs.editions import FlowRules
from sm_envmodels.flux.specs.helske import FORMS, Equation7
from sm_envmodels.flux.specs.hydrograph import Hydrograph

_FEWEST_DAYS = 10


def _smoothed_flows(flows: pd.DataFrame) -> pd.DataFrame:
    """Each gauge's flow on every day, from a local level model of the logs of all gauges."""
    for name, column in flows.items():
        if column.count() < _FEWEST_DAYS:
            raise InputError(f"{name} has {column.count()} days of flow, too few to fill gaps.")
    varying = flows.loc[:, flows.nunique() > 1]
    smoothed = flows.ffill().bfill()
    if varying.empty:
        return smoothed
    offset = np.asarray(log_offset(varying))
    logs = np.log(varying + offset)
    # The model has no term of flow, so any flow serves for its grid.
    grid = Grid.daily(flows.index, np.ones(len(flows)), flows[[]])
    hydrograph = Hydrograph(grid, 0, len(flows), FlowRules())
    spec = Spec(
        list(logs), [Equation7(FORMS["local_level"], logs, hydrograph.now, [])], Inference()
    )
    tables = [Samples.daily(own, own) for own in logs.to_numpy().T]
    component = Component(spec, Sampling.of(grid, hydrograph, tables))
    with single_threaded():
        estimate = search(component, None, {}, maxiter=500)
        mean = Bridge(component.posterior(estimate.params).solution, component.design).mean()
    if not estimate.converged:
        warn(
            Notice(
                "The local level model that fills gaps in flow did not converge.", "not_converged"
            ),
            ConvergenceWarning,
        )
    smoothed[varying.columns] = (np.exp(mean.reshape(logs.shape)) - offset).clip(0)
    return smoothed


def fill_flow_gaps(
    flows: pd.Series | pd.DataFrame, max_gap: int | None = None
) -> pd.Series | pd.DataFrame:
    """Fill missing days of flow at one gauge, or at several neighbouring gauges together.

    Log flow follows a local level model with full covariances. With one gauge this is close to
    interpolating the logs, and cannot recover a storm. With neighbours, a gap follows their rises
    and falls. A day beyond the ends of a gauge's record is filled only if a neighbour has it.

    Parameters
    ----------
    flows : Series or DataFrame
        Daily flow by date, one column for each gauge. Negative values and codes are missing.
    max_gap : int, optional
        Leave gaps of more days than this unfilled. By default every gap is filled.

    Returns
    -------
    Series or DataFrame
        The flows on a full daily grid. Measured days are unchanged.

    Examples
    --------
    >>> import sm_envmodels as sme
    >>> flow = sme.datasets.simulate_river(years=1).flow
    >>> flow["2001-06-10":"2001-06-19"] = float("nan")
    >>> sme.fill_flow_gaps(flow).hasnans, sme.fill_flow_gaps(flow, max_gap=7).hasnans
    (False, True)
    """
    notes: list[str] = []
    daily = daily_flows(flows, notes)
    fillable = daily.isna()
    nobody = np.isinf(gap_lengths(daily.isna().all(axis=1).to_numpy()))
    fillable[nobody] = False
    if max_gap is not None:
        check_count("max_gap", max_gap, least=0)
        fillable &= daily.isna().apply(lambda missing: gap_lengths(missing.to_numpy()) <= max_gap)
    filled = daily.mask(fillable, _smoothed_flows(daily)) if fillable.any(axis=None) else daily
    for name, days in fillable.items():
        if days.any():
            count = counted(int(days.sum()), "missing day")
            notes.append(f"fill_flow_gaps filled {count} of {name}: {listing(daily.index[days])}.")
    result = filled.iloc[:, 0].rename(flows.name) if isinstance(flows, pd.Series) else filled
    if isinstance(flows, pd.DataFrame):
        result.columns = [name for name in flows.columns if str(name) in daily.columns]
    result.attrs = {**flows.attrs, "notes": [*flows.attrs.get("notes", []), *notes]}
    return result
