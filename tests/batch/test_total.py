"""A batch's total, on simulated rivers."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sm_envmodels as sme
from sm_envmodels.cli.main import main

HOW = {"n_jobs": 1, "spec": "regression"}


@pytest.fixture
def sites(tmp_path, monkeypatch):
    """Two sites with the same samples, the second with twice the flow and a year less."""
    monkeypatch.chdir(tmp_path)
    samples, flow = sme.datasets.simulate_river(years=3)[:2]
    samples["tn"][:"2002"].to_csv("s.csv")
    flow.to_csv("up.csv")
    (2 * flow[:"2002"]).to_csv("down.csv")
    columns = {"site": ["up", "down"], "samples": "s.csv", "flow": ["up.csv", "down.csv"]}
    return pd.DataFrame(columns | {"weight": [-1, 1]})


@pytest.mark.slow
def test_a_difference_has_the_variance_of_independent_sites(sites):
    plain = sme.batch_loads(sites, "out", **HOW).loads()
    with pytest.warns(sme.DataWarning, match="Left out tn in 2003"):
        results = sme.batch_loads(sites, "out", total=True, **HOW)
    pd.testing.assert_frame_equal(results.loads(), plain)
    up, down = (
        plain.query(f"site == '{s}' and period < 2003").reset_index() for s in sites["site"]
    )
    total = pd.read_csv("out/total.csv")
    assert_allclose(total["load"], down["load"] - up["load"])
    assert_allclose(total["se"], np.hypot(up["se"], down["se"]), rtol=0.08)
    assert "independent" in total["assumed"][0]
    with pytest.warns(sme.DataWarning):
        again = sme.batch_loads(sites.assign(weight=[0.5, 1]), "out", total=True, **HOW)
    assert set(again.status["status"]) == {"unchanged"}
    assert_allclose(again.total()["load"], down["load"] + up["load"] / 2)
    alone = sme.batch_loads(sites.assign(weight=[0, 1]), "out", total=True, **HOW).total()
    assert_allclose(alone[["load", "lower", "upper"]], down[["load", "lower", "upper"]])


@pytest.mark.slow
def test_a_mean_is_over_the_years_that_all_have(sites):
    asked = {"period": "mean_year", "months": [4, 5, 6], "draws": 50, **HOW}
    (row,) = sme.batch_loads(sites, "out", total=True, **asked).total().itertuples()
    fits = [
        sme.FluxModel(sme.read_samples("s.csv"), sme.read_flow(q), "regression").fit()
        for q in sites["flow"]
    ]
    up, down = (fit.loads(months=[4, 5, 6], draws=2)["load"][:2].mean() for fit in fits)
    assert (row.period, row.years, row.months) == ("2001-2002", 2, "April to June")
    assert row.load == pytest.approx(down - up) and row.lower < row.load < row.upper


@pytest.mark.slow
def test_there_is_never_a_partial_total(sites, tmp_path, capsys):
    def run(table):
        table.to_csv("sites.csv", index=False)
        status = main(
            ["batch", "sites.csv", "--out", "out", "--total", "--jobs", "1", "--spec", "regression"]
        )
        return status, (tmp_path / "out/total.csv").exists(), "".join(capsys.readouterr())

    status, exists, said = run(sites)
    assert (status, exists) == (0, True) and "independent" in said and "tn in 2003" in said
    lost = sites.assign(flow=["up.csv", "none.csv"])
    status, exists, said = run(lost)
    assert (status, exists) == (3, False) and "no total. It would lack down" in said
    with warnings.catch_warnings(action="ignore"), pytest.raises(sme.InputError, match="lack down"):
        sme.batch_loads(lost, "out", total=True, **HOW).total()
    status, exists, said = run(sites.assign(months=["", "May"]))
    assert (status, exists) == (1, False) and "different months" in said
    assert "weight of down is not a number" in run(sites.assign(weight=[1, None]))[2]
