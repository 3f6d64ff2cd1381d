"""The examples in the README, the docs and the notebooks run."""

import re
import shutil

import pytest
from support import ROOT

import flowstretch as fs

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::flowstretch.TailWarning")]


def blocks(page):
    return re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


PAGES = [page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if blocks(page)]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, tmp_path, monkeypatch, capsys):
    shutil.copytree(ROOT / "data", tmp_path / "data")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    exec("\n".join(blocks(page)), {})
    printed = capsys.readouterr().out
    assert printed
    assert not re.search(r"\bnan\b|FAILED", printed)


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_notebook(path, tmp_path, monkeypatch):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    monkeypatch.delenv("MPLBACKEND", raising=False)
    shutil.copytree(ROOT / "data", tmp_path / "data")
    (folder := tmp_path / "notebooks").mkdir()
    notebook = nbclient.execute(nbformat.read(path, 4), cwd=folder, timeout=600)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert any("image/png" in output.get("data", ()) for output in outputs)
    code = "".join(cell.source for cell in notebook.cells if cell.cell_type == "code")
    assert not re.search(r"\._|flowstretch\.", code), "it uses more than the public interface"


def test_the_page_on_the_interface_names_all_of_it():
    page = (ROOT / "docs/interface.md").read_text("utf-8")
    assert [
        name for name in fs.__all__ + fs.theory.__all__ if not re.search(rf"\b{name}\b", page)
    ] == []
