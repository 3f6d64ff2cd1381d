"""Lets the pages be written for reading as plain files.

What only the site needs, such as its menu, stands in a comment that begins with "site". Links to a
notebook lead to the notebook's file, and on the site to its executed copy. Those to the changelog
lead to the site's copy of it. Plain λ_c and t^ν get real subscripts and superscripts.
"""

import re

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx

_SUBSCRIPT = r"(?<=\b\w)_([a-zν])(?![a-z_0-9])"
_SUPERSCRIPT = r"\^\(((?:[^()]|\([^()]*\))+)\)|\^([\d.]*\d|\w+\u0302?)"
_SCRIPT = re.compile(f"{_SUBSCRIPT}|{_SUPERSCRIPT}")
_VERBATIM = nodes.literal | nodes.FixedTextElement | nodes.math | addnodes.desc_signature


def _for_the_site(app: Sphinx, page: str, source: list[str]) -> None:
    if app.env.doc2path(page).suffix == ".md":
        text = re.sub(r"<!-- site\s(.*?)\s-->", r"\1", source[0], flags=re.DOTALL)
        text = re.sub(r"(?<=\d) (?=[%±])|(?<=±) ", "\N{NO-BREAK SPACE}", text)
        text = text.replace("](../CHANGELOG.md", "](changelog.md")
        source[0] = re.sub(r"\]\((?:\.\./)+notebooks/", "](/generated/", text)


def _is_verbatim(node: nodes.Node | None) -> bool:
    return node is not None and (isinstance(node, _VERBATIM) or _is_verbatim(node.parent))


def _set_scripts(app: Sphinx, page: nodes.document, name: str) -> None:
    for text in list(page.findall(nodes.Text)):
        if not _SCRIPT.search(text) or _is_verbatim(text):
            continue
        parts, end = list[nodes.Node](), 0
        for found in _SCRIPT.finditer(text):
            script = nodes.subscript if found[1] else nodes.superscript
            parts += nodes.Text(text[end : found.start()]), script(text=found[found.lastindex])
            end = found.end()
        text.parent.replace(text, [*parts, nodes.Text(text[end:])])


def setup(app: Sphinx) -> None:
    app.connect("doctree-resolved", _set_scripts)
    app.connect("source-read", _for_the_site)
