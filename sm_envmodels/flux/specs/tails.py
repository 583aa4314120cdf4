"""What loads allow for beyond the fit, since real storm peaks stray further than it supposes."""

import numpy as np

from sm_envmodels.base.arrays import Array
from sm_envmodels.flux.engine.fitted import FittedComponent
from sm_envmodels.flux.engine.scale import Scale
from sm_envmodels.flux.engine.spec import Calibration
from sm_envmodels.flux.engine.system import Design
from sm_envmodels.flux.specs.editions import TailRules


class Tails(Calibration):
    def __init__(self, rules: TailRules, offset: float) -> None:
        self._rules, self._offset, self.repeating = rules, offset, rules.repeating

    def errors(self, part: FittedComponent) -> tuple[Array, Array, Array]:
        """The trusted samples' leave-one-out errors in standard deviations, what censoring hides
        of their squares, and their weights in the load: flow * dc / dy."""
        posterior, kept, scale = part.posterior, ~part.observations.outliers, part.component.scale
        mean, variance, _ = posterior.leave_one_out()
        values, hidden = part.observations.limits.copy(), np.zeros(len(mean))
        values[posterior.censored], hidden[posterior.censored] = posterior.hidden.moments()
        errors = ((values - mean) / np.sqrt(variance)).clip(*self._rules.most_surprise)
        slope = (
            scale.root(mean) ** (1 / scale.power - 1) if scale.power else scale.concentration(mean)
        )
        weights = (part.sampling.flow + 1e-6 * self._offset) * slope
        return errors[kept], (hidden / variance)[kept], weights[kept]

    def heaviness(self, part: FittedComponent) -> float:
        """A record that spans orders of magnitude, and whose errors lean upward even on the root
        scale, has rare peaks. Its samples then nearly always lack the largest."""
        rules, kept = self._rules, ~part.observations.outliers
        errors = part.tail_errors[0].clip(rules.most_surprise[0], -rules.most_surprise[0])
        errors = errors - errors.mean()
        skewness = np.mean(errors**3) / max(errors.std() ** 3, 1e-12)
        rows = part.steps.design
        spread = (part.sampling.samples.values - rows.log_factor)[kept].std()
        signs = np.interp(skewness, rules.skewness, [0, 1]) * np.interp(
            spread, rules.spread, [0, 1]
        )
        return float(signs * len(errors) / (len(errors) + rules.convincing)) * any(rules.unseen)

    def excess(self, part: FittedComponent) -> Array:
        """The fit plays down storm peaks, but they are part of the load.

        So each sample's squared error counts by its weight in the load. A heavy tail adds the
        scatter of the peaks that were not seen.
        """
        errors, hidden, weights = part.tail_errors
        seen = np.clip(
            np.average(errors**2 + hidden, weights=weights) - 1, 0, self._rules.most_excess
        )
        return seen + np.array(self._rules.unseen) * part.heaviness

    def scatter(self, excess: float, design: Design) -> Array:
        """The excess counts as far as the flow is high, which the noise's first slope holds."""
        return 1 + excess * (1 + design.noise_terms[:, 1]) / 2

    def upward_stretch(self, scale: Scale, values: Array) -> Array:
        """Above g, real peaks stray further than the scale allows, if less than on the log scale.

        This factor on upward errors lies halfway between the two: the square root of r.
        """
        return np.sqrt(scale.root(values).clip(1, 3))
