"""ESRI ASCII rasters and GeoTIFF. Their first row is the northernmost."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from flowstretch.common.alerts import DataWarning, warn
from flowstretch.common.arrays import Array
from flowstretch.io.apart import run_apart
from flowstretch.io.formats.free_numbers import free_numbers
from flowstretch.io.formats.projections import true_lengths
from flowstretch.io.formats.raster_bands import Band, read_band
from flowstretch.io.formats.sidecars import projection_beside, with_sidecars
from flowstretch.io.formats.stored import Contents, Selection, Stored
from flowstretch.io.limits import require_readable_shape
from flowstretch.io.text_files import read_lines

_ESRI_KEYS = re.compile(r"ncols|nrows|[xy]ll(?:corner|center)|cellsize|d[xy]|nodata_value")
_LARGEST_CELL_IN_DEGREES = 0.25  # as in global maps; a larger cell size is taken for a length


def is_esri(lines: list[str]) -> bool:
    return bool(re.match(r"\s*n(?:cols|rows)\s+\d+\s*$", "".join(lines[:1]), re.IGNORECASE))


def _on_the_ground(band: Band, has_spacing: bool) -> tuple[Array, str, list[str]]:
    """Return the map from (column, row, 1) to true lengths, their unit, and notes."""
    if (placement := band.placement) is None:
        note = "it is not georeferenced, so its cells are of size 1 unless `spacing` is given"
        return np.array([[1, 0, 0], [0, -1, len(band.values)]]), "", [note]
    if not (np.isfinite(placement).all() and np.linalg.det(placement[:, :2])):
        raise ValueError(f"its placement {placement.tolist()} makes no grid")
    unit, lengths, notes = true_lengths(band.projection, placement, band.values.shape, has_spacing)
    return np.column_stack([lengths[:, None] * placement[:, :2], placement[:, 2]]), unit, notes


def _contents(band: Band, selection: Selection) -> Contents:
    """Give the values, and x and y at the centers of their cells."""
    placement, unit, notes = _on_the_ground(band, selection.has_spacing)
    (along, down, corner), rows, attrs = placement.T, len(band.values), band.attrs
    steps = along[0], down[1]
    if along[1] or down[0]:
        if abs(along @ down) > 1e-6 * np.linalg.norm(along) * np.linalg.norm(down):
            raise ValueError("its cells are sheared; warp it to a rectangular grid")
        angle = math.atan2(along[1], along[0])
        steps = math.hypot(*along), down @ [-math.sin(angle), math.cos(angle)]
        origin, corner = corner + rows * down * (steps[1] < 0), (0, max(0, -rows * steps[1]))
        attrs = attrs | {"grid_origin": tuple(origin.tolist()), "grid_angle": angle}
        notes.append(
            f"x and y are the grid's own axes, which are turned by {math.degrees(angle):g}°"
        )
    sizes = band.values.shape[::-1]
    axes = [
        Stored.of(name, start + step * (np.arange(size) + 0.5), {"units": unit}, (name,))
        for name, start, step, size in zip("xy", corner, steps, sizes, strict=True)
    ]
    return Contents([Stored.of(band.name, band.values, attrs, ("y", "x")), *axes], notes=(*notes,))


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
    projection, is_small = projection_beside(file), max(steps) <= _LARGEST_CELL_IN_DEGREES
    if not projection and is_small and 1 <= max(abs(left), abs(bottom)) <= 360 and abs(bottom) < 90:
        warn("its positions look like degrees; if so, give `spacing` as lengths", DataWarning)
    attrs = {"_FillValue": header.get("nodata_value", -9999.0)}  # the format's default
    placement = np.array([[steps[0], 0, left], [0, -steps[1], bottom + rows * steps[1]]])
    yield _contents(Band(values, "", attrs, "", placement, projection), selection)


@contextmanager
def open_geotiff(file: Path, selection: Selection) -> Iterator[Contents]:
    band = with_sidecars(run_apart(read_band, file, selection.frame), file)
    selection.frame.made = band.choice
    yield _contents(band, selection)
