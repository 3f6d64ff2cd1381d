"""Values and tables as text or HTML, safe to show even if they came from a file."""

import html
import re
import sys
import textwrap
import unicodedata
from collections.abc import Iterable, Sequence
from typing import NamedTuple

_SPELLINGS = {"λ": "lambda", "≤": "<=", "≥": ">=", "≈": "~", "→": "->", "−": "-", "×": "x"}

_LINE_WIDTH = 100


_SPELLINGS |= {"±": "+-", "⟨": "<", "⟩": ">", "\u0302": "_hat", "∫": "integral of ", "∂": "d"}
_SPELLINGS |= {"′": "'", "∇": "grad ", "ℓ": "l", "·": "*", "√": "sqrt "}


def printable(text: str) -> str:
    """Return `text` with each control character escaped, so that none can steer a terminal."""
    return "".join(
        each if each.isprintable() or each == "\n" else repr(each)[1:-1] for each in text
    )


def short(value: object) -> str:
    """Format a parameter briefly: a float to three digits, and a pair as "4 by 2"."""
    if isinstance(value, tuple | list):
        return " by ".join(map(short, value))
    return f"{value:.3g}" if isinstance(value, float) else str(value)


def position(value: float) -> str:
    """Return a coordinate with enough digits for a map's, which may be in the millions."""
    return f"{value:.4g}" if abs(value) < 1000 else f"{value:.1f}".removesuffix(".0")


def _spelled(character: str) -> str:
    greek = re.fullmatch(r"GREEK \w+ LETTER (\w+)", unicodedata.name(character, ""))
    plain = unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode()
    return _SPELLINGS.get(character) or (greek[1].lower() if greek else plain or "?")


def console_text(result: object) -> str:
    """Return the repr, with the symbols that standard output cannot encode spelled out.

    Result classes use this as their `__str__`.
    """
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    text = repr(result)
    lacking = {each for each in set(text) if not each.encode(encoding, "ignore")}
    return text.translate({ord(each): _spelled(each) for each in lacking})


def _element(tag: str, content: object) -> str:
    # MathJax would read what lies between two dollar signs, unless each is an element of its own.
    text = html.escape(printable(str(content))).replace("$", "<span>$</span>")
    return f'<{tag} style="text-align: left">{text}</{tag}>'


def html_table(caption: str, rows: Iterable[Sequence[object]], header: Sequence[str] = ()) -> str:
    lines = ["".join(_element("th", name) for name in header)] if header else []
    lines += ["".join(_element("td", cell) for cell in row) for row in rows]
    body = "".join(f"<tr>{line}</tr>" for line in lines)
    return f"<div>{_element('strong', caption)}<table>{body}</table></div>"


def _printed_width(cell: str) -> int:
    return sum(not unicodedata.combining(letter) for letter in cell)


class Table(NamedTuple):
    """Rows of text under a title. `notes` are sentences that follow the rows."""

    title: str
    rows: Sequence[Sequence[str]]
    header: Sequence[str] = ()
    notes: Sequence[str] = ()

    def text(self) -> str:
        """Return the table as plain text. The last column wraps, and the others are padded."""
        rows = [self.header, *self.rows] if self.header else self.rows
        widths = [max(map(_printed_width, column)) + 2 for column in zip(*rows, strict=True)]
        lines = [self.title]
        for *cells, last in rows:
            padded = (
                a + " " * (b - _printed_width(a)) for a, b in zip(cells, widths, strict=False)
            )
            first, rest = "  " + "".join(padded), " " * (2 + sum(widths[:-1]))
            width = max(_LINE_WIDTH, len(rest) + _LINE_WIDTH // 3)
            lines.append(textwrap.fill(last, width, initial_indent=first, subsequent_indent=rest))
        lines += [
            textwrap.indent(textwrap.fill(note, _LINE_WIDTH - 2), "  ") for note in self.notes
        ]
        return printable("\n".join(lines))

    def html(self) -> str:
        table = html_table(self.title, self.rows, self.header)
        return table + html_table("", ([note] for note in self.notes)) * bool(self.notes)
