"""COMSOL's grid and sectionwise exports, in which each variable has a section of its own."""

import math
import re

from flowstretch.io.choice import Choice
from flowstretch.io.formats.free_numbers import free_numbers
from flowstretch.io.formats.headers import with_stated_units
from flowstretch.io.formats.stored import Contents, Stored

_TITLE = re.compile(r"%\s*(Grid|Coordinates|Elements|Data)\b[\s,]*(.*)")


def has_sections(lines: list[str]) -> bool:
    titles = (found.groups() for line in lines[:40] if (found := _TITLE.match(line)))
    return any(title in ("Grid", "Coordinates") and not rest for title, rest in titles)


def _sections(lines: list[str]) -> list[tuple[str, list[str], list[str]]]:
    """Return the title, the names and the rows of each section."""
    sections: list[tuple[str, list[str], list[str]]] = []
    for line in lines:
        if found := _TITLE.match(line):
            sections.append((found[1], [found[2].removeprefix("(").removesuffix(")")], []))
        elif sections and line.startswith("%"):
            sections[-1][1].append(line[1:].strip())
        elif sections and line.strip():
            sections[-1][2].append(line.replace(",", " "))
    return sections


def section_contents(lines: list[str], frame: Choice) -> Contents:
    (layout, _, rows), *others = _sections(lines)
    if layout == "Grid":
        axes = [free_numbers([row], "its grid") for row in rows[:3]]
        shape = [len(axis) for axis in axes[::-1]]
    else:
        width = len(rows[0].split()) if rows else 0
        axes = list(free_numbers(rows, "its points", width * len(rows)).reshape(len(rows), width).T)
        shape = [len(rows)]
    if len(axes) < 2:
        raise ValueError(f"its section {layout!r} does not have x and y")
    names = with_stated_units(list("xyz"), "\n".join(lines[:40]))
    arrays = [Stored.of(name, axis) for name, axis in zip(names, axes, strict=False)]
    data = [
        (*titles[-1].partition("@")[::2], rows) for kind, titles, rows in others if kind == "Data"
    ]
    cases = list(dict.fromkeys(case.strip() for _, case, _ in data)) or [""]
    chosen = cases[frame.among(len(cases), "times or cases")]
    for name, case, rows in data:
        if case.strip() == chosen:
            values = free_numbers(rows, repr(name), math.prod(shape))
            arrays.append(Stored.of(name.strip(), values.reshape(shape)))
    return Contents(arrays, zero_flag_is_valid=None)
