"""Decodes a picture as a viewer shows it. It runs in a child process, so it imports little."""

import itertools
import re
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from PIL import ExifTags, Image, ImageOps, TiffImagePlugin, UnidentifiedImageError

from flowstretch.common.arrays import Array
from flowstretch.io.formats.raster_bands import WITHOUT_SIDECARS
from flowstretch.io.limits import require_readable_shape
from flowstretch.io.paths import encodable
from flowstretch.io.text_files import first_bytes

Tag = ExifTags.Base
Tags = Mapping[int, Any]

TIFF_MARKS = b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"

_FORMATS = "PNG", "BMP", "GIF", "JPEG", "TIFF"
_GEO_TAGS = 33550, 33922, 34264  # a pixel scale, tie points and a transformation
_DEPTH_TAG = 32997  # the slices in a page that is a volume
_THUMBNAIL_OR_MASK = 0b101  # bits of a page's type
_MOST_PAGES = 64  # that are looked at; no picture has so many thumbnails
_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB = 0, 1, 2  # photometric interpretations
_SEPARATE_PLANES = 2
_OLD_BMP_HEADER = 12  # bytes
_UNSIGNED = 1
_MOST_OFF_THE_LINE = 0.003  # of the colors' variance; slices that differ less share an outline
# For each orientation: whether to transpose, and then the steps along rows and along columns
_TURNS = {
    2: (False, 1, -1),
    3: (False, -1, -1),
    4: (False, -1, 1),
    5: (True, 1, 1),
    6: (True, 1, -1),
    7: (True, -1, -1),
    8: (True, -1, 1),
}
_UPRIGHT = False, 1, 1


class Picture(NamedTuple):
    pixels: Array  # on (row, column) or (row, column, channel); a 2nd or 4th channel is opacity
    aspect: float = 1.0  # a pixel's height over its width
    is_stack: bool = False  # if so, the pixels are only those of its first slice


def _pages(file: Path) -> Iterator[Tags]:
    """Yield the tags of a TIFF's pages. Pillow reads them whatever the type of the pixels."""
    head = first_bytes(file, 16)
    header = head if head[2:3] == b"+" else head[:8]
    offset = TiffImagePlugin.ImageFileDirectory_v2(header).next
    with file.open("rb") as source:
        while offset:
            tags = TiffImagePlugin.ImageFileDirectory_v2(header)
            source.seek(offset)
            with warnings.catch_warnings(action="error"):  # Pillow only warns of tags that are cut
                tags.load(source)
            yield tags
            offset = tags.next


def has_geotags(file: Path) -> bool:
    tags = next(_pages(file))
    return any(tag in tags for tag in _GEO_TAGS)


def _holds_slices(tags: Tags) -> bool:
    """Whether one page stands for a stack: as a volume, as gray bands, or by its description."""
    is_gray = tags[Tag.PhotometricInterpretation] in (_WHITE_IS_ZERO, _BLACK_IS_ZERO)
    opacities = np.count_nonzero(tags.get(Tag.ExtraSamples, ()))
    # ImageJ and tifffile may write the tags of the first slice only.
    described = r'(?m)^images=(?!1$)\d+$|"truncated": true'
    return bool(
        tags.get(_DEPTH_TAG, 1) > 1
        or (is_gray and tags.get(Tag.SamplesPerPixel, 1) > 1 + opacities)
        or re.search(described, str(tags.get(Tag.ImageDescription, "")))
    )


def are_slices(planes: Array) -> bool:
    """Whether color planes are different pictures: tifffile saves three or four slices as colors.

    The colors of two phases, and of their blends, lie on one line.
    """
    if planes.ndim == 2:
        return False
    variances = np.linalg.eigvalsh(np.cov(planes.reshape(-1, planes.shape[2]).T))
    return bool(variances[-2] > _MOST_OFF_THE_LINE * variances[-1])


def _require_all_pixels(tags: Tags, file: Path) -> None:
    """Pillow would leave black the parts that a TIFF lacks."""
    rows, columns = tags[Tag.ImageLength], tags[Tag.ImageWidth]
    tile = tags.get(Tag.TileLength, 0), tags.get(Tag.TileWidth, 0)
    require_readable_shape("the image", (rows, columns))
    require_readable_shape("a tile", tile)
    if all(tile):
        offsets, parts = tags[Tag.TileOffsets], -(-rows // tile[0]) * -(-columns // tile[1])
    else:
        offsets, parts = tags[Tag.StripOffsets], -(-rows // tags.get(Tag.RowsPerStrip, rows))
    if len(offsets) < parts or not 0 < min(offsets) <= max(offsets) < file.stat().st_size:
        raise OSError("some of its pixels are missing")


def _channels(image: Image.Image) -> Array:
    """Return gray values at their own depth, and anything else as 8-bit RGB or RGBA."""
    key = image.info.get("transparency")
    if image.mode not in ("1", "L", "I", "I;16", "I;16B"):
        has_opacity = key is not None or image.mode in ("LA", "PA", "RGBA")
        return np.asarray(image.convert("RGBA" if has_opacity else "RGB"))
    gray = np.asarray(image)
    gray = gray.view(np.uint8) > 0 if image.mode == "1" else gray
    gray = gray.astype(np.uint16) if image.mode.startswith("I") else gray
    if key is None:
        return gray
    opaque = np.invert(np.zeros((), gray.dtype))
    return np.dstack([gray, (gray != gray.dtype.type(key)) * opaque])


def _aspect(along_x: float, along_y: float, orientation: int) -> float:
    """Return the pixels' aspect as shown, from the resolutions as stored."""
    if not (float(along_x) > 0 and float(along_y) > 0):
        return 1.0
    ratio, is_transposed = float(along_x) / float(along_y), _TURNS.get(orientation, _UPRIGHT)[0]
    return 1 / ratio if is_transposed else ratio


def _is_garbled(image: Image.Image, head: bytes) -> bool:
    """Pillow cuts a PNG's colors to 8 bits, and takes a BMP's depth from its palette if gray."""
    if image.format == "PNG":
        return head[24] == 16 and not image.mode.startswith("I")
    bits = head[24 if head[14] == _OLD_BMP_HEADER else 28]
    return image.format == "BMP" and bits != {"1": 1, "L": 8}.get(image.mode, bits)


def _shown(file: Path, page: int = 0) -> Picture:
    # Given a path, Pillow maps the file, which scrambles a TIFF that is stored on its side.
    with file.open("rb") as source:
        with Image.open(source, formats=_FORMATS) as image:
            require_readable_shape("the image", image.size)
            image.verify()  # decoding alone skips a PNG's checksums
        with Image.open(source, formats=_FORMATS) as image:
            # A camera's JPEG may hold a preview too, and a TIFF's pages are judged by their tags.
            is_stack = image.format in ("PNG", "GIF") and getattr(image, "is_animated", False)
            image.seek(page)
            orientation = image.getexif().get(Tag.Orientation, 1)
            along_x, along_y = image.info.get("dpi", (1, 1))
            if _is_garbled(image, first_bytes(file, 30)):
                pixels = _numbers(file, str(image.format), 0, orientation)
            else:
                ImageOps.exif_transpose(image, in_place=True)
                pixels = _channels(image)
            return Picture(pixels, _aspect(along_x, along_y, orientation), is_stack)


def _numbers(file: Path, driver: str, page: int, orientation: int) -> Array:
    """Return the floats, wide integers, deep colors or palettes that Pillow refuses or garbles."""
    import rasterio

    prefix = f"GTIFF_DIR:{page + 1}:" if driver == "GTiff" else ""
    with (
        rasterio.Env(**WITHOUT_SIDECARS),
        encodable(file) as path,
        rasterio.open(f"{prefix}{path.absolute()}", driver=driver) as raster,
    ):
        require_readable_shape("the image", (raster.count, *raster.shape))
        pixels = np.moveaxis(raster.read(), 0, 2)
        if driver == "BMP":
            pixels = np.array(list(raster.colormap(1).values()), np.uint8)[pixels[..., 0], :3]
        elif driver == "PNG" and raster.count == 3 and not (mask := raster.dataset_mask()).all():
            pixels = np.dstack([pixels, np.where(mask, 65535, 0).astype(np.uint16)])
    is_transposed, down, across = _TURNS.get(orientation, _UPRIGHT)
    return np.asarray((pixels.swapaxes(0, 1) if is_transposed else pixels)[::down, ::across])


def _tiff(file: Path) -> Picture:
    slices = [
        (page, tags)
        for page, tags in enumerate(itertools.islice(_pages(file), _MOST_PAGES))
        if not tags.get(Tag.NewSubfileType, 0) & _THUMBNAIL_OR_MASK
    ]
    page, tags = slices[0] if slices else (0, next(_pages(file)))
    if (shading := tags.get(Tag.PhotometricInterpretation)) is None:
        raise ValueError("it does not say whether 0 is black or white; save it as a PNG")
    _require_all_pixels(tags, file)
    orientation, bits = tags.get(Tag.Orientation, 1), tags.get(Tag.BitsPerSample, (1,))[0]
    is_banded = _holds_slices(tags)
    is_unsigned = tags.get(Tag.SampleFormat, (_UNSIGNED,))[0] == _UNSIGNED
    is_plain_gray = shading == _BLACK_IS_ZERO and tags.get(Tag.SamplesPerPixel, 1) == 1
    if is_unsigned and bits <= (16 if is_plain_gray else 8) and not is_banded:
        pixels = _shown(file, page).pixels
    elif shading in (_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB):
        pixels = _numbers(file, "GTiff", page, orientation)
        if shading == _WHITE_IS_ZERO:
            gray = pixels[..., 0]  # signed and floating numbers have no white but their range
            gray[:] = 2**bits - 1 - gray if is_unsigned else gray.max() - gray + gray.min()
    else:
        raise ValueError(f"its colors have {bits} bits, and are not RGB; save it as a PNG")
    is_planar = shading == _RGB and tags.get(Tag.PlanarConfiguration) == _SEPARATE_PLANES
    return Picture(
        pixels[..., 0] if is_banded else pixels,
        _aspect(tags.get(Tag.XResolution, 1), tags.get(Tag.YResolution, 1), orientation),
        len(slices) > 1 or is_banded or (is_planar and are_slices(pixels)),
    )


def decode(file: Path) -> Picture:
    Image.MAX_IMAGE_PIXELS = None  # our own limit is lower, and its message says what to do
    TiffImagePlugin.READ_LIBTIFF = True  # Pillow's own decoder drops white-is-zero from planes
    try:
        return _tiff(file) if first_bytes(file, 4) in TIFF_MARKS else _shown(file)
    except UnidentifiedImageError:
        raise OSError("its header is not understood") from None
