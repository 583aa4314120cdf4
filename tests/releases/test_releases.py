"""Programs written against a release keep working. The JSON files are frozen: never remake them."""

import inspect
import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.statespace.mlemodel import MLEModel, MLEResults

import sm_envmodels as sme
from tests.cases import CASES
from tests.releases import interface
from tests.releases.tables import tables

HERE = Path(__file__).parent
RELEASES = {path.stem: json.loads(path.read_bytes()) for path in sorted(HERE.glob("*.json"))}
every_release = pytest.mark.parametrize("release", RELEASES)

#: The defaults that differ from a release's, as (method, argument), and why no program breaks.
CHANGED_DEFAULTS = {
    ("fit", "method"): "None is the model's own search, which 'mle' still names",
    ("fit", "maxiter"): "None is 500, which no release's default exceeded",
    ("simulate", "anchor"): "None and 'start' are the same",
}
#: The tables whose columns differ from a release's, and the wrong result that was corrected.
CORRECTED_TABLES = {}


def parameters(text, is_method=False):
    found = list(
        inspect.signature(
            eval(f"lambda {text[1:-1].replace('Ellipsis', '...')}: 0")
        ).parameters.values()
    )
    found = found[is_method and found[0].name in ("self", "results") :]
    return [p for p in found if not p.name.startswith("_")]


def breaks(name, released, today):
    """How a call that fits the released signature can fail today, or mean something else.

    What today's ``*args`` and ``**kwargs`` take in is left to the test that makes the calls.
    """
    old, new = (parameters(text, "." in name) for text in (released, today))
    kinds, named = {p.kind for p in new}, {p.name: p for p in new if p.kind is not p.VAR_POSITIONAL}
    places = [p for p in new if p.kind is p.POSITIONAL_OR_KEYWORD]
    takes_more, takes_any = (
        kind in kinds for kind in (inspect._VAR_POSITIONAL, inspect._VAR_KEYWORD)
    )
    for place, was in enumerate(old):
        if was.kind in (was.VAR_POSITIONAL, was.VAR_KEYWORD):
            continue
        now = named.get(was.name)
        if now is None and not takes_any:
            yield f"{name} lost {was.name}"
        elif was.kind is was.POSITIONAL_OR_KEYWORD and (
            places[place : place + 1] != [now] if now else place >= len(places) and not takes_more
        ):
            yield f"{name} moved {was.name}"
        elif (
            now
            and was.default is not was.empty
            and repr(now.default) != repr(was.default)
            and (name.rpartition(".")[2], was.name) not in CHANGED_DEFAULTS
        ):
            yield f"{name} changed the default of {was.name}"
    for now in new:
        required = now.default is now.empty and now.kind in (
            now.POSITIONAL_OR_KEYWORD,
            now.KEYWORD_ONLY,
        )
        if required and now.name not in [p.name for p in old]:
            yield f"{name} needs {now.name}"


@pytest.mark.parametrize(
    ("today", "expected"),
    [
        ("(a, b=1, c=2, d=3, *, e=4)", []),
        ("(a, *, b=1, c=2)", ["f moved b"]),
        ("(a, c=2, b=1)", ["f moved b"]),
        ("(a, b=1)", ["f lost c"]),
        ("(a, b=0, c=2)", ["f changed the default of b"]),
        ("(a, b=1, *, c=2, d)", ["f needs d"]),
    ],
)
def test_each_kind_of_break_is_found(today, expected):
    assert list(breaks("f", "(a, b=1, *, c=2)", today)) == expected


def released_signatures(release):
    """Those frozen, and statsmodels' own for the methods that a release inherited."""
    frozen, inherited = RELEASES[release]["signatures"], {}
    for name, kind, _ in interface.documented(HERE.parents[1]):
        parent = isinstance(kind, type) and {MLEModel, MLEResults} & set(kind.__mro__)
        # The two parents have no instances of their own.
        if parent and name not in ("EnvModel", "EnvResults"):
            own = interface.members(parent.pop(), inherited=True)
            inherited |= {f"{name}.{key}": value for key, value in own.items()}
    known = {name.partition(".")[0] for name in frozen}
    return {k: v for k, v in inherited.items() if k.partition(".")[0] in known} | frozen


@every_release
def test_signatures(release):
    today, found = interface.signatures(HERE.parents[1], inherited=True), []
    for name, released in released_signatures(release).items():
        if name not in today or (released is None) != (today[name] is None):
            found.append(f"{name} is gone")
        elif name.endswith("unpacks to"):
            found += [f"{name} {today[name]}"] * (today[name] != released)
        elif released:
            found += breaks(name, released, today[name])
    assert found == []


@every_release
def test_flags(release):
    today = interface.flags()
    for flag, (count, required, default, choices) in RELEASES[release]["flags"].items():
        assert today[flag][:3] == [count, required, default], flag
        assert today[flag][3] is None or set(choices or [None]) <= set(today[flag][3]), flag
    commands = {flag.split()[0] for flag in RELEASES[release]["flags"]}
    added = today.keys() - RELEASES[release]["flags"].keys()
    assert not [flag for flag in added if flag.split()[0] in commands and today[flag][1]]


@pytest.mark.slow
def test_tables_keep_their_columns_in_their_places():
    today = tables(strict=True)
    changed = {
        (release, name): (columns, today.get(name))
        for release, frozen in RELEASES.items()
        for name, columns in frozen["tables"].items()
        if name not in today or today[name][: len(columns)] != columns
    }
    assert {key: found for key, found in changed.items() if key not in CORRECTED_TABLES} == {}
    assert changed.keys() == CORRECTED_TABLES.keys()


@pytest.fixture(scope="module", params=CASES)
def fitted(request):
    case = CASES[request.param]()
    return case, case.model.smooth(case.model.start_params)


@pytest.mark.slow
@every_release
def test_every_released_argument_is_taken_by_place_and_by_name(fitted, release):
    """For the methods whose ``*args`` and ``**kwargs`` hide what they take."""
    (case, results), signatures = fitted, released_signatures(release)
    model, future = case.model, dict(case.future)
    names = model._data_names
    given = {"params": np.asarray(results.params), "nsimulations": 3, "rng": 0}
    calls = [
        (model, "clone", dict(zip(names, case.whole, strict=False)), lambda m: m.nobs),
        (results, "append", dict(zip(names, case.later, strict=False)), lambda r: r.llf),
        (results, "apply", dict(zip(names, case.whole, strict=False)), lambda r: r.llf),
        (results, "get_forecast", {"steps": 3, **future}, lambda p: p.predicted_mean),
        (results, "get_prediction", {}, lambda p: p.predicted_mean),
        (results, "simulate", {"nsimulations": 3, "rng": 0}, np.asarray),
        (model, "simulate", given, np.asarray),
    ]
    for owner, method, needed, value in calls:
        kind = type(getattr(owner, "_results", owner)).__name__
        released = parameters(signatures[f"{kind}.{method}"], is_method=True)
        if released[0].kind is inspect.Parameter.VAR_POSITIONAL:
            continue
        expected = value(getattr(owner, method)(**needed))
        listed = [p for p in released if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]
        full = {p.name: p.default for p in listed} | needed
        first = [p.name for p in listed if p.kind is p.POSITIONAL_OR_KEYWORD]
        for count in (0, len(first)):
            rest = {key: each for key, each in full.items() if key not in first[:count]}
            found = getattr(owner, method)(*(full[key] for key in first[:count]), **rest)
            assert_allclose(value(found), expected, err_msg=f"{kind}.{method}")


def test_low_memory(fitted):
    case, results = fitted
    for options in ({"low_memory": True}, {"conserve_memory": 1}):
        assert case.model.filter(results.params, **options).llf == pytest.approx(results.llf)


@pytest.fixture
def transfer():
    return CASES["transfer"]().model


def test_statsmodels_arguments_by_place(transfer):
    params, results = transfer.start_params, transfer.fit()
    assert transfer.loglike(params, True, False, False) == transfer.loglike(params)
    assert_allclose(
        transfer.score(params, True, False, "approx", True, False), transfer.score(params)
    )
    for method in ("approx", "oim"):
        expected = transfer.hessian(params, method=method)
        assert_allclose(transfer.hessian(params, True, method, True, False), expected)
    found = results.get_prediction(0, 2, False, "predicted", False, np.arange(3), None, False, {})
    assert_allclose(found.predicted_mean.loc[[0, 1, 2]], results.fittedvalues[:3])
    with pytest.warns(UserWarning, match="no effect"):
        assert_allclose(results.predict(0, 2, extend_model=True), results.fittedvalues[:3])


def test_a_first_state_counts_where_the_model_does_not_set_its_own(transfer, tmp_path):
    usual = transfer.fit()
    transfer.initialize_known([0.5], [[2.0]])
    results = transfer.smooth(usual.params)
    assert results.predicted_state[0, 0] == 0.5 and results.forecasts_error_cov[0, 0, 0] == 2
    assert transfer.loglike(usual.params) == pytest.approx(results.llf)
    assert transfer.fit().llf > results.llf
    with pytest.warns(UserWarning, match="not stored"):
        results.save(tmp_path / "results.pickle")
    transfer.initialize_stationary()
    assert transfer.loglike(usual.params) == pytest.approx(usual.llf)


@pytest.mark.parametrize("name", CASES)
def test_the_burn_and_the_first_state_count_or_warn(name):
    model = CASES[name]().model
    params = model.start_params
    steps = model.loglikeobs(params)
    if name != "transfer":
        with pytest.warns(UserWarning, match="no effect"):
            model.initialize_approximate_diffuse(10)
    model.loglikelihood_burn = 0
    if isinstance(model, sme.TransferModel | sme.SeasonalDLM | sme.DiscountRegression):
        model.loglikelihood_burn, steps = 5, steps[5:]
        step = 1e-5 * params[0] * np.eye(len(params))[0]
        rise = model.loglike(params + step) - model.loglike(params - step)
        assert model.score(params) @ step == pytest.approx(rise / 2, rel=1e-3, abs=1e-10)
    else:
        with pytest.warns(UserWarning, match="no effect"):
            model.loglikelihood_burn = 5
    assert model.loglike(params) == pytest.approx(steps.sum())
    assert model.smooth(params).llf == pytest.approx(steps.sum())
