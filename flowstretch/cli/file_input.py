"""From a file and the options, to what it holds and to its flow."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import click

import flowstretch as fs
from flowstretch.cli.console import with_flags
from flowstretch.cli.flow_options import share_out

Options = dict[str, Any]

VELOCITY = "a velocity field"
MAP = "a conductivity map"
MODEL = "the face flows of a MODFLOW model"
IMAGE = "a segmented image of pores"
_OF_IMAGES = {"pores", "solid", "pixel_size", "depth"}
_OF_MAPS = {"darcy", "shape", "variable", "log", "facies"}
_OF_VELOCITIES = {"columns", "axes", "faces", "flip"}
_FITTING = "periodic period smoothing walls drop_outliers"


class Reading(NamedTuple):
    subject: str  # what the file is taken for
    data: Any  # a Dataset of velocities, a DataArray of conductivities, or Pores
    make_flow: Callable[[], "fs.Flow"]

    def describe(self) -> str:
        attrs = self.data.attrs
        if self.subject == IMAGE:
            return f"Read {attrs['source']} as {IMAGE}\n  {repr(self.data).strip('<>')}"
        details = (
            f"\n  {with_flags(attrs[key])}" for key in ("columns", "notes") if attrs.get(key)
        )
        return f"Read {attrs['source']} ({attrs['format']}) as {self.subject}{''.join(details)}"


def _pairs(text: str) -> list[tuple[str, str]]:
    return [
        (key.strip(), value) for key, _, value in (each.partition("=") for each in text.split(","))
    ]


def _read_map(file: Path, options: Options) -> Reading:
    groups = (
        "format shape spacing layer variable log facies crop",
        "mean periodic smoothing subdivision",
        "darcy",
    )
    reading, solving, _ = share_out(options, "a conductivity file", *groups)
    if "facies" in reading:
        try:
            reading["facies"] = {float(code): float(k) for code, k in _pairs(reading["facies"])}
        except ValueError:
            raise click.UsageError(
                "--facies must give each code a K, as in 0=1e-6,1=1e-4"
            ) from None
    field = fs.read_conductivity(file, **reading)
    return Reading(MAP, field, partial(fs.darcy_flow, field, **solving))


def _read_velocities(files: Sequence[Path], options: Options) -> Reading:
    groups = "format columns units spacing frame axes flip faces crop", _FITTING, "components"
    reading, fitting, _ = share_out(options, "a velocity file", *groups)
    if "units" in reading:
        reading["units"] = reading["units"].split(",")
    if "=" in reading.get("columns", ""):
        reading["columns"] = {
            role: int(key) if key.isdigit() else None if key == "none" else key
            for role, key in _pairs(reading["columns"])
        }
    data = fs.read_velocity(files, **reading)
    return Reading(VELOCITY, data, partial(fs.Flow.from_velocity, data, **fitting))


def _read_model(file: Path, options: Options) -> Reading:
    groups = "grid porosity layer row column frame ignore_thickness crop", "smoothing walls"
    reading, fitting = share_out(options, "a MODFLOW file", *groups)
    data = fs.read_modflow(file, **reading)
    return Reading(MODEL, data, partial(fs.Flow.from_velocity, data, **fitting))


def _read_image(file: Path, options: Options) -> Reading:
    groups = "solid pixel_size", "mean depth spacing", "pores"
    reading, solving, _ = share_out(options, "an image of pores", *groups)
    pores = fs.read_pores(file, **reading)
    return Reading(IMAGE, pores, partial(fs.stokes_flow, pores, **solving))


def field_files(files: Sequence[Path], options: Options) -> list[tuple[Path, ...]]:
    """The files of each field: one, or those of its u and v."""
    if not (files or "components" in options):
        return []  # without importing the readers
    from flowstretch.io.names import component_in_name
    from flowstretch.io.subject import are_components

    pairs = list(zip(files[::2], files[1::2], strict=False))
    if "components" in options:
        if len(files) % 2 or not files:
            raise click.UsageError("--components needs the files in pairs: u and then v")
        return list(pairs)
    if len(files) % 2 or options.keys() & _OF_MAPS or not all(map(are_components, pairs)):
        return [(file,) for file in files]
    return [pair if component_in_name(pair[0].stem) == "u" else pair[::-1] for pair in pairs]


def read_field(files: tuple[Path, ...], options: Options) -> Reading:
    from flowstretch.io.formats.registry import MODFLOW, format_of
    from flowstretch.io.paths import naming_the_file
    from flowstretch.io.segmented_images import is_pore_image
    from flowstretch.io.subject import holds_one_map

    if len(files) == 2:
        return _read_velocities(files, options)
    is_a_map = options.keys() & {"layer", *_OF_MAPS}
    if options.keys() & _OF_IMAGES or (not is_a_map and is_pore_image(files[0])):
        return _read_image(files[0], options)
    with naming_the_file(file := files[0]):
        is_model = format_of(file) == MODFLOW
    if is_model:
        return _read_model(file, options)
    if is_a_map:
        return _read_map(file, options)
    if options.keys() & {"frame", *_OF_VELOCITIES} or not holds_one_map(file):
        return _read_velocities(files, options)
    return _read_map(file, options)
