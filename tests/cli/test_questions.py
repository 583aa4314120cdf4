"""The command answers each question with the library's numbers."""

import io
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sm_envmodels as sme
from sm_envmodels.cli.main import main
from sm_envmodels.report import study


@pytest.fixture
def river(tmp_path, monkeypatch):
    """Both constituents fall by 60% in 2003."""
    monkeypatch.chdir(tmp_path)
    samples, flow = sme.datasets.simulate_river(years=4)[:2]
    upgrade = pd.Series(1.0 * (flow.index.year >= 2003), flow.index, name="upgrade")
    samples = samples.mul(np.where(samples.index.year >= 2003, 0.4, 1), axis=0)
    for name, table in {"s": samples, "q": flow, "x": upgrade}.items():
        table.to_csv(f"{name}.csv")
    return sme.read_samples("s.csv"), sme.read_flow("q.csv")


def run(options, command="loads"):
    return main([command, "s.csv", "q.csv", *options.split()])


@pytest.mark.slow
def test_breaks_seasons_baselines_and_targets(river, capsys):
    options = "--breaks 2003-01-01 --months 3-6 Jul --trend 2001-2002 2004 --reduction tn=40 "
    options += "--flow-window 1 --period mean-year --units t --target tn=150 --out o.csv"
    assert run(f"{options} --report r.html") == 0
    results, asked = sme.FluxModel(*river, breaks="2003-01-01").fit(), {"months": range(3, 8)}
    loads = results.loads("mean_year", "t", target={"tn": 150}, **asked).select_dtypes("number")
    assert_allclose(pd.read_csv("o.csv")[loads.columns], loads, rtol=1e-6)
    trend = results.trend((2001, 2002), 2004, flow_window=1, reduction=40, **asked).iloc[2]
    step = results.steps().iloc[-1]
    for text in (capsys.readouterr().out, Path("r.html").read_text(encoding="utf-8")):
        assert f"{trend.flow_percent:+.1f} ({trend.flow_percent_lower:+.1f} to" in text
        assert f"({step.percent_lower:+.1f} to {step.percent_upper:+.1f})" in text
        assert f"fell by {-trend.percent:.0f}% from the mean of 2001-2002 to 2004" in text
        assert text.count("fell by 40% or more") == text.count("target of 150 t") == 1
        assert "March to July only" in text


@pytest.mark.slow
def test_a_covariate_that_hides_the_trend_is_named(river, capsys):
    assert run("--exog x.csv --constituent tn --trend 2001 2004") == 0
    out, err = capsys.readouterr()
    assert "no clear change" in out and "This holds upgrade fixed" in out
    assert "--include-exog 'upgrade'" in err
    assert run("--exog x.csv --constituent tn --include-exog") == 0
    out, err = capsys.readouterr()
    assert "the load fell by" in out and "holds upgrade fixed." not in out and "upgrade" not in err


@pytest.mark.slow
def test_a_wild_sample_is_named_once_with_its_share(river, capsys):
    samples = river[0][["tn"]].copy()
    day = samples["2002-11":].index[0]
    samples.loc[day] *= 1000
    samples.to_csv("s.csv")
    assert run("--period water-year --trend 2002 2004 --out o.csv --report r.html") == 0
    out, err = capsys.readouterr()
    results = sme.FluxModel(samples, river[1]).fit()
    with pytest.warns(UserWarning, match="wild"):
        daily = results.daily().set_index("date")["load"]
    share = f"{daily[day] / daily['2002-10':'2003-09'].sum():.1%} of the load of water year 2003"
    page = Path("r.html").read_text(encoding="utf-8")
    for text in (out, err, page[: page.index("<details>")], page):
        assert text.count(f"on {day.date()} (about") == text.count(share) == 1
    assert pd.read_csv("o.csv").dropna(subset="caution")["period"].tolist() == [2003]
    assert "marked wild" in out and page.count('class="marked"') == 1


@pytest.mark.slow
def test_loads_not_to_be_trusted_are_named_by_constituent_and_period(river, capsys):
    samples = river[0].assign(tp=river[0]["tp"][:"2001"][::2] ** 3)
    samples.to_csv("s.csv")
    assert run("--out o.csv --report r.html") == 0
    flagged = pd.read_csv("o.csv").dropna(subset="caution")
    assert set(flagged["constituent"]) == {"tp"} and 2004 in set(flagged["period"])
    said = f"Do not rely on the load of tp in {', '.join(map(str, flagged['period']))}:"
    page = Path("r.html").read_text(encoding="utf-8")
    assert all(text.count(said) == 1 for text in (*capsys.readouterr(), page))
    assert "Do not rely on it" in page[: page.index('href="#part2"')]
    assert "Do not rely on it" not in page[page.index('href="#part2"') :]


@pytest.mark.slow
def test_the_plan_is_the_librarys(river, capsys):
    options = "--routine 6 52 --storm 0 8 --storm-cost 2 --precision 12 --out p.csv --plot p.png"
    assert run(f"{options} --report r.html", "plan") == 0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        plans = (
            sme.FluxModel(*river).fit().plan_sampling([6, 52], [0, 8], precision=12, storm_cost=2)
        )
    pd.testing.assert_frame_equal(pd.read_csv("p.csv"), plans, check_dtype=False)
    best = plans[plans["cheapest_for_all"]].iloc[0]
    for text in (capsys.readouterr().out, Path("r.html").read_text(encoding="utf-8")):
        assert f"in every constituent is {best.routine} routine samples a year" in text
    assert Path("p.png").read_bytes()[:4] == b"\x89PNG"


@pytest.mark.slow
def test_two_processes_give_the_same_files(river, capsys):
    outputs = []
    for jobs in (1, 2):
        assert run(f"--jobs {jobs} --seed 3 --out o.csv --report r.html") == 0
        outputs.append([capsys.readouterr(), *(Path(n).read_bytes() for n in ("o.csv", "r.html"))])
    assert outputs[0] == outputs[1]


def test_processes_start_only_for_much_work(monkeypatch):
    monkeypatch.setattr("joblib.cpu_count", lambda: 4)
    assert [study._worth_processes(*size, 120) for size in ((2, 3650), (12, 3650), (2, 36500))] == [
        1,
        4,
        2,
    ]


def test_progress_shows_on_a_terminal_only(river, monkeypatch):
    for is_terminal in (True, False):
        stream = io.StringIO()
        stream.isatty = lambda answer=is_terminal: answer
        monkeypatch.setattr("sys.stderr", stream)
        assert run("--spec regression") == 0
        assert ("tp, tn: fit" in stream.getvalue()) == ("\r" in stream.getvalue()) == is_terminal


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--target nitrate=5", "Each name in target"),
        ("--include-exog", "no covariates"),
        ("--sensor-column x", "need its file"),
        ("--sensor x.csv --out x.csv", "overwrite"),
        ("--breaks 1990-01-01", "inside the flow record"),
    ],
)
def test_a_question_that_cannot_be_answered_is_one_line(river, capsys, options, cause):
    assert run(options) == 1
    out, err = capsys.readouterr()
    assert cause in err and err.count("\n") == 1 and not out


def test_a_badly_typed_option_has_status_2(capsys):
    with pytest.raises(SystemExit, match="2"):
        run("--breaks 01/02/2003")
    assert "--breaks must be dates" in capsys.readouterr().err
