"""From a file and the options, to what it holds and to its flow."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import click
from click.core import ParameterSource

import flowstretch as fs
from flowstretch.cli.console import with_flags
from flowstretch.cli.flow_options import share_out

Options = dict[str, Any]

_FITTING = "periodic period smoothing walls drop_outliers"
# For each kind of file: what an error calls it, the options for its flow, and its own flag
_OTHER_OPTIONS = {
    "velocity": ("a velocity file", _FITTING, "components"),
    "conductivity": ("a conductivity file", "mean periodic smoothing subdivision units", "darcy"),
    "modflow": ("a MODFLOW file", "smoothing walls", ""),
    "pores": ("an image of pores", "mean depth spacing units", "pores"),
    "tracks": ("a file of tracks", "", "tracks"),
}


class Reading(NamedTuple):
    kind: str
    subject: str  # what the file is taken for, in words
    data: Any  # a Dataset of velocities or tracks, a DataArray of conductivities, or Pores
    settings: Options  # of its flow

    def make_flow(self) -> "fs.Flow":
        if self.kind == "tracks":
            raise click.UsageError("tracks give no flow; give them alone to validate or transport")
        if self.kind == "pores":
            return fs.stokes_flow(self.data, **self.settings)
        make = fs.darcy_flow if self.kind == "conductivity" else fs.Flow.from_velocity
        return make(self.data, **self.settings)

    def describe(self) -> str:
        attrs = self.data.attrs
        if self.kind == "pores":
            return f"Read {attrs['source']} as {self.subject}\n  {repr(self.data).strip('<>')}"
        details = (
            f"\n  {with_flags(attrs[key])}" for key in ("columns", "notes") if attrs.get(key)
        )
        text = f"Read {attrs['source']} ({attrs['format']}) as {self.subject}{''.join(details)}"
        if self.kind == "tracks":
            numbers = self.data["track"].values
            text += f"\n  {numbers[-1] + 1:,} tracks, {numbers.size:,} samples"
        return text


def _pairs(text: str) -> list[tuple[str, str]]:
    return [
        (key.strip(), value) for key, _, value in (each.partition("=") for each in text.split(","))
    ]


def _parsed(options: Options) -> Options:
    """Turn the options that hold several things as text into what the readers take."""
    parsed = dict(options)
    if "facies" in options:
        try:
            parsed["facies"] = {float(code): float(k) for code, k in _pairs(options["facies"])}
        except ValueError:
            raise click.UsageError(
                "--facies must give each code a K, as in 0=1e-6,1=1e-4"
            ) from None
    if "units" in options:
        parsed["units"] = options["units"].split(",")
    if "=" in options.get("columns", ""):
        parsed["columns"] = {
            role: int(key) if key.isdigit() else None if key == "none" else key
            for role, key in _pairs(options["columns"])
        }
    return parsed


def field_files(files: Sequence[Path], options: Options) -> list[tuple[Path, ...]]:
    """The files of each field: one, or those of its u and v."""
    if "components" in options:
        if len(files) % 2 or not files:
            raise click.UsageError("--components needs the files in pairs: u and then v")
        return list(zip(files[::2], files[1::2], strict=True))
    if not files:
        return []  # without importing the readers
    from flowstretch.io.kinds import fields_among

    return fields_among(files, options)


def lone_tracks(fields: list[tuple[Path, ...]], options: Options) -> Reading | None:
    """Read the one file that is given, if it holds tracks."""
    if len(fields) != 1:
        return None
    from flowstretch.io.kinds import TRACKS, kind_of

    return read_field(fields[0], options) if kind_of(fields[0], options) == TRACKS else None


def refuse_with_tracks(*names: str) -> None:
    """Refuse those of these options that are given, since they need a flow."""
    source = click.get_current_context().get_parameter_source
    share_out({name: None for name in names if source(name) != ParameterSource.DEFAULT}, "tracks")


def read_field(files: tuple[Path, ...], options: Options) -> Reading:
    from flowstretch.io.kinds import SUBJECTS, kind_of
    from flowstretch.reading import reader_of

    reader, names = reader_of(kind := kind_of(files, options))
    called, *groups = _OTHER_OPTIONS[kind]
    reading, settings, _ = share_out(options, called, " ".join(names), *groups)
    reading, settings = _parsed(reading), _parsed(settings)
    if "units" in settings:  # a medium has only the length; the rest is of its flow
        reading["units"] = settings["units"][0]
    data = reader(files if len(files) == 2 else files[0], **reading)
    return Reading(kind, SUBJECTS[kind], data, settings)
