"""Draws the manual's figures again, from the code on its pages: python docs/redraw.py [PAGE ...]

With --notebooks, it stores in each notebook the output that the last build of the site gave it.
"""

import contextlib
import os
import re
import shutil
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import nbformat

DOCS = Path(__file__).resolve().parent


def store_outputs() -> None:
    for path in DOCS.parent.glob("notebooks/*.ipynb"):
        notebook = nbformat.read(path, 4)
        notebook.cells = nbformat.read(DOCS / "generated" / path.name, 4).cells
        nbformat.write(notebook, path)


def redraw(page: Path) -> None:
    code = "\n".join(re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL))
    if "savefig" in code:
        with TemporaryDirectory() as folder, contextlib.chdir(folder):
            shutil.copytree(DOCS.parent / "data", "data")
            exec(code, {})
            for figure in Path().glob("*.png"):
                shutil.copy(figure, DOCS / "figures")


if sys.argv[1:] == ["--notebooks"]:
    store_outputs()
else:
    os.environ["MPLBACKEND"] = "agg"
    pages = [Path(name).resolve() for name in sys.argv[1:]]
    for page in pages or [DOCS.parent / "README.md", *DOCS.rglob("*.md")]:
        redraw(page)
