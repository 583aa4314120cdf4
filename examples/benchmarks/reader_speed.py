"""``read_flow`` on a million simulated 15-minute readings, against ``pandas.read_csv``.

    python examples/benchmarks/reader_speed.py

pandas is told each file's layout and parses its dates, but neither checks nor averages. Then
``read_samples`` on five rows shows that time grows in step with the number of columns. Last, a file
of one-minute readings at the limit of 500 MB gives the time and the memory that it takes.
"""

import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from timing import peak_megabytes, report, seconds, sized

import sm_envmodels as sme

ROWS = sized(1_000_032, 1920)  # whole days


def simulated_readings():
    times = pd.date_range("1995-01-01", periods=ROWS, freq="15min")
    level = np.sin(np.arange(ROWS) / 5000) + np.random.default_rng(0).normal(0, 0.05, ROWS)
    iso = np.char.replace(np.datetime_as_string(times.to_numpy(), "m"), "T", " ")
    return iso.tolist(), 500 * np.exp(2 * level)


def layouts(iso, flow):
    """Each layout's name, header and rows, and the arguments with which pandas reads it."""
    rounded = [f"{value:.0f}" for value in flow]
    rounded[1000:1096] = ["Ice"] * 96
    yield (
        "USGS RDB",
        "# Simulated\nagency_cd\tsite_no\tdatetime\ttz_cd\t1_00060\t1_00060_cd\n"
        "5s\t15s\t20d\t6s\t14n\t10s",
        (f"USGS\t00000001\t{t}\tEST\t{q}\tA" for t, q in zip(iso, rounded, strict=True)),
        {"sep": "\t", "skiprows": [0, 2], "na_values": ["Ice"]},
    )
    yield (
        "CSV, three significant digits",
        "datetime,flow",
        (f"{t},{q / 35:.3g}" for t, q in zip(iso, flow, strict=True)),
        {},
    )
    yield (
        "CSV, every value distinct",
        "datetime,flow",
        (f"{t},{q:.6f}" for t, q in zip(iso, flow, strict=True)),
        {},
    )
    yield (
        "CSV, day first with decimal commas",
        "datetime;flow",
        (
            f"{t[8:10]}.{t[5:7]}.{t[:4]}{t[10:]};" + f"{q:.2f}".replace(".", ",")
            for t, q in zip(iso, flow, strict=True)
        ),
        {"sep": ";", "decimal": ",", "date_format": "%d.%m.%Y %H:%M"},
    )


def write_largest(path):
    clocks = [f"{minute // 60:02}:{minute % 60:02}" for minute in range(1440)]
    flows = [f"{q:.3f}" for q in np.random.default_rng(0).lognormal(3, 1, 20_000)]
    with open(path, "w") as file:
        file.write("datetime,flow\n")
        for k, day in enumerate(pd.date_range("1960", "2010").strftime("%Y-%m-%d")):
            if file.tell() > sized(499_900_000, 100_000):
                break
            file.write("".join(f"{day} {c},{q}\n" for c, q in zip(clocks, flows[k:], strict=False)))


if __name__ == "__main__":
    warnings.simplefilter("ignore", sme.DataWarning)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "flow.txt"
        for name, header, rows, arguments in layouts(*simulated_readings()):
            path.write_text("\n".join([header, *rows, ""]))
            baseline = partial(pd.read_csv, path, parse_dates=["datetime"], **arguments)
            assert baseline()["datetime"].dtype.kind == "M"
            assert len(sme.read_flow(path)) == ROWS // 96
            ours = seconds(partial(sme.read_flow, path), 5)
            report(f"{name}, read_flow / read_csv", ours, seconds(baseline, 5), "at most 3")
        times = []
        for width in sized((20_000, 2_000), (4, 2)):
            header = "date" + "".join(f",c{width + k}" for k in range(width))
            rows = (f"2020-01-1{day}" + f",{day}.5" * width for day in range(5))
            path.write_text("\n".join([header, *rows]))
            times.append(seconds(partial(sme.read_samples, path), 1))
        report("20,000 columns / 2,000 columns", *times, "about 10")
        write_largest(path)
        for keep in (False, True):
            read = partial(sme.read_flow, path, times=keep)
            print(f"500 MB, times={keep}: {peak_megabytes(read):.0f} MB (target: under 2,500)")
        baseline = seconds(partial(pd.read_csv, path, parse_dates=["datetime"]), 2)
        for keep in (False, True):
            ours = seconds(partial(sme.read_flow, path, times=keep), 2)
            report(f"500 MB, times={keep}, read_flow / read_csv", ours, baseline, "at most 3")
