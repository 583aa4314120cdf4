"""A term of a load model's equation: some regressors, states or noise, and their parameters."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.fitting import complex_step
from sm_envmodels.base.parameters import POSITIVE, Kind
from sm_envmodels.flux.engine.conditions import Conditions
from sm_envmodels.flux.engine.system import System

NOTHING: Array = np.zeros(0)


class Prior(NamedTuple):
    """A normal prior, on the log of a parameter that is positive."""

    centre: float
    width: float
    kind: Kind = POSITIVE
    #: Whether the data pin the parameter down far better than the prior does.
    sharp: bool = False


class Columns(NamedTuple):
    """A term's part of a `Design`, in blocks shaped (columns, rows)."""

    regressors: Sequence[Array] = ()
    loadings: Sequence[Array] = ()
    noise_terms: Sequence[Array] = ()


class Times(NamedTuple):
    """The times at which the river is looked at, apart from their weather."""

    days: Array
    #: How far each break's step (a row) has been taken at each time; then each method's. By default
    #: they are taken as on those days.
    taken: Array | None = None


class Change(NamedTuple):
    """The part of some regressors that belongs to the river's time, and not to a day's weather."""

    coefficients: list[str]
    #: Shaped (coefficients, cells) in the record, and (coefficients, times) at the times asked for.
    own: Array
    at_times: Array
    #: Their weight under each cell's weather.
    loading: Array


class Sampled(NamedTuple):
    """A term's columns on the sampled rows, with what the fit says of them."""

    time: Array
    #: The values' inverse covariance times the values, spread over the rows.
    pull: Array
    #: Each regressor times its coefficient.
    effects: Array
    loadings: Array
    noise_terms: Array
    noise: Array


class Term:
    """By default its coefficients have normal priors, and it has no state and no noise.

    Its names lack the series' ending, unless it serves all the series at once.
    """

    #: The series that it serves; None for all.
    series: str | None = None
    #: Whether it adds to log concentration, whatever the model's scale.
    multiplies = False
    #: Whether it belongs to the laboratory, so that loads leave it out.
    measuring = False

    def __init__(self, series: str | None) -> None:
        self.series = series
        self.priors: dict[str, Prior] = {}
        #: The coefficients whose prior deviation is given: infinite for a flat prior.
        self.fixed: dict[str, float] = {}
        #: The others, by the parameter that is their prior deviation. These parameters come first.
        self.groups: dict[str, list[str]] = {}
        #: For each state, whether it carries a trend, as opposed to weather and noise.
        self.states: dict[str, bool] = {}
        #: The coefficients that mean something one by one, each as a weighted sum of coefficients.
        self.shown: dict[str, dict[str, float]] = {}

    def add_group(self, name: str, count: int, prior: Prior) -> None:
        self.groups[f"sd.{name}"] = [f"{name}{i + 1}" for i in range(count)]
        self.priors[f"sd.{name}"] = prior

    @property
    def coefficients(self) -> list[str]:
        return [*self.fixed, *(name for group in self.groups.values() for name in group)]

    @property
    def kinds(self) -> dict[str, Kind]:
        return {name: prior.kind for name, prior in self.priors.items()}

    @property
    def group_starts(self) -> Array:
        return len(self.fixed) + np.cumsum([0, *map(len, self.groups.values())])[:-1]

    def starts(self) -> list[Array]:
        """Parameters to start the search from."""
        centres = [prior.centre for prior in self.priors.values()]
        return [self.constrain(np.array(centres, float))]

    def step_scale(self, samples: int) -> Array:
        """A guess at the free parameters' standard errors."""
        sharp = min(0.3, 2.5 / np.sqrt(samples))
        return np.array([sharp if p.sharp else 0.6 * p.width for p in self.priors.values()])

    def columns(self, now: Conditions) -> Columns:
        raise NotImplementedError

    def system(self, params: Array) -> System:
        sizes = params.repeat(np.array([len(group) for group in self.groups.values()], int))
        precision = np.append(list(self.fixed.values()), sizes) ** -2.0
        return System(NOTHING, NOTHING.reshape(0, 0), precision, NOTHING)

    def score(self, params: Array, gradient: System) -> Array:
        """Carry a gradient back through `system` to the parameters."""
        return -2 * np.add.reduceat(gradient.prior_precision, self.group_starts) / params**3

    def working_values(self, params: Array, seen: Sampled) -> Array:
        """dK u by each free parameter: see `Solution.average_information`.

        By the log of a size, that is twice the smoothed part that it scales.
        """
        return 2 * np.add.reduceat(seen.effects, self.group_starts, axis=1)

    def _positive(self) -> list[bool]:
        return [prior.kind is POSITIVE for prior in self.priors.values()]

    def constrain(self, free: Array) -> Array:
        return np.where(self._positive(), np.exp(free), free)

    def unconstrain(self, params: Array) -> Array:
        return np.log(params, where=self._positive(), out=params.astype(float))

    def free_score(self, free: Array, score: Array) -> Array:
        """Carry a gradient back through `constrain`."""
        return np.where(self._positive(), np.exp(free), 1) * score

    def idle_with(self, name: str) -> list[str]:
        """The parameters that lose their effect when this one is zero."""
        return []

    def changes(self, now: Conditions, times: Times) -> list[Change]:
        """What flow normalization takes from the time and not from the day."""
        return []

    def stretch(self, times: Times) -> Array | float:
        """A factor on the scatter of all the terms."""
        return 1.0


class ComplexStepTerm(Term):
    """One whose `system` and `constrain` accept complex numbers, and so give their own slopes."""

    def score(self, params: Array, gradient: System) -> Array:
        return complex_step(lambda point: self.system(point).flat(), params) @ gradient.flat()

    def free_score(self, free: Array, score: Array) -> Array:
        return complex_step(self.constrain, free) @ score
