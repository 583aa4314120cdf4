"""The examples and the README run without a warning. The manual's build runs its pages' cells."""

import re
import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

ROOT = Path(__file__).parents[1]
SCRIPTS = sorted(ROOT.glob("examples/*.py"))


def listings(page):
    """The Python that a page shows outside its cells."""
    return re.findall(r"^```(?:python|py)\n(.*?)```", page.read_text(encoding="utf-8"), re.S | re.M)


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SM_ENVMODELS_QUICK", "1")


@pytest.mark.slow
@pytest.mark.parametrize("path", SCRIPTS, ids=lambda path: path.stem)
def test_script(path, capsys):
    assert path.read_text(encoding="utf-8").startswith("# %% [markdown]")
    runpy.run_path(str(path), run_name="__main__")
    assert capsys.readouterr().out and plt.get_fignums()


@pytest.mark.slow
def test_the_readme(capsys):
    exec("\n".join(listings(ROOT / "README.md")), {})
    assert "lower" in capsys.readouterr().out and Path("loads.html").exists()


def test_all_other_code_is_in_cells_that_run():
    # tests/io/test_manual.py runs the listings of formats.md.
    assert [page.name for page in ROOT.glob("docs/*.md") if listings(page)] == ["formats.md"]
    for page in ROOT.glob("docs/*.md"):
        text = page.read_text(encoding="utf-8")
        assert ("```{code-cell}" in text) == text.startswith("---\nfile_format: mystnb"), page.name
