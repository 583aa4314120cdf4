"""The agencies' methods beside the model, for people to read."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from sm_envmodels.base.errors import listing
from sm_envmodels.conventional.names import TITLES, title
from sm_envmodels.report.settings import Settings
from sm_envmodels.report.svg import Layer, Panel, chart, decimal_years
from sm_envmodels.report.tables import figures

#: Each method's short name and colour. The colours differ also for colour-blind readers.
_SHOWN = {
    "wrtds": ("WRTDS", "#e69f00"),
    "wrtds_k": ("WRTDS-K", "#d55e00"),
    "loadest": ("LOADEST", "#009e73"),
    "beale": ("Beale", "#cc79a7"),
    "flow_weighted": ("Flow-weighted", "#7a4fa3"),
    "interpolation": ("Interpolation", "#4d5a65"),
}
_MODEL = "Model", "#1f77b4"


def method_errors(comparison: pd.DataFrame) -> pd.DataFrame:
    """A row for each constituent and method. One that gives no load at all has its reason."""
    groups = comparison.groupby(["constituent", "method"], sort=False)
    kept = ["variant", "error_percent", "bias_percent", "n_left_out", "reason"]
    table = groups[kept].first(skipna=False)
    return table.assign(reason=table["reason"].where(groups["load"].count() == 0, "")).reset_index()


def _by_method(rows: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The model first, and then the methods that give any load."""
    groups = rows.groupby("method", sort=False)
    return {name: own.reset_index(drop=True) for name, own in groups if own["load"].notna().any()}


def readable_comparison(rows: pd.DataFrame) -> pd.DataFrame:
    (_, model), *others = _by_method(rows).items()
    load, lower, upper = (figures(model[end], model["load"]) for end in ("load", "lower", "upper"))
    shown = pd.DataFrame({"period": model["period"].astype(str)})
    shown[_MODEL[0]] = (load + " (" + lower + " to " + upper + ")").where(load != "-", "-")
    for method, own in others:
        marks = np.where(own["outside"], "*", "") + np.where(own["caution"] != "", "!", "")
        shown[_SHOWN[method][0]] = marks + figures(own["load"], model["load"])
    if not model["complete"].all():
        shown["complete"] = model["complete"].map({True: "yes", False: "NO"})
    return shown


def readable_errors(rows: pd.DataFrame) -> pd.DataFrame:
    def percent(values: pd.Series, form: str) -> pd.Series:
        return values.map(lambda value: "-" if np.isnan(value) else f"{value:{form}}%")

    shown = pd.DataFrame({"method": [_SHOWN.get(name, _MODEL)[0] for name in rows["method"]]})
    rows = rows.reset_index(drop=True)
    shown["error"] = percent(rows["error_percent"], ".1f")
    shown["bias"] = percent(rows["bias_percent"], "+z.1f")
    shown["samples"] = rows["n_left_out"]
    shown["settings"] = rows["variant"].where(rows["reason"] == "", "cannot run")
    return shown


#: How these tables are shown.
COMPARED = {"comparison": readable_comparison, "method_errors": readable_errors}


def comparison_key(settings: Settings) -> list[str]:
    return [
        f"Model is the {settings.spec} model. * marks a load outside its {settings.level} "
        "interval, and ! one that the method's own checks warn of. A plain method has no load for "
        "a period without samples.",
        "error is the sum of the absolute errors in the samples' loads, each predicted from the "
        "other days' samples, in percent of their total. bias is the sum of those errors. Both are "
        "about sampled days, and say little about floods that no sample saw.",
    ]


def _runs(periods: pd.Series) -> str:
    """Years in a row are written as a range."""
    if not pd.api.types.is_integer_dtype(periods):
        return listing(periods, 12)
    runs = (own for _, own in periods.groupby(periods.diff().ne(1).cumsum()))
    return ", ".join("–".join(map(str, dict.fromkeys(run.iloc[[0, -1]]))) for run in runs)


def _whole(rows: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Each other method's rows for the whole periods that have a load."""
    whole = rows[rows["complete"] & rows["load"].notna() & rows["method"].isin(list(TITLES))]
    return {method: whole[whole["method"] == method] for method in whole["method"].unique()}


def agreement(rows: dict[str, pd.DataFrame], settings: Settings) -> Iterator[str]:
    """How often each method lies within the model's interval, and which could not run."""
    counts = [
        f"{len(own) - own['outside'].sum()} of {len(own)} by {TITLES[method]}"
        for method, own in _whole(rows["comparison"]).items()
    ]
    if counts:
        yield (
            f"Of the loads of whole periods, these lie within the {settings.spec} model's "
            f"{settings.level} interval: {listing(counts)}."
        )
    for row in rows["method_errors"].query("reason != ''").itertuples():
        yield f"{title(row.method)} gives no loads. {row.reason}"


def differences(rows: pd.DataFrame) -> Iterator[str]:
    """For each method, the whole periods in which its load is outside the model's interval."""
    for method, own in _whole(rows).items():
        outside = own[own["outside"]]
        sides = {"above": outside["ratio"] > 1, "below": ~(outside["ratio"] > 1)}
        when = [
            f"{side} the model's interval in {_runs(outside['period'][chosen])}"
            for side, chosen in sides.items()
            if chosen.any()
        ]
        if when:
            yield f"{title(method)} lies {', and '.join(when)}."


def comparison_pictures(rows: pd.DataFrame, label: str, settings: Settings) -> dict[str, str]:
    """The loads of the whole periods, and their ratios to the model's, if there are two."""
    if rows[rows["complete"]]["period"].nunique() < 2:
        return {}
    (_, model), *others = _by_method(rows).items()
    monthly, whole = isinstance(model["period"].dtype, pd.PeriodDtype), model["complete"]
    x: Any = decimal_years(model["period"].dt.to_timestamp()) if monthly else model["period"]

    def picture(unit: pd.Series, text: str, scale: str) -> str:
        lower, upper = model["lower"] / unit, model["upper"] / unit
        layers = [Layer("band", x, lower, upper, "#cfe2f1", label=f"{settings.level} interval")]
        for method, own in (*others, ("", model)):
            (name, colour), load = _SHOWN.get(method, _MODEL), own["load"] / unit
            layers.append(Layer("line", x, load, None, colour, 1.2 if method else 2.5, name))
            layers.append(Layer("dots", x, load, None, colour, 2 if monthly else 4))
        return chart(Panel(layers, text, "time" if monthly else "years", scale), height=320)

    # One method's runaway load must not flatten the others.
    scale = "log" if rows["load"].max() > 3 * model["load"].max() else "zero"
    return {
        "comparison": picture(whole.map({True: 1.0}), label, scale),
        "ratios": picture(
            model["load"].where(whole & (model["load"] > 0)), "Load over the model's", "log"
        ),
    }
