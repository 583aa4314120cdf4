"""Flow normalization (Hirsch, Moyer and Archfield 2010): the river of one time, in any weather.

With the slow change held as it was on day s, the mean concentration c(s, d) under the flow,
the flow history and the covariates of day or cell d follows from the model. A flow-normalized
value is

    sum over a pool of days d of weight[d] * c(s, d)

For a month, the pool is the same calendar month in every year, or in the years around it
(Choquette et al. 2019). Flow histories stay whole, so effects of earlier flow are averaged too.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sm_envmodels.base.arrays import Array
from sm_envmodels.flux.engine.bridge import Bridge
from sm_envmodels.flux.engine.fitted import FittedComponent
from sm_envmodels.flux.engine.system import Design, System, initial_cov
from sm_envmodels.flux.engine.terms import Change, Times
from sm_envmodels.flux.record.record import Record

#: In the draws, a pool's days move together in up to this many groups of like flow.
_GROUPS = 32
#: A walk's mean is taken over this many of the sampled times.
_ANCHORS = 12


class Pool(NamedTuple):
    """Cells whose weather is tried on the river of some times."""

    #: Positions among the normalizer's times, and in the record.
    times: Array
    cells: Array
    #: Shaped (sums, cells).
    weights: Array
    #: A time may have a pool of each kind.
    kind: int = 0


def _like_flow(flow: Array) -> Array:
    """Which days (rows) are in each group. High flows carry the load, and get the finest groups."""
    order = np.argsort(flow, kind="stable")
    size = (flow[order] / flow.max()) ** 1.5
    size = (size / size.sum() + 1 / len(flow)) / 2
    group = np.empty(len(flow), int)
    group[order] = _GROUPS * (size.cumsum() - size / 2)
    return 1.0 * (group[:, None] == np.unique(group))


class _Paths(NamedTuple):
    """The river's time, as levels that each have a loading under the weather."""

    #: The cells without their time. Their loadings end with one for each level.
    cells: Design
    #: From the coefficients to the levels, shaped (times, levels, coefficients).
    weights: Array
    #: Which levels multiply concentration. The first levels are the slow states.
    multiplying: Array


class Normalizer:
    """One component's river at some times, which are days of the record."""

    def __init__(self, record: Record, part: FittedComponent, times: Times) -> None:
        self._record, self._part, self._times = record, part, times
        spec, seen, grid = part.spec, part.steps.rows, record.grid
        self._stretch, self._design = spec.stretch(times), part.design
        if (self._stretch != 1).any():
            self._design = spec.design(part.sampling.hydrograph.now, stretched=False)
        size, states = seen.regressors.shape[1], np.eye(len(spec.slow_states))[spec.slow_states]
        steps = times.days * grid.per_day + grid.per_day // 2
        # The level of a walk that multiplies is not identified, so it is measured from its mean.
        anchors = seen.time[np.linspace(0, len(seen) - 1, _ANCHORS).astype(int)]
        steps = np.append(steps, anchors[: _ANCHORS * spec.multiplying_states.any()])
        count = size + len(steps) * len(states)
        wanted = Design(
            np.concatenate([np.zeros(size, int), steps.repeat(len(states))]),
            np.eye(count, size),
            np.vstack([np.zeros((size, states.shape[1])), np.tile(states, (len(steps), 1))]),
            np.zeros((count, seen.noise_terms.shape[1])),
        )
        #: The sampled rows, then each coefficient, then the slow states at each time and anchor.
        self._rows = Design.joined([seen, wanted])
        self._estimate = Bridge(part.solution, wanted).mean()[:, None]

    def _split(self, covariates: Sequence[Change]) -> _Paths:
        spec, design, now = self._part.spec, self._design, self._part.sampling.hydrograph.now
        regressors, slow, rho = design.regressors.copy(), spec.slow_states, design.sensitivity
        multiplying = list(spec.multiplying_states[slow])
        loadings = list(
            (design.loadings / np.where(spec.multiplying_states, rho[:, None], 1)).T[slow]
        )
        weights = [np.zeros((len(self._times.days), regressors.shape[1]))] * len(loadings)
        places = {name: i for i, name in enumerate(spec.coefficient_names)}
        changes = [(t.series, t.multiplies, change) for t, change in spec.changes(now, self._times)]
        own = [name for name in spec.series if name in self._record.constituents]
        changes += [(name, False, change) for change in covariates for name in own]
        for name, multiplies, change in changes:
            columns = [places[f"{each}.{name}"] for each in change.coefficients]
            loading = np.outer(change.loading, np.array(spec.series) == name).ravel()
            if multiplies:
                regressors[:, columns] = 0
            else:
                regressors[:, columns] -= (loading * change.own.repeat(len(spec.series), axis=1)).T
            weights.append(np.zeros((len(self._times.days), regressors.shape[1])))
            weights[-1][:, columns] = change.at_times.T
            loadings.append(loading)
            multiplying.append(multiplies)
        every = np.column_stack([design.loadings[:, ~slow], *loadings])
        cells = replace(design, regressors=regressors, loadings=every)
        return _Paths(cells, np.stack(weights, axis=1), np.array(multiplying, bool))

    def _concentrations(
        self,
        system: System,
        rows: Array,
        paths: _Paths,
        pools: Sequence[tuple[Array, Design]],
    ) -> list[Array]:
        """For each pool's times and cells: c(s, d), shaped (times, cells, series, draws).

        ``rows`` has the coefficients and the slow states.
        """
        part, passing = self._part, ~self._part.spec.slow_states
        coefficients, states = np.split(rows.astype(float), [paths.weights.shape[2]])
        count, size, draws = len(self._times.days), (~passing).sum(), coefficients.shape[1]
        states, levels = (
            states.reshape(-1 if size else count, size, draws),
            paths.weights @ coefficients,
        )
        anchor = np.zeros(levels.shape[1:])
        if len(states) > count:
            anchor[:size] = states[count:].mean(axis=0) * paths.multiplying[:size, None]
        levels[:, :size] += states[:count] - anchor[:size]
        spell_cov, found = initial_cov(system)[np.ix_(passing, passing)], []
        adding, multiplying = ~paths.multiplying, paths.multiplying
        for times, cells in pools:
            spells, loadings = np.split(cells.loadings, [passing.sum()], axis=1)
            weather = ((spells @ spell_cov) * spells).sum(axis=1) + cells.noise_variance(system)
            weather = (weather * part.scatter(cells))[:, None]
            mean = cells.regressors @ coefficients + cells.sensitivity[:, None] * (
                loadings @ anchor
            )
            if adding.any():
                mean = mean + loadings[:, adding] @ levels[times][:, adding]
                weather = self._stretch[times, None, None] ** 2 * weather
            values = part.spec.scale.mean(mean, weather)
            if multiplying.any():
                values = values * np.exp(loadings[:, multiplying] @ levels[times][:, multiplying])
            found.append(values.reshape(len(times), -1, len(part.spec.series), draws))
        return found

    def sums(
        self,
        pools: Sequence[Pool],
        covariates: Sequence[Change],
        draws: int = 0,
        rng: np.random.Generator | None = None,
    ) -> Array:
        """The pools' sums, shaped (times, kinds, sums, series, 1 + draws), the estimate first.

        The estimate takes every cell. A draw moves each group of cells by the factor that it gives
        to the group's mean conditions, which costs a few groups in place of a thousand days.
        """
        part, paths = self._part, self._split(covariates)
        count, sampled = len(part.spec.series), len(part.steps.rows)
        chosen = [
            (p.times, paths.cells[(p.cells[:, None] * count + np.arange(count)).ravel()])
            for p in pools
        ]
        exact = self._concentrations(part.system, self._estimate, paths, chosen)
        kinds = 1 + max(pool.kind for pool in pools)
        sums = np.zeros((len(self._times.days), kinds, len(pools[0].weights), count, 1 + draws))
        shares, grouped = [], []
        for pool, (_, cells), values in zip(pools, chosen, exact, strict=True):
            members = _like_flow(self._record.cell_flow[pool.cells])
            shares.append((pool.weights * values.transpose(0, 2, 3, 1)) @ members)
            sums[pool.times, pool.kind, :, :, 0] = shares[-1].sum(axis=3).transpose(0, 2, 1)
            mean = sparse.kron((members / members.sum(axis=0)).T, np.eye(count), "csr")
            grouped.append((pool.times, cells.averaged(mean)))
        if rng is None:
            return sums
        usual, done = self._concentrations(part.system, self._estimate, paths, grouped), 1
        for posterior, rows, _ in part.draw_rows(self._rows, np.arange(sampled), draws, rng):
            drawn = self._concentrations(posterior.solution.system, rows[sampled:], paths, grouped)
            columns = slice(done, done := done + rows.shape[1])
            for pool, share, values, base in zip(pools, shares, drawn, usual, strict=True):
                moved = share @ (values / base.clip(1e-300)).transpose(0, 2, 1, 3)
                sums[pool.times, pool.kind, :, :, columns] = moved.transpose(0, 2, 1, 3)
        if not part.spec.inference.bayesian:
            sums[..., 0] = sums[..., 1:].mean(axis=-1)
        return sums
