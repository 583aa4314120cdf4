"""Factors that remove the bias of undoing a logarithm."""

import re
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import InputError, check_choice, check_positive, warn
from sm_envmodels.base.notices import Notice

CORRECTIONS = ("none", "lognormal", "k0", "smearing")

#: Errors this wide in natural logs are a factor of 20 either way: more likely they are not logs.
_IMPLAUSIBLE_SPREAD = 3.0
#: How a name shows a logarithm's base: np.log10(load), log10_load, lg_load, np.log(load), ln_load.
_BASES = {
    10.0: re.compile(r"log_?10(?!\d)|(?<![a-z])lg(?![a-z])"),
    2.0: re.compile(r"log2(?!\d)"),
    np.e: re.compile(r"log(1p)?\(|(?<![a-z])ln(?![a-z])"),
}


class _Unstated(float):
    """The default base, which is e unless the response's name says otherwise."""


_E = _Unstated(np.e)


def log_factor(observed: Array, predicted: Array, correction: str) -> float:
    """The log of a correction, from observed and predicted natural logs.

    "lognormal" is exp(σ² / 2), equation (13). "k0" is exp((k₀ - 1) μ + k₀² σ² / 2), equation (15),
    which (16) makes equal to the observed mean over the predicted mean.
    """
    errors = observed - predicted
    if correction == "lognormal":
        return float(errors.var() / 2)
    if correction == "k0":
        return float(logsumexp(observed) - logsumexp(predicted))
    if correction == "smearing":
        return float(logsumexp(errors) - np.log(len(errors)))
    return 0.0


def solve_k0(mean: float, variance: float, log_ratio: float) -> float:
    """Equation (16): the root nearest 1 of (k - 1) μ + k² σ² / 2 = ``log_ratio``, or else NaN."""
    discriminant = mean**2 + 2 * variance * (log_ratio + mean)
    if discriminant < 0:
        return np.nan
    # The second root comes from the product of the two, which avoids a difference of near equals.
    far = -(mean + np.copysign(np.sqrt(discriminant), mean))
    roots = (far / variance, -2 * (log_ratio + mean) / far) if far else (0.0,)
    return float(min(roots, key=lambda root: abs(root - 1)))


def _observed_and_fitted(results: Any) -> tuple[Array, Array]:
    """The response and the fitted values, where both exist and the fit has settled."""
    try:
        observed = np.squeeze(np.asarray(results.model.endog, dtype=float))
        fitted = np.squeeze(np.asarray(results.fittedvalues, dtype=float))
    except AttributeError as error:
        raise InputError(
            "correction_factor needs the results of a statsmodels fit, with fittedvalues; got "
            f"{type(results).__name__}."
        ) from error
    if observed.ndim != 1 or fitted.ndim != 1:
        raise InputError("correction_factor needs a fit of one response, with several values.")
    if len(fitted) > len(observed):
        raise InputError(
            f"This {type(results.model).__name__} has several fitted values for each time, with "
            "variances that differ. Multiply each by exp(var_pred_mean / 2) from get_prediction(), "
            "with the variance in natural logs."
        )
    # Autoregressions have no fitted values for their first lags.
    observed = observed[len(observed) - len(fitted) :]
    link = getattr(getattr(results.model, "family", None), "link", None)
    residuals = observed - fitted if link is not None else np.ravel(getattr(results, "resid", 0))
    start = max(getattr(results, name, 0) for name in ("loglikelihood_burn", "nobs_diffuse"))
    usable = np.isfinite(observed + fitted) & (np.arange(len(fitted)) >= start)
    additive = np.isclose(observed - fitted, residuals)[usable].all()
    if not additive or (link is not None and type(link).__name__.lower() != "identity"):
        raise InputError(
            f"This {type(results.model).__name__} does not model its response as a fitted value "
            "plus an error. A model with a log link predicts the mean, and needs no correction."
        )
    if usable.sum() < 2:
        raise InputError(f"Too few fitted values for a correction: {usable.sum()}.")
    return observed[usable], fitted[usable]


def _named_bases(name: Any) -> list[float]:
    text = str(name).lower()
    if divided := re.search(r"log\(.*/\s*[\w.]*log\(\s*(\d+\.?\d*)\s*\)", text):
        return [float(divided[1])]
    return [base for base, pattern in _BASES.items() if pattern.search(text)]


def _shown_bases(logs: Any, frame: Any) -> list[float]:
    """The bases whose antilogs are measurements: numbers of few digits, or a column of the data."""
    logs = np.unique(np.asarray(logs, float))
    logs = logs[(np.abs(logs) < 300) & (np.abs(logs - logs.round()) > 1e-9)]
    if len(logs) < 5:
        return []
    table = frame.select_dtypes("number") if isinstance(frame, pd.DataFrame) else pd.DataFrame()
    columns = [np.log(c[c > 0]) for c in table.to_numpy(float, na_value=np.nan).T]

    def shown(base: float) -> bool:
        digits = 10 ** (logs * np.log10(base) % 1 + 5)
        short = np.abs(digits - digits.round()) < 1e-6
        held = (np.isin(logs.round(9), (column / np.log(base)).round(9)) for column in columns)
        return any(found.mean() > 0.8 for found in (short, *held))

    return [base for base in _BASES if shown(base)]


def _base_of(model: Any, base: float) -> float:
    """The base that is given, or else the one that the response's name or values show, or e."""
    name = getattr(model, "endog_names", None)
    named = _named_bases(name)
    if base is not _E:
        # A bare "log" is a word for any base, so only a contradicted 10 or 2 is questioned.
        if named and np.e not in named and not np.isclose(named, base).any():
            text = f"base={base:g} is used, but the response is named {name!r}. Check the base."
            warn(Notice(text, "log_base"))
        return base
    if len(named) > 1:
        raise InputError(f"The response {name!r} names several logarithms. Pass its base=.")
    frame = getattr(getattr(model, "data", None), "frame", None)
    if named := named or _shown_bases(model.endog, frame):
        return named[-1]
    bases = _named_bases(getattr(model, "exog_names", None))
    if np.ndim(getattr(model, "exog", 0)) == 2:
        bases += [base for column in model.exog.T for base in _shown_bases(column, frame)]
    if others := set(bases) - {np.e}:
        text = (
            f"The response {name!r} is taken as a natural log, but a regressor has base "
            f"{max(others):g}. Pass the response's base=."
        )
        warn(Notice(text, "log_base"))
    return np.e


def correction_factor(results: Any, correction: str = "lognormal", *, base: float = _E) -> float:
    r"""The factor by which to multiply the antilogged fitted values of a statsmodels fit.

    Parameters
    ----------
    results : Results
        A fit of one logged response: ``OLS``, ``RLM``, ``SARIMAX``, ``AutoReg`` and so on.
        Missing values and a state-space model's burn-in are skipped.
    correction : {"lognormal", "k0", "smearing", "none"}
        ``"lognormal"`` is :math:`\exp(\hat\sigma^2 / 2)`, with the mean squared deviation of the
        residuals for :math:`\hat\sigma^2` (equations 13 and 14 of Meyer and Harris). ``"k0"`` is
        their factor (15), which equals the observed mean over the predicted mean. ``"smearing"``
        is Duan's mean of the antilogged residuals.
    base : float
        The base of the response's logarithm. By default it is read from the response's name, such
        as ``np.log10(load)`` or ``log10_load``, or else from its values, if their antilogs are
        rounded numbers or a column of the formula's data. It is e if neither says.

    Returns
    -------
    float
        One factor for all observations. For a time series it suits one-step predictions only.

    Examples
    --------
    >>> import numpy as np
    >>> import sm_envmodels as sme
    >>> from statsmodels.regression.linear_model import OLS
    >>> fit = OLS(np.log([1.0, 4.0]), np.ones(2)).fit()
    >>> round(sme.correction_factor(fit, "smearing"), 6)
    1.25
    """
    check_choice("correction", correction, CORRECTIONS)
    check_positive("base", base)
    if base == 1:
        raise InputError("A logarithm cannot have base 1.")
    if hasattr(results, "correction_factors"):
        if base != np.e:
            raise InputError("A TransferModel works in natural logs: leave base out.")
        return float(results.correction_factors[correction])
    logs = _observed_and_fitted(results)
    observed, fitted = np.log(_base_of(results.model, base)) * np.array(logs)
    spread = np.std(observed - fitted)
    if spread > _IMPLAUSIBLE_SPREAD:
        warn(f"The residuals have a standard deviation of {spread:.3g}. Is the response logged?")
    with np.errstate(over="ignore"):
        return float(np.exp(log_factor(observed, fitted, correction)))
