"""Runs the notebooks, and keeps each with its output and its last figure in docs/generated."""

import base64
import hashlib
import io
import os
import re
import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

import nbclient
import nbformat
from PIL import Image
from sphinx.application import Sphinx
from sphinx.errors import ExtensionError
from sphinx.util import logging

import flowstretch

_ROOT = Path(__file__).parents[2]


def _fingerprint(notebook: Path) -> str:
    """A notebook runs again only if it or the package has changed."""
    sources = [notebook, *sorted(Path(flowstretch.__file__).parent.rglob("*.py"))]
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()


def _executed(path: Path) -> nbformat.NotebookNode:
    settings = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"}
    with TemporaryDirectory() as root:
        shutil.copytree(_ROOT / "data", Path(root, "data"))
        Path(root, "notebooks").mkdir()
        client = nbclient.NotebookClient(nbformat.read(path, 4), timeout=1200, record_timing=False)
        if os.name == "posix":  # then the kernel needs no port
            client.config.KernelManager.update(transport="ipc", ip=str(Path(root, "kernel")))
        return client.execute(cwd=Path(root, "notebooks"), env=settings)


def _with_a_palette(encoded: str) -> str:
    picture, smaller = Image.open(io.BytesIO(base64.b64decode(encoded))), io.BytesIO()
    picture.convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE).save(
        smaller, "png", optimize=True
    )
    return base64.b64encode(smaller.getvalue()).decode()


def _tidy(notebook: nbformat.NotebookNode) -> None:
    """Shrink the pictures, and cut from each warning the kernel's file and the line it quotes."""
    for cell in notebook.cells:
        for output in cell.get("outputs", ()):
            if "image/png" in (data := output.get("data", {})):
                data["image/png"] = _with_a_palette(data["image/png"])
            if "text/html" in data:
                data["text/html"] = re.sub(
                    r'(?<=data:image/png;base64,)[^"]+',
                    lambda found: _with_a_palette(found[0]),
                    data["text/html"],
                )
            if output.get("name") == "stderr":
                lines = (line for line in output.text.splitlines() if "Warning: " in line)
                output.text = "".join(line.split(": ", 1)[1] + "\n" for line in lines)


def _run_notebooks(app: Sphinx) -> None:
    (folder := Path(app.srcdir, "generated")).mkdir(exist_ok=True)
    for path in sorted(_ROOT.glob("notebooks/*.ipynb")):
        copy, fingerprint = folder / path.name, _fingerprint(path)
        if copy.exists() and nbformat.read(copy, 4).metadata.get("fingerprint") == fingerprint:
            continue
        logging.getLogger(__name__).info("running %s", path.name)
        _tidy(notebook := _executed(path))
        shown = [out.get("data", {}) for cell in notebook.cells for out in cell.get("outputs", ())]
        if not (pictures := [data["image/png"] for data in shown if "image/png" in data]):
            raise ExtensionError(f"{path.name} draws no figure for the gallery")
        copy.with_suffix(".png").write_bytes(base64.b64decode(pictures[-1]))
        notebook.metadata["fingerprint"] = fingerprint
        nbformat.write(notebook, copy)


def setup(app: Sphinx) -> None:
    app.connect("config-inited", lambda app, config: _run_notebooks(app))
