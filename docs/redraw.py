"""Draws the manual's figures again, from the code on its pages: python docs/redraw.py [PAGE ...]"""

import contextlib
import os
import re
import shutil
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

os.environ["MPLBACKEND"] = "agg"
DOCS = Path(__file__).resolve().parent
pages = [Path(name).resolve() for name in sys.argv[1:]]
for page in pages or [DOCS.parent / "README.md", *DOCS.rglob("*.md")]:
    code = "\n".join(re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL))
    if "savefig" in code:
        with TemporaryDirectory() as folder, contextlib.chdir(folder):
            shutil.copytree(DOCS.parent / "data", "data")
            exec(code, {})
            for figure in Path().glob("*.png"):
                shutil.copy(figure, DOCS / "figures")
