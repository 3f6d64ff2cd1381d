"""What a file is taken for: by the options that come with it, or else by its content."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from flowstretch.io.choice import Choice
from flowstretch.io.conductivity.plane import candidates
from flowstretch.io.formats import maps
from flowstretch.io.formats.eclipse import is_eclipse
from flowstretch.io.formats.headers import WIDEST_HEADERLESS, named_roles
from flowstretch.io.formats.registry import (
    CONDUCTIVITY,
    FORMATS,
    MODFLOW,
    VELOCITY,
    format_of,
    is_labelled_table,
    open_contents,
)
from flowstretch.io.formats.spreadsheets import sheet_lines
from flowstretch.io.formats.stored import Selection, Stored
from flowstretch.io.modflow import file_kinds
from flowstretch.io.names import component_in_name, is_like_conductivity, role_of
from flowstretch.io.paths import naming_the_file
from flowstretch.io.pictures import is_pore_picture
from flowstretch.io.table_parser import RaggedTable, parse_table
from flowstretch.io.text_files import read_lines
from flowstretch.io.track_files import names_tracks
from flowstretch.io.velocity.roles import split_positions

MAP, MODEL, PORES, TRACKS = CONDUCTIVITY, MODFLOW, "pores", "tracks"
SUBJECTS = {
    VELOCITY: "a velocity field",
    MAP: "a conductivity map",
    MODEL: "the face flows of a MODFLOW model",
    PORES: "a segmented image of pores",
    TRACKS: "the tracks of particles",
}
# The options that only one kind of file takes, in Python or in the command
_OF_PORES = {"pores", "solid", "threshold", "pixel_size", "depth"}
_OF_TRACKS = {"tracks", "frame_interval"}
_OF_MAPS = {"darcy", "shape", "variable", "log", "facies"}
_OF_VELOCITIES = {"columns", "axes", "faces", "flip"}
_OTHER_QUANTITIES = re.compile(
    r"psi|stream_?function|\w*head|speed|magnitude|spf\.u|pressure|vorticity|[ph]", re.IGNORECASE
)
_PROBED_LINES = 1000


def _labelled_table_is_a_map(lines: list[str]) -> bool:
    """Whether a Tecplot or COMSOL file names a conductivity, and no velocity."""
    words = (word for line in lines for word in re.split(r"[\s,\"%=]+", line))
    # These programs quote their names, or put them after a percent sign.
    names = (name for line in lines[:20] for name in re.findall(r'["%] ?(\w+)', line))
    return "u" not in map(role_of, words) and any(map(is_like_conductivity, names))


def _table_is_a_map(lines: list[str], *, lists_points: bool) -> bool:
    try:
        table = parse_table(lines)
    except RaggedTable:  # bare numbers that wrap, unless there are words among them
        return not re.search(r"[^\W\deEdD]", "".join(lines))
    if "u" in (roles := named_roles(table)):
        return False
    if lists_points:
        without_units = re.sub(r"\s*[(\[].*?[)\]]", "", " ".join(table.header[-2:]))
        words = re.split(r"[\s,;|\"]+", without_units)
        _refuse_other_quantities(words[-1] if table.width == 3 else "")
        return table.width == 3 or any(map(is_like_conductivity, words))
    return table.width == 1 or (table.width > WIDEST_HEADERLESS and not roles >= {"x", "y"})


def _text_is_a_map(lines: list[str]) -> bool:
    if is_eclipse(lines):
        return True
    lines = lines[:-1] or lines  # the last may be cut
    if (format := maps.sniff(lines)) != "esri" and is_labelled_table(lines):
        return _labelled_table_is_a_map(lines)
    if format in ("esri", "gslib"):
        return True
    return _table_is_a_map(lines[:_PROBED_LINES], lists_points=format == "table")


def _refuse_other_quantities(name: str) -> None:
    if _OTHER_QUANTITIES.fullmatch(name):
        raise ValueError(
            f"it holds {name!r}, which is neither the velocity's u and v nor a conductivity; for a "
            "stream function, use Flow.from_streamfunction"
        )


def _candidate_maps(file: Path, format: str) -> list[Stored]:
    """Return the arrays that could be a map, without reading their values."""
    with open_contents(file, format, Selection({}, Choice("frame", 0), False)) as contents:
        return [each.squeezed() for each in candidates(split_positions(contents.arrays))]


def _fields_are_a_map(fields: list[Stored]) -> bool:
    if any("u" in (role_of(each.label), role_of(f"{each.label}:0")) for each in fields):
        return False
    if any(is_like_conductivity(each.name) for each in fields):
        return True
    if len(fields) != 1 or role_of(f"{fields[0].label}:0"):
        return False
    _refuse_other_quantities(fields[0].name)
    # A short axis holds components, or the columns of a table.
    sizes = zip(fields[0].dims or "???", fields[0].shape, strict=False)
    least = 3 if fields[0].dims else WIDEST_HEADERLESS
    return all(size > least or role_of(dim) == "z" or dim == "layer" for dim, size in sizes)


def _is_a_map(file: Path, format: str) -> bool:
    if format == "table":
        return _text_is_a_map(read_lines(file, beginning=True))
    if format == "xlsx":
        return _text_is_a_map(sheet_lines(file, None, _PROBED_LINES))
    return VELOCITY not in FORMATS[format].subjects or _fields_are_a_map(
        _candidate_maps(file, format)
    )


def _kind_by_content(file: Path, format: str) -> str:
    if not _is_a_map(file, format):
        return VELOCITY
    if component := component_in_name(file.stem):
        raise ValueError(
            f"it holds one map, and is named like the component {component} of a velocity; give "
            "the files of u and of v together, or kind='conductivity' if it is one"
        )
    return MAP


def _holds_tracks(file: Path) -> bool:
    if file.is_file() and file_kinds.kind_of(file) in file_kinds.OF_TRACKS:
        return True
    try:
        if (format := format_of(file)) == "xlsx":
            return names_tracks(sheet_lines(file, None, _PROBED_LINES))
        return format == "table" and names_tracks(read_lines(file, beginning=True))
    except ValueError:  # a picture, or a file that its own reader refuses with the cause
        return False


def kind_of(files: tuple[Path, ...], options: Iterable[str] = ()) -> str:
    """Return a key of `SUBJECTS` for the files of one field, given the names of the options."""
    if len(files) == 2:
        return VELOCITY
    (file,), given = files, set(options)
    if given & _OF_TRACKS or _holds_tracks(file):
        return TRACKS
    is_a_map = given & {"layer", *_OF_MAPS}
    if given & _OF_PORES or (not is_a_map and is_pore_picture(file)):
        return PORES
    with naming_the_file(file):
        if (format := format_of(file)) == MODFLOW:
            return MODEL
        if is_a_map:
            return MAP
        return VELOCITY if given & {"frame", *_OF_VELOCITIES} else _kind_by_content(file, format)


def _holds_one_value(file: Path) -> bool:
    """Whether a file holds one value for each point, under any name."""
    if (format := format_of(file)) == MODFLOW:
        return False
    if format == "table" and not _is_a_map(file, format):
        return parse_table(read_lines(file, beginning=True)[:-1][:_PROBED_LINES]).width == 3
    if format in ("table", "xlsx", "geotiff"):
        return _is_a_map(file, format)
    fields = _candidate_maps(file, format)
    return len(fields) == 1 and min(fields[0].shape, default=0) > 3


def _are_components(files: tuple[Path, ...]) -> bool:
    """Whether these are u and v of one field: two maps that are named so."""
    if sorted(str(component_in_name(file.stem)) for file in files) != ["u", "v"]:
        return False
    with naming_the_file(files[0]):
        return _holds_one_value(files[0])


def fields_among(files: Sequence[Path], options: Iterable[str]) -> list[tuple[Path, ...]]:
    """Return the files of each field: one, or those of its u and v."""
    pairs = list(zip(files[::2], files[1::2], strict=False))
    if len(files) % 2 or set(options) & _OF_MAPS or not all(map(_are_components, pairs)):
        return [(file,) for file in files]
    return [pair if component_in_name(pair[0].stem) == "u" else pair[::-1] for pair in pairs]
