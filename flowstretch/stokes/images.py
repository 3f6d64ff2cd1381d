"""`read_pores`: a porous medium from an image, as a channel along x or along y."""

import os
from collections.abc import Mapping
from contextlib import nullcontext
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from flowstretch.common import arguments
from flowstretch.common.alerts import DataWarning, warn
from flowstretch.common.arrays import Array
from flowstretch.common.memory import require_memory
from flowstretch.common.text import printable
from flowstretch.flow.units import named_length
from flowstretch.io.crop import Bounds, checked_crop
from flowstretch.io.paths import FilePath, existing_file, naming_the_file
from flowstretch.io.pictures import gray_values, one_picture, read_picture
from flowstretch.stokes.image_outline import (
    between_ends,
    channel_porosity,
    image_outline,
    transposed,
)
from flowstretch.stokes.pores import Pores, solid_phrase
from flowstretch.stokes.segmentation import segment

_FEWEST_PIXELS = 4  # each way
_BYTES_PER_PIXEL = 70
_BYTES_PER_EDGE = 2500  # for each side that a solid pixel shares with a pore
_WAYS = "from the left edge to the right", "from top to bottom"


def _through_pores(solidity: Array, along_y: bool) -> tuple[Array, int]:
    """Return a mask of the pores that lead from one edge to the other, and how many do not.

    Pores are joined by the sides of pixels, and solids by their corners too.
    """
    labels, count = ndimage.label(solidity < 0)
    ends = labels[[0, -1]] if along_y else labels.T[[0, -1]]
    crossing = np.setdiff1d(np.intersect1d(*ends), 0)
    return np.isin(labels, crossing), count - crossing.size


def _reading(attrs: Mapping[str, Any]) -> str:
    porosity = attrs["pixel_porosity"]
    return f"{solid_phrase(attrs)} is taken for solid, which gives a porosity of {porosity:.3f}"


def _channel(solidity: Array, attrs: Mapping[str, Any], along_y: bool) -> Pores:
    is_open, sealed_pores = _through_pores(solidity, along_y)
    if not is_open.any():
        advice = ", nor from the left to the right" if along_y else ", nor downward"
        if _through_pores(solidity, not along_y)[0].any():
            advice = f"; one does {_WAYS[not along_y]}, so give a `mean` along {'yx'[along_y]}"
        raise ValueError(
            f"none of the image's {sealed_pores:,} pore(s) leads {_WAYS[along_y]}{advice}. "
            f"For now, {_reading(attrs)}; `solid` changes that"
        )
    edges = sum(int(np.diff(is_open, axis=axis).sum()) for axis in (0, 1))
    require_memory(_BYTES_PER_EDGE * edges, f"a wall {edges:,} pixels long", "give a `crop`")
    filled = np.where(is_open | (solidity > 0), solidity, 1)
    outline = image_outline(along_x := filled.T if along_y else filled)
    (across, along), size = along_x.shape, attrs["pixel_size"]
    porosity, grains = channel_porosity(outline, along, across), int(outline.grain.max()) - 1
    if along_y:  # a flow's walls may overhang its bounds only along x
        outline = transposed(between_ends(outline, along))
    return Pores(
        size=(size * solidity.shape[1], size * solidity.shape[0]),
        periodic=False,
        porosity=porosity,
        centers=np.empty((0, 2)),
        radii=np.empty(0),
        attrs={**attrs, "grains": grains, "sealed_pores": sealed_pores},
        outline=outline.scaled(0, 1 / size, 1 / size),
        spacing=size,
        pixel_size=size,
        solidity=solidity,
        is_along_y=along_y,
    )


def channel_along(pores: Pores, along_y: bool) -> Pores:
    """Return an image's channel along an axis. Its walls and sealed pores depend on the axis."""
    if along_y == pores.is_along_y:
        return pores
    if pores.solidity is None:
        raise ValueError(
            "these pores lack their pixels, which a flow along y needs; read them anew"
        )
    return _channel(pores.solidity, pores.attrs, along_y)


def _cropped(pixels: Array, crop: Bounds, size: float) -> tuple[Array, Bounds]:
    """Return the pixels whose centers are within the bounds, and the bounds of those pixels."""
    rows, columns = pixels.shape[:2]
    # A center on a bound is kept, whatever the rounding.
    first = np.ceil(np.divide(crop[::2], size) - 0.5 - 1e-9)
    last = np.floor(np.divide(crop[1::2], size) + 0.5 + 1e-9)
    (left, bottom), (right, top) = np.clip([first, last], 0, (columns, rows)).astype(int).tolist()
    if left >= right or bottom >= top:
        raise ValueError(
            f"crop={crop} leaves nothing of the image, which spans "
            f"(0, {size * columns:g}, 0, {size * rows:g})"
        )
    return pixels[bottom:top, left:right], (size * left, size * right, size * bottom, size * top)


def read_pores(
    path: FilePath | ArrayLike,
    *,
    pixel_size: float = 1,
    solid: float | None = None,
    threshold: float | None = None,
    crop: ArrayLike | None = None,
    units: str | None = None,
) -> Pores:
    """A picture of two phases, as a channel with smooth walls.

    The channel runs from left to right, or from bottom to top if only that way is open. The outline
    keeps the porosity, and which pores are joined. Pores that the flow cannot reach are filled, and
    counted in `attrs["sealed_pores"]`.

    Parameters
    ----------
    path : str or Path, or an array
        A TIFF, PNG, BMP, GIF, JPEG or .npy file. It is read as a viewer shows it on a white page:
        0 is black, and the top row is where y is largest.
    pixel_size : float
        The side of a pixel, in units of length.
    solid : float, optional
        Which value is solid; in a gray picture, any value on the solid's side of the threshold.
        By default it is the lighter phase, and a warning says so.
    threshold : float, optional
        The gray value that divides the phases. By default it is halfway between their levels. It
        is printed with the pores, and kept in `attrs["threshold"]`.
    crop : (x_min, x_max, y_min, y_max), optional
        The part to keep, in units of length from the lower left corner. The corner of that part
        becomes the origin, and `attrs["crop"]` says where it was.
    units : str, optional
        The unit of length, such as "um". Figures and flows carry it.

    Returns
    -------
    Pores

    Raises
    ------
    ValueError
        If it is a stack, or has no two phases and no `threshold` is given, or no pore crosses it.

    Warns
    -----
    DataWarning
        If `solid` is not given, or a gray picture shows noise or a third phase.

    Examples
    --------
    >>> pores = fs.read_pores("data/grains.png", solid=0, pixel_size=0.5)
    >>> print(pores.size, pores.attrs["grains"], round(pores.porosity, 2))
    (210.0, 60.0) 58 0.81
    """
    size, bounds = arguments.positive("pixel_size", pixel_size), checked_crop(crop)
    solid = None if solid is None else arguments.number("solid", solid * 1)
    threshold = None if threshold is None else arguments.number("threshold", threshold)
    file = existing_file(path) if isinstance(path, str | os.PathLike) else None
    attrs: dict[str, Any] = {"geometry": "image"}
    if file is not None:
        attrs["source"] = printable(file.name)
    attrs["pixel_size"] = size
    if units is not None:
        attrs["length_units"] = named_length(units)
    with nullcontext() if file is None else naming_the_file(file):
        pixels = one_picture(np.asarray(path) if file is None else read_picture(file))[::-1]
        if bounds is not None:
            pixels, attrs["crop"] = _cropped(pixels, bounds, size)
        rows, columns = shape = pixels.shape[:2]
        if min(shape) < _FEWEST_PIXELS:
            raise ValueError(f"it needs {_FEWEST_PIXELS} pixels each way, and has {shape}")
        request = f"an image of {columns:,} × {rows:,} pixels"
        require_memory(_BYTES_PER_PIXEL * rows * columns, request, "give a `crop`")
        if pixels.dtype == bool and solid == 255:  # the white that a viewer reports for one bit
            solid = 1
        solidity, choices = segment(gray_values(pixels), solid, threshold)
        attrs |= choices | {"pixel_porosity": float(np.mean(solidity < 0))}
        along_x, along_y = (_through_pores(solidity, each)[0].any() for each in (False, True))
        pores = _channel(solidity, attrs, along_y=bool(along_y and not along_x))
    if solid is None:
        warn(f"{_reading(attrs)}; give `solid` to confirm or change that", DataWarning)
    return pores
