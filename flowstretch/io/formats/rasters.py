"""ESRI ASCII rasters and GeoTIFF. Their first row is the northernmost."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from flowstretch.common.alerts import DataWarning, warn
from flowstretch.common.arrays import Array, Pair
from flowstretch.io.apart import run_apart
from flowstretch.io.formats.free_numbers import free_numbers
from flowstretch.io.formats.stored import Contents, Selection, Stored
from flowstretch.io.formats.tiff_images import Image, read_image
from flowstretch.io.limits import require_readable_shape
from flowstretch.io.text_files import read_lines

_ESRI_KEYS = re.compile(r"ncols|nrows|[xy]ll(?:corner|center)|cellsize|d[xy]|nodata_value")
_EPSG_UNITS = {9001: "m", 9002: "ft", 9003: "ft", 9036: "km"}
_LARGEST_CELL_IN_DEGREES = 0.01  # about a kilometer; a larger cell size is taken for a length
_GEOGRAPHIC, _PIXEL_IS_POINT = 2, 2  # values of GeoTIFF's model type and raster type keys


def is_esri(lines: list[str]) -> bool:
    return bool(re.match(r"\s*n(?:cols|rows)\s+\d+\s*$", "".join(lines[:1]), re.IGNORECASE))


def _on_cells(
    values: Array, attrs: dict[str, Any], corner: Pair, steps: Pair, unit: str = ""
) -> list[Stored]:
    """Return the values, and x and y at the centers of their cells.

    `corner` is the outer corner of the first cell. A step is negative where its axis descends.
    """
    if not (np.isfinite([*corner, *steps]).all() and all(steps)):
        raise ValueError(f"its cells of {steps} from {corner} make no grid")
    axes = [
        Stored.of(name, start + step * (np.arange(size) + 0.5), {"units": unit}, (name,))
        for name, start, step, size in zip("xy", corner, steps, values.shape[::-1], strict=True)
    ]
    return [Stored.of("", values, attrs, ("y", "x")), *axes]


@contextmanager
def open_esri(file: Path, selection: Selection) -> Iterator[Contents]:
    lines, header = [line for line in read_lines(file) if line.strip()], dict[str, float]()
    for line in lines:
        key, *rest = line.lower().split()
        if not re.match(r"(?!nan$|inf$)[a-z]", key):
            break
        if not _ESRI_KEYS.fullmatch(key) or len(rest) != 1 or key in header:
            raise ValueError(f"its header has {line[:40]!r}, which is not understood")
        header[key] = free_numbers(rest, key, 1)[0]
    size = header.get("cellsize", math.nan)
    steps = header.get("dx", size), header.get("dy", size)
    shape = header.get("nrows", 0), header.get("ncols", 0)
    if not all(1 <= each < math.inf and each % 1 == 0 for each in shape) or not min(steps) > 0:
        raise ValueError("its header needs a positive ncols, nrows and cellsize")
    rows, columns = map(int, shape)
    require_readable_shape("the raster", (rows, columns))
    values = free_numbers(lines[len(header) :], "the raster", rows * columns).reshape(rows, columns)
    left, bottom = (
        header.get(f"{axis}llcorner", header.get(f"{axis}llcenter", step / 2) - step / 2)
        for axis, step in zip("xy", steps, strict=True)
    )
    if (
        max(steps) <= _LARGEST_CELL_IN_DEGREES
        and 1 <= max(abs(left), abs(bottom)) <= 360
        and abs(bottom) < 90
    ):
        warn("its positions look like degrees; if so, give `spacing` as lengths", DataWarning)
    attrs = {"_FillValue": header.get("nodata_value", -9999.0)}  # the format's default
    corner = left, bottom + rows * steps[1]
    yield Contents(_on_cells(values, attrs, corner, (steps[0], -steps[1])))


def _placement(image: Image) -> Array | None:
    """Return the affine map from (column, row, 1) at cell corners to (x, y), if there is one."""
    if image.transformation is not None:
        affine = np.reshape(image.transformation, (4, 4))[:2, [0, 1, 3]]
    elif image.pixel_scale is not None:
        (dx, dy), (column, row, _, x, y) = image.pixel_scale[:2], (image.tie_points or [0] * 6)[:5]
        affine = np.array([[dx, 0, x - column * dx], [0, -dy, y + row * dy]])
    elif image.tie_points:
        raise ValueError("it is placed by control points; warp it to a regular grid")
    else:
        return None
    if image.keys.get("GTRasterTypeGeoKey") == _PIXEL_IS_POINT:
        affine[:, 2] -= affine[:, :2].sum(axis=1) / 2
    return affine


@contextmanager
def open_geotiff(file: Path, selection: Selection) -> Iterator[Contents]:
    image: Image = run_apart(read_image, file, selection.frame)
    selection.frame.made = image.choice
    values, rows, notes = image.values, len(image.values), []
    unit = _EPSG_UNITS.get(image.keys.get("ProjLinearUnitsGeoKey", 0), "")
    unit = "degrees" if image.keys.get("GTModelTypeGeoKey") == _GEOGRAPHIC else unit
    if (affine := _placement(image)) is None:
        affine = np.array([[1, 0, 0], [0, -1, rows]])
        notes.append(
            "it is not georeferenced, so its cells are of size 1 unless `spacing` is given"
        )
    along, down, corner = affine.T
    steps, turned = (along[0], down[1]), {}
    if along[1] or down[0]:
        if abs(along @ down) > 1e-6 * np.linalg.norm(along) * np.linalg.norm(down):
            raise ValueError("its cells are sheared; warp it to a rectangular grid")
        angle = math.atan2(along[1], along[0])
        steps = math.hypot(*along), down @ [-math.sin(angle), math.cos(angle)]
        origin, corner = corner + rows * down * (steps[1] < 0), (0, max(0, -rows * steps[1]))
        turned = {"grid_origin": tuple(origin.tolist()), "grid_angle": angle}
        notes.append(
            f"x and y are the grid's own axes, which are turned by {math.degrees(angle):g}°"
        )
    field, *axes = _on_cells(values, image.attrs | turned, tuple(corner), steps, unit)
    yield Contents([replace(field, label=image.name), *axes], notes=tuple(notes))
