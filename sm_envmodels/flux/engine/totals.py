"""Draws of each month's load without drawing each cell, on a root scale.

The record is cut into runs of cells: at each sample, at the end of each month, and around the cells
that carry much of a load. What matters of a run is one weighted mean of its values,

    z = sum a[t] y[t]        a[t] proportional to flow[t] * dE[c[t]] / dy[t]

which is Gaussian, and is drawn exactly. The run's load follows z along the scale's own curve, from
its exact mean and with its exact slope. A run of one cell is thus exact, and a longer one leaves
out only how its cells' departures from z bend the sum.

As in Durbin and Koopman (2002), the error in z is that of predicting a simulated record from its
own samples. The records are simulated at draws of the parameters but all predicted at their mode.
So the errors include those of the parameters, and one run of the filter serves them all.

The spec's calibration then widens those errors.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from sm_envmodels.base.arrays import Array
from sm_envmodels.flux.engine.draws import (
    censored_values,
    extra_noise,
    normals,
    simulate_coefficients,
)
from sm_envmodels.flux.engine.fitted import FittedComponent
from sm_envmodels.flux.engine.grid import row_ends
from sm_envmodels.flux.engine.inference import Laplace
from sm_envmodels.flux.engine.pieces import Pieces
from sm_envmodels.flux.engine.steps import slots
from sm_envmodels.flux.engine.system import Design, System, geometric_sum

#: A cell is a run by itself if it has this share of an average year's slope.
_HEAVY = 0.03
#: This many antithetic pairs share a draw of the parameters.
_PAIRS = 32
#: The runs times the pairs that are drawn at once, which bounds the memory.
_BLOCK = 1_000_000


class _Simulator:
    """Simulates the samples and each run's z, without the regression.

    ``share`` weighs the rows of the part's design within the runs, which end at the rows ``ends``.
    """

    def __init__(self, part: FittedComponent, share: Array, ends: Array) -> None:
        steps, design, observed = part.steps, part.design, part.observed
        own = np.arange(len(design))
        rows = Design(design.time, design.regressors[:, :0], design.loadings, design.noise_terms)
        if observed is None:
            seen = steps.rows
            seen = Design(seen.time, seen.regressors[:, :0], seen.loadings, seen.noise_terms)
            rows = Design.joined([rows, seen])
            order = np.argsort(rows.time, kind="stable")
            rows, (own, observed) = rows[order], np.split(np.argsort(order), [len(design)])
        spans = steps.weights[np.flatnonzero(~steps.pinned)]
        first, last = (observed[end] for end in row_ends(spans))
        slot, span = slots(first, last), np.arange(len(last)).repeat(np.diff(spans.indptr))
        weights = np.zeros((slot.max(initial=-1) + 2, len(rows)))
        weights[0, own], weights[1 + slot[span], observed[spans.indices]] = share, spans.data
        stops = np.union1d(own[ends], observed[steps.last])
        self._pieces = pieces = Pieces(rows.time, stops, weights, origin=-1)
        self._rows, self._steps, self._grabs = rows, steps, observed[steps.last[steps.pinned]]
        # From the pieces' sums, laid out by piece and sum, to the runs and to the composites.
        size, run = len(stops) * len(weights), np.searchsorted(own[ends], stops)
        kept = np.flatnonzero(run < len(ends))
        self._to_runs = _flags(run[kept], kept * len(weights), (len(ends), size))
        places = pieces.piece[observed[spans.indices]] * len(weights) + 1 + slot[span]
        self._to_spans = _flags(span, places, (len(last), size))
        # A grab's noise is drawn apart from the pieces, and is also that of a composite around it.
        self._grab_shares = spans[:, steps.last[steps.pinned]]

    def _terms(self, system: System) -> tuple[Array, ...]:
        """A piece's end state and its sums, from the state x before it and standard normals e, f.

            end = decay * x + spread * e        z = sum(kept * x + shared * e) + rest @ f

        The states are first made independent, with shocks of unit variance.
        """
        ar, pieces = system.ar[:, None], self._pieces
        loadings = (self._rows.loadings @ np.linalg.cholesky(system.shock_cov)).T
        noise = self._rows.noise_variance(system)
        own, noise[self._grabs] = noise[self._grabs], 0
        found = pieces.moments(system.ar, None, loadings, noise)
        spread = np.sqrt(geometric_sum(ar**2, pieces.lengths))
        shared = found.shared / np.where(spread > 0, spread, 1)[:, None]
        rest = found.variance - np.einsum("kap,kbp->abp", shared, shared)
        return (
            1 / np.sqrt(np.where(ar == 1, np.inf, 1 - ar**2)),
            ar**pieces.lengths,
            spread,
            found.kept,
            shared,
            loadings[:, self._grabs],
            _lower_roots(rest),
            np.sqrt(own)[None],
        )

    def draw(self, systems: Sequence[System], rng: np.random.Generator) -> tuple[Array, Array]:
        """The samples and each z, shaped (rows, systems * pairs)."""
        first, decay, spread, kept, shared, loadings, rest, noise = (
            np.array(terms, np.float32).T[..., None]
            for terms in zip(*map(self._terms, systems), strict=True)
        )

        def normal(like: Array) -> Array:
            return normals(rng, (*like.shape[:-1], _PAIRS))

        shocks, count = normal(decay), len(systems) * _PAIRS
        states = np.concatenate([first * normal(first), spread * shocks])
        for piece, factor in enumerate(decay):
            states[piece + 1] += factor * states[piece]
        sums = sum(
            np.einsum("pfks,pksd->pfsd", weights[..., 0], values)
            for weights, values in ((kept, states[:-1]), (shared, shocks))
        )
        sums += (rest * normal(rest[:, 0])[:, :, None]).sum(axis=1)
        sums, own = sums.reshape(-1, count), (noise * normal(noise)).reshape(-1, count)
        grabs = (loadings * states[self._pieces.piece[self._grabs] + 1]).sum(axis=1)
        samples = extra_noise(self._steps.error, count, rng)
        samples[self._steps.pinned] += grabs.reshape(-1, count) + own
        samples[~self._steps.pinned] += self._to_spans @ sums + self._grab_shares @ own
        return samples, self._to_runs @ sums


def _flags(rows: Array, columns: Array, shape: tuple[int, int]) -> sparse.csr_array:
    counts = sparse.csr_array((np.ones(len(rows), np.float32), (rows, columns)), shape=shape)
    return counts.sign()


def _lower_roots(cov: Array) -> Array:
    """Cholesky factors of semidefinite matrices, which stand along the last axis."""
    roots = np.zeros_like(cov)
    for j in range(len(cov)):
        left = cov[j:, j] - (roots[j:, :j] * roots[j, :j]).sum(axis=1)
        size = np.sqrt(left[0].clip(0))
        roots[j:, j] = left / np.where(left[0] > 1e-10 * np.abs(cov[j, j]), size, np.inf)
    return roots


class RunSampler:
    """Draws sums of ``weights`` times concentration over spans from the cells ``starts``."""

    def __init__(self, part: FittedComponent, weights: Array, starts: Array) -> None:
        self._part, cells, steps = part, len(weights), part.steps
        self._weights = weights * part.conversion(part.solution.coefficients)
        unsampled = self._weights.copy()
        unsampled[part.pinned_rows] = 0
        level, slope = unsampled * part.scale.mean_and_slope(part.mean, part.local_variance)
        days = (np.ptp(part.design.time) + 1) / part.sampling.grid.per_day
        heavy = np.flatnonzero((slope > _HEAVY * 365 * slope.sum() / days) & ~part.bottled)
        changed = np.flatnonzero(np.diff(part.bottled) | np.diff(part.laboratory, axis=0).any(1))
        sampled = [] if part.observed is None else [part.observed[steps.last]]
        ends = np.concatenate([*sampled, starts - 1, heavy, heavy - 1, changed, [cells - 1]])
        self._ends = ends = np.unique(ends[ends >= 0])
        firsts, run = np.append(0, ends[:-1] + 1), np.searchsorted(ends, np.arange(cells))
        self._level, self._slope = (np.add.reduceat(v, firsts) for v in (level, slope))
        share = slope / np.where(self._slope > 0, self._slope, 1)[run]
        averaging = sparse.csr_array((share, np.arange(cells), np.append(0, ends + 1)))
        self._simulator, self._centre = _Simulator(part, share, ends), averaging @ part.mean
        # A run without weight takes the scale of its last cell.
        own = sparse.csr_array(
            (
                share + (self._slope == 0)[run] * (ends[run] == np.arange(cells)),
                averaging.indices,
                averaging.indptr,
            )
        )
        runs = part.design.averaged(own)
        self._scale = part.spec.scale.at(runs)
        self._widening = np.sqrt(averaging @ part.widening)[:, None]
        upward = part.spec.calibration.upward_stretch(self._scale, self._centre)
        self._upward = np.where(part.bottled[ends], 1, upward).astype(np.float32)[:, None]
        self._smoothing = averaging @ part.bridge.weights
        self._by_coefficient = runs.regressors @ part.solution.coefficient_root
        self._by_coefficient -= self._smoothing @ part.bridge.of_coefficients
        self._by_coefficient *= part.spec.calibration.repeating
        self._smoothing = self._smoothing.astype(np.float32)
        self._spans = np.searchsorted(ends, starts)
        self._sampled = np.searchsorted(ends, part.pinned_rows)

    def _draw(self, systems: Sequence[System], rng: np.random.Generator) -> Array:
        """Shaped (spans, draws), each draw beside its mirror image."""
        part, solution, scale = self._part, self._part.solution, self._scale
        samples, means = self._simulator.draw(systems, rng)
        noise = extra_noise(part.posterior.extra_variance, samples.shape[1], rng)
        states, errors, scores = solution.gains.smoothed((samples + noise).astype(np.float32))
        local = self._smoothing @ part.bridge.stacked(states, errors, scores, np.float32) - means
        coefficients = np.vstack([simulate_coefficients(each, _PAIRS, rng) for each in systems])
        whitened = solution.coefficient_errors(errors, coefficients.T)
        error = (self._widening * (local + self._by_coefficient @ whitened)).astype(np.float32)

        variance = self._widening[:, 0] ** 2 * (local**2).mean(axis=1)
        level, slope = scale.mean_and_slope(self._centre, variance)
        stretch, values = (self._slope / slope)[:, None], np.stack([error, -error], axis=1)
        values = np.maximum(values, self._upward[..., None] * values)
        values += self._centre.astype(np.float32)[:, None, None]
        loads = scale.concentration(values) * stretch.astype(np.float32)[..., None]
        loads += (self._level[:, None] - stretch * level[:, None]).astype(np.float32)[..., None]
        loads = loads.clip(0).astype(float)

        posterior, pinned = part.posterior, part.pinned
        censored, weights = posterior.censored[pinned], self._weights[part.pinned_rows, None, None]
        measured = weights * part.sample_means[pinned, None, None]
        loads[self._sampled[~censored]] += measured[~censored]
        if censored.any():
            misses = solution.smoothing_errors_less(errors, scores, whitened)
            hidden = censored_values(posterior, misses, noise).transpose(1, 0, 2)
            hidden = part.component.scale[posterior.censored].concentration(hidden)
            loads[self._sampled[censored]] += weights[censored] * hidden[pinned[posterior.censored]]
        if part.laboratory.size:
            moves = solution.coefficient_root[part.spec.measuring] @ whitened
            logs = part.laboratory[self._ends] @ moves
            loads *= np.exp(np.stack([-logs, logs], axis=1))
        totals = np.add.reduceat(loads, self._spans, axis=0)
        return totals.transpose(0, 2, 1).reshape(len(self._spans), -1)

    def draw(self, count: int, rng: np.random.Generator) -> Iterator[Array]:
        """Blocks shaped (spans, draws), ``count`` draws in all."""
        spec = self._part.spec
        assert isinstance(spec.inference, Laplace)
        drawn = spec.inference.parameters(
            self._part, -(-count // (2 * _PAIRS)), rng, spec.inference.rise
        )
        systems = [spec.system(params) for params in drawn]
        blocks = -(-len(systems) * _PAIRS * len(self._ends) // _BLOCK)
        size = -(-len(systems) // blocks)
        for first in range(0, len(systems), size):
            yield self._draw(systems[first : first + size], rng)[:, : count - 2 * _PAIRS * first]
