"""``sm-envmodels loads``."""

import argparse
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from sm_envmodels.base.errors import InputError
from sm_envmodels.base.files import write_atomically
from sm_envmodels.cli.inputs import reader_options
from sm_envmodels.datasets.river import simulate_river
from sm_envmodels.flux.model import FluxModel
from sm_envmodels.io.readers import read_flow, read_samples


def _inputs(arguments: argparse.Namespace) -> tuple[pd.DataFrame, pd.Series]:
    if arguments.example:
        if arguments.samples:
            raise InputError("Give either SAMPLES and FLOW, or --example.")
        return simulate_river()[:2]
    if arguments.flow is None:
        raise InputError("Give the files SAMPLES and FLOW, or --example.")
    inputs = [Path(arguments.samples).resolve(), Path(arguments.flow).resolve()]
    if arguments.out and Path(arguments.out).resolve() in inputs:
        raise InputError(f"--out {arguments.out} would overwrite an input file.")
    for_samples, for_flow = reader_options(arguments)
    return read_samples(arguments.samples, **for_samples), read_flow(arguments.flow, **for_flow)


def _figures(values: pd.Series, like: pd.Series) -> pd.Series:
    """Numbers with the decimals that give a typical value of ``like`` four digits."""
    typical = like[like > 0].median() if (like > 0).any() else 1.0
    decimals = max(3 - int(np.floor(np.log10(typical))), 0)
    return values.map(lambda value: "-" if np.isnan(value) else f"{value:,.{decimals}f}")


def _percent(shares: pd.Series) -> pd.Series:
    return shares.map(lambda share: "-" if np.isnan(share) else f"{share:.1%}")


def _readable(table: pd.DataFrame) -> str:
    blocks = []
    for _, rows in table.groupby("constituent", sort=False):
        shown = rows[["constituent", "period"]].copy()
        for name in ("load", "se", "lower", "upper"):
            shown[name] = _figures(rows[name], rows["load"])
        shown["cv"] = _percent(rows["cv"])
        if "yield" in rows:
            shown["yield"] = _figures(rows["yield"], rows["yield"])
        shown["mg/L"] = _figures(rows["concentration"], rows["concentration"])
        shown["extrapolated"] = _percent(rows["extrapolated"])
        shown["samples"], shown["days"] = rows["n_samples"], rows["days"]
        shown["complete"] = rows["complete"].map({True: "yes", False: "NO"})
        blocks.append(shown.to_string(index=False))
    return "\n\n".join(blocks)


def run(arguments: argparse.Namespace) -> None:
    """Print the table. Warnings wait for the end, so that a failure is one line."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        model = FluxModel(
            *_inputs(arguments),
            spec=arguments.spec,
            nonpositive=arguments.nonpositive,
            max_gap=arguments.max_gap,
        )
        results = model.fit()
        table = results.loads(
            arguments.period.replace("-", "_"),
            arguments.units,
            rng=arguments.seed,
            start_month=arguments.start_month,
            area=arguments.area,
            details=True,
        )
    if arguments.out:
        write_atomically(arguments.out, table.assign(units=arguments.units).to_csv(index=False))
    warned = dict.fromkeys(str(warning.message) for warning in caught)
    for message in warned:
        print(f"sm-envmodels: warning: {message}", file=sys.stderr)
    river = " of a simulated river" if arguments.example else ""
    period = arguments.period.replace("-", " ")
    print(f"Loads{river} in {arguments.units} by {period}, with 95% intervals ({model.spec} model)")
    print(f"\n{_readable(table)}\n")
    notes = [
        "mg/L is the flow-weighted mean concentration.",
        "extrapolated is the share of the load on days with more flow than any sampled day.",
    ]
    if arguments.area is not None:
        notes.append(f"yield is in {arguments.units} per km².")
    if not table["complete"].all():
        notes.append("Where complete is NO, the load covers only the days that have flow.")
    print("\n".join([*notes, *(note for note in results._notes() if note not in warned)]))
