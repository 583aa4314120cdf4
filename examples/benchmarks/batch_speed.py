"""Speed-up on two cores, and memory, of a batch of simulated sites. Run it on an idle machine.

python examples/benchmarks/batch_speed.py [SITES]
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd
import psutil
from timing import report

import sm_envmodels as sme


def run(folder, count, jobs):
    """Wall seconds, and the peak memory of the command and its workers together."""
    rows = [[f"site{n}", f"samples{n}.csv", f"flow{n}.csv"] for n in range(count)]
    pd.DataFrame(rows, columns=["site", "samples", "flow"]).to_csv(
        folder / "sites.csv", index=False
    )
    command = [sys.executable, "-m", "sm_envmodels", "batch", "sites.csv"]
    command += ["--out", f"out-{count}-{jobs}", "--jobs", str(jobs)]
    start, peak = time.perf_counter(), 0
    with psutil.Popen(command, cwd=folder, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            try:
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(member.memory_info().rss for member in family))
            except psutil.NoSuchProcess:
                pass
            time.sleep(0.5)
    if process.returncode:
        raise SystemExit(f"The batch ended with status {process.returncode}.")
    return time.perf_counter() - start, peak / 1e6


def main(count=200):
    count = int(count)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for n in range(count):
            river = sme.datasets.simulate_river(years=3, rng=n)
            river.samples["tp"].to_csv(folder / f"samples{n}.csv")
            river.flow.to_csv(folder / f"flow{n}.csv")
        (one, _), (two, large) = run(folder, count, 1), run(folder, count, 2)
        _, small = run(folder, max(count // 10, 1), 2)
    report(f"{count} sites, one core / two", one, two, "at least 1.7")
    print(
        f"Peak on two cores: {small:.0f} MB for {max(count // 10, 1)} sites, {large:.0f} MB for "
        f"{count}"
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
