"""Reads an image of two values: a TIFF, a PNG or another picture, or a NumPy array."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from flowstretch.common.alerts import DataWarning, warn
from flowstretch.common.arrays import Array, Pair
from flowstretch.io.apart import run_apart
from flowstretch.io.limits import require_readable_shape
from flowstretch.io.text_files import first_bytes

_TIFF, _NPY = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"), b"\x93NUMPY"
_PICTURES = b"\x89PNG", b"BM", b"GIF8", b"\xff\xd8\xff"
_SQUARE_TOLERANCE = 0.01  # the share by which a pixel's sides may differ without a warning
_GEO_TAGS = "ModelPixelScaleTag", "ModelTransformationTag", "ModelTiepointTag"


class _Image(NamedTuple):
    pixels: Array
    is_georeferenced: bool = False
    resolution: Pair = 1.0, 1.0  # pixels in a unit of length, along x and y


def _read_tiff(file: Path) -> _Image:
    import tifffile

    with tifffile.TiffFile(file) as tiff:
        series, page = tiff.series[0], tiff.pages.first
        require_readable_shape("the image", series.shape)
        try:
            pixels = series.asarray()
        except (ValueError, ImportError):  # a compression that tifffile needs imagecodecs for
            return _read_picture(file)
        if "S" in series.axes:
            pixels = np.moveaxis(pixels, series.axes.index("S"), -1)
        return _Image(pixels, any(tag in page.tags for tag in _GEO_TAGS), page.resolution)


def _read_picture(file: Path) -> _Image:
    from PIL import Image

    with Image.open(file) as image:
        require_readable_shape("the image", image.size)
        if getattr(image, "n_frames", 1) > 1:
            raise ValueError("it holds several images; save one slice")
        pixels = np.asarray(image.convert("RGB") if image.mode == "P" else image)
        return _Image(pixels, resolution=image.info.get("dpi", (1, 1)))


def _read(file: Path) -> _Image:
    head = first_bytes(file, 8)
    if not head.startswith((*_TIFF, _NPY, *_PICTURES)):
        raise ValueError("it is no TIFF, PNG, BMP, GIF or .npy file")
    try:
        if head.startswith(_NPY):
            array = np.load(file, mmap_mode="r", allow_pickle=False)
            require_readable_shape("the array", array.shape)
            return _Image(np.array(array))
        return _Image(*run_apart(_read_tiff if head.startswith(_TIFF) else _read_picture, file))
    except PermissionError:
        raise
    except (OSError, RuntimeError, EOFError) as error:
        raise ValueError(f"it is damaged or cut short ({error})") from error


def one_channel(pixels: Array) -> Array:
    """Return the gray values on (row, column): the mean of the colors, without the opacity.

    If that mean is uniform, as for red on blue, return the first channel that is not.
    """
    if (pixels := np.squeeze(pixels)).ndim == 3 and pixels.shape[2] <= 4:
        gray = pixels[..., : 3 if pixels.shape[2] > 2 else 1].mean(axis=2)
        planes = gray, *np.moveaxis(pixels, 2, 0)
        pixels = next((plane for plane in planes if (plane != plane.flat[:1]).any()), gray)
    if pixels.ndim != 2 or pixels.dtype.kind not in "fiub":
        raise ValueError(
            f"it has the shape {pixels.shape} and the type {pixels.dtype}, and is not one plane "
            "of numbers; take one slice"
        )
    return pixels


def read_pixels(file: Path) -> Array:
    pixels, _, (along_x, along_y) = _read(file)
    if along_x > 0 < along_y and abs((ratio := float(along_x / along_y)) - 1) > _SQUARE_TOLERANCE:
        warn(
            f"the file says that its pixels are {ratio:.3g} times as tall as they are wide, and "
            "they are taken to be square; if it is right, resample the image",
            DataWarning,
        )
    return one_channel(pixels)


def is_pore_image(file: Path) -> bool:
    """Whether a file is a picture, or is a TIFF of two whole values with no georeference."""
    if not file.is_file() or not (head := first_bytes(file, 8)).startswith((*_TIFF, *_PICTURES)):
        return False
    if head.startswith(_PICTURES):
        return True
    try:
        pixels, is_placed, _ = _read(file)
    except ValueError:
        return False
    return not is_placed and pixels.dtype.kind != "f" and len(np.unique(pixels)) == 2
