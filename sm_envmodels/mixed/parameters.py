"""The parameter vector: the coefficients of each layer in turn, then ``theta``."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import InputError, listing
from sm_envmodels.mixed.likelihood import Point


class Parameters:
    """Names and positions. The basic model's AR coefficients are zero, and are not parameters."""

    def __init__(self, keys: Sequence[tuple[str, Any]], layers: Sequence[Any], spec: str) -> None:
        common = spec == "extended" and len(layers) > 1
        self.effects = ["common"] * common + [str(layer) for layer in layers]
        self.loadings = np.hstack([np.ones((len(layers), int(common))), np.eye(len(layers))])
        self.coefficient_count = len(keys)
        self.alphas = np.zeros(len(keys), bool)
        for layer in layers[1:]:
            self.alphas[keys.index(("alpha", layer))] = True
        self._hidden = len(self.effects) if spec == "basic" else 0
        theta = [
            *((f"gamma.{effect}", "atanh") for effect in self.effects),
            *((f"sigma2.effect.{effect}", "log") for effect in self.effects),
            *((f"sigma2.obs.{layer}", "log") for layer in layers),
        ][self._hidden :]
        self.names = [f"{name}.{layer}" for name, layer in keys] + [name for name, _ in theta]
        self.scales = ["linear"] * len(keys) + [scale for _, scale in theta]
        repeated = [name for name, count in Counter(self.names).items() if count > 1]
        if repeated:
            raise InputError(
                f"Two parameters would be named {listing(repeated)}. Rename the column or layer."
            )

    def split(self, params: Array) -> tuple[Array, Array]:
        coefficients, rest = np.split(np.asarray(params), [self.coefficient_count])
        return coefficients, np.concatenate([np.zeros(self._hidden), rest])

    def join(self, coefficients: Array, theta: Array) -> Array:
        return np.concatenate([coefficients, theta[self._hidden :]])

    def of(self, point: Point) -> Array:
        return self.join(point.likelihood.coefficients(point.shift), point.theta)

    def held(self, fixed: Mapping[str, float]) -> tuple[Array, Array]:
        """The coefficients and ``theta``, with NaN for those that are not fixed."""
        self.check(np.array([fixed.get(name, 0.5) for name in self.names], float))
        return self.split(np.array([fixed.get(name, np.nan) for name in self.names], float))

    def check(self, params: Array) -> None:
        scales, names = np.array(self.scales), np.array(self.names)
        wrong = ~np.isfinite(params) | ((scales != "linear") & (params < 0))
        wrong |= (scales == "atanh") & (params >= 1)
        wrong[-len(self.loadings) :] |= params[-len(self.loadings) :] == 0
        if wrong.any():
            raise InputError(
                f"Out of range: {listing(names[wrong])}. Parameters are finite, each gamma lies in "
                "[0, 1), no variance is negative, and the noise variances are positive."
            )
