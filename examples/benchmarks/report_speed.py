"""What the report gains by drawing its own SVG, against the same five plots by matplotlib.

python examples/benchmarks/report_speed.py [YEARS]
"""

import io
import sys
import tempfile
from pathlib import Path
from unittest import mock

from matplotlib.figure import Figure
from timing import report, seconds

import sm_envmodels as sme
from sm_envmodels.flux.plots import panels
from sm_envmodels.report import study


def by_matplotlib(analysis):
    """From the tables that the page has already, and with no time spent on the layout."""
    results, tables = analysis.results, analysis.tables
    figures = [Figure(figsize=(6.4, 2.9)) for _ in range(5)]
    panels.draw_loads(figures[0].subplots(), tables["yearly"], 0.05)
    panels.draw_trend(figures[1].subplots(), tables["normalized"], tables["yearly"], 0.05)
    results.plot_fit(ax=figures[2].subplots())
    results.plot_rating(ax=figures[3].subplots())
    results.plot_diagnostics(fig=figures[4])
    for figure in figures:
        figure.savefig(io.BytesIO(), format="svg")
    return {"tp": dict.fromkeys(["loads", "trend", "fit", "rating", "diagnostics"], "")}


def main(years=20, repeats=3):
    river = sme.datasets.simulate_river(years=int(years))
    with tempfile.TemporaryDirectory() as folder:

        def whole():
            sme.FluxModel(river.samples["tp"], river.flow).fit().report(Path(folder, "page.html"))

        own = seconds(whole, repeats)
        with mock.patch.object(study, "pictures", by_matplotlib):
            other = seconds(whole, repeats)
    report("Fit and report, by matplotlib / by the report's SVG", other, own, "at least 1.25")


if __name__ == "__main__":
    main(*sys.argv[1:])
