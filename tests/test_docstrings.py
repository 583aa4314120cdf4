"""help() describes everything in the API reference, and its examples run."""

import doctest
import inspect
import pkgutil
import re
from collections import defaultdict
from pathlib import Path
from types import MethodType

import pytest

import sm_envmodels as sme

REFERENCE = (Path(__file__).parents[1] / "docs/api.rst").read_text(encoding="utf-8")
ENTRIES = re.findall(r"\.\. auto\w+:: ([\w.]+)(\(\))?\n(?: +:members: (.+))?", REFERENCE)
TOP_LEVEL = [f"sm_envmodels.{name}" for name in sme.__all__ if name != "datasets"]
TOP_LEVEL += [f"sm_envmodels.datasets.{name}" for name in sme.datasets.__all__]


def is_ours(routine):
    return (getattr(routine, "__module__", None) or "").startswith("sm_envmodels")


def public():
    """Each listed function and constructor, and each listed class's methods that we define."""
    found = {}
    for path, returned_only, listed in ENTRIES:
        thing = pkgutil.resolve_name(path)
        is_class = inspect.isclass(thing)
        if not returned_only and not (is_class and issubclass(thing, Exception)):
            found[thing.__qualname__] = thing
        for name in (listed.split(", ") if listed else dir(thing)) if is_class else []:
            member = getattr(thing, name, None)
            ours = inspect.isroutine(member) and is_ours(member)
            # What `unavailable` makes is local to it, and only raises.
            if ours and not name.startswith("_") and "<locals>" not in member.__qualname__:
                owner = next(parent for parent in thing.__mro__ if name in vars(parent))
                # Bound to anything, so that the signature loses `self`.
                bound = (
                    MethodType(member, thing) if inspect.isfunction(vars(owner)[name]) else member
                )
                found[f"{owner.__name__}.{name}"] = bound
    return found


PUBLIC = public()


def sections_of(thing):
    """A numpydoc docstring's text by heading."""
    text = inspect.getdoc(getattr(thing, "__func__", thing)) or ""
    summary, *parts = re.split(r"^(\w[\w ]*)\n-{4,}$", text, flags=re.M)
    return defaultdict(str, zip(parts[::2], parts[1::2], strict=True), Summary=summary)


def faults(thing):
    """What a callable's docstring lacks, and the parameters that it describes in vain."""
    sections = sections_of(thing)
    signature = inspect.signature(thing)
    parameters = signature.parameters.values()
    taken = {p.name for p in parameters if p.kind is not p.VAR_KEYWORD and p.name[0] != "_"}
    entries = re.findall(r"^[^\s:][^:\n]*", sections["Parameters"], re.M)
    described = {name.strip(" *\\") for entry in entries for name in entry.split(",")}
    found = [f"{name} is not described" for name in sorted(taken - described)]
    if not any(p.kind is p.VAR_KEYWORD for p in parameters):
        found += [f"{name} is no parameter" for name in sorted(described - taken)]
    if not sections["Summary"]:
        found.append("no summary")
    returns = not inspect.isclass(thing) and signature.return_annotation not in (None, "None")
    if returns and not sections["Returns"]:
        found.append("no Returns")
    return found


def test_the_check_finds_what_a_docstring_lacks():
    def lacking(flow, units) -> float:
        """A load.

        Parameters
        ----------
        flow, area : float
        """

    assert faults(lacking) == ["units is not described", "area is no parameter", "no Returns"]
    assert {"read_flow", "FluxModel", "FluxResults.loads", "EnvResults.append"} <= set(PUBLIC)


def test_parameters_and_returns_are_described():
    assert {name: found for name, thing in PUBLIC.items() if (found := faults(thing))} == {}


@pytest.mark.parametrize("path", TOP_LEVEL)
def test_a_top_level_name_has_an_example(path):
    assert ">>>" in sections_of(pkgutil.resolve_name(path))["Examples"]


DOCUMENTED = {path.rpartition(".")[2]: pkgutil.resolve_name(path) for path, *_ in ENTRIES} | PUBLIC


@pytest.mark.slow
@pytest.mark.parametrize("name", [n for n, x in DOCUMENTED.items() if ">>>" in (x.__doc__ or "")])
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    test = doctest.DocTestParser().get_doctest(DOCUMENTED[name].__doc__, {}, name, None, None)
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS)
    failed, attempted = runner.run(test)
    assert attempted and not failed
