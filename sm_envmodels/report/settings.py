"""What is asked of one river."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from numbers import Real
from typing import Any

import pandas as pd

from sm_envmodels.base.errors import (
    InputError,
    check_choice,
    check_count,
    check_fraction,
    check_positive,
)
from sm_envmodels.base.units import from_kg
from sm_envmodels.conventional.catalogue import check_options
from sm_envmodels.conventional.names import TITLES, WITH_INTERVALS, method_name
from sm_envmodels.flux.record.periods import MEANS, check_months, season_name
from sm_envmodels.flux.specs.catalogue import SPECS

#: The settings that are arguments of `FluxModel`.
MODEL = ("spec", "nonpositive", "max_gap", "breaks", "method_changes")
_PLAN = ("routine", "storm", "precision", "storm_cost", "composites", "composite_cost")
_STATISTICS = ("mean", "median", "geometric_mean")


def for_names(given: Any, names: list[str]) -> Any:
    """A target, reduction or threshold for these constituents; None if they have none."""
    if not isinstance(given, dict):
        return given
    return {name: value for name, value in given.items() if name in names} or None


@dataclass(frozen=True)
class Settings:
    """The arguments of `FluxModel` and of its results, checked before any work is done."""

    spec: str = "adaptive"
    nonpositive: str = "raise"
    max_gap: int = 7
    period: str = "year"
    start_month: int = 10
    units: str = "kg"
    area: float | None = None
    alpha: float = 0.05
    draws: int = 1000
    rng: int = 0
    trend: tuple[Any, Any] | None = None
    breaks: Any = None
    months: Any = None
    target: Any = None
    reduction: Any = None
    flow_window: int | str | None = None
    include_exog: Any = None
    #: True, or arguments of ``plan_sampling``.
    plan: Any = None
    method_changes: Any = None
    gauge_area: float | None = None
    threshold: Any = None
    #: True, or the constituents whose threshold is a lower limit.
    below: Any = None
    allowed: float | None = None
    statistic: str | float | None = None
    #: One of the agencies' methods, in place of the model; whether to set them all beside it.
    method: str | None = None
    compare: bool | None = None
    method_options: Any = None

    def __post_init__(self) -> None:
        check_choice("spec", self.spec, SPECS)
        check_choice("nonpositive", self.nonpositive, ("raise", "censor", "drop"))
        check_count("max_gap", self.max_gap, least=0)
        check_choice("period", self.period, ("year", "water_year", "month", *MEANS))
        check_choice("start_month", self.start_month, range(1, 13))
        from_kg(self.units)
        check_fraction("alpha", self.alpha)
        check_count("draws", self.draws, least=2)
        check_count("The seed (rng)", self.rng, least=0)
        for name, area in self.of("area", "gauge_area").items():
            if area is not None:
                check_positive(name, area)
        if self.allowed:
            check_fraction("allowed, a share of days,", self.allowed)
        if isinstance(self.statistic, str):
            check_choice("statistic", self.statistic, _STATISTICS)
        elif self.statistic is not None:
            check_fraction("statistic, as a quantile,", self.statistic)
        if pd.api.types.is_list_like(self.below) or isinstance(self.below, str):
            names = [self.below] if isinstance(self.below, str) else list(self.below)
            object.__setattr__(self, "below", names)
        if self.trend is not None and not (hasattr(self.trend, "__len__") and len(self.trend) == 2):
            raise InputError(f"trend must be two years, such as (1990, 2010); got {self.trend!r}.")
        if self.months is not None:
            object.__setattr__(self, "months", check_months(self.months))
        for name in ("target", "reduction", "threshold"):
            if isinstance(given := getattr(self, name), Mapping | pd.Series):
                object.__setattr__(self, name, dict(given))
        if isinstance(self.plan, bool):
            object.__setattr__(self, "plan", {} if self.plan else None)
        elif not isinstance(self.plan, Mapping | None) or set(self.plan or ()) - set(_PLAN):
            raise InputError(f"plan must be True, or a dict with any of {', '.join(_PLAN)}.")
        self._check_methods()

    def _check_methods(self) -> None:
        if self.method is not None:
            object.__setattr__(self, "method", method_name(self.method))
        check_choice("compare", self.compare, (True, False, None))
        object.__setattr__(self, "compare", self.compare or None)
        object.__setattr__(self, "method_options", dict(self.method_options or {}) or None)
        if self.method_options:
            methods = list(TITLES) if self.compare else [*filter(None, [self.method])]
            if not methods:
                raise InputError("method_options= needs method= or compare=.")
            check_options(self.method_options, methods)

    def of(self, *names: str) -> dict[str, Any]:
        return {name: getattr(self, name) for name in names}

    def without(self, *names: str) -> "Settings":
        """With these settings at their defaults."""
        defaults: dict[str, Any] = {f.name: f.default for f in fields(self) if f.name in names}
        return replace(self, **defaults)

    @property
    def year(self) -> str:
        """The kind of year that trends, means and plans go by."""
        return "water_year" if "water" in self.period else "year"

    @property
    def season(self) -> str:
        """Such as "March to July"; empty for the whole year."""
        return season_name(self.months) if len(self.months or range(12)) < 12 else ""

    @property
    def level(self) -> str:
        return f"{100 * (1 - self.alpha):g}%"

    @property
    def has_intervals(self) -> bool:
        return self.method is None or self.method in WITH_INTERVALS

    @property
    def estimator(self) -> str:
        """What the loads come from, such as "adaptive model" or "WRTDS"."""
        return (
            f"{self.spec} model"
            if self.method is None
            else TITLES[self.method].removeprefix("the ")
        )

    @property
    def asks_trend(self) -> bool:
        asked = self.of("trend", "reduction", "flow_window").values()
        return any(value is not None for value in asked) or bool(self.include_exog)

    def is_floor(self, name: str) -> bool:
        """Whether the constituent's threshold is a lower limit, as oxygen's is."""
        return name in self.below if isinstance(self.below, list) else bool(self.below)

    @property
    def statistic_name(self) -> str:
        if not isinstance(self.statistic, Real):
            return str(self.statistic).replace("_", " ")
        rank = f"{100 * self.statistic:g}"
        ending = {"1": "st", "2": "nd", "3": "rd"}.get(rank[-1]) if rank[-2:-1] != "1" else None
        return f"{rank}{ending or 'th'} percentile"

    def heading(self, units: str) -> str:
        """What the table of loads holds, to follow the word "Loads"."""
        year = self.year.replace("_", " ")
        by = {"month": "by month", self.year: f"by {year}"}.get(self.period, f"in the mean {year}")
        season = f", {self.season} only" if self.season else ""
        intervals = f", with {self.level} intervals" * self.has_intervals
        return f"in {units} {by}{season}{intervals}"
