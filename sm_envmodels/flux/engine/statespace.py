"""The components as one statsmodels state-space model, with a time step for each sampled time."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from sm_envmodels.base.arrays import Array
from sm_envmodels.flux.engine.censoring import Posterior
from sm_envmodels.flux.engine.component import Component
from sm_envmodels.flux.engine.scale import Scale
from sm_envmodels.flux.engine.system import across_gaps, initial_cov


class Layout:
    """Samples of one series that end in the same cell get steps of their own, in their order."""

    def __init__(
        self, components: Sequence[Component], times: Callable[[Array], pd.DatetimeIndex]
    ) -> None:
        """``times`` labels days since the first midnight."""
        self._components, grid, keys = components, components[0].sampling.grid, []
        for part in components:
            rows = part.observed[part.observations.steps.last]
            keys.append(
                [rows // len(part.spec.series), np.arange(len(rows)) - rows.searchsorted(rows)]
            )
        most = 1 + max(int(rank.max()) for _, rank in keys)
        codes = [cell * most + rank for cell, rank in keys]
        every = np.unique(np.concatenate(codes))
        #: Each step's cell, and each component's samples' steps.
        self.cells, self._places = every // most, [every.searchsorted(own) for own in codes]
        self._time = grid.time[self.cells]
        self.labels = times(self._time / grid.per_day)
        if most > 1:
            self.labels += pd.to_timedelta(every % most, "us").as_unit("us")
        now = {part: part.sampling.hydrograph.now for part in components if not part.expected}
        self._rows = {part: part.spec.design(own[self.cells]) for part, own in now.items()}
        self.state_names = [name for part in components for name in self._states(part)]

    @staticmethod
    def _states(part: Component) -> list[str]:
        names = part.spec.state_names
        sums = part.observations.steps.loadings.shape[1] - len(names)
        return [*names, *(f"composite{i + 1}.{part.spec.series[0]}" for i in range(sums))]

    def by_step(self, values: Sequence[Array]) -> Array:
        """Each component's samples' values, by step and series, with NaN where there is none."""
        columns = [np.full((len(self.cells), len(p.spec.series)), np.nan) for p in self._components]
        for found, part, places, own in zip(
            columns, self._components, self._places, values, strict=True
        ):
            found[places, part.sampling.series] = own
        return np.hstack(columns)

    def scales(self) -> list[Scale]:
        """Each series', by step."""
        found = []
        for part, places in zip(self._components, self._places, strict=True):
            nearest = places.searchsorted(np.arange(len(self.cells))).clip(max=len(places) - 1)
            own = part.scale[nearest] if part.expected else part.spec.scale.at(self._rows[part])
            found += [own] * len(part.spec.series)
        return found

    def unpredicted(self) -> Array:
        """By step and series. A series with composites has no prediction at the others' steps."""
        spanning = [p.expected is not None for p in self._components for _ in p.spec.series]
        return np.isnan(self.by_step([p.observations.limits for p in self._components])) & spanning

    def _block(self, part: Component, places: Array, posterior: Posterior) -> tuple[Array, ...]:
        """Z, d and H by step and series; T and Q into each step and out of the last; then P."""
        solution, count, steps = posterior.solution, len(self.cells), part.observations.steps
        system, moves = solution.system, solution.gains.moves
        if part.expected is None:
            rows = self._rows[part]
            decay, cov = across_gaps(
                system, np.diff(self._time, prepend=0, append=self._time[-1] + 1)
            )
            own = (
                rows.loadings,
                rows.regressors @ solution.coefficients,
                rows.noise_variance(system),
            )
            by_step = (each.reshape(count, len(part.spec.series), -1) for each in own)
            return *by_step, decay[:, :, None] * np.eye(decay.shape[1]), cov, initial_cov(system)
        # Its state stands still between its own steps.
        size = steps.loadings.shape[1]
        loadings, intercept, noise = (np.zeros((count, 1, width)) for width in (size, 1, 1))
        transition, cov = (
            np.tile(np.eye(size), (count + 1, 1, 1)),
            np.zeros((count + 1, size, size)),
        )
        loadings[places, 0], noise[places, 0, 0] = steps.loadings[1:], moves.noise
        intercept[places, 0, 0] = steps.design.regressors @ solution.coefficients
        transition[places], cov[places] = moves.transition[:-1], moves.shock_cov[:-1]
        return loadings, intercept, noise, transition, cov, moves.start_cov

    def matrices(self, posteriors: Sequence[Posterior]) -> tuple[dict[str, Array], Array]:
        """By statsmodels' names; and the first state's covariance."""
        blocks = map(self._block, self._components, self._places, posteriors)
        loadings, intercept, noise, *moves, start = zip(*blocks, strict=True)
        transition, cov = map(_diagonal, moves)
        extra = np.nan_to_num(self.by_step([p.extra_variance for p in posteriors]))
        variance = (np.hstack(noise)[..., 0] + extra).T
        found = {
            "design": _diagonal(loadings).transpose(1, 2, 0),
            "obs_intercept": np.hstack(intercept)[..., 0].T,
            "obs_cov": variance * np.eye(len(variance))[:, :, None],
            "transition": transition[1:].transpose(1, 2, 0),
            "selection": np.eye(cov.shape[1]),
            "state_cov": cov[1:].T,
        }
        return found, transition[0] @ _diagonal([s[None] for s in start])[0] @ transition[
            0
        ].T + cov[0]


def _diagonal(blocks: Sequence[Array]) -> Array:
    """Block-diagonal in the last two axes."""
    ends = np.cumsum([(0, 0), *(block.shape[1:] for block in blocks)], axis=0)
    found = np.zeros((len(blocks[0]), *ends[-1]))
    for block, (top, left), (bottom, right) in zip(blocks, ends[:-1], ends[1:], strict=True):
        found[:, top:bottom, left:right] = block
    return found
