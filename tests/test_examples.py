"""The examples, the README and the quick start run, without a library's warning."""

import re
import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

ROOT = Path(__file__).parents[1]


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SM_ENVMODELS_QUICK", "1")


@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.stem)
def test_example(path, capsys):
    assert path.read_text(encoding="utf-8").startswith("# %% [markdown]")
    runpy.run_path(str(path), run_name="__main__")
    assert capsys.readouterr().out and plt.get_fignums()


@pytest.mark.parametrize("page", ["README.md", "docs/quickstart.md"])
def test_the_code_on_a_page(page, capsys):
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.S)
    exec("\n".join(blocks), {})
    assert "lower" in capsys.readouterr().out
