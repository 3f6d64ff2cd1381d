"""Tells a conductivity map from a velocity field, without reading either whole."""

from pathlib import Path

from flowstretch.io import maps
from flowstretch.io.detection import format_of, open_contents
from flowstretch.io.formats.headers import WIDEST_HEADERLESS
from flowstretch.io.names import role_of
from flowstretch.io.netcdf import naming_the_file
from flowstretch.io.table import parse_table
from flowstretch.io.text import read_lines


def holds_one_map(file: Path) -> bool:
    with naming_the_file(file):
        if (format := format_of(file)) == "table":
            lines = read_lines(file, beginning=True)
            if maps.sniff(lines) != "matrix":
                return True
            table = parse_table(lines[:-1][:1000] or lines)
            return table.width == 1 or (table.width > WIDEST_HEADERLESS and not table.header)
        if format not in ("netcdf", "npy"):
            return False
        with open_contents(file, format, {}, None) as contents:
            arrays = [each.squeezed() for each in contents.arrays]
    fields = [each for each in arrays if len(each.shape) > 1 and not role_of(each.label)]
    if len(fields) != 1 or any(role_of(each.label) in ("u", "v") for each in arrays):
        return False
    shape = fields[0].shape
    return min(shape) > WIDEST_HEADERLESS if format == "npy" else len(shape) == 2 and min(shape) > 3
