"""Stage 1's sampler: the paper's Gibbs sweep, after a move of W with the states integrated out.

Given the states, W is known far more closely than the data know it, so Gibbs steps alone barely
move it. The extra move is one step of Hamiltonian Monte Carlo whose momentum carries over between
iterations. With W = R R', it takes R to ``D R expm(P)``. The symmetric P follows a geodesic of the
positive definite matrices. The diagonal D rescales a whole level or season, which is the direction
that the posterior pins down least. The two commute, and both keep the invariant measure.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sm_envmodels.base.arrays import Array
from sm_envmodels.dlm.blocks import Blocks, Filter, Path
from sm_envmodels.dlm.priors import Priors
from sm_envmodels.dlm.wishart import inverse_wishart_root

#: The share of the momentum that an iteration keeps.
_PERSISTENCE = 0.96
#: A rejection reverses the momentum, so it must be rare.
_ACCEPTANCE = 0.9
_THRESHOLD_DRIFT = 0.04
#: A group's step, in its own standard deviations, over the geodesic's step.
_GROUP_STRIDE = 5.0


@dataclass
class Chain:
    """All that a chain needs to go on, in this process or another."""

    obs_root: Array
    state_root: Array
    groups: Array
    random: np.random.Generator
    step_size: float = 0.05
    iteration: int = 0

    def __post_init__(self) -> None:
        self.momentum = self.fresh_momentum()
        self.threshold = self.random.uniform(-1, 1)
        #: The mean squared force on each group's log scale, which estimates its curvature.
        self.curvature = np.full(self.groups.max() + 1, 25.0)

    def fresh_momentum(self) -> Array:
        """A symmetric matrix, flattened, then a number for each group: density exp(-|p|² / 2)."""
        normal = self.random.standard_normal(self.state_root.shape)
        return np.append((normal + normal.T) / 2, self.random.normal(size=self.groups.max() + 1))


class _Point(NamedTuple):
    filtered: Filter
    density: float
    #: The density's gradient, laid out as the momentum is.
    force: Array


def _point(filtered: Filter, priors: Priors) -> _Point:
    """W's log posterior on the invariant measure, with its gradient."""
    root = filtered.state_root
    inverse = np.linalg.inv(root)
    density = filtered.loglike - priors.state_df * np.linalg.slogdet(root)[1]
    if priors.unknown_scale:
        # The unknown factors on the scale are integrated out too.
        shapes, rates = priors.factor_posterior(inverse.T @ inverse)
        scale = inverse @ priors.scale_with(shapes / rates) @ inverse.T
        density -= shapes @ np.log(rates)
    else:
        scale = inverse @ priors.state_scale @ inverse.T
        density -= np.trace(scale) / 2
    force = root.T @ filtered.gradients()[1] @ root
    force += (scale - priors.state_df * np.eye(len(root))) / 2
    on_groups = np.bincount(priors.groups, np.diag(root @ force @ inverse))
    return _Point(filtered, density, np.append(force, on_groups))


def _leapfrog(chain: Chain, start: _Point, priors: Priors) -> tuple[Filter, Array, float]:
    """The proposal, its momentum, and its Metropolis ratio."""
    root, cells = start.filtered.state_root, start.filtered.state_root.size
    steps = chain.step_size * np.append(np.ones(cells), _GROUP_STRIDE / np.sqrt(chain.curvature))
    momentum = chain.momentum + steps * start.force / 2
    move = steps * momentum / 2
    values, vectors = np.linalg.eigh(move[:cells].reshape(root.shape))
    root = np.exp(move[cells:])[priors.groups, None] * root @ (vectors * np.exp(values)) @ vectors.T
    end = _point(Filter(start.filtered.blocks, start.filtered.obs_root, root), priors)
    momentum += steps * end.force / 2
    gain = end.density - start.density + (chain.momentum @ chain.momentum - momentum @ momentum) / 2
    return end.filtered, momentum, float(np.exp(np.clip(gain, -700, 700)))


def _collapsed_move(chain: Chain, current: Filter, priors: Priors, tune: bool) -> Filter:
    chain.momentum *= _PERSISTENCE
    chain.momentum += np.sqrt(1 - _PERSISTENCE**2) * chain.fresh_momentum()
    start = _point(current, priors)
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            proposal, momentum, ratio = _leapfrog(chain, start, priors)
    except (np.linalg.LinAlgError, FloatingPointError):
        proposal, momentum, ratio = current, chain.momentum, 0.0
    if tune:
        rate = (chain.iteration + 4) ** -0.6
        change = 2 * rate * (min(ratio, 1.0) - _ACCEPTANCE)
        chain.step_size = min(chain.step_size * np.exp(change), 1.0)
        squares = start.force[current.state_root.size :] ** 2
        # The floor allows for steeper places than the chain has lately seen.
        chain.curvature += rate / 2 * (squares.clip(1) - chain.curvature)
    # A uniform threshold that drifts, in place of a new one each time, bunches the rejections
    # together and leaves long runs without a reversal.
    chain.threshold = (chain.threshold + 1 + _THRESHOLD_DRIFT) % 2 - 1
    if abs(chain.threshold) < ratio:
        chain.threshold /= ratio
        chain.momentum = momentum
        return proposal
    chain.momentum = -chain.momentum
    return current


def sweep(chain: Chain, blocks: Blocks, priors: Priors, tune: bool = False) -> tuple[Filter, Path]:
    """Advance the chain. Returns one joint draw: V and W in the filter, and the path."""
    filtered = Filter(blocks, chain.obs_root, chain.state_root)
    filtered = _collapsed_move(chain, filtered, priors, tune)
    path = filtered.draw(chain.random)
    # Wholly missing rows say nothing about V; partly missing ones enter as completed.
    noise = path.noise[blocks.seen.reshape(-1, blocks.series)[: blocks.steps].any(axis=1)]
    chain.obs_root = inverse_wishart_root(
        priors.obs_df + len(noise), priors.obs_scale + noise.T @ noise, chain.random
    )
    scale, inverse = priors.state_scale, np.linalg.inv(filtered.state_root)
    if priors.unknown_scale:
        shapes, rates = priors.factor_posterior(inverse.T @ inverse)
        scale = priors.scale_with(chain.random.gamma(shapes) / rates)
    root = inverse_wishart_root(
        priors.state_df + blocks.steps, scale + path.shocks.T @ path.shocks, chain.random
    )
    # Of the new W's roots take the nearest to the old one, so the momentum keeps its direction.
    left, _, right = np.linalg.svd(inverse @ root)
    chain.state_root = root @ (left @ right).T
    chain.iteration += 1
    return filtered, path
