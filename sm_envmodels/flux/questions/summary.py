"""The summary's parts, and the checks of a fit against its own samples."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import stats

from sm_envmodels.base.errors import check_fraction, listing
from sm_envmodels.base.notices import Notice, WarningLog, notice_table
from sm_envmodels.base.records import censored_words
from sm_envmodels.base.results import estimate_columns
from sm_envmodels.base.summary import build_summary
from sm_envmodels.flux.answers.steps import step_table
from sm_envmodels.flux.checks import residuals
from sm_envmodels.flux.checks.seasons import unsampled_seasons
from sm_envmodels.flux.questions.fit import Fit

if TYPE_CHECKING:
    from sm_envmodels.flux.results import FluxResults


def loo_residuals(results: "FluxResults") -> pd.DataFrame:
    """Each sample beside its prediction from all the other values, at the same parameters.

    Returns
    -------
    DataFrame
        ``observed`` (the limit, if ``censored``) and ``predicted`` are concentrations.
        ``residual`` is on the log scale, and ``standardized`` should be standard normal. For a
        non-detect those two are one fixed random draw from below its limit. Where the model uses
        times, ``date`` is the time of the sample, or a composite's start. The column ``day`` always
        matches the ``date`` of `daily`; a composite's is the day of its middle.
    """
    return residuals.leave_one_out(results._fit.record, results._fit.parts)


def load_bias(results: "FluxResults") -> pd.Series:
    """The percent by which leave-one-out predictions overstate the sampled days' load.

    Returns
    -------
    Series
        By constituent.
    """
    return residuals.load_bias(results._fit.record, results._fit.parts)


def coefficients(results: "FluxResults", alpha: float = 0.05) -> pd.DataFrame:
    """The means and regression coefficients, with standard errors and intervals.

    A flow coefficient that drifts is given at the first day of the record. The adaptive
    spec's many small coefficients mean little one by one: see `plot_effects`.

    Parameters
    ----------
    alpha : float
        The intervals hold 1 - alpha.

    Returns
    -------
    DataFrame
    """
    check_fraction("alpha", alpha)
    shown = {k: v for part in results._fit.parts for k, v in part.shown_coefficients().items()}
    value, se = np.array(list(shown.values())).T
    reach = stats.norm.isf(alpha / 2) * se
    table = np.column_stack([value, se, value - reach, value + reach])
    return pd.DataFrame(table, list(shown), estimate_columns(alpha))


def tables(results: "FluxResults", alpha: float) -> dict[str, pd.DataFrame]:
    fit = results._fit
    unit = "mg/L" if set(fit.record.units) == {"mg/L"} else "concentration"
    found = {
        f"Parameters (for log {unit})": results._parameter_table(alpha),
        "Means and coefficients": results.coefficients(alpha),
        "Checks on the loads": residuals.overview(fit.record, fit.parts, fit.concentration),
    }
    if len(fit.record.breaks) + len(fit.record.method_changes):
        table = step_table(fit.record, fit.parts, alpha, 1000, 0)
        causes = table.pop("cause") if "cause" in table else ["river"] * len(table)
        table.index = [
            f"{name} {date.date()} {what}" + " (method)" * (cause == "method")
            for (name, date, what), cause in zip(table.to_numpy()[:, :3], causes, strict=True)
        ]
        found["Steps at the breaks"] = table.iloc[:, 3:].round(2)
    return found


def fit_notes(fit: Fit) -> list[str]:
    notes: list[str] = [*fit.implausible, *unsampled_seasons(fit.record)]
    notes += [*fit.outliers(), *fit.record.notes]
    notes += [
        *fit.oddities()[1],
        *(notice for notice, _ in fit.floods),
        *residuals.doubted(fit.record, fit.parts),
    ]
    if censored := censored_words(fit.record.censored_counts.sum()):
        notes.append(Notice(f"{censored} entered the fit as censored.", "censored"))
    if covariates := listing(fit.record.grid.exog.columns):
        notes.append(
            Notice(
                f"A trend holds {covariates} fixed, unless include_exog says otherwise.",
                "covariates_held",
            )
        )
    if not fit.bayesian:
        notes.append(
            Notice(
                "Load intervals take the parameters as known, so they run narrow.",
                "parameters_known",
            )
        )
    return notes


def notes_of(results: "FluxResults") -> list[str]:
    """All the notes of the summary, but its key."""
    return results._notes()


def notices(results: "FluxResults") -> pd.DataFrame:
    """The summary's notes on the data and the fit, and the cautions on yearly `loads`.

    Returns
    -------
    DataFrame
        A row for each notice: its ``code``, the ``constituent`` and ``periods`` that it is
        about, if any, and its ``text``. Codes stay from release to release; texts may not.
    """
    with WarningLog() as log:
        results.loads()
    return notice_table([*results._notes(), *log.messages])


def key(fit: Fit) -> list[str]:
    if not fit.bayesian:
        return ["Parameters are per day. Flow coefficients are those of the first day."]
    return [
        "sd is an effect's size at the typical concentration (0.1 is about 10%; for a walk, "
        "in a year). days is how long a spell above or below the curve lasts. noise is the "
        "change in the log noise variance with each condition. flow_slope is per standard "
        "deviation of log flow, beside the flow curve: plot_effects() shows their sum."
    ]


def brief(results: "FluxResults", alpha: float) -> str:
    """The summary as text. The adaptive spec's lacks the parameters' errors, which cost a fit."""
    if not results._fit.bayesian:
        return str(results.summary(alpha))
    shown = {
        "Parameters": pd.DataFrame({"coef": np.asarray(results.params)}, results.model.param_names),
        "Means and coefficients": results.coefficients(alpha),
        "Residual diagnostics": results._diagnostic_table(),
    }
    notes = [*key(results._fit), "In Python, summary() adds the parameters' standard errors."]
    return str(build_summary("FluxModel results", results._facts(), shown, notes))
