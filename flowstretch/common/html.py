"""Tables for notebooks. Every cell is escaped, since some hold text from a file."""

import html
from collections.abc import Iterable, Sequence

from flowstretch.common.text import printable


def _element(tag: str, content: object) -> str:
    # MathJax would read what lies between two dollar signs, unless each is an element of its own.
    text = html.escape(printable(str(content))).replace("$", "<span>$</span>")
    return f'<{tag} style="text-align: left">{text}</{tag}>'


def html_table(caption: str, rows: Iterable[Sequence[object]], header: Sequence[str] = ()) -> str:
    lines = ["".join(_element("th", name) for name in header)] * bool(header)
    lines += ["".join(_element("td", cell) for cell in row) for row in rows]
    body = "".join(f"<tr>{line}</tr>" for line in lines)
    return f"<div>{_element('strong', caption)}<table>{body}</table></div>"
