import inspect
import os
import threading

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import sm_envmodels as sme
from sm_envmodels.batch import run, work
from sm_envmodels.batch.sites import list_sites
from sm_envmodels.cli.main import main
from sm_envmodels.report.settings import Settings

QUICK = {"spec": "regression", "draws": 20, "n_jobs": 1}
NO_DEFAULTS = {"samples": {}, "flow": {}}


def write_sites(folder, names):
    rows = []
    for number, name in enumerate(names):
        river = sme.datasets.simulate_river(years=1, rng=number)
        river.samples["tp"].to_csv(folder / f"s{number}.csv")
        river.flow.to_csv(folder / f"q{number}.csv")
        rows.append([name, f"s{number}.csv", f"q{number}.csv"])
    pd.DataFrame(rows, columns=["site", "samples", "flow"]).to_csv(
        folder / "sites.csv", index=False
    )
    return folder / "sites.csv"


@pytest.mark.slow
def test_a_bad_site_is_listed_while_the_others_finish(tmp_path, capsys):
    sites, out = write_sites(tmp_path, ["007", "bad", "=../../up"]), tmp_path / "out"
    (tmp_path / "s1.csv").write_text("date,tp\n2001-03-01,0.1\n")
    assert (
        main(["batch", str(sites), "--out", str(out), "--spec", "regression", "--jobs", "2"]) == 3
    )
    assert "bad failed: Too few samples" in capsys.readouterr().err
    loads, status = (
        pd.read_csv(out / f"{n}.csv", dtype={"site": str}) for n in ("loads", "status")
    )
    assert loads["site"].tolist() == ["007", "'=../../up"]
    river = sme.datasets.simulate_river(years=1, rng=2)
    alone = sme.FluxModel(river.samples["tp"], river.flow, "regression").fit().loads()
    assert_allclose(loads.loc[1:, ["load", "upper"]], alone[["load", "upper"]], rtol=1e-6)
    assert sorted(tmp_path.rglob("*.html")) == sorted(out / p for p in status["report"].dropna())


@pytest.mark.slow
def test_only_changed_sites_are_redone(tmp_path):
    sites, out = write_sites(tmp_path, "abcd"), tmp_path / "out"
    first = sme.batch_loads(sites, out, **QUICK).loads()
    (tmp_path / "q1.csv").write_text(
        pd.read_csv(tmp_path / "q1.csv").eval("flow = flow * 2").to_csv(index=False)
    )
    (out / "reports/c.html").unlink()
    (out / "records/d.json").write_text("{")
    again = sme.batch_loads(sites, out, **QUICK)
    assert again.status["status"].tolist() == ["unchanged", "done", "done", "done"]
    assert_allclose(again.loads()["load"] / first["load"], [1, 2, 1, 1], rtol=0.05)
    assert set(sme.batch_loads(sites, out, units="t", **QUICK).status["status"]) == {"done"}


@pytest.mark.slow
def test_an_interrupted_run_resumes(tmp_path, monkeypatch):
    def interrupted(task):
        if task[0].name == "c":
            raise KeyboardInterrupt
        return work.run_site(task)

    sites, out = write_sites(tmp_path, "abc"), tmp_path / "out"
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(run, "run_site", interrupted)
        sme.batch_loads(sites, out, **QUICK)
    assert sme.batch_loads(sites, out, **QUICK).status["status"].tolist() == [
        *["unchanged"] * 2,
        "done",
    ]


@pytest.mark.slow
def test_a_site_that_now_fails_leaves_no_stale_result(tmp_path):
    sites, out = write_sites(tmp_path, "ab"), tmp_path / "out"
    sme.batch_loads(sites, out, **QUICK)
    (tmp_path / "q1.csv").unlink()
    with pytest.warns(sme.DataWarning, match="1 site failed"):
        sme.batch_loads(sites, out, **QUICK)
    assert pd.read_csv(out / "loads.csv")["site"].tolist() == ["a"]
    assert not (out / "reports/b.html").exists()


def test_each_site_may_have_its_own_units_and_area(tmp_path):
    write_sites(tmp_path, "a")
    text = "Site;Samples file;Flow file;flow_units;area\n;;;;km2\n"
    text += "a;s0.csv;q0.csv\nb;s0.csv;q0.csv;l/s;4,0\n"
    (tmp_path / "sites.csv").write_text(text, encoding="utf-16")
    sme.batch_loads(tmp_path / "sites.csv", tmp_path / "out", **{**QUICK, "spec": "adaptive"})
    loads = pd.read_csv(tmp_path / "out/loads.csv")
    assert loads["load"][0] == pytest.approx(1000 * loads["load"][1], rel=1e-4)
    assert_allclose(loads["yield"], [float("nan"), loads["load"][1] / 4])


@pytest.mark.slow
def test_each_site_may_ask_its_own_questions(tmp_path):
    river = sme.datasets.simulate_river(years=3)
    river.samples["tp"].to_csv(tmp_path / "s.csv")
    river.flow.to_csv(tmp_path / "q.csv")
    noise = np.random.default_rng(0).lognormal(0, 0.1, (2, len(river.flow)))
    probe = pd.DataFrame({"turbidity": 400 * river.concentration["tp"] * noise[0], "sun": noise[1]})
    probe.to_csv(tmp_path / "probe.csv")
    (tmp_path / "sites.csv").write_text(
        "site,samples,flow,breaks,sensor,sensor_column,sensor_type,exog,exog_column,months,target\n"
        "plain,s.csv,q.csv\n"
        "mill,s.csv,q.csv,2002-07-01,probe.csv,turbidity,optical,probe.csv,sun,Mar-Jul,tp=9000\n"
        "typo,s.csv,q.csv,1/7/2002\n"
        "count,s.csv,q.csv,,,,,,,12\n"
    )
    options = {"draws": 20, "n_jobs": 1, "target": {"tp": 3e4, "tn": 1e6}, "include_exog": True}
    options["plan"] = {"routine": 12, "storm": 0}
    with pytest.warns(sme.DataWarning, match="is ignored for (typo|count)"):
        done = sme.batch_loads(tmp_path / "sites.csv", tmp_path / "out", **options)
    said = done.status["warnings"]
    assert "breaks must be dates" in said[2] and "by name" in said[3] and "for tn is not" in said[0]
    drivers = {"sensor": probe["turbidity"], "exog": probe["sun"], "breaks": ["2002-07-01"]}
    results = sme.FluxModel(river.samples["tp"], river.flow, **drivers).fit()
    loads = pd.read_csv(tmp_path / "out/loads.csv").set_index("site")
    expected, columns = results.loads(draws=20, months=range(3, 8), target=9000), ["load", "upper"]
    assert_allclose(loads.loc["mill", columns], expected[columns], rtol=1e-3)
    assert loads["target"].tolist() == [3e4] * 3 + [9000] * 3 + [3e4] * 6
    assert loads["months"].fillna("").tolist() == [""] * 3 + ["March to July"] * 3 + [""] * 6
    assert_allclose(done.steps()["percent"], results.steps(draws=20)["percent"], rtol=1e-3)
    assert done.trends()[["site", "held_fixed"]].to_numpy().tolist() == [["mill", "flow"]] * 2
    assert pd.read_csv(tmp_path / "out/plans.csv")["site"].tolist() == done.status["site"].tolist()
    (tmp_path / "probe.csv").write_text("date,turbidity,sun\n")
    with pytest.warns(sme.DataWarning, match="1 site failed|is ignored"):
        again = sme.batch_loads(tmp_path / "sites.csv", tmp_path / "out", **options)
    assert again.status["status"][:2].tolist() == ["unchanged", "failed"]
    assert (tmp_path / "out/steps.csv").read_text() == "site\n"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("column", "cells"),
    [
        ("allowed", ["yes", "no", ""]),
        ("threshold", ["high", "see permit", "3"]),
        ("gauge_area", ["120", "80", "95"]),
        ("statistic", ["Q95", "", ""]),
        ("method_changes", ["none", "2", "lab"]),
        ("scenario_flow", ["12.5", "wet", ""]),
        ("sensor", ["YSI 6.1", "no", "N/A"]),
        ("reduction", ["150", "-3", ""]),
        ("trend", ["up", "down", ""]),
        ("months", ["12", "7", ""]),
        ("include_exog", ["yes", "", ""]),
    ],
)
def test_a_users_own_column_is_ignored_with_one_warning(tmp_path, column, cells):
    sites = write_sites(tmp_path, "abc")
    plain = sme.batch_loads(sites, tmp_path / "out", **QUICK).loads()
    pd.read_csv(sites).assign(**{column: cells}).to_csv(sites, index=False)
    with pytest.warns(sme.DataWarning, match=f"column {column} .* is ignored:") as caught:
        done = sme.batch_loads(sites, tmp_path / "out", **QUICK)
    assert len(caught) == 1 and set(done.status["status"]) == {"unchanged"}
    assert column in done.status["warnings"][0]
    assert_frame_equal(done.loads(), plain)


@pytest.mark.slow
def test_a_cell_that_fits_counts_among_placeholders(tmp_path):
    sites = write_sites(tmp_path, "abc")
    pd.read_csv(sites).assign(months=["Mar-Jul", "n/a", "none"]).to_csv(sites, index=False)
    with pytest.warns(sme.DataWarning, match="is ignored for b, c"):
        days = sme.batch_loads(sites, tmp_path / "out", **QUICK).loads()["days"]
    assert days.tolist() == [153, 365, 365]


def test_dates_outside_a_sites_record_are_ignored(tmp_path):
    sites = write_sites(tmp_path, "a")
    plain = sme.batch_loads(sites, tmp_path / "out", **QUICK).loads()
    own = {"trend": "1990-2010", "breaks": "1998", "method_changes": "1995", "sensor": "Hach v2.x"}
    pd.read_csv(sites).assign(**own, sensor_file="").to_csv(sites, index=False)
    done = sme.batch_loads(sites, tmp_path / "out", **QUICK)
    assert done.status["warnings"][0].count("outside the flow record") == 3
    assert_frame_equal(done.loads(), plain)


def test_a_mistyped_file_or_area_still_fails_its_site(tmp_path):
    sites = write_sites(tmp_path, "ab")
    pd.read_csv(sites).assign(sensor=["lost.csv", ""], area=["", "big"]).to_csv(sites, index=False)
    with pytest.warns(sme.DataWarning, match="2 sites failed"):
        reasons = sme.batch_loads(sites, tmp_path / "out", **QUICK).status["reason"]
    assert "lost.csv" in reasons[0] and "area must be" in reasons[1]


def test_file_names_are_safe_and_distinct():
    names = ["..", "/etc/x", "a/b", "a-b", "a\\b", "Elbe", "elbe", "NUL", "河", "x" * 300]
    table = pd.DataFrame({"site": names, "samples": "s", "flow": "q"})
    stems = [site.stem.lower() for site in list_sites(table, NO_DEFAULTS)]
    assert len(set(stems)) == len(names) and "nul" not in stems
    assert all(len(stem) < 80 and not set(stem) & set("./\\") for stem in stems)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("site,flow\na,q\n", "needs the columns"),
        ("site,samples,flow\na,s,q\na,s,q\n", "more than once"),
        ("site,samples,flow,flow_unit\na,s,q,cfs\n", "no option unit"),
        ("site,samples,flow\na,out/loads.csv,q\n", "overwrite"),
    ],
)
def test_a_faulty_table_stops_before_any_work(tmp_path, text, cause):
    (tmp_path / "sites.csv").write_text(text)
    with pytest.raises(sme.InputError, match=cause):
        sme.batch_loads(tmp_path / "sites.csv", tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.fixture(scope="module")
def local():
    distributed = pytest.importorskip("distributed", reason="the dask extra is not installed")
    layout = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1"}
    with distributed.LocalCluster(dashboard_address="127.0.0.1:0", **layout) as started:
        yield started


def same_files(first, second):
    one, other = (
        {p.relative_to(f): p.read_bytes() for p in f.rglob("*.*")} for f in (first, second)
    )
    return len(one) > 2 and one == other


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore:Left out tn")
def test_every_option_gives_the_same_files_on_dask(local, tmp_path):
    river = sme.datasets.simulate_river(years=4)
    river.samples.to_csv(tmp_path / "s.csv")
    river.flow.to_csv(tmp_path / "q.csv")
    noise = np.random.default_rng(0).lognormal(0, 0.1, (2, len(river.flow)))
    probe = pd.DataFrame({"turbidity": 400 * river.concentration["tp"] * noise[0], "sun": noise[1]})
    probe.to_csv(tmp_path / "probe.csv")
    # More sites than threads: one that gave up its thread would let the next in beside it.
    rows = [
        "a,s.csv,q.csv,probe.csv,probe.csv,tp|tn",
        "b,s.csv,q.csv,,,tp",
        "c,s.csv,q.csv,,,tn|tp",
    ]
    header = "site,samples,flow,sensor,exog,samples_constituents"
    (sites := tmp_path / "sites.csv").write_text("\n".join([header, *rows]))
    options = {
        **{"spec": "adaptive", "nonpositive": "censor", "max_gap": 3, "breaks": ["2003-01-01"]},
        **{"period": "water_year", "start_month": 11, "months": [3, 4, 5, 6], "units": "t"},
        **{"area": 900, "alpha": 0.1, "draws": 20, "rng": 1, "target": 10, "reduction": 20},
        **{"trend": (2001, 2004), "flow_window": 1, "include_exog": True, "progress": False},
        "plan": {"routine": [6, 12], "storm": [0], "precision": 20, "storm_cost": 2},
        **{"method_changes": ["2002-01-01"], "gauge_area": 800, "total": True, "statistic": 0.9},
        **{"threshold": {"tp": 0.1, "tn": 2}, "below": ["tn"], "allowed": 0.1},
        "samples_options": {"units": "mg/L"},
        "flow_options": {"units": "m3/s"},
        "exog_options": {"column": "sun"},
        "sensor_options": {"column": "turbidity"},
    }
    layout = str(tmp_path / "river.toml")
    main(["check", str(tmp_path / "s.csv"), str(tmp_path / "q.csv"), "--save-layout", layout])
    by_method = {"method": "beale", "compare": True, "method_options": {"strata": 2}}
    by_method |= {"layout": layout, "draws": 20, "exog_options": {"column": "sun"}}
    by_method["sensor_options"] = options["sensor_options"]
    named = {*inspect.signature(sme.batch_loads).parameters, *Settings.__dataclass_fields__}
    assert named - {*options, *by_method} == {"sites", "out", "n_jobs", "scheduler", "settings"}
    for k, chosen in enumerate((by_method, options)):
        one, many = tmp_path / f"one{k}", tmp_path / f"many{k}"
        alone = sme.batch_loads(sites, one, n_jobs=1, **chosen)
        assert set(alone.status["status"]) == {"done"}
        # In a thread, so that a deadlock fails the test.
        how = chosen | {"scheduler": local.scheduler_address}
        batch = threading.Thread(
            target=sme.batch_loads, args=(sites, many), kwargs=how, daemon=True
        )
        batch.start()
        batch.join(180)
        assert not batch.is_alive() and same_files(one, many)
    assert len(alone.plans()) == 10 and set(alone.total()["constituent"]) == {"tp"}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_dask_gives_the_same_files_though_a_worker_is_killed(local, tmp_path):
    sites = write_sites(tmp_path, "abcd")
    sme.batch_loads(sites, tmp_path / "one", **QUICK)
    killed, over = [], threading.Event()

    def kill_a_busy_worker():
        while not killed and not over.wait(0.1):
            busy = [w.name for w in list(local.scheduler.workers.values()) if w.processing]
            if busy:
                killed.append(local.workers[busy[0]].pid)
                os.kill(killed[0], 9)

    killer = threading.Thread(target=kill_a_busy_worker)
    killer.start()
    try:
        options = {**QUICK, "n_jobs": -1, "scheduler": local.scheduler_address}
        sme.batch_loads(sites, tmp_path / "many", **options)
    finally:
        over.set()
        killer.join()
    from sm_envmodels.base.parallel import cluster

    results = sme.FluxModel(*sme.datasets.simulate_river(years=2)[:2], "regression").fit()
    with cluster(local.scheduler_address):
        thinned = sme.thinning_experiment(results, [0.2], 3)
    assert killed
    for name in ("loads.csv", "status.csv", "reports/a.html", "reports/d.html"):
        assert (tmp_path / "one" / name).read_bytes() == (tmp_path / "many" / name).read_bytes()
    assert_frame_equal(thinned, sme.thinning_experiment(results, [0.2], 3, n_jobs=1))
