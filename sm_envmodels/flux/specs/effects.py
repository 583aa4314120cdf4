"""The adaptive model's effects of flow, season and time, as logs of factors on concentration."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from sm_envmodels.base.arrays import Array
from sm_envmodels.flux.engine.bridge import Bridge
from sm_envmodels.flux.engine.conditions import Conditions, soft_cap
from sm_envmodels.flux.engine.fitted import FittedComponent
from sm_envmodels.flux.engine.system import Design, initial_cov
from sm_envmodels.flux.record.record import Record
from sm_envmodels.flux.specs.hydrograph import harmonics

#: The percentiles of flow at which the season and the trend are shown.
SHOWN_FLOWS = {"Low flow": 25, "High flow": 95}


class Curve(NamedTuple):
    x: Array
    mean: Array
    se: Array


class Effects:
    """Each effect with the others held still, at the flow history typical of each flow."""

    def __init__(self, record: Record, part: FittedComponent) -> None:
        self._record, self._part, self._spec = record, part, part.spec
        self._flows = record.flow[record.flow > 0].to_numpy()
        self._middle = len(record.flow) // 2

    def _design(self, flow: Array, season: Array, days: Array) -> Design:
        hydrograph, grid = self._part.sampling.hydrograph, self._record.grid
        flow, days = (np.broadcast_to(each, len(season)) for each in (flow, days))
        level, real = hydrograph.level(flow), hydrograph.now
        known = np.column_stack([real.history, real.quick_share])
        slopes = np.linalg.lstsq(np.vander(real.capped, 4), known, rcond=None)[0]
        typical = np.vander(soft_cap(level, 2), 4) @ slopes
        exog = np.tile(grid.exog.mean().to_numpy(float), (len(days), 1))
        time, supposed = days * grid.per_day, np.full(len(days), False)
        now = Conditions(
            time, days, flow, exog, level, season, typical[:, :-1], typical[:, -1], supposed
        )
        design = self._spec.design(now)
        design.regressors[:, self._spec.measuring] = 0
        return design

    def _contrast(self, x: Array, rows: Design, base: Design, loadings: Array) -> Curve:
        design = Design(
            rows.time,
            rows.regressors - base.regressors,
            loadings * self._spec.slow_states,
            0 * rows.noise_terms,
        )
        part, slow = self._part, base.loadings * self._spec.slow_states
        bridge, start = (Bridge(part.solution, d) for d in (design, replace(base, loadings=slow)))
        before, se = start.mean(), np.sqrt(bridge.variance() * part.scatter(rows))
        after, passing = before + bridge.mean(), base.loadings - slow
        weather = passing**2 @ np.diag(initial_cov(part.system)) + base.noise_variance(part.system)
        # The band is as wide as the loads' intervals take it to be.
        scales = [self._spec.scale.at(design) for design in (base, rows, rows, rows)]
        se *= self._spec.calibration.upward_stretch(scales[1], after)
        values = zip(scales, [before, after, after - se, after + se], strict=True)
        none, middle, low, high = (np.log(scale.mean(own, weather)) for scale, own in values)
        return Curve(x, middle - none, (high - low) / 2)

    def flow(self) -> dict[str, Curve]:
        """Against the median flow, averaged over the seasons, in the middle of the record."""
        flows = np.geomspace(np.percentile(self._flows, 0.5), self._flows.max(), 100)
        season, day = np.zeros((100, 6)), np.array(self._middle)
        rows, base = (self._design(q, season, day) for q in (flows, np.median(self._flows)))
        return {"Effect of flow": self._contrast(flows, rows, base, rows.loadings - base.loadings)}

    def season(self) -> dict[str, Curve]:
        """Against the yearly mean at the same flow."""
        days, curves = np.arange(1, 366), {}
        for name, percentile in SHOWN_FLOWS.items():
            flow, day = np.percentile(self._flows, percentile), np.array(self._middle)
            rows, base = (self._design(flow, on * harmonics(days), day) for on in (1, 0))
            curves[name] = self._contrast(
                np.datetime64("2000-12-31") + days, rows, base, 0 * rows.loadings
            )
        return curves

    def trend(self) -> dict[str, Curve]:
        """Against the first day of the record, when the random walks are zero."""
        dates: pd.DatetimeIndex = self._record.flow.index
        days, curves = np.linspace(0, len(dates) - 1, 200).astype(int), {}
        for name, percentile in SHOWN_FLOWS.items():
            flow = np.percentile(self._flows, percentile)
            rows, base = (self._design(flow, np.zeros((200, 6)), on * days) for on in (1, 0))
            curves[name] = self._contrast(dates[days].to_numpy(), rows, base, rows.loadings)
        return curves
