"""Makes a porous medium of a segmented image."""

import os
from contextlib import nullcontext

import numpy as np
from numpy.typing import ArrayLike

from flowstretch.common import arguments
from flowstretch.common.alerts import DataWarning, warn
from flowstretch.common.arrays import Array
from flowstretch.common.text import printable
from flowstretch.flows.pores.image_outline import channel_porosity, image_outline, through_pores
from flowstretch.flows.pores.pores import Pores
from flowstretch.io.paths import FilePath, existing_file, naming_the_file
from flowstretch.io.segmented_images import one_channel, read_pixels

_FEWEST_PIXELS = 4  # each way


def _solid_value(pixels: Array, solid: float | None) -> float:
    values = np.unique(pixels).astype(float)
    listed = ", ".join(f"{each:g}" for each in values[:6]) + ", …" * (len(values) > 6)
    if len(values) != 2 or np.isnan(values).any():
        raise ValueError(
            f"it has {len(values):,} value(s) ({listed}), and a segmented image has two; threshold "
            "it, and save it without lossy compression"
        )
    if solid is None:
        return float(values[1])
    if (given := arguments.number("solid", solid * 1)) not in values:
        raise ValueError(f"solid must be one of its values, {listed}, and not {given:g}")
    return given


def read_pores(
    path: FilePath | ArrayLike, *, pixel_size: float = 1, solid: float | None = None
) -> Pores:
    """A segmented image, as a channel from its left edge to its right, with smooth walls.

    The outline keeps the porosity, and which pores are joined. Pores that the flow cannot reach are
    filled, and counted in `attrs["sealed_pores"]`.

    Parameters
    ----------
    path : str or Path, or an array
        A TIFF, PNG or .npy file of two values. The first row is at the top, where y is largest.
    pixel_size : float
        The side of a pixel, in units of length.
    solid : float, optional
        Which value is solid. By default it is the higher one, and a warning says so.

    Returns
    -------
    Pores

    Raises
    ------
    ValueError
        If no pore leads from the left edge to the right.

    Warns
    -----
    DataWarning
        If `solid` is not given.

    Examples
    --------
    >>> pores = fs.read_pores("data/grains.png", solid=0, pixel_size=0.5)
    >>> print(pores.size, pores.attrs["grains"], round(pores.porosity, 2))
    (210.0, 60.0) 58 0.81
    """
    size = arguments.positive("pixel_size", pixel_size)
    file = existing_file(path) if isinstance(path, str | os.PathLike) else None
    with nullcontext() if file is None else naming_the_file(file):
        pixels = one_channel(np.asarray(path)) if file is None else read_pixels(file)
        if min(pixels.shape) < _FEWEST_PIXELS:
            raise ValueError(f"it needs {_FEWEST_PIXELS} pixels each way, and has {pixels.shape}")
        is_solid = pixels[::-1] == (value := _solid_value(pixels, solid))
        taken = f"{value:g} is taken for solid, which gives a porosity of {1 - is_solid.mean():.3f}"
        try:
            channel = through_pores(is_solid)
        except ValueError as error:
            raise ValueError(f"{error}. {taken}; `solid` changes that") from None
    if solid is None:
        warn(f"{taken}; give `solid` to confirm or change that", DataWarning)
    outline, (rows, columns) = image_outline(channel.solid), pixels.shape
    attrs = {
        "geometry": "image",
        **({} if file is None else {"source": printable(file.name)}),
        "pixel_size": size,
        "solid_value": value,
        "pixel_porosity": float(1 - is_solid.mean()),
        "grains": int(outline.grain.max()) - 1,
        "sealed_pores": channel.sealed_pores,
    }
    return Pores(
        size=(size * columns, size * rows),
        periodic=False,
        porosity=channel_porosity(outline, columns, rows),
        centers=np.empty((0, 2)),
        radii=np.empty(0),
        attrs=attrs,
        outline=outline.scaled(0, 1 / size, 1 / size),
        spacing=size,
        pixel_size=size,
    )
