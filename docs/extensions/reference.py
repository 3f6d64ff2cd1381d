"""Makes the reference: a page for each section of interface.md, and one for the command's help.

A public name in code font, on any page, links to its entry there.
"""

import inspect
import re
from pathlib import Path
from textwrap import indent
from typing import Any

import click
from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx

import flowstretch as fs
from flowstretch.cli import main

_PUBLIC = {name: ("flowstretch", getattr(fs, name)) for name in fs.__all__ if name != "theory"} | {
    name: ("flowstretch.theory", getattr(fs.theory, name)) for name in fs.theory.__all__
}
_INTERNAL = {  # members that the library itself calls
    "Flow": "kinematics, provenance, scales, axis, domain, field, stand_in, is_darcy",
    "Flow3D": "kinematics, provenance, box, field",
    "Estimate": "reaching",
    "Pores": "picture, outline, spacing, span, pixel_size, narrowest_gap",
    "Spectrum": "is_shell, cumulative, quantile, converges, in_three_dimensions",
}
_HIDDEN_COLON = "\ue000"
_IMPORTS = (
    "The examples take ``import flowstretch as fs``, ``import numpy as np`` and ``import xarray as "
    "xr`` for granted, and read their files from the folder ``data`` of a clone.\n"
)


def _entry(name: str) -> str:
    module, value = _PUBLIC[name]
    if not inspect.isclass(value):
        return f".. autofunction:: {module}.{name}\n"
    if issubclass(value, tuple):  # its docstring describes its fields
        return f".. autoclass:: {module}.{name}\n"
    inherited = "   :inherited-members: object, str, float, BaseException\n"
    hidden = f"   :exclude-members: {_INTERNAL[name]}\n" if name in _INTERNAL else ""
    return f".. autoclass:: {module}.{name}\n   :members:\n{inherited}{hidden}"


def _heading(text: str, line: str) -> str:
    return f"{text}\n{line * len(text)}\n"


def _help_page() -> str:
    parts = [_heading("The command's help", "=")]
    for name, command in main.commands.items():
        context = click.Context(command, info_name=f"flowstretch {name}", terminal_width=88)
        text = indent(command.get_help(context), "   ")
        parts += [_heading(f"flowstretch {name}", "-"), f".. code-block:: text\n\n{text}\n"]
    return "\n".join(parts)


def _write_pages(app: Sphinx, config: Any) -> None:
    sections = Path(app.srcdir, "interface.md").read_text("utf-8").split("\n## ")[1:]
    pages, remaining = [], dict.fromkeys(_PUBLIC)
    for section in sections:
        title, mentioned = section.partition("\n")[0], re.findall(r"`(?:theory\.)?(\w+)", section)
        if names := [name for name in dict.fromkeys(mentioned) if name in remaining]:
            remaining = {name: None for name in remaining if name not in names}
            has_examples = any(">>>" in (_PUBLIC[name][1].__doc__ or "") for name in names)
            parts = [_heading(title, "="), _IMPORTS * has_examples, *map(_entry, names)]
            pages.append("\n".join(parts))
    (folder := Path(app.srcdir, "generated")).mkdir(exist_ok=True)
    for old in folder.glob("reference-*.rst"):
        old.unlink()
    for number, text in enumerate([*pages, _help_page()]):
        title = re.sub(r"\W+", "-", text.partition("\n")[0].lower())
        (folder / f"reference-{number:02}-{title}.rst").write_text(text, "utf-8")


def _protect(app: Sphinx, kind: str, name: str, value: Any, options: Any, lines: Any) -> None:
    """Keep |x| from being read as a substitution, and a property's "a: b" as a type and a text."""
    lines[:] = [line if line.startswith(">>>") else line.replace("|", r"\|") for line in lines]
    if kind in ("property", "attribute") and lines:
        lines[0] = lines[0].replace(":", _HIDDEN_COLON)


def _restore(app: Sphinx, kind: str, name: str, value: Any, options: Any, lines: Any) -> None:
    lines[:] = [line.replace(_HIDDEN_COLON, ":") for line in lines]


def _without_internal_arguments(app: Sphinx, kind: str, name: str, value: Any, *_: Any) -> Any:
    """A class that is made by a function or a method shows no arguments of its own."""
    has_signature = kind == "class" and not issubclass(value, Warning)
    if has_signature and "Parameters" not in (value.__doc__ or ""):
        return "", None
    return None


def _link_names(app: Sphinx, page: nodes.document) -> None:
    for code in list(page.findall(nodes.literal)):
        name = re.sub(r"^(fs\.|flowstretch\.)?(theory\.)?", "", code.astext())
        owner = name.partition(".")[0]
        is_plain = not isinstance(code.parent, nodes.reference | addnodes.pending_xref)
        if owner in _PUBLIC and is_plain:
            target = f"{_PUBLIC[owner][0]}.{name}"
            link = addnodes.pending_xref("", refdomain="py", reftype="obj", reftarget=target)
            code.replace_self(link)
            link += code


def setup(app: Sphinx) -> None:
    app.connect("config-inited", _write_pages)
    app.connect("autodoc-process-docstring", _protect, priority=400)  # napoleon runs at 500
    app.connect("autodoc-process-docstring", _restore, priority=600)
    app.connect("autodoc-process-signature", _without_internal_arguments)
    app.connect("doctree-read", _link_names)
