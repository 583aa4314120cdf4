"""A known record in random layouts, units and flags is read back or refused, and nothing else."""

import csv
import io
import warnings

import numpy as np
import pandas as pd
import pytest

from sm_envmodels import DataWarning, InputError, read_flow, read_samples

#: Spellings, and their sizes in mg/L or m³/s. The reader does not know the last two of each.
UNITS = {
    "samples": {
        **{"mg/L": 1, "mgL": 1, "g/m3": 1, "ppm": 1, "mg l-1": 1, "ug/l": 1e-3, "µg/L": 1e-3},
        **{"ugL": 1e-3, "ppb": 1e-3, "mg/m³": 1e-3, "ng/L": 1e-6, "gamma/l": 1e-3, "gr/gal": 17.1},
    },
    "flow": {
        **{"m3/s": 1, "cms": 1, "m³/s": 1, "cfs": 0.3048**3, "CFS": 0.3048**3, "l/s": 1e-3},
        **{"ML/d": 1 / 86.4, "m3/h": 1 / 3600, "hm3/month": 0.38, "gal/min": 6.3e-5},
    },
}
DATES = ["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%d %b %Y", "%Y%m%d", "10:30 %d/%m/%Y", "parts"]
PLACES = ["brackets", "underscore", "glued", "row", "low row", "row above", "column", "title"]


def record(rng, kind):
    """Dates, values, which are below their value, and which rows must be left out."""
    count = int(rng.integers(12, 30))
    steps = np.ones(count, int) if kind == "flow" else rng.integers(5, 40, count)
    days = pd.Timestamp("2015-03-05") + pd.to_timedelta(np.cumsum(steps), "D")
    values = np.round(np.exp(rng.normal(0, 0.5, count)) + 0.2, 2)
    below = (rng.random(count) < 0.25) & (kind == "samples")
    return days, np.where(below, 0.1, values), below


def written(rng, kind, days, values, below):
    def pick(*choices):
        return choices[rng.integers(len(choices))]

    name = pick("TP", "Nitrate", "Zinc") if kind == "samples" else pick("Q", "Flow", "Discharge")
    unit, place, spelling = pick(*UNITS[kind]), pick(*PLACES), pick(*DATES)
    delimiter, mark = pick(",.", ";,", "\t.", "|.")
    if place == "glued" and not unit.isalpha():
        place = "brackets"
    numbers = [f"{value / UNITS[kind][unit]:.10g}".replace(".", mark) for value in values]
    columns = {pick("Date", "Sample date", "Datum", "fecha"): days.strftime(spelling)}
    if spelling == "parts":
        names = pick(("Year", "Month", "Day"), ("agno", "mes", "dia"))
        columns = dict(zip(names, (days.year, days.month, days.day), strict=True))
    if pick(True, False, False):
        columns[pick("Parameter", "Indicator", "Was")] = [name] * len(days)
        name = pick("Value", "Result", "Tulos")
    joins = {"brackets": f"{name} ({unit})", "underscore": f"{name}_{unit}", "glued": name + unit}
    title = joins.get(place, name)
    style = pick("sign", "suffix", "flag", "flag", "yes or no", "status")
    spelled = {"sign": "<{}", "suffix": "{} U"}.get(style, "{}")
    columns[title] = [spelled.format(n) if b else n for n, b in zip(numbers, below, strict=True)]
    if style == "flag":
        flags = pick("<", "ND", "U", "J;U", "BDL", "Not Detected", "L", "mdl"), pick("", "", "J")
        columns[pick("Remark", "Qualifier", "Lippu", "Tecken")] = np.where(below, *flags)
    elif style == "yes or no":
        columns["censored"] = np.where(below, *pick(("TRUE", "FALSE"), ("1", "0")))
    elif style == "status":
        columns[pick("status", f"{name}_status")] = 1 + below
    if place == "column":
        columns[pick("Unit", "Yksikkö", "Dim")] = [unit] * len(days)
    extras = {"Sampler": rng.choice(["AB", "CD"], len(days)), "Depth": 0.5, "No": range(len(days))}
    frame = pd.DataFrame(columns | {k: v for k, v in extras.items() if pick(True, False)})
    if site := pick(None, None, None, "Station code", "Ort", "Messpunkt"):
        # Another site, on the same days or on others, which must never be pooled.
        other = frame.assign(**{title: [n + "0" if n.isdigit() else "77" for n in numbers]})
        frame = pd.concat([frame.assign(**{site: "Mill"}), other.assign(**{site: "Weir"})])
        frame = frame.sort_index(kind="stable") if pick(True, False) else frame

    def beside(label, text):
        return [label, *(text if column == title else "" for column in frame.columns[1:])]

    above = {"row above": [beside("", unit)], "title": [[f"All values in {unit}"]]}
    under = {"row": [beside("", unit)], "low row": [beside("Method", "X-1"), beside("Unit", unit)]}
    text = io.StringIO()
    rows = [*above.get(place, []), list(frame), *under.get(place, []), *frame.to_numpy()]
    csv.writer(text, delimiter=delimiter).writerows(rows)
    return text.getvalue()


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["samples", "flow"])
def test_the_record_comes_back_or_the_reader_asks(write, kind, count=100):
    outcomes = []
    for seed in range(count):
        rng = np.random.default_rng(seed)
        days, values, below = record(rng, kind)
        text = written(rng, kind, days, values, below)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", DataWarning)
                read = (read_flow if kind == "flow" else read_samples)(write(text))
        except InputError:
            outcomes.append(False)
            continue
        frame = pd.DataFrame(read)
        assert frame.shape == (len(days), 1) and (frame.index == days).all(), text
        cells = frame.iloc[:, 0].astype(str)
        assert (cells.str.startswith("<").to_numpy() == below).all(), text
        assert cells.str.lstrip("<").astype(float).tolist() == pytest.approx(values), text
        outcomes.append(True)
    # Half the files have two sites, and others an unknown unit or flag.
    assert 0.2 < np.mean(outcomes) < 0.5
