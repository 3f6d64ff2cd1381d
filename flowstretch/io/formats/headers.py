"""The names and units of a table's columns, from the headers that programs write."""

import re
from collections.abc import Callable

import numpy as np

from flowstretch.common.arrays import Array
from flowstretch.io.names import HOW_TO_NAME_A_FLAG, REQUIRED, name_and_unit, role_of
from flowstretch.io.table_parser import Table, split

WIDEST_HEADERLESS = 7  # columns; a wider table of bare numbers is a map

_UNIT, _PARAMETERS = r"[(\[][^)\]]*[)\]]", r"(?:\s*@(?:,?\s*\w+=[^\s,;]+(?: [^\s=]+(?=,))?)+)?"
_LENGTH = re.compile(
    r"\W*(?:[nuµμmcdk]?m|\w*met(?:er|re)s?|microns?|px|pix|pixels?|in|ft)\W*", re.I
)
_WORDS = re.compile(rf'"[^"]*"|[^\s,;(\[]*(?:\s*{_UNIT})+{_PARAMETERS}|[^\s,;]+{_PARAMETERS}')
_PHRASES = re.compile(rf"\b[xyzXYZ](?=\s+[^\s(\[]|$)|\S[^(\[]*(?:{_UNIT})+{_PARAMETERS}")


def _split_outside_brackets(line: str, separator: str) -> list[str]:
    """Split a line at the separator, but not within a name such as d(c,x)."""
    parts, depth = [""], 0
    for character in line:
        depth += (character in "([") - (character in ")]")
        if character == separator and depth <= 0:
            parts.append("")
        else:
            parts[-1] += character
    return parts


def _possible_labels(line: str, table: Table) -> list[list[str]]:
    """Return each way to cut a line into as many names as there are columns."""
    line = line.strip(" ").lstrip("#%/!").strip(" ")
    line = re.sub(r"(?<!\S)\d+:(?=[^\W\d])", "", line)  # Gerris and Basilisk number their columns
    # Names may hold blanks and, in COMSOL's files, a comma that a blank follows.
    ways = [re.split(r"\s{2,}|\t", line), re.split(r",(?! )", line)]
    ways += [
        _WORDS.findall(line),
        _PHRASES.findall(line),
        re.split(r"(?<!,) (?![\[(])(?![a-z]*m\b)", line),
    ]
    if table.separator is not None and table.separator in line:
        ways = [
            split(line, table.separator),
            ways[1],
            _split_outside_brackets(line, table.separator),
        ]
    # A separator may end every row and not the header, or the other way around.
    ends_empty = table.width - 1 not in table.flaws and np.isnan(table.numbers[:, -1]).all()
    ways = [[*way, ""] if len(way) == table.width - 1 and ends_empty else way for way in ways]
    ways = [way[:-1] if len(way) > table.width and not way[-1].strip() else way for way in ways]
    return [[label.strip() for label in way] for way in ways if len(way) == table.width]


def _count_roles(labels: list[str]) -> int:
    return len({role_of(label.partition("@")[0]) for label in labels} - {None})


def tecplot_labels(text: str) -> list[str] | None:
    if not (start := re.search(r"\bVARIABLES\s*=\s*", text, re.IGNORECASE)):
        return None
    rest = text[start.end() :]
    if quoted := re.match(r"""(?:(["']).*?\1[\s,]*)+""", rest):
        return [label for _, label in re.findall(r"""(["'])(.*?)\1""", quoted[0])]
    return _WORDS.findall(re.split(r"\n|\bZONE\b", rest, flags=re.IGNORECASE)[0])


def _davis_labels(text: str, width: int) -> list[str] | None:
    line = re.search(r"#DaVis.*", text)
    if not line or any(role_of(word) == "x" for word in _WORDS.findall(text[line.end() :])):
        return None  # or a later line names the columns
    quoted = line[0].split('"')[1::2]
    if len(quoted) == width and role_of(quoted[0]) == "x":  # from version 10 on
        return quoted
    quoted += [""] * 8
    if width not in (4, 5, 6):
        return None
    units = {"x": quoted[1], "y": quoted[3], "z": quoted[1]}
    names = {4: "xyuv", 5: "xyuvw", 6: "xyzuvw"}[width]
    speed = quoted[7] if quoted[7] else quoted[5]
    return [f"{name} [{units.get(name, speed)}]" for name in names]


def header_labels(table: Table) -> list[str] | None:
    """Return the columns' names with their units, or None if the file does not name them."""
    text = "\n".join(table.header)
    if labels := tecplot_labels(text) or _davis_labels(text, table.width):
        if len(labels) != table.width and not np.isnan(table.numbers[:, len(labels) :]).all():
            raise ValueError(
                f"its header names {len(labels)} columns, and its rows have {table.width}"
            )
        return labels
    rows = [
        max(ways, key=_count_roles)
        for line in table.header
        if (ways := _possible_labels(line, table))
    ]
    if not rows:
        if any(role_of(word) == "x" for word in re.split(r"[\s,;]+", text)):
            raise ValueError(f"its header does not match its {table.width} columns; give `columns`")
        return None
    best = max(reversed(range(len(rows))), key=lambda row: _count_roles(rows[row]))
    labels = rows[best]
    has_units = any(name_and_unit(name)[1] for name in labels)
    if not has_units and best + 1 < len(rows) and any(map(_LENGTH.fullmatch, rows[best + 1])):
        units = (unit.strip(" []()") for unit in rows[best + 1])
        labels = [f"{name} [{unit}]" for name, unit in zip(labels, units, strict=True)]
    return labels


def with_stated_units(labels: list[str], header: str) -> list[str]:
    """Add the units that other lines of the header give to the labels that have none."""
    stated: dict[str | None, str] = {}
    if length := re.search(r"Length unit[:,;]\s*\"?([^\s,;\"]+)", header):  # COMSOL
        stated.update(dict.fromkeys("xyz", length[1]))
    for name, unit in re.findall(
        r"(?<![\w(])([^\W\d][\w.]{0,30}) ?[\[(]([^\])\n]{1,20})[\])]", header
    ):
        if _LENGTH.fullmatch(re.split(r"[/ *·]", unit.strip())[0]):
            stated[role_of(name) or name] = unit
    for label in labels:  # beside a column with a unit, a bare one of that name is an index
        if name_and_unit(label)[1]:
            stated.pop(role_of(label), None)
    units = (stated.get(role_of(label) or label) for label in labels)
    return [
        f"{label} [{unit}]" if unit and not name_and_unit(label)[1] else label
        for label, unit in zip(labels, units, strict=True)
    ]


def named_roles(table: Table) -> set[str | None]:
    """Return the roles that the header names, whether or not it matches the columns."""
    text = " ".join(table.header[-20:])
    try:
        return set(map(role_of, header_labels(table) or ()))
    except ValueError:
        return set(map(role_of, re.split(r"[\s,;|]+", text)))


def _may_be_a_position(third: Array, first: Array, second: Array) -> bool:
    """Whether a column is z, or is x beside the indices i and j."""
    count = len(np.unique(third))
    return count <= 2 or (count < len(third) and count in map(len, map(np.unique, (first, second))))


def headerless_labels(width: int, column: Callable[[int], Array]) -> list[str]:
    """Label the first columns x, y, u and v, as OpenPIV writes them, unless that looks wrong.

    Later columns get no label, since they differ between OpenPIV's versions.
    """
    if width > WIDEST_HEADERLESS:
        raise ValueError(
            f"it has no header and {width} columns, like a matrix of values; if they are x, y, u, "
            "v and more, give `columns`"
        )
    if width > 4 and (np.diff(column(0)) == 1).all():
        raise ValueError("it has no header, and its first column counts the rows; give `columns`")
    if width > 4 and _may_be_a_position(column(2), column(0), column(1)):
        raise ValueError("it has no header, and its third column may be a position; give `columns`")
    for index in range(4, width):
        flags = column(index)
        if np.nan_to_num(flags).any() and np.isin(flags, (-1, 0, 1, 2, 3)).all():
            raise ValueError(
                f"it has no header, and column {index + 1} looks like a flag; {HOW_TO_NAME_A_FLAG}"
            )
    return [*REQUIRED, *[""] * (width - 4)]
