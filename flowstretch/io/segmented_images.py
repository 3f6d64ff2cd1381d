"""Reads an image of two values: a TIFF, a PNG or another picture, or a NumPy array."""

from pathlib import Path

import numpy as np

from flowstretch.common.arrays import Array
from flowstretch.io.apart import run_apart
from flowstretch.io.limits import require_readable_shape
from flowstretch.io.text_files import first_bytes

_TIFF, _NPY = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"), b"\x93NUMPY"
_PICTURES = b"\x89PNG", b"BM", b"GIF8", b"\xff\xd8\xff"
_GEO_TAGS = "ModelPixelScaleTag", "ModelTransformationTag", "ModelTiepointTag"


def _read_tiff(file: Path) -> tuple[Array, bool]:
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
        return pixels, any(tag in page.tags for tag in _GEO_TAGS)


def _read_picture(file: Path) -> tuple[Array, bool]:
    from PIL import Image

    with Image.open(file) as image:
        require_readable_shape("the image", image.size)
        if getattr(image, "n_frames", 1) > 1:
            raise ValueError("it holds several images; save one slice")
        return np.asarray(image.convert("RGB") if image.mode == "P" else image), False


def _pixels(file: Path) -> tuple[Array, bool]:
    """And whether the file is georeferenced."""
    head = first_bytes(file, 8)
    if not head.startswith((*_TIFF, _NPY, *_PICTURES)):
        raise ValueError("it is no TIFF, PNG, BMP, GIF or .npy file")
    try:
        if head.startswith(_NPY):
            array = np.load(file, mmap_mode="r", allow_pickle=False)
            require_readable_shape("the array", array.shape)
            return np.array(array), False
        pixels, is_placed = run_apart(_read_tiff if head.startswith(_TIFF) else _read_picture, file)
        return pixels, is_placed
    except PermissionError:
        raise
    except (OSError, RuntimeError, EOFError) as error:
        raise ValueError(f"it is damaged or cut short ({error})") from error


def one_channel(pixels: Array) -> Array:
    """The gray values, on (row, column). Colors count by their mean, and opacity is left out."""
    if (pixels := np.squeeze(pixels)).ndim == 3 and pixels.shape[2] <= 4:
        pixels = pixels[..., : 3 if pixels.shape[2] > 2 else 1].mean(axis=2)
    if pixels.ndim != 2 or pixels.dtype.kind not in "fiub":
        raise ValueError(
            f"it has the shape {pixels.shape} and the type {pixels.dtype}, and is not one plane "
            "of numbers; take one slice"
        )
    return pixels


def read_pixels(file: Path) -> Array:
    return one_channel(_pixels(file)[0])


def is_pore_image(file: Path) -> bool:
    """Any picture is taken for one. A TIFF is if it has two values, and is no geographic raster."""
    if not file.is_file() or not (head := first_bytes(file, 8)).startswith((*_TIFF, *_PICTURES)):
        return False
    if head.startswith(_PICTURES):
        return True
    try:
        pixels, is_placed = _pixels(file)
    except ValueError:
        return False
    return not is_placed and pixels.dtype.kind != "f" and len(np.unique(pixels)) == 2
