"""A simulated catchment whose monthly load follows a quadratic transfer model."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import InputError, check_count, check_positive
from sm_envmodels.base.rng import Seed, generator


class SimulatedCatchment(NamedTuple):
    """Monthly totals for each km² of the catchment, and the truth behind them."""

    #: Phosphorus in kg/km².
    load: pd.Series
    #: In mm.
    runoff: pd.Series
    #: The mean load given the month's runoff alone.
    expected: pd.Series
    #: The true parameters, under `TransferModel`'s names.
    params: pd.Series


def simulate_catchment(
    years: int = 30,
    *,
    curvature: float = 0.08,
    ar: float = 0.6,
    sigma2: float = 0.16,
    season: float = 0.0,
    trend: float = 0.0,
    rng: Seed = 0,
) -> SimulatedCatchment:
    """Simulate seasonal monthly runoff, and loads by equation (11) of Meyer and Harris (1991).

    The record starts in January 2001.

    Parameters
    ----------
    years : int
    curvature : float
        The coefficient of squared log runoff. Zero gives equation (8).
    ar, sigma2 : float
        The errors' autocorrelation, and the variance of their shocks.
    season : float
        The amplitude of a yearly sine in log load, highest in April.
    trend : float
        The change in log load in a year, from January 2000.
    rng : int, Generator or None

    Returns
    -------
    SimulatedCatchment
        ``load``, ``runoff``, the ``expected`` load, and the true ``params``.

    Examples
    --------
    >>> import sm_envmodels as sme
    >>> len(sme.datasets.simulate_catchment(years=2).load)
    24
    """
    check_count("years", years)
    check_positive("sigma2", sigma2)
    if not -1 < ar < 1:
        raise InputError(f"ar must lie between -1 and 1; got {ar!r}.")
    random = generator(rng)
    months = pd.period_range("2001-01", periods=12 * years, freq="M", name="month")

    def autoregression(ar: float) -> Array:
        shocks = random.standard_normal(len(months))
        shocks[0] /= np.sqrt(1 - ar**2)
        return lfilter([1], [1, -ar], shocks)

    wetness = (
        2 + 0.9 * np.cos(np.pi * (months.month.to_numpy() - 2) / 6) + 0.7 * autoregression(0.5)
    )
    powers = {"const": -2.5, "log_runoff": 0.8, "log_runoff_squared": curvature}
    timed = ({"sin.1": season, "cos.1": 0.0} if season else {}) | (
        {"trend": trend} if trend else {}
    )
    params = pd.Series(powers | timed | {"ar": ar, "sigma2": sigma2})
    time = 1 + np.arange(len(months)) / 12
    logs = np.polynomial.polynomial.polyval(wetness, list(powers.values()))
    median = np.exp(logs + season * np.sin(2 * np.pi * time) + trend * time)
    return SimulatedCatchment(
        pd.Series(median * np.exp(np.sqrt(sigma2) * autoregression(ar)), months, name="tp"),
        pd.Series(np.exp(wetness), months, name="runoff"),
        pd.Series(median * np.exp(sigma2 / (1 - ar**2) / 2), months, name="expected"),
        params,
    )
