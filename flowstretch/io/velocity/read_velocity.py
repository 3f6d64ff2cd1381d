"""`read_velocity`: reads u and v from a file in any of the known formats."""

from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any

import xarray as xr
from numpy.typing import ArrayLike

from flowstretch.common import arguments
from flowstretch.common.text import printable
from flowstretch.io.choice import Choice
from flowstretch.io.crop import checked_crop, cropped
from flowstretch.io.formats.registry import (
    CONDUCTIVITY,
    VELOCITY,
    format_for,
    formats_for,
    open_contents,
)
from flowstretch.io.formats.stored import Selection
from flowstretch.io.paths import FilePath, existing_file, naming_the_file
from flowstretch.io.velocity.assemble import assemble
from flowstretch.io.velocity.components import joined_components
from flowstretch.io.velocity.faces import moved_to_faces
from flowstretch.io.velocity.request import (
    Columns,
    Request,
    Units,
    chosen_columns,
    chosen_faces,
    chosen_units,
)


def read_velocity(
    path: FilePath | Sequence[FilePath],
    *,
    format: str | None = None,
    columns: Columns = None,
    spacing: ArrayLike | None = None,
    units: Units = None,
    frame: int | None = None,
    axes: str | None = None,
    flip: str | None = None,
    faces: str | Sequence[str] | None = None,
    crop: ArrayLike | None = None,
) -> xr.Dataset:
    """Read a velocity field, as PIV and simulation programs save it.

    Parameters
    ----------
    path : str or Path, or two of them
        A file, or a Zarr folder; or the files of u and of v, each a map of one value in any format
        that `read_conductivity` reads. Text may be compressed by gzip, bzip2 or xz.
    format : {"table", "netcdf", "zarr", "npy", "npz", "xlsx", "matlab", "hdf5", "vtk"}, optional
        The file's format. By default it is told from the content.
    columns : list or dict, optional
        For a file whose own names do not tell. Either the columns in order, as in
        ["x", "y", "p", "u", "v"], or names or indices by role, as in {"u": "Ux", "v": 4}. "U:0"
        is the first component of a vector U. The roles "mask" (0 is valid) and "valid" (positive
        is valid) name a flag, and {"flags": None} ignores one.
    spacing : float or (dx, dy), optional
        The spacing of a grid. It replaces the coordinates, and is in their unit if they have one.
    units : (length, velocity) or dict, optional
        Units that replace those of the file, as in ("mm", "m/s") or {"length": "mm"}.
    frame : int, optional
        Which of several times, zones, sheets or planes, from 0.
    axes : {"yx", "xy"}, optional
        The order of the axes of bare arrays. The default is "yx": rows are y.
    flip : {"u", "v"}, optional
        Change the sign of a component that points against its axis.
    faces : {"lower", "upper"}, or one for u and one for v, optional
        For a staggered grid whose u and v have the same shape: which face of its cell each is on.
        MODFLOW's right and front faces are ("upper", "lower").
    crop : (4,) array, optional
        The part to keep, as (x_min, x_max, y_min, y_max), in the units of the positions.

    Returns
    -------
    Dataset
        `u` and `v`, with the file's own numbers, and its units in `units` attributes. Invalid
        points are NaN. A grid is on ascending (y, x), and scattered points are on `point`. On a
        staggered grid, u is on (y, x_face) and v on (y_face, x). The attributes `format`,
        `columns` and `notes` say how the file was read.

    Examples
    --------
    >>> data = fs.read_velocity("data/micromodel.csv.gz")
    >>> print(data["u"].dims, data["u"].shape)
    ('y', 'x') (100, 260)
    >>> print(data["x"].attrs["units"], data["u"].attrs["units"])
    mm m/s
    """
    paths: Any = path if isinstance(path, list | tuple) else [path]
    if len(paths) not in (1, 2):
        raise ValueError(f"path must be one file, or those of u and of v, and not {len(paths)}")
    files = [existing_file(each, folder=True) for each in paths]
    given_units, bounds = chosen_units(units), checked_crop(crop)
    request = Request(
        chosen_columns(columns),
        None if spacing is None else arguments.positive_pair("spacing", spacing),
        Choice("frame", frame),
        None if axes is None else arguments.choice("axes", axes, ("yx", "xy")),
    )
    if format is not None:
        arguments.choice(
            "format", format, formats_for(VELOCITY if len(files) == 1 else CONDUCTIVITY)
        )
    if flip is not None:
        arguments.choice("flip", flip, ("u", "v"))
    sides = None if faces is None else chosen_faces(faces)
    with ExitStack() as stack:
        if len(files) == 2:
            contents, format = joined_components(files, format, request.frame)
        stack.enter_context(naming_the_file(files[0]))
        if len(files) == 1:
            format = format or format_for(VELOCITY, files[0])
            selection = Selection(request.chosen, request.frame)
            contents = stack.enter_context(open_contents(files[0], format, selection))
        data, own_units = assemble(contents, request)
        data = cropped(data if sides is None else moved_to_faces(data, sides), bounds)
    if flip is not None:
        data[flip] = -data[flip]
    for name, variable in data.variables.items():
        if unit := (own_units | given_units).get(str(name)[0]):
            variable.attrs["units"] = unit
    return data.assign_attrs(
        format=format, source=" and ".join(printable(file.name) for file in files)
    )
