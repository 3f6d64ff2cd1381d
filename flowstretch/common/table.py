"""A part of a summary, which prints as aligned text and shows in a notebook as a table."""

import textwrap
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from flowstretch.common.html import html_table
from flowstretch.common.text import printable

_LINE_WIDTH = 100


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
