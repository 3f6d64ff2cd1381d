"""The examples in the README and the manual work. The build of the site runs the notebooks."""

import json
import re
import shutil
from contextlib import nullcontext

import pytest
from support import ROOT

import flowstretch as fs
from flowstretch.cli import main

MANUAL = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(ROOT.glob("docs/**/*.md"))]
# The text of these pages explains the warnings that their examples give.
EXPLAINED = {"piv.md": fs.ShortRecordWarning}


def blocks(page):
    return re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::flowstretch.TailWarning")
@pytest.mark.parametrize(
    "page", [page for page in MANUAL if blocks(page)], ids=lambda page: page.name
)
def test_page(page, tmp_path, monkeypatch, capsys):
    shutil.copytree(ROOT / "data", tmp_path / "data")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    with pytest.warns(EXPLAINED[page.name]) if page.name in EXPLAINED else nullcontext():
        exec("\n".join(blocks(page)), {})
    printed = capsys.readouterr().out
    assert printed
    assert not re.search(r"\bnan\b|FAILED", printed)
    for shown in re.findall(r"```text\n(.*?)```", page.read_text("utf-8"), re.DOTALL):
        assert shown in printed


def test_commands_have_the_flags_that_the_manual_gives_them():
    text = "".join(page.read_text("utf-8") for page in MANUAL)
    lines = re.findall(
        r"^flowstretch (validate|transport|mix|inspect|study|paper)\b(.*)", text, re.M
    )
    assert len(lines) > 20
    for name, words in lines:
        flags = {flag for option in main.commands[name].params for flag in option.opts}
        assert set(re.findall(r"--[a-z-]+", words)) <= flags, words


def test_links_between_plain_files_lead_somewhere():
    for page in MANUAL:
        text = re.sub(r"<!-- site.*?-->", "", page.read_text("utf-8"), flags=re.DOTALL)
        for target in re.findall(r"\]\((?!https?:)([^)#]+)", text):
            assert (page.parent / target).exists(), (page, target)


def test_the_citation_has_the_current_version():
    assert f"\nversion: {fs.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_uses_only_the_public_interface(path):
    cells = json.loads(path.read_text("utf-8"))["cells"]
    code = "".join(line for cell in cells if cell["cell_type"] == "code" for line in cell["source"])
    assert not re.search(r"\._|flowstretch\.", code)


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_is_stored_small_and_with_its_figures(path):
    assert '"image/png"' in path.read_text("utf-8") and path.stat().st_size < 500_000


def test_the_page_on_the_interface_names_all_of_it():
    page = (ROOT / "docs/interface.md").read_text("utf-8")
    assert [
        name for name in fs.__all__ + fs.theory.__all__ if not re.search(rf"\b{name}\b", page)
    ] == []
