"""The examples in the README, the docs and the notebooks run."""

import json
import re

import pytest
from support import ROOT

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::flowstretch.TailWarning")]


def blocks(page):
    return re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


PAGES = [page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if blocks(page)]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(blocks(page)), {})
    printed = capsys.readouterr().out
    assert printed
    assert not re.search(r"\bnan\b|FAILED", printed)


def test_notebook(monkeypatch):
    monkeypatch.chdir(ROOT / "notebooks")
    cells = json.loads((ROOT / "notebooks/first_validation.ipynb").read_text("utf-8"))["cells"]
    names = {}
    exec("\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"), names)
    assert abs(names["report"].statistics.shear_exponent.value) < 0.5
