"""Velocities from a table with a row for each point, as PIV programs write them."""

import re
from pathlib import Path

import numpy as np
import xarray as xr

from flowstretch.common.alerts import DataWarning, warn
from flowstretch.common.arrays import Array
from flowstretch.io.names import REQUIRED, find_roles, name_and_unit, role_of
from flowstretch.io.table import Table, parse_table, split
from flowstretch.io.text import read_lines

WIDEST_HEADERLESS = 7  # columns; a wider table of bare numbers is a map
_SPARSEST_GRID = 20  # nodes for each row of the table, beyond which its points are scattered


def _labels_in(line: str, table: Table) -> list[str]:
    line = line.strip(" ").lstrip("#%/!").strip(" ")
    if table.separator is not None and table.separator in line:
        labels = split(line, table.separator)
    else:
        labels = re.findall(r'"[^"]*"|[^\s,;(\[]*\s*[(\[][^)\]]*[)\]]|[^\s,;]+', line)
    # A separator may end every row and not the header, or the other way around.
    if len(labels) == table.width - 1 and not table.rows[0][-1].strip():
        return [*labels, ""]
    return labels[:-1] if len(labels) == table.width + 1 and not labels[-1].strip() else labels


def _header_labels(table: Table) -> list[str] | None:
    """The columns' names with their units, or None if the file does not name them."""
    text = "\n".join(table.header)
    if tecplot := re.search(r'VARIABLES\s*=\s*((?:"[^"]*"[\s,]*)+)', text, re.IGNORECASE):
        if re.search(r"(?:F|DATAPACKING)\s*=\s*BLOCK", text, re.IGNORECASE):
            raise ValueError("it is in Tecplot's block format; export it in point format")
        return re.findall(r'"([^"]*)"', tecplot[1])
    if text.startswith("#DaVis") and table.width == 4 and len(quoted := text.split('"')[1::2]) >= 6:
        return [
            f"{name} [{unit}]"
            for name, unit in zip("xyuv", [*quoted[1:6:2], quoted[5]], strict=True)
        ]
    rows = [
        labels for line in table.header if len(labels := _labels_in(line, table)) == table.width
    ]
    if not rows:
        if any(role_of(word) == "x" for word in re.split(r"[\s,;]+", text)):
            raise ValueError(f"its header does not match its {table.width} columns; give `columns`")
        return None
    best = max(reversed(range(len(rows))), key=lambda row: sum(map(bool, map(role_of, rows[row]))))
    labels = rows[best]
    if best + 1 < len(rows) and not any(name_and_unit(name)[1] for name in labels):  # units below
        labels = [
            f"{name} [{unit.strip(' []()')}]"
            for name, unit in zip(labels, rows[best + 1], strict=True)
        ]
    if length := re.search(r"Length unit:\s*(\S+)", text):  # COMSOL
        labels = [
            f"{name} [{length[1]}]" if name.lower() in ("x", "y") else name for name in labels
        ]
    return labels


def _headerless_labels(table: Table) -> list[str]:
    """x, y, u and v, as OpenPIV has always written them. Its later columns have changed."""
    if table.width > WIDEST_HEADERLESS:
        raise ValueError(f"it has no header and {table.width} columns, like a matrix of values")
    if table.width > 4 and np.ptp(table.column(2)) == 0:
        raise ValueError("it has no header, and its third column may be z; give `columns`")
    for index in range(4, table.width):
        flags = table.column(index)
        if flags.any() and np.isin(flags, (-1, 0, 1, 2)).all():
            raise ValueError(
                f"it has no header, and column {index + 1} looks like a flag; name it in "
                "`columns` as 'mask' (0 is valid) or 'valid' (positive is valid)"
            )
    return [*REQUIRED, *[""] * (table.width - 4)]


def _on_grid(points: dict[str, Array]) -> xr.Dataset:
    (xs, column), (ys, row) = (np.unique(points[name], return_inverse=True) for name in "xy")
    cell = row * len(xs) + column
    if repeats := len(cell) - len(np.unique(cell)):
        raise ValueError(
            f"{repeats:,} rows repeat a position; the file may hold several frames or planes, "
            "or x and y may be other columns (see `columns`)"
        )
    if len(xs) * len(ys) > _SPARSEST_GRID * len(cell):
        data = {name: ("point", values) for name, values in points.items()}
        return xr.Dataset(data).set_coords(["x", "y"])
    grids = {name: np.full((len(ys), len(xs)), np.nan) for name in "uv"}
    for name, grid in grids.items():
        grid[row, column] = points[name]
    return xr.Dataset(
        {name: (("y", "x"), grid) for name, grid in grids.items()}, {"x": xs, "y": ys}
    )


def read_velocity_table(file: Path, chosen: dict[str, str | int]) -> xr.Dataset:
    table = parse_table(read_lines(file))
    if table.width < len(REQUIRED):
        raise ValueError(f"it has {table.width} column(s) of numbers, and x, y, u and v are needed")
    by_position = all(isinstance(chosen.get(role), int) for role in REQUIRED)
    try:
        labels = _header_labels(table)
    except ValueError:
        if not by_position:
            raise
        labels = None
    if labels is None:
        labels = [""] * table.width if by_position else _headerless_labels(table)
    if len(labels) > table.width:
        raise ValueError(f"its header names {len(labels)} columns, but its rows have {table.width}")
    roles = find_roles(labels, chosen)
    if missing := [role for role in REQUIRED if role not in roles]:
        raise ValueError(
            f"no column is recognized as {', '.join(missing)} among {labels}; give `columns`"
        )

    values = {role: table.column(index) for role, index in roles.items()}
    if not (placed := np.isfinite(values["x"] + values["y"])).all():
        raise ValueError(f"line {table.line_numbers[int(placed.argmin())]} has no position")
    valid = np.isfinite(values["u"] + values["v"]) & (values.get("valid", np.ones(1)) > 0)
    valid &= (values.get("flags", 0) == 0) & (values.get("mask", 0) == 0)
    if table.header and table.header[0].startswith("#DaVis"):
        valid &= (values["u"] != 0) | (values["v"] != 0)
    if "z" in values and np.ptp(values["z"]) > 1e-6 * np.ptp(values["x"]):
        warn(f"z varies in {file.name}, and is ignored", DataWarning)
    points = {name: np.where(valid | (name in "xy"), values[name], np.nan) for name in REQUIRED}
    data = _on_grid(points)
    for name in REQUIRED:
        if unit := name_and_unit(labels[roles[name]])[1]:
            data[name].attrs["units"] = unit
    return data
