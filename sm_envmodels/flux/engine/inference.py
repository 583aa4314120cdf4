"""How a spec's parameters are estimated, and how their errors reach the loads."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from sm_envmodels.base.arrays import Array
from sm_envmodels.flux.engine.draws import every_day
from sm_envmodels.flux.engine.system import Design

if TYPE_CHECKING:
    from sm_envmodels.flux.engine.censoring import Posterior
    from sm_envmodels.flux.engine.fitted import FittedComponent

#: Where the parameters are uncertain, this many draws share one draw of them.
_DRAWS_PER_PARAMETER_SET = 64


@dataclass(frozen=True)
class Inference:
    """Maximum likelihood, as in the paper: the draws take the parameters as known."""

    method: str = "Max. likelihood"
    #: Whether the parameters have a posterior. An estimate then takes the coefficients at their
    #: mean. Their errors do not average out over a year, so a sum of such estimates is near the
    #: median load, not above it.
    bayesian: bool = False
    #: The search's Newton steps before BFGS, and the slope at which it stops.
    newton_steps: int = 0
    tolerance: float = 1e-3
    #: The likelihood is flat in the pseudo-observations at their fixed point, so rough ones do.
    roughness: float = 1e-5
    #: Whether loads are drawn by runs of days. That needs a scale whose sums are nearly normal.
    by_runs: bool = False
    #: Whether states are simulated on every day, and not only at the times that are needed.
    every_day: bool = True

    def times(self, design: Design) -> Array:
        """The times at which to simulate the states, for these rows."""
        return every_day(design) if self.every_day else np.union1d(0, design.time)

    def posteriors(
        self, part: "FittedComponent", count: int, rng: np.random.Generator
    ) -> Iterator[tuple["Posterior", int]]:
        """Posteriors to draw from, each with its share of the draws."""
        yield part.posterior, count


@dataclass(frozen=True)
class Laplace(Inference):
    """Empirical Bayes at the posterior mode, with draws from the normal approximation there."""

    method: str = "Posterior mode"
    bayesian: bool = True
    tolerance: float = 1e-2
    #: Whether the draws may take the average information for the Hessian. On the log scale the
    #: loads are too sensitive to the variances for that.
    quick: bool = False
    #: The likelihood of a size falls off faster upward than a normal in its log does. Draws by
    #: runs are not refitted, and would suffer from that: there a log stops this far above its mode.
    rise: float = np.inf

    def parameters(
        self, part: "FittedComponent", count: int, rng: np.random.Generator, rise: float = np.inf
    ) -> Iterator[Array]:
        """In antithetic pairs."""
        mode = part.spec.unconstrain(part.params)
        root = part.quick_root if self.quick else part.free_root
        for turn in range(count):
            if turn % 2 == 0:
                shift = root @ rng.standard_normal(root.shape[1])
            own = shift * (-1) ** turn
            yield part.spec.constrain(mode + np.minimum(own, rise))

    def posteriors(
        self, part: "FittedComponent", count: int, rng: np.random.Generator
    ) -> Iterator[tuple["Posterior", int]]:
        starts = range(0, count, _DRAWS_PER_PARAMETER_SET)
        for done, params in zip(starts, self.parameters(part, len(starts), rng), strict=True):
            posterior = part.component.posterior(params, part.posterior, tolerance=1e-2)
            yield posterior, min(_DRAWS_PER_PARAMETER_SET, count - done)
