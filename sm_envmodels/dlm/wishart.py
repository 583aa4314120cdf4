"""Inverse-Wishart draws, for one scale matrix or a stack of them."""

import numpy as np

from sm_envmodels.base.arrays import Array


def inverse_wishart_root(df: float, scale: Array, random: np.random.Generator) -> Array:
    """R such that ``R @ R.T`` is inverse-Wishart with mean ``scale / (df - size - 1)``.

    By Bartlett's decomposition. scipy's sampler takes one scale at a time and returns no root.
    """
    size = scale.shape[-1]
    bartlett = np.tril(random.standard_normal(scale.shape), -1)
    diagonal = np.arange(size)
    bartlett[..., diagonal, diagonal] = np.sqrt(random.chisquare(df - diagonal, scale.shape[:-1]))
    return np.linalg.solve(bartlett, np.linalg.cholesky(scale).swapaxes(-1, -2)).swapaxes(-1, -2)
