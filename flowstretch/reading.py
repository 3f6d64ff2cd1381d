"""`read`: reads a file as whatever it holds."""

import inspect
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import xarray as xr

import flowstretch as fs
from flowstretch.common import arguments
from flowstretch.common.text import printable
from flowstretch.io.kinds import (
    MAP,
    MODEL,
    PORES,
    SUBJECTS,
    TRACKS,
    VELOCITY,
    fields_among,
    kind_of,
)
from flowstretch.io.paths import FilePath, existing_file

if TYPE_CHECKING:
    from flowstretch.stokes.pores import Pores

_READERS = {
    VELOCITY: "read_velocity",
    MAP: "read_conductivity",
    MODEL: "read_modflow",
    PORES: "read_pores",
    TRACKS: "read_tracks",
}


def reader_of(kind: str) -> tuple[Callable[..., Any], list[str]]:
    """Return the function that reads a kind of file, and the names of its options."""
    reader = getattr(fs, _READERS[kind])
    return reader, list(inspect.signature(reader).parameters)[1:]


def read(
    path: FilePath | Sequence[FilePath], *, kind: str | None = None, **options: Any
) -> "xr.Dataset | xr.DataArray | Pores":
    """Read a file as whatever the command would take it for.

    Parameters
    ----------
    path : str or Path, or a pair of them
        A file or a Zarr folder, or the two files of u and of v.
    kind : {"velocity", "conductivity", "modflow", "pores", "tracks"}, optional
        What it holds. By default that is told from its content, and from the `options`.
    **options
        Those of `read_velocity`, `read_conductivity`, `read_modflow`, `read_pores` or
        `read_tracks`.

    Returns
    -------
    Dataset, DataArray or Pores
        Velocities for `Flow.from_velocity`, a conductivity for `darcy_flow`, pores for
        `stokes_flow`, or tracks for `estimate`.

    Examples
    --------
    >>> print(fs.read("data/aquifer/k.asc").name)
    conductivity
    """
    given: Any = path if isinstance(path, list | tuple) else [path]
    files = tuple(existing_file(each, folder=True) for each in given)
    if len(files) not in (1, 2):
        raise ValueError(f"path must be one file, or those of u and of v, and not {len(files)}")
    if len(fields := fields_among(files, ())) == 1:
        files = fields[0]  # in the order that their names say
    options = {name: value for name, value in options.items() if value is not None}
    kind = kind_of(files, options) if kind is None else arguments.choice("kind", kind, _READERS)
    reader, names = reader_of(kind)
    if spare := sorted(options.keys() - names):
        raise TypeError(
            f"{printable(files[0].name)} is taken for {SUBJECTS[kind]}, which has no option "
            f"{', '.join(map(repr, spare))}; its options are {', '.join(names)}"
        )
    return reader(files if len(files) == 2 else files[0], **options)  # type: ignore[no-any-return]
