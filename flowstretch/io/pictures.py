"""Reads a picture as the gray values that a viewer shows, and tells one from a map."""

from pathlib import Path

import numpy as np

from flowstretch.common.alerts import DataWarning, warn
from flowstretch.common.arrays import Array
from flowstretch.io.apart import run_apart
from flowstretch.io.formats.sidecars import world_file
from flowstretch.io.limits import require_readable_shape
from flowstretch.io.phases import find_phases
from flowstretch.io.picture_decoding import TIFF_MARKS, Picture, are_slices, decode, has_geotags
from flowstretch.io.text_files import first_bytes

_NPY_MARK = b"\x93NUMPY"
_PICTURE_MARKS = b"\x89PNG", b"GIF87a", b"GIF89a", b"\xff\xd8\xff"
_SQUARE_TOLERANCE = 0.01  # the share by which a pixel's sides may differ without a warning
_MOST_FACIES = 16  # more values than this in 8 bits are shades, and not conductivities
_WHITES = 1, 255, 65535
_JUDGED_SIDE = 2000  # pixels; a larger TIFF is told from a map by a sample of its rows and columns


def _is_only_a_picture(head: bytes) -> bool:
    """Whether a file's format holds nothing but pictures. A table, too, may begin with "BM"."""
    return head.startswith(_PICTURE_MARKS) or (head.startswith(b"BM") and b"\0" in head)


def _read(file: Path) -> Picture:
    head = first_bytes(file, 18)
    if not (_is_only_a_picture(head) or head.startswith((*TIFF_MARKS, _NPY_MARK))):
        raise ValueError("it is no TIFF, PNG, BMP, GIF, JPEG or .npy file")
    try:
        if head.startswith(_NPY_MARK):
            array = np.load(file, mmap_mode="r", allow_pickle=False)
            require_readable_shape("the array", array.shape)
            return Picture(np.array(array))
        return Picture(*run_apart(decode, file))
    except PermissionError:
        raise
    except (OSError, RuntimeError, EOFError) as error:
        raise ValueError(f"it is damaged, cut short, or of a rare kind ({error})") from error


def read_picture(file: Path) -> Array:
    """Return the pixels on (row, column), with a last axis if they have color or opacity."""
    pixels, aspect, is_stack = _read(file)
    if is_stack:
        raise ValueError("it is a stack of several images; save one slice")
    if abs(aspect - 1) > _SQUARE_TOLERANCE:
        warn(
            f"the file says that its pixels are {aspect:.3g} times as tall as they are wide, and "
            "they are taken to be square; if it is right, resample the image",
            DataWarning,
        )
    return pixels


def one_picture(pixels: Array) -> Array:
    """Return an array on (row, column, channel), if it is one picture."""
    pixels = np.squeeze(pixels)
    channels = pixels[..., None] if pixels.ndim == 2 else pixels
    if channels.ndim != 3 or not 1 <= channels.shape[2] <= 4 or pixels.dtype.kind not in "fiub":
        raise ValueError(
            f"it has the shape {pixels.shape} and the type {pixels.dtype}, and is not one plane "
            "of numbers; take one slice"
        )
    if pixels.dtype == bool and channels.shape[2] > 2 and are_slices(channels):
        raise ValueError(f"it has the shape {pixels.shape}, and is a stack; take one slice")
    return channels


def _varies(plane: Array) -> bool:
    return bool((plane != plane.flat[0]).any())


def _brightness(colors: Array) -> Array:
    """Return the mean of the colors, or a channel if only the hue varies, as for red on blue."""
    mean, spreads = colors.mean(axis=2, dtype=float), colors.std(axis=(0, 1), dtype=float)
    channel = colors[..., np.argmax(spreads >= spreads.max() / 2)].astype(float)
    # Rounding makes the mean vary too, but not with the channel.
    covariance = abs(np.mean((mean - mean.mean()) * (channel - channel.mean())))
    return np.asarray(mean if covariance > mean.std() * channel.std() / 2 > 0 else channel)


def gray_values(channels: Array) -> Array:
    """Return the brightness over a white page, or over a black one if white would hide it all."""
    if channels.shape[2] in (1, 3):
        return _brightness(channels)
    gray, opacity = _brightness(channels[..., :-1]), channels[..., -1]
    if not _varies(opacity):
        return gray
    white = next((each for each in _WHITES if each >= channels.max()), float(channels.max()))
    on_white = white - (white - gray) * opacity / white
    return np.asarray(on_white if _varies(on_white) else gray * opacity / white)


def _looks_like_pores(pixels: Array) -> bool:
    step = 1 + max(pixels.shape) // _JUDGED_SIDE
    channels = one_picture(pixels[::step, ::step])
    values = np.unique(gray := gray_values(channels))
    if len(values) < 2 or not np.isfinite(values).all():
        return False
    if pixels.dtype.kind != "f" and len(values) == 2:
        return True
    if pixels.dtype == np.uint8 and (len(values) > _MOST_FACIES or channels.shape[2] > 1):
        return True
    # A map of two facies has two phases too, but it does not run from black to white.
    return values[0] == 0 and values[-1] in _WHITES and find_phases(gray).are_distinct


def is_pore_picture(file: Path) -> bool:
    """Whether a file is meant as a picture of pores, and not as a map of conductivities.

    A PNG, BMP, GIF or JPEG is. A TIFF is if it is not georeferenced, and it has two integers, or
    8-bit colors or shades, or two phases that are black and white. A .npy file is not.
    """
    if not file.is_file():
        return False
    if not (head := first_bytes(file, 18)).startswith(TIFF_MARKS):
        return _is_only_a_picture(head)
    if world_file(file):
        return False
    try:
        return not run_apart(has_geotags, file) and bool(_looks_like_pores(_read(file).pixels))
    except (ValueError, OSError, RuntimeError):
        return False  # the reader of maps says what is wrong with it
