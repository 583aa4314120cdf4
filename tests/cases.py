"""A small record for every model: the first part, what follows it, and a parameter to fix."""

from typing import Any, NamedTuple

import numpy as np

import sm_envmodels as sme


class Case(NamedTuple):
    model: Any
    #: Arguments of ``append``, and of ``apply`` for the whole record.
    later: tuple
    whole: tuple
    #: Keyword arguments of ``get_forecast``, beside the steps.
    future: dict
    fixed: dict


def flux(spec, fixed):
    samples, flow, *_ = sme.datasets.simulate_river(years=3, samples_per_year=24)
    samples = samples.astype(object).mask(samples < 0.09, "<0.09")
    samples.iloc[::7, 1] = np.nan
    model = sme.FluxModel(samples[:"2002"], flow[:"2002"], spec)
    return Case(
        model, (samples["2003":], flow["2003":]), (samples, flow), {"flow": flow["2003":]}, fixed
    )


def transfer():
    load, runoff, *_ = sme.datasets.simulate_catchment(8)
    load.iloc[10:14] = np.nan
    model = sme.TransferModel(load[:84], runoff[:84], degree=2)
    return Case(
        model, (load[84:], runoff[84:]), (load, runoff), {"runoff": runoff[84:87]}, {"ar": 0.5}
    )


def network():
    basin = sme.datasets.simulate_basin(8)
    wide = basin.wide.iloc[:, :3]
    model = sme.ClusterLSS(wide.iloc[:-6], basin.hydro)
    return Case(model, (wide.iloc[-6:],), (wide,), {}, {"mu.hydro": 0.2})


def mixed():
    data = sme.datasets.simulate_soil(8, 60).data
    old, new = data[data["date"] < "1992"], data[data["date"] >= "1992"]
    model = sme.RecursiveMixedModel.from_formula(
        "np.log(doc) ~ C(site) + al", old, time="date", site="site", layer="depth", period=26
    )
    return Case(model, (new,), (data,), {"exog": new}, {"gamma.1": 0.3})


def seasonal():
    logs = np.log(sme.datasets.simulate_estuary(3).samples[["small", "large"]])
    model = sme.SeasonalDLM(logs[:130], period=52.14, harmonics=1)
    return Case(model, (logs[130:],), (logs,), {}, {model.param_names[0]: 0.15})


def discount():
    estuary = sme.datasets.simulate_estuary(3)
    logs = np.log(estuary.samples[["small", "large"]])
    model = sme.DiscountRegression(logs[:130], estuary.signal["no3"], discount=0.95)
    return Case(model, (logs[130:],), (logs,), {}, {model.param_names[0]: 0.15})


CASES = {
    "adaptive": lambda: flux("adaptive", {"days.spell_dry.tp": 30.0}),
    "helske": lambda: flux("helske", {"ar.tp": 0.9}),
    "transfer": transfer,
    "network": network,
    "mixed": mixed,
    "seasonal": seasonal,
    "discount": discount,
}
