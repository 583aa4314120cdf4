"""One layout for every model's ``summary()``."""

import html
import textwrap
from collections.abc import Mapping, Sequence
from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

_WIDTH = 78
_RULES = {"table_dec_above": "=", "table_dec_below": "", "header_dec_below": "-"}


def _text(value: Any) -> str:
    if isinstance(value, float | np.floating):
        if np.isnan(value):
            return "-"
        return f"{value:,.0f}" if 1e4 <= abs(float(value)) < 1e12 else f"{value:.4g}"
    return str(value)


class _Summary(Summary):
    """statsmodels' summary, which stays text in HTML whatever the user named a column."""

    def as_html(self) -> str:
        return f"<pre>{html.escape(self.as_text())}</pre>"

    def as_text(self) -> str:
        parts = [table.as_text().rstrip("\n") for table in self.tables]
        width = max(len(line) for part in parts for line in part.splitlines())
        return "\n".join(["\n\n".join(parts), "=" * width, self.extra_txt or ""]).rstrip()


def _padded(
    rows: list[list[str]], headers: list[str] | None, title: str, aligns: str, width: int
) -> SimpleTable:
    """A table stretched to the given width, by widening its columns evenly."""
    cells = [headers, *rows] if headers else rows
    natural = np.array([max(map(len, column)) for column in zip(*cells, strict=True)])
    spare = max(width - natural.sum() - 2 * (len(natural) - 1), 0)
    natural += spare // len(natural)
    natural[0] += spare % len(natural)
    layout = {
        **_RULES,
        "colsep": "  ",
        "colwidths": natural.tolist(),
        "data_aligns": aligns,
        "header_align": "r",
        "title_align": "l" if headers else "c",
        "table_dec_above": "-" if headers else "=",
    }
    return SimpleTable(rows, headers=headers, title=title, txt_fmt=layout)


def build_summary(
    title: str, facts: Mapping[str, Any], tables: Mapping[str, pd.DataFrame], notes: Sequence[str]
) -> Summary:
    """Facts in two columns, then titled tables, then numbered notes."""
    pairs = [(f"{name}:", _text(value)) for name, value in facts.items()]
    half = (len(pairs) + 1) // 2
    halves = zip_longest(pairs[:half], pairs[half:], fillvalue=("", ""))
    parts: list[tuple[list[list[str]], list[str] | None, str, str]] = [
        ([[*left, *right] for left, right in halves], None, title, "lrlr")
    ]
    for heading, frame in tables.items():
        rows = [list(map(_text, row)) for row in frame.itertuples()]
        if rows:
            headers = ["", *map(str, frame.columns)]
            parts.append((rows, headers, heading, "l" + "r" * frame.shape[1]))
    summary = _Summary()
    summary.tables = [_padded(*part, _WIDTH) for part in parts]
    lines = [
        textwrap.fill(f"[{number}] {note}", _WIDTH, subsequent_indent="    ")
        for number, note in enumerate(notes, 1)
    ]
    if lines:
        summary.add_extra_txt(["Notes:", *lines])
    return summary
