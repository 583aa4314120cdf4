"""Imports point one way, and the public names are there."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import pytest

import sm_envmodels as sme

ROOT = Path(sme.__file__).parent
FAMILIES = {"flux", "transfer", "network", "spatial", "mixed", "dlm"}
MAY_IMPORT = {
    "base": set(),
    **{family: {"base"} for family in FAMILIES},
    "network": {"base", "spatial"},
    "conventional": {"base", "flux"},
    "io": {"base"},
    "datasets": {"base"},
    "report": {"base", "io", "conventional", *FAMILIES},
    "batch": {"base", "io", "report"},
    "cli": {"base", "io", "datasets", "report", "batch"},
}


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("package", sorted(p.parent.name for p in ROOT.glob("*/__init__.py")))
def test_imports_follow_the_design(package):
    names = {name for path in (ROOT / package).rglob("*.py") for name in imported(path)}
    used = {[*name.split("."), ""][1] for name in names if name.startswith("sm_envmodels")}
    assert used <= MAY_IMPORT[package] | {package, "_version"}


#: The parts of flux/, from the top down. Each imports only from those after it.
FLUX = [
    "prediction",
    "compare",
    "model",
    "results",
    "questions",
    "plots",
    "checks",
    "answers",
    "specs",
    "record",
    "engine",
]
#: A method's module names its class, and the interface its model, for their annotations alone.
ANNOTATED = {
    "questions": {"results.FluxResults", "model.FluxModel"},
    "plots": {"results.FluxResults"},
}


def test_flux_has_only_its_parts():
    assert {path.stem for path in (ROOT / "flux").glob("[!_]*")} == set(FLUX)


@pytest.mark.parametrize("part", FLUX)
def test_the_parts_of_flux_import_only_downward(part):
    paths = [*ROOT.glob(f"flux/{part}/**/*.py"), *ROOT.glob(f"flux/{part}.py")]
    names = {name.partition("sm_envmodels.flux.")[2] for path in paths for name in imported(path)}
    used = {name.partition(".")[0] for name in names - ANNOTATED.get(part, set()) if name}
    assert used and used <= set(FLUX[FLUX.index(part) :])


@pytest.mark.parametrize("package", ["conventional", "report", "batch", "cli"])
def test_no_private_member_of_another_package_is_read(package):
    trees = [ast.parse(path.read_bytes()) for path in (ROOT / package).rglob("*.py")]
    nodes = [node for tree in trees for node in ast.walk(tree)]
    attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
    own = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
    own |= {node.attr for node in attributes if getattr(node.value, "id", None) == "self"}
    private = {node.attr for node in attributes if re.match("_[a-z]", node.attr)}
    assert private - own - {"_replace", "_asdict", "_fields"} == set()


def test_every_public_name_is_documented_and_typed():
    reference = (Path(__file__).parents[1] / "docs/api.rst").read_text(encoding="utf-8")
    typed = {name.rsplit(".", 1)[-1] for name in imported(ROOT / "__init__.py")}
    for module in (sme, sme.datasets):
        for name in module.__all__:
            assert getattr(module, name).__doc__, name
            assert f"{module.__name__}.{name}" in reference
    assert set(sme.__all__) <= typed


@pytest.mark.slow
def test_heavy_libraries_wait_for_first_use():
    code = (
        "import sys, sm_envmodels as sme; [getattr(sme, name) for name in sme.__all__];"
        "print(*{'matplotlib', 'pykrige', 'shapely', 'arviz_stats', 'joblib', 'distributed'}"
        " & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""
