"""The public class: a record and the settings, checked once."""

import pandas as pd

from sm_envmodels.conventional.record import read_record
from sm_envmodels.conventional.wrtds.results import WRTDSResults
from sm_envmodels.conventional.wrtds.surface import Surface, check_samples
from sm_envmodels.conventional.wrtds.windows import Settings


class WRTDS:
    r"""Weighted regressions on time, discharge and season, by the rules of the R package EGRET.

    At each time :math:`t` and flow :math:`Q` of a grid, the regression

    .. math:: \log c = \beta_0 + \beta_1 t + \beta_2 \log Q + \beta_3 \sin 2\pi t
        + \beta_4 \cos 2\pi t + \varepsilon

    is fitted by maximum likelihood, with most weight on the samples that are near in time, flow
    and season. Each constituent is fitted on its own.

    Parameters
    ----------
    samples, flow
        As in `FluxModel`. Each sample counts on its own, with the mean flow of its day.
    window_years : float
        The half-width of the window in time, in years. This is EGRET's ``windowY``.
    window_flow : float
        The half-width in the natural log of flow (``windowQ``).
    window_season : float
        The half-width in season, in years (``windowS``).
    min_samples, min_detected : int
        The windows grow until this many samples, and this many detected values, have weight
        (``minNumObs`` and ``minNumUncen``). Each constituent needs more than these in all.
    edge_adjust : bool
        Whether the window in time is wider near the first and the last sample (``edgeAdjust``).
    nonpositive, max_gap
        As in `FluxModel`.

    References
    ----------
    Hirsch, R. M., Moyer, D. L. and Archfield, S. A. (2010). Weighted regressions on time,
    discharge, and season (WRTDS), with an application to Chesapeake Bay river inputs. Journal of
    the American Water Resources Association 46(5), 857-880. doi:10.1111/j.1752-1688.2010.00482.x

    Examples
    --------
    >>> import sm_envmodels as sme
    >>> river = sme.datasets.simulate_river(years=8)
    >>> res = sme.WRTDS(river.samples["tp"], river.flow).fit()
    >>> res.loads(units="t", kalman=True)[["period", "n_samples", "method"]].head(2)
       period  n_samples   method
    0    2001         18  wrtds_k
    1    2002         17  wrtds_k
    """

    def __init__(
        self,
        samples: pd.DataFrame | pd.Series,
        flow: pd.Series,
        window_years: float = 7,
        window_flow: float = 2,
        window_season: float = 0.5,
        min_samples: int = 100,
        min_detected: int = 50,
        edge_adjust: bool = True,
        *,
        nonpositive: str = "raise",
        max_gap: int = 7,
    ) -> None:
        self._settings = Settings(
            window_years, window_flow, window_season, min_samples, min_detected, edge_adjust
        )
        self._record = read_record(samples, flow, nonpositive, max_gap)
        for name in self._record.constituents:
            check_samples(self._record, name, self._settings)

    def fit(self) -> WRTDSResults:
        """Solve the regressions of the grid, as EGRET's ``modelEstimation`` does.

        Returns
        -------
        WRTDSResults
        """
        names = self._record.constituents
        return WRTDSResults([Surface(self._record, name, self._settings) for name in names])
