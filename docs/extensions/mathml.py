"""Typesets equations as MathML, which browsers draw without a script or a network."""

import re
from html import escape

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator


def _typeset(source: str, display: str) -> str:
    """Browsers space slashes and bars as operators, and names such as ln as variables."""
    spaced = re.sub(r"\\(ln|cos|sin)\b", r"\\,\g<0>\\,", source)
    markup = convert(spaced, display=display)
    return re.sub(r"<mo[^>]*>(&#x0002F;|&#x0007C;)</mo>", r"<mtext>\1</mtext>", markup)


def _inline(page: HTML5Translator, node: nodes.math) -> None:
    page.body.append(_typeset(node.astext(), "inline"))
    raise nodes.SkipNode


def _block(page: HTML5Translator, node: nodes.math_block) -> None:
    source = node.astext()
    equation = _typeset(source, "block")
    page.body.append(f'<div class="equation" title="{escape(source)}">{equation}</div>')
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (_inline, None), (_block, None))
