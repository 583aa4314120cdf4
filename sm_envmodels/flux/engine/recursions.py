"""Linear recursions over many columns at once, so that few steps run in Python."""

import math

import numpy as np
from scipy.linalg import get_lapack_funcs

from sm_envmodels.base.arrays import Array

_MANY = 48


def recurse(carry: Array, terms: Array) -> Array:
    """x[i] = carry[i] @ x[i - 1] + terms[i] from zero, for terms shaped (steps, states, columns).

    All blocks run together from a start of zero, with further columns that track how the start
    would carry through. The true starts then follow block by block. With many columns that costs
    more than it saves, and the steps run one by one, in ``terms`` itself.
    """
    steps, size, columns = terms.shape
    if columns >= _MANY:
        matrices = carry[1:].astype(terms.dtype, copy=False)
        for matrix, last, now in zip(matrices, terms[:-1], terms[1:], strict=True):
            now += matrix.dot(last)
        return terms
    length = math.isqrt(steps)
    blocks = -(-steps // length)
    matrices = np.zeros((blocks, length, size, size))
    work = np.zeros((blocks, length, size, columns + size))
    matrices.reshape(-1, size, size)[:steps] = carry
    work.reshape(-1, size, columns + size)[:steps, :, :columns] = terms
    own, carried = work[..., :columns], work[..., columns:]
    carried[:, 0] = matrices[:, 0]
    for step in range(1, length):
        work[:, step] += matrices[:, step] @ work[:, step - 1]
    starts = np.zeros((blocks, size, columns))
    for block in range(1, blocks):
        starts[block] = own[block - 1, -1] + carried[block - 1, -1] @ starts[block - 1]
    result = carried @ starts[:, None]
    result += own
    return result.reshape(-1, size, columns)[:steps]


def decayed(decay: Array, values: Array, backward: bool = False) -> Array:
    """x[i] = decay[i] * x[i - 1] + values[i], or backward with decay[i + 1] * x[i + 1].

    ``decay`` is shaped (states, rows), and ``values`` (states, columns, rows). Each state's
    recursion is a bidiagonal system, which LAPACK solves at any spacing in time.
    """
    found = np.array(
        values, np.result_type(values, 1j if np.iscomplexobj(decay) else 1.0), order="C"
    )
    (solve,) = get_lapack_funcs(["tbtrs"], [found])
    bands = np.zeros((*decay.shape, 2), found.dtype)
    bands[:, :-1, 1] = -decay[:, 1:]
    for band, own in zip(bands, found, strict=True):
        own[:] = solve(band.T, own.T, "L", "T" if backward else "N", "U", overwrite_b=True)[0].T
    return found
