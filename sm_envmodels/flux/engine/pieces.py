"""Weighted sums of the model's values over pieces of time: composites, and runs of days.

With x the state at the end of one piece, that at the end of the next and each sum z over it are

    x' = decay * x + shocks        z = kept @ x + a part of those shocks and of the rows' noise

So a sum is one more state, an accumulator (Harvey 1989, section 6.3), and the rows within a piece
need no step of the filter. Shocks may be correlated only between states of the same decay.
"""

from typing import NamedTuple

import numpy as np

from sm_envmodels.base.arrays import Array
from sm_envmodels.flux.engine.recursions import decayed
from sm_envmodels.flux.engine.system import geometric_sum


class Moments(NamedTuple):
    #: Shaped (states, sums, pieces): the weight of x in z, and the covariance of z with x' given x.
    kept: Array
    shared: Array
    #: Shaped (sums, sums, pieces): the covariance of z given x.
    variance: Array


class Pieces:
    """Rows in order of ``time``, cut after the rows ``ends``. The first piece starts at ``origin``.

    ``weights`` is shaped (sums, rows), and ``loadings`` below (states, rows).
    """

    def __init__(self, time: Array, ends: Array, weights: Array, origin: int = 0) -> None:
        self.weights, self.starts = weights, np.append(0, ends[:-1] + 1)
        self.piece = np.searchsorted(ends, np.arange(len(time)))
        self.lengths = np.diff(time[ends], prepend=origin)
        lags = np.array([np.diff(time, prepend=origin), time[ends][self.piece] - time])
        self._lags, which = np.unique(lags, return_inverse=True)
        self._gap, self._to_end = which.reshape(lags.shape)
        self._inside = np.diff(self.piece, prepend=-1) == 0

    def _parts(self, ar: Array, loadings: Array) -> tuple[Array, Array, Array, Array]:
        """For each row: the decay and the root of the piled shocks since the row before it; its
        state's effect on the sums, through it and later rows; and the decay to the piece's end.
        """
        powers, piled = ar[:, None] ** self._lags, geometric_sum(ar[:, None] ** 2, self._lags)
        decay = powers.take(self._gap, axis=1)
        effect = decayed(decay * self._inside, loadings[:, None] * self.weights, backward=True)
        root = np.sqrt(piled).take(self._gap, axis=1)
        return decay, root[:, None], effect, powers.take(self._to_end, axis=1)[:, None]

    def _sums(self, values: Array) -> Array:
        return np.add.reduceat(values, self.starts, axis=-1)

    def moments(self, ar: Array, shock_cov: Array | None, loadings: Array, noise: Array) -> Moments:
        """``shock_cov`` is None for independent shocks of unit variance."""
        decay, root, effect, to_end = self._parts(ar, loadings)
        kept = effect[..., self.starts] * decay[:, None, self.starts]
        effect *= root
        mixed = effect if shock_cov is None else np.tensordot(shock_cov, effect, 1)
        each = np.einsum("kai,kbi->abi", mixed, effect)
        each += self.weights[:, None] * self.weights * noise
        return Moments(kept, self._sums(mixed * (root * to_end)), self._sums(each))

    def gradient(
        self, ar: Array, shock_cov: Array, loadings: Array, by: Moments
    ) -> tuple[Array, Array, Array]:
        """Carry a gradient back through `moments`, to ``ar``, ``shock_cov`` and ``noise``.

        A decay enters its own state's terms alone, so one complex step serves them all.
        """
        decay, root, effect, to_end = self._parts(ar + 1e-30j, loadings)
        kept = effect[..., self.starts] * decay[:, None, self.starts]
        effect *= root
        by_variance = by.variance.take(self.piece, axis=2)
        pull = by.shared.take(self.piece, axis=2) * (root * to_end)
        pull += np.einsum("abi,kbi->kai", by_variance, effect)
        effect, pull = effect.reshape(len(ar), -1), pull.reshape(len(ar), -1)
        by_ar = (by.kept * kept).sum(axis=(1, 2)) + np.diag(shock_cov) * (effect * pull).sum(axis=1)
        by_cov = pull.real @ effect.real.T
        by_noise = np.einsum("ai,abi,bi->i", self.weights, by_variance, self.weights)
        return by_ar.imag * 1e30, (by_cov + by_cov.T) / 2, by_noise

    def covariances(self, ar: Array, shock_cov: Array, loadings: Array) -> Array:
        """Of each row's states with the sums of its piece, given x. Shaped (sums, rows)."""
        decay, root, effect, _ = self._parts(ar, loadings)
        carried = decayed(decay * self._inside, effect * root**2)
        return np.einsum("ki,kai->ai", shock_cov @ loadings, carried)
