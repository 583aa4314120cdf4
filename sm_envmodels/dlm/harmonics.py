"""The level and the Fourier harmonics of equation (4) of Strock et al."""

import numpy as np
from scipy.linalg import block_diag

from sm_envmodels.base.arrays import Array


def frequencies(period: float, harmonics: int) -> Array:
    return 2 * np.pi * np.arange(1, harmonics + 1) / period


def system_matrices(series: int, period: float, harmonics: int) -> tuple[Array, Array]:
    """F and G. Each series has its level, then each harmonic followed by its conjugate."""
    rotations = [
        [[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]
        for angle in frequencies(period, harmonics)
    ]
    design = np.kron(np.eye(series), [1.0, *[1.0, 0.0] * harmonics])
    return design, np.kron(np.eye(series), block_diag(1.0, *rotations))


def wave_names(harmonics: int) -> list[str]:
    return [f"{kind}{j}" for j in range(1, harmonics + 1) for kind in ("harmonic", "conjugate")]


def state_names(series: list[str], harmonics: int) -> list[str]:
    return [f"{part}.{name}" for name in series for part in ["level", *wave_names(harmonics)]]


def waves(steps: Array, period: float, harmonics: int) -> Array:
    """Each harmonic's cosine and sine at these steps: the regressors of a static season."""
    angles = np.outer(steps, frequencies(period, harmonics))
    return np.stack([np.cos(angles), np.sin(angles)], axis=2).reshape(len(steps), 2 * harmonics)
