"""The tables of one constituent as text, for people to read."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from sm_envmodels.base.errors import listing
from sm_envmodels.base.notices import Notice
from sm_envmodels.flux.checks import cautions
from sm_envmodels.report.settings import Settings

#: A word in a table for each of a load's marks, by its code. Any other shows as its code.
_WORDS = {
    cautions.WIDE.code: "wide",
    cautions.ABOVE.code: "unseen",
    cautions.WILD.code: "wild",
    cautions.BEYOND.code: "beyond",
    cautions.DOUBTED.code: "doubted",
    "few_floods_sampled": "floods",
}
#: The marks that are no reason to distrust a load, and what they say of it.
REMARKS = {
    "event": "it holds an event that several samples confirm",
    "few_floods_sampled": "floods carry it and few were sampled, so it is more likely too low "
    "than too high",
}


def _word(mark: Notice) -> str:
    return _WORDS.get(mark.code, mark.code)


def distrusted(loads: pd.DataFrame) -> pd.Series:
    return loads["caution"] != ""


def caution_codes(loads: pd.DataFrame) -> set[str]:
    return {mark.code for marks in loads["marks"] for mark in marks} - set(REMARKS)


def figures(values: pd.Series, like: pd.Series) -> pd.Series:
    """Numbers with the decimals that give a typical value of ``like`` four digits."""
    typical = like[like > 0].median() if (like > 0).any() else 1.0
    if typical >= 1e12:  # Counts of bacteria.
        return values.map(lambda value: "-" if np.isnan(value) else f"{value:.3e}")
    decimals = max(3 - int(np.floor(np.log10(typical))), 0)
    return values.map(lambda value: "-" if np.isnan(value) else f"{value:z,.{decimals}f}")


def rounded(value: float) -> str:
    """Three significant digits."""
    short = float(f"{value:.3g}")
    if short == 0 or not 1e-5 <= abs(short) < 1e10:
        return f"{short:.3g}"
    return f"{short:,.{max(2 - int(np.floor(np.log10(abs(short)))), 0)}f}"


def _percent(shares: pd.Series) -> pd.Series:
    return shares.map(lambda share: "-" if np.isnan(share) else f"{share:.1%}")


def chance(probability: float) -> str:
    """A share of draws, which cannot show that anything is certain."""
    if np.isnan(probability):
        return "-"
    return (
        "over 99%"
        if probability > 0.99
        else "under 1%"
        if probability < 0.01
        else f"{probability:.0%}"
    )


def _with_bounds(row: Any, name: str = "percent") -> str:
    return "{:+z.1f} ({:+z.1f} to {:+z.1f})".format(*row[[name, f"{name}_lower", f"{name}_upper"]])


def _has_errors(loads: pd.DataFrame) -> bool:
    """Some of the agencies' methods have none."""
    return "method" not in loads or bool(loads["se"].notna().any())


def readable_loads(rows: pd.DataFrame, unit: str = "mg/L") -> pd.DataFrame:
    """One constituent's rows of a table of loads. ``unit`` is its concentration's."""
    shown = rows[["period"]].astype(str)
    shown["load"] = figures(rows["load"], rows["load"])
    if _has_errors(rows):
        for name in ("se", "lower", "upper"):
            shown[name] = figures(rows[name], rows["load"])
        shown["cv"] = _percent(rows["cv"])
    if "yield" in rows:
        shown["yield"] = figures(rows["yield"], rows["yield"])
    shown[unit] = figures(rows["concentration"], rows["concentration"])
    shown["extrapolated"] = _percent(rows["extrapolated"])
    shown["samples"], shown["days"] = rows["n_samples"], rows["days"].round().astype(int)
    shown["complete"] = rows["complete"].map({True: "yes", False: "NO"})
    if "target" in rows and rows["target"].notna().any():
        shown["P(target)"] = rows["prob_target"].map(chance)
    if any(rows["marks"]):
        shown["caution"] = [", ".join(dict.fromkeys(map(_word, own))) for own in rows["marks"]]
    return shown


def loads_key(table: pd.DataFrame, units: str, unit: str = "mg/L") -> list[str]:
    """Sentences that explain the columns of `readable_loads`."""
    key = [
        f"{unit} is the flow-weighted mean concentration.",
        "extrapolated is the share of the load on days with more flow than any sampled day.",
    ]
    if "yield" in table:
        key.append(f"yield is in {units} per km².")
    if not table["complete"].all():
        key.append("Where complete is NO, the load covers only the days that have flow.")
    if "reason" in table:
        for (name, reason), rows in table.groupby(["constituent", "reason"], sort=False):
            key += [f"{name} in {listing(rows['period'], 12)}: {reason}"] * bool(reason)
    if (table["concentration"].isna() & table["load"].notna()).any():
        key.append("A stream that was dry for a whole period has no concentration.")
    for mark in {mark.code: mark for marks in table["marks"] for mark in marks}.values():
        if mark.code in REMARKS:
            key.append(f"Where a load is marked {_word(mark)}, {REMARKS[mark.code]}.")
        else:
            key.append(f"Do not rely on a load marked {_word(mark)}: {mark}.")
    if "years" in table:
        key.append("samples counts those of all the years in the mean.")
    if "target" in table and table["target"].notna().any():
        key.append("P(target) is the probability that the load was no higher than its target.")
    return key


def readable_trend(rows: pd.DataFrame) -> pd.DataFrame:
    """Rows of ``trend()``."""
    shown = []
    for _, row in rows.iterrows():
        values = row[["before", "after", "change", "change_lower", "change_upper"]].astype(float)
        before, after, change, lower, upper = figures(values, values[:2])
        shown.append(
            {
                "quantity": row["quantity"],
                "percent": _with_bounds(row),
                "P(fall)": f"{row.prob_fall:.3f}",
                str(row.start): before,
                str(row.end): after,
                "change": f"{change} ({lower} to {upper})",
                "units": row.units,
            }
        )
        if "flow_percent" in row:
            for part in ("chemistry", "flow"):
                shown[-1][f"from {part} (%)"] = _with_bounds(row, f"{part}_percent")
        if pd.notna(row.get("reduction")):
            shown[-1][f"P(fall of {row['reduction']:g}%)"] = f"{row['prob_target']:.3f}"
        if "held_fixed" in row:
            shown[-1]["held fixed"] = row["held_fixed"]
    return pd.DataFrame(shown)


def readable_changes(rows: pd.DataFrame) -> pd.DataFrame:
    """Rows of ``steps()`` or of ``trend_breakdown()``."""
    labels = [name for name in ("date", "cause", "quantity", "by", "group") if name in rows]
    shown = rows[labels].astype(str).assign(percent=rows.apply(_with_bounds, axis=1))
    shown["P(fall)"] = rows["prob_fall"].map("{:.3f}".format)
    return shown


def _ranges(rows: pd.DataFrame, names: list[str], spell: Callable[[Any], pd.Series]) -> pd.Series:
    value, lower, upper = (spell(rows[name]) for name in names)
    return (value + " (" + lower + " to " + upper + ")").where(rows[names[0]].notna(), "-")


def _with_counts(shown: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
    shown["samples"] = rows["n_samples"]
    shown["complete"] = rows["complete"].map({True: "yes", False: "NO"})
    for name, title in (("prob_broken", "P(broken)"), ("prob_met", "P(met)")):
        if name in rows and rows[name].notna().any():
            shown[title] = rows[name].map(chance)
    return shown


def readable_exceedance(rows: pd.DataFrame) -> pd.DataFrame:
    shown, first = rows[["period"]].astype(str), rows.iloc[0]
    title = f"days {'below' if first['below'] else 'above'} {first['threshold']:g}"
    shown[title] = _ranges(rows, ["share", "lower", "upper"], _percent)
    return _with_counts(shown, rows)


def readable_concentrations(rows: pd.DataFrame) -> pd.DataFrame:
    shown, spell = rows[["period"]].astype(str), partial(figures, like=rows["concentration"])
    shown[rows["units"].iloc[0]] = _ranges(rows, ["concentration", "lower", "upper"], spell)
    return _with_counts(shown, rows)


def readable_duration(rows: pd.DataFrame) -> pd.DataFrame:
    """Rows of ``load_duration()``. Loads differ by orders of magnitude between the classes."""

    def spell(values: pd.Series) -> pd.Series:
        return values.map(rounded, na_action="ignore").fillna("-")

    shown = pd.DataFrame({"flow": rows["flow_class"], "m³/s": spell(rows["flow"])})
    shown["samples"], shown["allowed load"] = rows["n_samples"], spell(rows["allowed_load"])
    for name, title, how in (
        ("load", "load", spell),
        ("share", "days above (%)", lambda shares: (100 * shares).map("{:.0f}".format)),
        ("cut", "cut (%)", lambda cuts: cuts.map("{:.0f}".format)),
    ):
        shown[title] = _ranges(rows, [name, f"{name}_lower", f"{name}_upper"], how)
    return shown


def readable_plan(rows: pd.DataFrame) -> pd.DataFrame:
    """Rows of ``plan_sampling()``."""
    counts = [name for name in ("routine", "storm", "composites") if name in rows]
    shown = rows[counts].assign(cost=rows["cost"].map("{:g}".format))
    shown["error"] = _percent(rows["error_percent"] / 100)
    shown["9 years in 10"] = _percent(rows["error_percent_90"] / 100)
    if "cheapest" in rows:
        shown["cheapest"] = np.where(rows["cheapest"], "yes", "")
    return shown


def plan_heading(season: str) -> str:
    load = (
        f"the load from {season}, with all samples in those months" if season else "a year's load"
    )
    return f"The expected error of {load}"


def plan_key(columns: Any) -> str:
    bottles = " composites are bottles a year, filled one after another in proportion to flow."
    return (
        "routine and storm are samples a year, and cost is counted in routine samples. error is "
        "the mean error of one year's estimate; in nine years of ten it is within the next column."
    ) + bottles * ("composites" in columns)


#: How each table is shown, but those of loads.
READABLE = {
    "trend": readable_trend,
    "trend_breakdown": readable_changes,
    "steps": readable_changes,
    "exceedance": readable_exceedance,
    "concentrations": readable_concentrations,
    "load_duration": readable_duration,
    "plan": readable_plan,
}


def captions(settings: Settings, units: str) -> dict[str, str]:
    """Each table's title. ``units`` are those of the loads."""
    intervals = f"with {settings.level} intervals"
    season = f", {settings.season} only" if settings.season else ""
    steps = {"break": settings.breaks, "change of method": settings.method_changes}
    causes = " and ".join(what for what, dates in steps.items() if dates is not None)
    allowed = cut = ""
    if settings.allowed is not None:
        allowed = f". P(broken) is the probability of more than {100 * settings.allowed:g}%"
        cut = f" for at most {100 * settings.allowed:g}% of days above it"
    return {
        "loads": f"Loads {settings.heading(units)} ({settings.estimator})",
        "scenario": f"Loads under the scenario's flows, {settings.heading(units)}",
        "trend": f"Flow-normalized change, {intervals} and the probability of a fall",
        "trend_breakdown": f"The change in concentration by month and by flow, {intervals}",
        "steps": f"The step at each {causes}, {intervals}: in concentration, and in load",
        "exceedance": f"The share of days beyond the standard{season}, {intervals}{allowed}",
        "concentrations": f"The {settings.statistic_name} of the days' concentrations{season}, "
        f"{intervals}",
        "load_duration": f"A mean day's load in {units} against the standard, and the cut "
        f"needed{cut}{season}, {intervals}",
        "plan": plan_heading(settings.season),
        "comparison": f"Loads in {units}{season} by each method, and the model's interval",
        "method_errors": "Each method's error on samples that were left out",
    }
