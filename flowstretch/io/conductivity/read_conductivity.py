"""`read_conductivity`: reads a map of K from a file in any of the known formats."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from flowstretch.common import arguments
from flowstretch.common.arrays import Pair
from flowstretch.common.text import printable
from flowstretch.io.choice import Choice
from flowstretch.io.conductivity import meaning
from flowstretch.io.conductivity.plane import MapRequest, read_plane
from flowstretch.io.crop import checked_crop, cropped
from flowstretch.io.formats.registry import CONDUCTIVITY, formats_for
from flowstretch.io.paths import FilePath, existing_file, naming_the_file


def _checked_spacing(spacing: ArrayLike | None) -> tuple[Pair | None, float | None]:
    """Return (dx, dy) and dz, which is NaN if only it is left out."""
    if spacing is None:
        return None, None
    if arguments.finite_array("spacing", spacing).shape == (2,):
        return arguments.positive_pair("spacing", spacing), math.nan
    dx, dy, dz = arguments.positive_triple("spacing", spacing).tolist()
    return (dx, dy), dz


def read_conductivity(
    path: FilePath,
    *,
    format: str | None = None,
    shape: Sequence[int] | None = None,
    spacing: ArrayLike | None = None,
    layer: int | None = None,
    variable: str | None = None,
    log: str | None = None,
    facies: Mapping[float, float] | None = None,
    crop: ArrayLike | None = None,
    units: str | None = None,
) -> xr.DataArray:
    """Read a map of conductivity, permeability or transmissivity.

    Parameters
    ----------
    path : str or Path
        A file, or a Zarr folder. Text may be compressed by gzip, bzip2 or xz.
    format : str, optional
        "esri", "geotiff", "gslib", "eclipse", "matrix" (bare numbers), or one of `read_velocity`'s.
        By default it is told from the content.
    shape : (ny, nx) or (nz, ny, nx), optional
        The shape of the grid, for a list of values with x varying fastest. The rows of a matrix are
        y, unless `shape` is the reverse of the matrix's: then they are x.
    spacing : float, (dx, dy) or (dx, dy, dz), optional
        The cell size. The default is the file's own, or else 1.
    layer : int, optional
        Which of several layers, bands or sheets, from 0. Without it, layers are all read.
    variable : str, optional
        Which of several variables, such as "PERMX".
    log : {"ln", "log10", "none"}, optional
        Which logarithm of K the file holds. By default its name and unit say so.
    facies : dict, optional
        The K of each code in a map of facies, as in {0: 1e-6, 1: 1e-4}. A K of 0 is inactive.
    crop : (4,) array, optional
        The part to keep, as (x_min, x_max, y_min, y_max), in the units of the positions.
    units : str, optional
        The unit of the positions, such as "m", in place of any that the file gives.

    Returns
    -------
    DataArray
        K on ascending (y, x) or (z, y, x), in the file's own unit. It is NaN where the file has no
        value, or calls a cell inactive. The attributes `format` and `notes` say how it was read.

    Warns
    -----
    DataWarning
        If the values look like logarithms or facies codes, or one looks like a fill.

    Examples
    --------
    >>> conductivity = fs.read_conductivity("data/aquifer/k.asc")
    >>> print(conductivity.attrs["format"], conductivity.shape)
    esri (40, 160)
    >>> print(conductivity["x"].values[:3])
    [1. 3. 5.]
    """
    file, bounds = existing_file(path, folder=True), checked_crop(crop)
    if units is not None:
        arguments.instance("units", units, str, "give the unit of the positions, as in 'm'")
    steps, thickness = _checked_spacing(spacing)
    if shape is not None:
        if np.shape(shape) not in ((2,), (3,)):
            raise ValueError(f"shape must be (ny, nx) or (nz, ny, nx), not {shape!r}")
        shape = tuple(arguments.count("each of shape", size) for size in shape)
    if format is not None:
        arguments.choice("format", format, formats_for(CONDUCTIVITY))
    if log is not None:
        arguments.choice("log", log, (*meaning.BASES, "none"))
    facies = None if facies is None else meaning.checked_facies(facies)

    with naming_the_file(file):
        request = MapRequest(Choice("layer", layer), shape, steps, variable, thickness)
        plane = read_plane(file, format, request)
        field, notes = cropped(plane.field, bounds), list(plane.notes)
        if not (facies and set(meaning.undeclared_fills(field.values)) <= facies.keys()):
            field, of_fills = meaning.without_fills(field)
            notes += of_fills
        if facies is not None:
            field, log = meaning.of_facies(field, facies), log or "none"
        field, of_logs = meaning.as_conductivity(field, log, file.stem)
        if plane.factor is not None:
            factor, of_fills = meaning.without_fills(cropped(plane.factor, bounds))
            field, notes = field.copy(data=field.values * factor.values), notes + of_fills
    if units is not None:
        field = field.assign_coords(
            {dim: field[dim].assign_attrs(units=units) for dim in field.dims}
        )
    how = {"format": plane.format, "notes": "; ".join(notes + of_logs)}
    return field.rename("conductivity").assign_attrs(source=printable(file.name), **how)
