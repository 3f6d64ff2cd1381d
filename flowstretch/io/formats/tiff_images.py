"""Reads one band of a TIFF file and its tags. It runs in a child process, so it imports little."""

import html
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from flowstretch.common.arrays import Array
from flowstretch.common.libraries import require_extra
from flowstretch.io.choice import Choice
from flowstretch.io.limits import require_readable_shape

_MASK, _REDUCED = 4, 1  # bits of a page's type
_GRAY, _PALETTE = 1, 3  # values of a page's photometric interpretation
_BUILT_IN_COMPRESSIONS = (1, 8, 32773, 32946)  # no compression, Deflate and PackBits


class Image(NamedTuple):
    values: Array
    name: str
    attrs: dict[str, Any]  # its fill, scale, offset and unit
    choice: str  # a note on which band it is, of several
    keys: dict[str, Any]
    transformation: Any
    pixel_scale: Any
    tie_points: Any


def _band_items(metadata: str, band: int) -> dict[str, str]:
    """Return GDAL's metadata items for one band, by their role."""
    items = re.findall(r"<Item([^>]*)>([^<]*)</Item>", metadata)
    roles = (
        (re.search(r'role="(\w+)"', tag), text) for tag, text in items if f'sample="{band}"' in tag
    )
    return {role[1]: html.unescape(text) for role, text in roles if role}


def _pixels(page: Any) -> Array:
    """Return the pixels of a page on (band, row, column)."""
    for shape in (page.shaped, page.chunks):
        require_readable_shape("the image", shape)
    if page.compression not in _BUILT_IN_COMPRESSIONS or page.predictor > 2:
        require_extra("imagecodecs", "geotiff", "this TIFF's compression")
    planes, _, rows, columns, _ = page.shaped
    stack = page.asarray().reshape(planes, rows, columns, -1)
    return np.moveaxis(stack, 3, 0).reshape(-1, rows, columns)


def read_image(file: Path, choice: Choice) -> Image:
    import tifffile

    with tifffile.TiffFile(file) as tiff:
        pages: list[Any] = [page.aspage() for page in tiff.pages]
        pages = [page for page in pages if not page.subfiletype & _REDUCED]
        images = [page for page in pages if not page.subfiletype & _MASK]
        bands = [(page, band) for page in images for band in range(page.samplesperpixel)]
        if not bands:
            raise ValueError("it holds no image")
        page, band = bands[choice.among(len(bands), "bands")]
        if page.photometric not in (_GRAY, _PALETTE) and page.dtype == np.uint8:
            raise ValueError("it is a picture, and not a grid of values")
        values, tag = _pixels(page)[band], page.tags.valueof
        items = _band_items(tag("GDAL_METADATA", ""), band)
        attrs: dict[str, Any] = {
            "scale_factor": items.get("scale"),
            "add_offset": items.get("offset"),
        }
        attrs |= {"units": items.get("unittype", ""), "_FillValue": tag("GDAL_NODATA")}
        for mask in (each for each in pages if each.subfiletype & _MASK):
            kind = values.dtype if values.dtype.kind == "f" else float
            values = np.where(_pixels(mask)[0] != 0, values.astype(kind), np.nan)
        placing = map(tag, ("ModelTransformationTag", "ModelPixelScaleTag", "ModelTiepointTag"))
        keys = dict(tiff.geotiff_metadata or {})
        return Image(values, items.get("description", ""), attrs, choice.made, keys, *placing)
