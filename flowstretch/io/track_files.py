"""The samples in a file of tracks: a table, or the output of MODPATH or of MODFLOW 6's tracker."""

import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from flowstretch.common import arguments
from flowstretch.common.arrays import Array
from flowstretch.io.formats.registry import format_of
from flowstretch.io.formats.spreadsheets import sheet_lines
from flowstretch.io.modflow import file_kinds
from flowstretch.io.modflow.flopy_calls import DAMAGED, using_flopy
from flowstretch.io.names import bare_name, name_and_unit, role_of
from flowstretch.io.table_parser import parse_table, split
from flowstretch.io.text_files import first_bytes, read_lines

Columns = Mapping[str, Any] | str | None

# For each role, patterns of its name from the most wanted one on
_NAMES = {
    "track": (
        r"(?:track|traj(?:ectory)?|particle|path(?:line)?)(?:id|index|n[or]|number)?",
        "p?id",
    ),
    "time": (r"t|time|positiont",),
    "frame": (r"frame(?:id|index|n[or]|number)?",),
}
_ROLES = "track", "time", "frame", "x", "y", "z"
_OF_ONE_PARTICLE = "imdl", "iprp", "irpt", "trelease"  # in MODFLOW 6, only all four tell them apart
_LEAVES_A_CELL = 1  # its `ireason` for that event
_MODPATH_READERS = {file_kinds.PATHLINES: "PathlineFile", file_kinds.TIME_SERIES: "TimeseriesFile"}
_HEADER_LINES = 50


class Samples(NamedTuple):
    track: list[Array]  # the columns that together name it
    values: dict[str, Array]  # "time" or "frame", "x", "y" and perhaps "z"
    units: dict[str, str]
    format: str
    columns: str  # how they were chosen, in words
    at_faces: bool = False  # whether a model's tracker gave a sample at each face of a cell


def _plain(label: str) -> str:
    return re.sub(r"[\W_]", "", bare_name(label).lower())


def _named_roles(labels: Sequence[str]) -> dict[str, list[int]]:
    """Return the columns that could have each role, by their names."""
    roles = {
        axis: [at for at, each in enumerate(labels) if role_of(each) == axis] for axis in "xyz"
    }
    for role, patterns in _NAMES.items():
        fits = (
            [at for at, each in enumerate(labels) if re.fullmatch(p, _plain(each))]
            for p in patterns
        )
        roles[role] = next(filter(None, fits), [])
    return roles


def _chosen(columns: Columns, labels: Sequence[str]) -> dict[str, list[int]]:
    if isinstance(columns, str):
        listed = (name.strip() for name in columns.split(","))
        columns = {name: at for at, name in enumerate(listed) if name in _ROLES}
    if not isinstance(columns := {} if columns is None else columns, Mapping):
        raise TypeError(
            f"`columns` must give the column of each role, or list them, not {columns!r}"
        )
    names, chosen = [bare_name(each) for each in labels], {}

    def index_of(key: Any) -> int:
        if isinstance(key, int) and 0 <= key < len(labels):
            return key
        if isinstance(key, str) and bare_name(key) in names:
            return list(labels).index(key) if key in labels else names.index(bare_name(key))
        raise ValueError(f"`columns` gives {key!r}, but the columns are {list(labels)}")

    for role, key in columns.items():
        keys = [] if key is None else key if isinstance(key, list | tuple) else [key]
        chosen[arguments.known_key(role, _ROLES, "`columns`")] = list(map(index_of, keys))
    return chosen


def _roles(labels: Sequence[str], columns: Columns) -> dict[str, list[int]]:
    chosen, roles = _chosen(columns, labels), _named_roles(labels)
    for role, found in roles.items():
        if role not in chosen and len({labels[at] for at in found}) > 1:
            first, second = labels[found[0]], labels[found[-1]]
            raise ValueError(
                f"both {first!r} and {second!r} could be {role}; choose with `columns`"
            )
        roles[role] = found[:1]
    if set(_OF_ONE_PARTICLE) <= set(labels):
        roles["track"] = list(map(list(labels).index, _OF_ONE_PARTICLE))
    roles = {role: found for role, found in (roles | chosen).items() if found}
    if {"time", "frame"} <= roles.keys():
        del roles["time" if "frame" in chosen else "frame"]
    known = {"time" if role == "frame" else role for role in roles}
    if missing := [role for role in ("track", "time", "x", "y") if role not in known]:
        among = f"among {list(labels)}" if any(labels) else "and the columns have no names"
        raise ValueError(f"no {' or '.join(missing)} is found {among}; give `columns`")
    return roles


def _samples(
    labels: Sequence[str],
    columns: Columns,
    numbers: Callable[[int], Array],
    names: Callable[[int], Array],
) -> Samples:
    roles, is_modflow = _roles(labels, columns), set(_OF_ONE_PARTICLE) <= set(labels)
    how = ", ".join(
        f"{role} from {' and '.join(repr(labels[at] or at) for at in found)}"
        for role, found in roles.items()
    )
    track = list(map(names, roles.pop("track")))
    values = {role: numbers(found[0]) for role, found in roles.items()}
    units = {role: name_and_unit(labels[found[0]])[1] for role, found in roles.items()}
    has_reasons = is_modflow and "ireason" in labels
    at_faces = has_reasons and _LEAVES_A_CELL in numbers(list(labels).index("ireason"))
    return Samples(track, values, units, "modflow" if is_modflow else "table", how, at_faces)


def samples_of_frame(frame: pd.DataFrame, columns: Columns) -> Samples:
    own = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = frame.reset_index(own) if own else frame

    def numbers(at: int) -> Array:
        return arguments.real_array(str(frame.columns[at]), frame.iloc[:, at].to_numpy())

    labels = list(map(str, frame.columns))
    return _samples(labels, columns, numbers, lambda at: frame.iloc[:, at].to_numpy())


def _labels_in(line: str, separator: str | None) -> list[str]:
    line = line.lstrip("#% ")
    if separator is None:  # keep each unit with its name
        line = re.sub(r"\s+(?=[\[(])", "", line)
    return [label.strip() for label in split(line, separator)]


def _of_table(lines: list[str], columns: Columns) -> Samples:
    table = parse_table(lines)
    headers = [_labels_in(line, table.separator) for line in table.header[:_HEADER_LINES]]
    headers = [each for each in headers if len(each) == table.width] or [[""] * table.width]
    labels = max(headers, key=lambda each: sum(map(bool, _named_roles(each).values())))

    def names(at: int) -> Array:
        if at not in table.flaws and not np.nanmax(np.abs(table.numbers[:, at]), initial=0) > 2**53:
            return table.column(at)
        return np.array([split(row, table.separator)[at].strip() or None for row in table.rows])

    samples = _samples(labels, columns, table.column, names)
    # TrackMate has a last row of units.
    if all(re.fullmatch(r"(\(.*\))?", each) for each in headers[-1]):
        stated = [f"{name} {unit}" for name, unit in zip(labels, headers[-1], strict=True)]
        roles = _roles(labels, columns)
        units = {role: name_and_unit(stated[roles[role][0]])[1] for role in samples.units}
        samples = samples._replace(units=units if any(headers[-1]) else samples.units)
    return samples


def _of_modpath(file: Path, kind: str) -> Samples:
    head = first_bytes(file, 2**16).upper()
    try:
        if b"_FILE" in head[:80] and b"END HEADER" not in head:  # flopy would wait for it forever
            raise ValueError(DAMAGED)
        with using_flopy("utils") as utils:
            # Its getters search all the rows for each particle.
            rows = getattr(utils, _MODPATH_READERS[kind])(file)._data
    except ValueError as error:
        raise ValueError(f"it begins as {kind}, but {error}") from error
    track = [rows[name] for name in ("particlegroup", "particleid") if name in rows.dtype.names]
    values = {name: rows[name].astype(float) for name in ("time", *"xyz")}
    return Samples(track, values, {}, "modpath", "", at_faces=kind == file_kinds.PATHLINES)


def _of_binary_tracks(file: Path) -> Samples:
    """MODFLOW 6 gives the names and the types of a record's fields in a file beside it."""
    names, types, *_ = (line.strip().split(",") for line in read_lines(Path(f"{file}.hdr")))
    record = np.dtype(list(zip(names, types, strict=True)))
    if record.hasobject or file.stat().st_size % record.itemsize:
        raise ValueError(DAMAGED)
    rows = np.fromfile(file, record)
    return samples_of_frame(pd.DataFrame(rows), None)


def names_tracks(lines: list[str]) -> bool:
    """Whether a table's header names a track, a time and a position, and no velocity."""
    for line in lines[:_HEADER_LINES]:
        for separator in (",", ";", "\t", "|", None):
            roles = _named_roles(labels := _labels_in(line, separator))
            is_whole = roles["track"] and roles["x"] and (roles["time"] or roles["frame"])
            if is_whole and "u" not in map(role_of, labels):
                return True
    return False


def read_samples(file: Path, columns: Columns) -> Samples:
    kind = file_kinds.kind_of(file)
    if kind in _MODPATH_READERS:
        return _of_modpath(file, kind)
    if kind == file_kinds.TRACKS_OF_6 and first_bytes(file, 5) != b"kper,":
        return _of_binary_tracks(file)
    if kind != file_kinds.TRACKS_OF_6 and file_kinds.is_of_a_model(file):
        raise ValueError(f"it is {kind}, which has no paths; give a pathline or time series file")
    if (format := "table" if kind else format_of(file)) not in ("table", "xlsx"):
        raise ValueError(f"it is in the format {format!r}; open it yourself, and pass a DataFrame")
    return _of_table(read_lines(file) if format == "table" else sheet_lines(file, None), columns)
