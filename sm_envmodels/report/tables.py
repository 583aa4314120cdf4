"""The tables of one constituent as text, for people to read."""

from typing import Any

import numpy as np
import pandas as pd

from sm_envmodels.flux import cautions

#: A word in a table for each reason to distrust a load.
CAUTIONS = {cautions.WIDE: "wide", cautions.ABOVE: "unseen", cautions.WILD: "wild"}
#: The columns that flag them, in the tables of loads of an `Analysis`.
FLAGS = [reason.code for reason in CAUTIONS]


def distrusted(loads: pd.DataFrame) -> pd.Series:
    return loads[FLAGS].any(axis=1)


def _figures(values: pd.Series, like: pd.Series) -> pd.Series:
    """Numbers with the decimals that give a typical value of ``like`` four digits."""
    typical = like[like > 0].median() if (like > 0).any() else 1.0
    if typical >= 1e12:  # Counts of bacteria.
        return values.map(lambda value: "-" if np.isnan(value) else f"{value:.3e}")
    decimals = max(3 - int(np.floor(np.log10(typical))), 0)
    return values.map(lambda value: "-" if np.isnan(value) else f"{value:z,.{decimals}f}")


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


def readable_loads(rows: pd.DataFrame, unit: str = "mg/L") -> pd.DataFrame:
    """One constituent's rows of a table of loads. ``unit`` is its concentration's."""
    shown = rows[["period"]].astype(str)
    for name in ("load", "se", "lower", "upper"):
        shown[name] = _figures(rows[name], rows["load"])
    shown["cv"] = _percent(rows["cv"])
    if "yield" in rows:
        shown["yield"] = _figures(rows["yield"], rows["yield"])
    shown[unit] = _figures(rows["concentration"], rows["concentration"])
    shown["extrapolated"] = _percent(rows["extrapolated"])
    shown["samples"], shown["days"] = rows["n_samples"], rows["days"].round().astype(int)
    shown["complete"] = rows["complete"].map({True: "yes", False: "NO"})
    if "target" in rows and rows["target"].notna().any():
        shown["P(target)"] = rows["prob_target"].map(chance)
    if distrusted(rows).any():
        shown["caution"] = [
            ", ".join(word for reason, word in CAUTIONS.items() if row[reason.code])
            for _, row in rows.iterrows()
        ]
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
    if (table["concentration"].isna() & (table["days"] > 0)).any():
        key.append("A stream that was dry for a whole period has no concentration.")
    for reason, word in CAUTIONS.items():
        if table[reason.code].any():
            key.append(f"Do not rely on a load marked {word}: {reason}.")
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
        before, after, change, lower, upper = _figures(values, values[:2])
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


def readable_steps(rows: pd.DataFrame) -> pd.DataFrame:
    """Rows of ``steps()``."""
    shown = rows[["date", "quantity"]].astype(str).assign(percent=rows.apply(_with_bounds, axis=1))
    shown["P(fall)"] = rows["prob_fall"].map("{:.3f}".format)
    return shown


def readable_plan(rows: pd.DataFrame) -> pd.DataFrame:
    """Rows of ``plan_sampling()``."""
    shown = rows[["routine", "storm"]].assign(cost=rows["cost"].map("{:g}".format))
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


PLAN_KEY = (
    "routine and storm are samples a year, and cost is counted in routine samples. error is the "
    "mean error of one year's estimate; in nine years of ten it is within the next column."
)
