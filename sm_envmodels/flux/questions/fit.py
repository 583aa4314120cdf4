"""`Fit`: all that the methods of `FluxResults` and the report know of a fitted river.

Outside this family, nothing else reads a private member of the model or its results.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ModelWarning

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import (
    InputError,
    check_fraction,
    warn,
)
from sm_envmodels.base.notices import Notice
from sm_envmodels.base.parallel import single_threaded
from sm_envmodels.base.rng import Seed
from sm_envmodels.flux.answers import loads, scenarios, trends
from sm_envmodels.flux.checks import cautions, residuals
from sm_envmodels.flux.checks.seasons import unsampled_seasons
from sm_envmodels.flux.engine.fitted import FittedComponent
from sm_envmodels.flux.record.periods import Periods
from sm_envmodels.flux.record.record import Record
from sm_envmodels.flux.specs.editions import Edition

if TYPE_CHECKING:
    from sm_envmodels.flux.model import FluxModel
    from sm_envmodels.flux.results import FluxResults


def fit_of(results: "FluxResults") -> "Fit":
    return results._fit


def record_of(model: "FluxModel") -> Record:
    return model._record


@dataclass(frozen=True, eq=False)
class Fit:
    record: Record
    parts: Sequence[FittedComponent]
    edition: Edition
    #: Those of `FluxModel`.
    arguments: Mapping[str, Any]
    #: For a scenario, whose record has no samples: the fit that it was made from.
    source: "Fit | None" = None

    @property
    def spec(self) -> str:
        return self.arguments["spec"]

    @property
    def bayesian(self) -> bool:
        return self.parts[0].spec.inference.bayesian

    @cached_property
    def concentration(self) -> Array:
        """By cell and constituent."""
        return self.record.stacked([part.concentration for part in self.parts])

    def bounded(self, alpha: float) -> dict[str, Array]:
        """`concentration` and its bounds, by the ending of their column's name."""
        check_fraction("alpha", alpha)
        ends = {"_lower": alpha / 2, "_upper": 1 - alpha / 2}
        return {"": self.concentration} | {
            end: self.record.stacked([part.quantile(share) for part in self.parts])
            for end, share in ends.items()
        }

    @cached_property
    def converted(self) -> Record:
        """The record for pictures, with its samples on the scale of the latest method."""
        if not len(self.record.method_changes):
            return self.record
        samples: dict[str, Any] = {}
        for part in self.parts:
            own, logs = part.sampling.samples, np.log(part.sample_conversion)
            own = replace(own, lower=own.lower + logs, upper=own.upper + logs)
            samples |= {k: own[part.sampling.series == i] for i, k in enumerate(part.spec.series)}
        return replace(self.record, samples={k: samples[k] for k in self.record.samples})

    def under(self, flow: Any, exog: Any) -> "Fit":
        """The scenario of these flows and covariates; the fit itself if neither is given."""
        if flow is None and exog is None:
            return self
        how = self.arguments["max_gap"], self.edition.cells
        with single_threaded():
            record, parts = scenarios.scenario(self.record, self.parts, flow, exog, *how)
        return replace(self, record=record, parts=parts, source=self)

    # What is said of the fit

    @cached_property
    def implausible(self) -> list[Notice]:
        return cautions.runaway(self.record, self.parts, self.concentration)

    @cached_property
    def floods(self) -> list[tuple[Notice, bool]]:
        """Each with whether it is a warning."""
        return cautions.floods(self.record, self.parts)

    @cached_property
    def _oddities(self) -> dict[int | None, tuple[list[Notice], list[Notice]]]:
        return {}

    def oddities(self, water_year: int | None = None) -> tuple[list[Notice], list[Notice]]:
        """The outliers that were kept out of the fit, and the events.

        Their shares are of calendar years, or of water years that start in this month.
        """
        if water_year not in self._oddities:
            period = "water_year" if water_year else "year"
            about = (
                self.record,
                self.parts,
                Periods(self.record.flow.index, period, water_year or 1),
            )
            self._oddities[water_year] = cautions.wild_samples(*about), cautions.events(*about)
        return self._oddities[water_year]

    def outliers(self, water_year: int | None = None) -> list[Notice]:
        """Also for a spec that keeps none out of its fit."""
        if self.parts[0].component.screened:
            return self.oddities(water_year)[0]
        return residuals.outliers(self.record, self.parts)

    def warn_of_oddities(self, water_year: int | None = None) -> None:
        wild, events = self.oddities(water_year)
        for message in (*self.implausible, *wild, *events):
            warn(message, ModelWarning)

    def warn_of_guesses(self, months: Any, water_year: int | None = None) -> None:
        self.warn_of_oddities(water_year)
        for message in unsampled_seasons(self.record, months):
            warn(message)

    # Answers whose draws serve several tables

    def load_draws(self, periods: Periods, draws: int, rng: Seed, engine: str = "fast") -> Array:
        """In kg, shaped (periods, constituents, draws)."""
        return loads.load_draws(self.record, self.parts, periods, draws, rng, engine)

    def load_table(
        self, period: str, start_month: int, periods: Periods, drawn: Array, **options: Any
    ) -> tuple[pd.DataFrame, dict[Notice, Array]]:
        """The table of `loads` from its draws, with its warnings; and the flags of its cautions."""
        record, sampled, concentration = self.record, self.source or self, self.concentration
        highest = cautions.highest_samples(sampled.record, sampled.parts, trusted=True)
        flags = cautions.reasons(record, self.parts, concentration, drawn, periods, highest)
        if self.source:
            options["highest"] = flows = self.source.record.highest_flow
            flags |= cautions.beyond(record, concentration, periods, flows)
        sampled.warn_of_guesses(periods.months, start_month if "water_year" in period else None)
        floods = [notice for notice, few in sampled.floods if few]
        for message in (*floods, *cautions.messages(record, periods.labels, flags)):
            warn(message, ModelWarning)
        options["caution"] = cautions.column(flags)
        return loads.load_table(record, concentration, drawn, periods, **options), flags

    def question(
        self, periods: Periods, flow_window: Any, include_exog: Any, draws: int, rng: Seed
    ) -> trends.Question:
        if self.spec in ("regression", "local_level"):
            raise InputError(
                f"spec={self.spec!r} cannot tell a trend from the effect of flow. "
                "Use spec='adaptive'."
            )
        included = trends.included_covariates(self.record, include_exog)
        self.warn_of_guesses(periods.months)
        return trends.Question(self.record, self.parts, periods, flow_window, included, draws, rng)
