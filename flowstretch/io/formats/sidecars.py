"""The files that GIS programs put beside a raster, and which change what it means."""

import html
import itertools
import os
import re
from pathlib import Path

import numpy as np

from flowstretch.common.arrays import Array
from flowstretch.io.formats.free_numbers import free_numbers
from flowstretch.io.formats.raster_bands import Band
from flowstretch.io.text_files import read_lines

_COMPRESSED = ".gz", ".bz2", ".xz", ".zst"
_WORLD_FILES = ".tfw", ".tifw", ".wld"
_TAGS = re.compile(r"<(\w+)[^<>]*>([^<>]+)</")
_ATTRIBUTES = {"Scale": "scale_factor", "Offset": "add_offset", "NoDataValue": "_FillValue"}


def _beside(file: Path, *suffixes: str) -> Path | None:
    """Return a file of the same stem or name with one of these suffixes, in either case."""
    for place in (file, file.resolve()):
        plain = place.with_suffix("") if place.suffix.lower() in _COMPRESSED else place
        for name, suffix in itertools.product((plain.stem, plain.name), suffixes):
            for path in (place.with_name(name + each) for each in (suffix, suffix.upper())):
                if os.path.isfile(path):
                    return path
    return None


def _text_beside(file: Path, suffix: str) -> str:
    return "".join(read_lines(own)).strip() if (own := _beside(file, suffix)) else ""


def _well_known(text: str) -> str:
    return text if re.match(r"[A-Z_]+\[", text) else ""  # ArcInfo's old keywords are not read


def _is_same(stated: float, own: float | None) -> bool:
    return own is not None and bool(np.isclose(stated, own, rtol=1e-6, atol=0, equal_nan=True))


def projection_beside(file: Path) -> str:
    """Return the well-known text in a raster's .prj file, if it has one."""
    return _well_known(_text_beside(file, ".prj"))


def world_file(file: Path) -> Path | None:
    return _beside(file, *_WORLD_FILES)


def _placement_beside(file: Path) -> Array | None:
    """Return the map from (column, row, 1) at the corners of cells to (x, y), by a world file."""
    if (own := world_file(file)) is None:
        return None
    along, down, center = free_numbers(read_lines(own), own.name, 6).reshape(3, 2)
    return np.column_stack([along, down, center - (along + down) / 2])


def with_sidecars(band: Band, file: Path) -> Band:
    """Give a GeoTIFF the place and the projection that lie beside it, and refuse any other change.

    GDAL is not left to read its sidecars, since they can point to any other file or address.
    """
    tags = dict(_TAGS.findall(_text_beside(file, ".aux.xml")))
    changes = [
        f"{tag} is in the .aux.xml"
        for tag, key in _ATTRIBUTES.items()
        if tag in tags and not _is_same(free_numbers([tags[tag]], tag, 1)[0], band.attrs[key])
    ]
    changes += ["mask is in the .msk"] * bool(_beside(file, ".msk"))
    if changes:
        raise ValueError(
            f"its {changes[0]} file beside it, which is not read; write them as one GeoTIFF with "
            "gdal_translate, or move that file away if it does not apply"
        )
    placement = _placement_beside(file) if band.placement is None else band.placement
    if "GeoTransform" in tags:  # the corner, and the steps along a row and down, for x and for y
        numbers = free_numbers(tags["GeoTransform"].split(","), "GeoTransform", 6)
        placement = np.roll(numbers.reshape(2, 3), -1, axis=1)
    stated = _well_known(html.unescape(tags.get("SRS", "")))
    projection = stated or band.projection or projection_beside(file)
    return band._replace(placement=placement, projection=projection)
