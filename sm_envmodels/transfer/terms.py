"""The terms of the regression: the paper's powers of log runoff, and a season and a trend."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import optimize, stats

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import InputError
from sm_envmodels.base.timeaxis import is_dated
from sm_envmodels.transfer.estimation import Regression
from sm_envmodels.transfer.record import Record, month_numbers

#: The paper takes the quadratic term only when its p-value is below this.
_QUADRATIC_LEVEL = 1e-5
#: A term that was left out is named if its p-value is below the first, and it moves the log load
#: by more than the second.
_MISSING_LEVEL, _MATERIAL = 1e-4, 0.2
#: The step of January 2000, from which a dated trend is counted.
_EPOCH = 12 * 2000 + 1


@dataclass(frozen=True)
class Terms:
    degree: int
    harmonics: int = 0
    trend: bool = False
    yearly: bool = False

    @property
    def names(self) -> list[str]:
        powers = ["const", "log_runoff", "log_runoff_squared"][: self.degree + 1]
        season = [f"{wave}.{k}" for k in range(1, self.harmonics + 1) for wave in ("sin", "cos")]
        return [*powers, *season, *["trend"] * self.trend]

    def powers(self, runoff: Array) -> Array:
        """Equations (6) and (7): ln Y = ln b₀ + b₁ ln X + b₂ (ln X)². No runoff gives NaN."""
        return np.vander(np.log(np.where(runoff > 0, runoff, np.nan)), self.degree + 1, True)

    def design(self, runoff: pd.Series) -> Array:
        """A row for each month, and a column for each of `names`."""
        steps = month_numbers(runoff.index)
        years = steps - 2000.0 if self.yearly else (steps - _EPOCH * is_dated(runoff.index)) / 12
        angles = [2 * np.pi * k * (years % 1) for k in range(1, self.harmonics + 1)]
        season = [wave(angle) for angle in angles for wave in (np.sin, np.cos)]
        return np.column_stack([self.powers(runoff.to_numpy()), *season, *[years] * self.trend])

    def regression(self, record: Record) -> Regression:
        times, used = month_numbers(record.load.index).astype(float), record.used
        logs = np.log(record.load.to_numpy()[used])
        return Regression(times[used], logs, self.design(record.runoff)[used], self.names)


def quadratic_test(quadratic: Regression, ar: bool) -> tuple[bool, str]:
    """Whether the paper's rule takes the quadratic term, and a sentence that says so."""
    held = quadratic.holding(np.nan if ar else 0.0)
    params, free = quadratic.fit(held).point, np.isnan(held)
    ratio = params[2] / np.sqrt(quadratic.covariance(params, free)[2, 2])
    p_value = 2 * stats.t.sf(abs(ratio), quadratic.test_df(free))
    taken = bool(p_value < _QUADRATIC_LEVEL)
    return taken, (
        f"The quadratic term is {'taken' if taken else 'left out'}: its p-value is "
        f"{p_value:.2g}, and the rule asks for less than {_QUADRATIC_LEVEL:.5f}."
    )


def _rough_fit(data: Regression, dropped: Array) -> tuple[Array, float]:
    """The best coefficients without some, and their log-likelihood, closely enough for a test."""
    held = np.where(np.r_[dropped, False, False], 0, np.nan)
    ar = optimize.minimize_scalar(
        lambda ar: -data.profile(ar, held)[1], bounds=(-0.999, 0.999), options={"xatol": 3e-3}
    ).x
    params, height = data.profile(ar, held)
    return params[:-2], height


def missing_terms(terms: Terms, record: Record) -> list[str]:
    """A sentence for a season or a trend that the record has and the model lacks.

    The test is by likelihood ratio. It allows for autocorrelation even if the model does not,
    since that alone would look like a trend.
    """
    wider = replace(terms, harmonics=terms.harmonics or int(not terms.yearly), trend=True)
    if wider == terms or record.used.sum() < 24:
        return []
    data, notes = wider.regression(record), []
    try:
        data.check_enough()
    except InputError:
        return []
    coefficients, top = _rough_fit(data, np.zeros(len(data.names), bool))
    for option, names in (("seasonal", ["sin.1", "cos.1"]), ("trend", ["trend"])):
        tested = np.isin(data.names, names)
        size = np.ptp(data.design[:, tested] @ coefficients[tested])
        if names[0] in terms.names or size < _MATERIAL:
            continue
        # The ratio is shrunk for the coefficients fitted, as in Bartlett's correction.
        ratio = 2 * (top - _rough_fit(data, tested)[1]) * (1 - (len(data.names) + 2) / data.count)
        if stats.chi2.sf(ratio, len(names)) < _MISSING_LEVEL:
            span = "in the course of a year" if option == "seasonal" else "over the record"
            notes.append(
                f"At equal runoff the load changes by a factor of {np.exp(size):.2f} {span} "
                f"(p < {_MISSING_LEVEL:g}), which this model leaves out. Pass {option}=True."
            )
    return notes
