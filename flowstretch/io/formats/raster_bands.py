"""Reads one band of a GeoTIFF by rasterio. It runs in a child process, so it imports little."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from flowstretch.common.arrays import Array
from flowstretch.io.choice import Choice
from flowstretch.io.limits import require_readable_shape

# The file is read alone, since GDAL's sidecars can point to any other file or address.
WITHOUT_SIDECARS = {
    "GDAL_DISABLE_READDIR_ON_OPEN": "EMPTY_DIR",
    "GDAL_PAM_ENABLED": "NO",
    "GDAL_CACHEMAX": 64,
}


class Band(NamedTuple):
    values: Array  # NaN where the file has none
    name: str
    attrs: dict[str, Any]  # its scale, offset and unit
    choice: str  # a note on which band it is, of several
    placement: Array | None  # the affine map from (column, row, 1) at cell corners to (x, y)
    projection: str  # as well-known text, or empty


def _band_of(raster: Any, index: int, choice: str) -> Band:
    from rasterio.enums import ColorInterp

    if raster.colorinterp[index] in (ColorInterp.red, ColorInterp.green, ColorInterp.blue) and (
        raster.dtypes[index] == "uint8"
    ):
        raise ValueError("it is a picture, and not a grid of values")
    for shape in (raster.shape, raster.block_shapes[index]):
        require_readable_shape("the raster", shape)
    if raster.gcps[0]:
        raise ValueError("it is placed by control points; warp it to a regular grid")
    values = raster.read(index + 1, masked=True)
    if values.mask.any():
        values = values.astype(np.promote_types(values.dtype, np.float32)).filled(np.nan)
    attrs = {"units": raster.units[index] or "", "_FillValue": raster.nodatavals[index]}
    attrs |= {"scale_factor": raster.scales[index], "add_offset": raster.offsets[index]}
    placement = None if raster.transform.is_identity else np.reshape(raster.transform, (3, 3))[:2]
    name, projection = raster.descriptions[index] or "", raster.crs.to_wkt() if raster.crs else ""
    return Band(np.asarray(values), name, attrs, choice, placement, projection)


def read_band(file: Path, choice: Choice) -> Band:
    """Read the chosen band, counting through all the pages. Opacities are masks, and no bands."""
    import rasterio
    from rasterio.enums import ColorInterp

    with rasterio.Env(**WITHOUT_SIDECARS), rasterio.open(file.absolute(), driver="GTiff") as first:
        pages, bands = first.subdatasets or [first.name], []
        for name in pages:
            with rasterio.open(name, driver="GTiff") as page:
                kinds = enumerate(page.colorinterp)
                bands += [(name, at) for at, kind in kinds if kind != ColorInterp.alpha]
        name, index = bands[choice.among(len(bands), "bands")]
        with rasterio.open(name, driver="GTiff") as page:
            return _band_of(page, index, choice.made)
