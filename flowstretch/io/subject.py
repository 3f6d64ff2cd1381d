"""Tells a conductivity map from a velocity field, without reading either whole."""

import re
from pathlib import Path

from flowstretch.io.formats import maps
from flowstretch.io.formats.headers import WIDEST_HEADERLESS
from flowstretch.io.formats.registry import CONDUCTIVITY, format_of, formats_for, open_contents
from flowstretch.io.formats.stored import Stored, whole_map
from flowstretch.io.names import role_of
from flowstretch.io.paths import naming_the_file
from flowstretch.io.table_parser import parse_table
from flowstretch.io.text_files import read_lines

_NEITHER = re.compile(r"psi|stream_?function|\w*head|speed|pressure|vorticity", re.IGNORECASE)


def _text_is_a_map(file: Path) -> bool:
    lines = read_lines(file, beginning=True)
    if maps.sniff(lines) != "matrix":
        return True
    table = parse_table(lines[:-1][:1000] or lines)
    names = {role_of(word) for word in re.split(r"[\s,;|]+", " ".join(table.header))}
    return table.width == 1 or (table.width > WIDEST_HEADERLESS and not names & {"x", "u"})


def _arrays_are_a_map(arrays: list[Stored]) -> bool:
    fields = [
        each for each in arrays if len(each.shape) > 1 and role_of(each.label) not in ("x", "y")
    ]
    if len(fields) != 1 or role_of(f"{fields[0].label}:0"):
        return False
    if _NEITHER.fullmatch(fields[0].name):
        raise ValueError(
            f"it holds {fields[0].name!r}, which is neither a velocity nor a conductivity; for a "
            "stream function, use Flow.from_streamfunction"
        )
    sizes = zip(fields[0].dims or "???", fields[0].shape, strict=False)
    least = 3 if fields[0].dims else WIDEST_HEADERLESS
    return all(size > least or role_of(dim) == "z" or dim == "layer" for dim, size in sizes)


def holds_one_map(file: Path) -> bool:
    with naming_the_file(file):
        if (format := format_of(file)) == "table":
            return _text_is_a_map(file)
        if format not in formats_for(CONDUCTIVITY):
            return False
        with open_contents(file, format, whole_map()) as contents:
            return _arrays_are_a_map([each.squeezed() for each in contents.arrays])
