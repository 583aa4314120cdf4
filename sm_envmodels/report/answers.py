"""A constituent's findings in plain sentences."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from sm_envmodels.base.errors import counted
from sm_envmodels.report.comparison import agreement
from sm_envmodels.report.findings import Findings
from sm_envmodels.report.settings import Settings
from sm_envmodels.report.tables import REMARKS, chance, rounded

_CONDITIONS = {"moist": "in moist conditions", "dry": "in dry conditions"}


def _signed(percent: float) -> str:
    return f"{percent:+z,.{0 if abs(percent) >= 1 else 1}f}%"


def _change(row: Any, name: str = "percent") -> str:
    value, lower, upper = (_signed(row[name + end]) for end in ("", "_lower", "_upper"))
    return f"{value} ({lower} to {upper})"


def _moved(row: Any, when: str = "") -> str:
    """A rise or a fall is named only if the whole interval agrees."""
    if row["percent_lower"] > 0 or row["percent_upper"] < 0:
        size, lower, upper = (_signed(row[f"percent{end}"]) for end in ("", "_lower", "_upper"))
        verb = "rose" if row["percent_lower"] > 0 else "fell"
        return f"{verb} by {size[1:]}{when} ({lower} to {upper})"
    return f"shows no clear change{when}: {_change(row)}"


def _caution(row: Any) -> str:
    text = f" Do not rely on it: {row['caution']}." if row["caution"] else ""
    for mark in (mark for mark in row["marks"] if mark.code in REMARKS):
        dates = ", from {} to {}".format(*(d.date() for d in mark.periods)) if mark.periods else ""
        text += f" {REMARKS[mark.code].capitalize()}{dates}."
    return text


def _amount(row: Any, unit: str, name: str = "load") -> str:
    bounds = f" ({rounded(row['lower'])} to {rounded(row['upper'])})"
    return f"{rounded(row[name])} {unit}{bounds * pd.notna(row['lower'])}"


def _loads(rows: dict[str, pd.DataFrame], settings: Settings, unit: str) -> Iterator[str]:
    noun = "season" if settings.season else settings.year.replace("_", " ")
    if "mean" not in rows:
        yield f"No {noun} has flow on every day. For a part of the year, give months=."
        return
    whole, mean = rows["yearly"].dropna(subset="load").query("complete"), rows["mean"].iloc[0]
    if whole.empty:
        yield f"The method gives no load for any whole {noun}."
        return
    last, sampled = whole.iloc[-1], int((whole["n_samples"] > 0).sum())

    what = f"load from {settings.season}" if settings.season else "load"
    if len(whole) > 1:
        few = f" Only {sampled} of them had samples." if sampled < 0.75 * len(whole) else ""
        years = f"{len(whole)} whole {noun}s from {whole['period'].iloc[0]} to {last['period']}"
        if lacking := rows["yearly"]["complete"].sum() - len(whole):
            years += f", leaving out {lacking} for which the method gives no load"
        total = f"The mean {what} was {_amount(mean, unit)} a year, over {years}."
        yield total + few + _caution(mean)
    latest = f"In {last['period']}, the {'latest' if len(whole) > 1 else 'only'} whole {noun},"
    if pd.isna(last["concentration"]):
        yield f"{latest} the stream was dry and carried no load."
    else:
        unsampled = "" if last["n_samples"] else f" That {noun} had no samples."
        yield f"{latest} the {what} was {_amount(last, unit)}.{unsampled}{_caution(last)}"
    if pd.notna(last.get("target")):
        overall = f", and {chance(mean['prob_target'])} for the mean" if len(whole) > 1 else ""
        yield (
            f"The probability that the load was within the target of {last['target']:,.10g} {unit} "
            f"is {chance(last['prob_target'])} for {last['period']}{overall}."
        )


def _trend(rows: pd.DataFrame) -> Iterator[str]:
    load, concentration = (row for _, row in rows.iterrows())
    start, end = (f"the mean of {y}" if "-" in str(y) else y for y in load[["start", "end"]])
    text = f"Apart from wet and dry years, the load {_moved(load, f' from {start} to {end}')}. "
    text += f"The concentration {_moved(concentration)}."
    if held := [
        n for n in load.get("held_fixed", "flow").split(", ") if n not in ("flow", "nothing")
    ]:
        text += f" This holds {', '.join(held)} fixed."
    yield text
    if "flow_percent" in load:
        yield (
            f"Of the change in load, {_change(load, 'chemistry_percent')} comes from the river's "
            f"chemistry, and {_change(load, 'flow_percent')} from a lasting change in flow."
        )
    if pd.notna(load.get("reduction")):
        yield (
            f"The probability that the load fell by {load['reduction']:g}% or more is "
            f"{chance(load['prob_target'])}."
        )


def _seasons(rows: pd.DataFrame) -> Iterator[str]:
    if len(seasons := rows[rows["by"] == "season"]):
        one, rest = (row for _, row in seasons.iterrows())
        yield (
            f"The seasons differ. In {one['group']} the concentration {_moved(one)}. In the other "
            f"months it {_moved(rest)}."
        )


def _steps(rows: pd.DataFrame) -> Iterator[str]:
    for date, own in rows.set_index("quantity").groupby("date"):
        low, high, load = (own.loc[name] for name in ("low flow", "high flow", "load"))
        if load.get("cause") == "method":
            yield (
                f"The step of {date.date()} is the method's, not the river's: the new method "
                f"reads {_change(load)} against the old. Loads are on the latest method's scale, "
                "and the trend leaves the step out."
            )
        else:
            yield (
                f"At the break of {date.date()} the load {_moved(load)}. The concentration "
                f"changed by {_change(low)} at low flow, and by {_change(high)} at high flow."
            )


def _scenario(rows: dict[str, pd.DataFrame], unit: str, season: str) -> Iterator[str]:
    if "scenario_mean" not in rows:
        yield "The scenario has no whole year, and so no mean: see its table."
        return
    mean = rows["scenario_mean"].iloc[0]
    beyond, what = mean["extrapolated"], f"load from {season}" if season else "load"
    yield (
        f"Under the scenario's flows the mean {what} would be {_amount(mean, unit)} a year, in "
        f"{mean['period']}."
        + f" {beyond:.0%} of it rests on flows above any that was sampled." * bool(beyond >= 0.005)
        + _caution(mean)
    )


def _latest(rows: pd.DataFrame, name: str) -> Any:
    """The last period that has a value, and a whole one if there is any."""
    return rows.dropna(subset=name).sort_values("complete", kind="stable").iloc[-1]


def _when(row: Any, season: str) -> str:
    part = "" if row["complete"] else "a part of "
    return f"In {part}{row['period']}" + (f" ({season} only)" if season else "")


def _exceedance(rows: pd.DataFrame, unit: str, season: str) -> Iterator[str]:
    row = _latest(rows, "share")
    share, lower, upper = (
        f"{row[n]:.{0 if row[n] >= 0.01 or row[n] == 0 else 1}%}"
        for n in ("share", "lower", "upper")
    )
    text = (
        f"{_when(row, season)} the concentration was {'below' if row['below'] else 'above'} the "
        f"standard of {row['threshold']:,.10g} {unit} on {share} of days ({lower} to {upper})."
    )
    if pd.notna(row.get("prob_broken")):
        text += (
            f" The probability that this is more than the {100 * row['allowed']:g}% allowed is "
            f"{chance(row['prob_broken'])}."
        )
    yield text


def _cuts(rows: pd.DataFrame, allowed: float | None) -> Iterator[str]:
    goal = "To bring the mean load within it"
    if allowed is not None:
        goal = "To keep to that share at every flow"
    cuts = [
        f"{row.cut:.0f}% ({row.cut_lower:.0f}% to {row.cut_upper:.0f}%) "
        + _CONDITIONS.get(row.flow_class, f"at {row.flow_class} flow")
        for row in rows[rows["cut"] >= 0.5].itertuples()
    ]
    if not cuts:
        most = rows["cut_upper"].max()
        doubt = f", though one of up to {most:.0f}% cannot be ruled out" * bool(most >= 0.5)
        yield f"No cut in load is expected to be needed at any flow{doubt}."
        return
    *first, last = cuts
    every = f"{', '.join(first)} and {last}" if first else last
    yield f"{goal}, the load must fall by {every}."


def _concentration(rows: pd.DataFrame, season: str) -> Iterator[str]:
    row = _latest(rows, "concentration")
    amount = _amount(row, row["units"], "concentration")
    text = f"{_when(row, season)} the {row['statistic']} of the concentration was {amount}."
    if pd.notna(row.get("prob_met")):
        text += f" The probability that it met the standard is {chance(row['prob_met'])}."
    yield text


def cheapest(rows: pd.DataFrame, precision: float, flag: str = "cheapest") -> str:
    """Of one constituent's plans, or with another ``flag`` of them all."""
    goal = f"an error of {precision:g}% or less" + (
        "" if flag == "cheapest" else " in every constituent"
    )
    if (best := rows[rows[flag]]).empty:
        return f"None of the plans tried gives {goal}."
    row = best.iloc[0]
    plan = (
        f"{counted(row['routine'], 'routine sample')} a year and {row['storm'] or 'none'} in storms"
    )
    if row.get("composites"):
        plan = f"{counted(row['composites'], 'composite')} a year"
    return f"The cheapest plan for {goal} is {plan}: expect {best['error_percent'].max():.1f}%."


def cheapest_for_all(found: Findings) -> str:
    """Empty unless a precision was asked of several constituents."""
    precision = (found.settings.plan or {}).get("precision")
    if precision is None or len(found.measures) == 1:
        return ""
    return cheapest(found.tables["plan"], precision, "cheapest_for_all")


def answer(found: Findings, name: str, trend: bool = True) -> list[str]:
    """The mean load, the latest year and the trend, and then whatever else was asked."""
    rows, settings = found.rows(name), found.settings
    sentences = list(_loads(rows, settings, found.load_unit(name)))
    if trend:
        sentences += (
            _trend(rows["trend"]) if "trend" in rows else [f"No trend is given. {found.no_trend}"]
        )
    # The paper's specs have no seasons of their own: their drifting levels only look like some.
    if "trend_breakdown" in rows and trend and settings.spec == "adaptive":
        sentences += _seasons(rows["trend_breakdown"])
    if "steps" in rows:
        sentences += _steps(rows["steps"])
    if "exceedance" in rows:
        shares = rows.get("pooled", rows["exceedance"])
        shares = shares if shares["share"].notna().any() else rows["exceedance"]
        sentences += _exceedance(shares, found.measures[name].unit, settings.season)
    if "load_duration" in rows:
        sentences += _cuts(rows["load_duration"], settings.allowed)
    if "concentrations" in rows:
        sentences += _concentration(rows["concentrations"], settings.season)
    if "scenario" in rows:
        sentences += _scenario(rows, found.load_unit(name), settings.season)
    if precision := (settings.plan or {}).get("precision"):
        sentences.append(cheapest(rows["plan"], precision))
    if "comparison" in rows:
        sentences += agreement(rows, settings)
    return sentences
