"""The field of lamellae: the sum of their blobs, at given points or over pixels."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from flowstretch.common.arrays import Array, Pair, numbered_within
from flowstretch.common.memory import require_memory
from flowstretch.common.threads import run_chunks
from flowstretch.kernels.blobs import REACH, Rows, add_blobs

_ROWS_PER_CHUNK = 16  # at least, since each chunk looks at every blob
_IMAGES = 4096  # more periods than any strip spans

_BLUR = 0.45  # of a pixel, as a standard deviation: with less, thin lamellae break up into beads


def _into_box(x: Array, y: Array, arc: Array, period: Pair, cells: Array, apart: float) -> None:
    """Move by whole `cells`, in place. Each periodic image gets its own range of `arc`."""
    x -= cells[0] * period[0]
    y -= cells[1] * period[1]
    arc += apart * (cells[0] + _IMAGES * cells[1])


def _images(blobs: Array, period: Pair, apart: float) -> Array:
    """Every periodic image of a blob that reaches into the box."""
    reach = REACH * (blobs["along"] * (1 + np.abs(blobs["tilt"])) + blobs["across"])
    reach += np.abs(blobs["curvature"]) * (REACH * blobs["along"]) ** 2 / 2
    centers, sides = np.array([blobs["x"], blobs["y"]]), np.array(period)[:, None]
    first = np.floor((centers - reach) / sides)
    counts = (np.floor((centers + reach) / sides) - first + 1).astype(int)
    copies = counts.prod(axis=0)
    require_memory(
        200.0 * copies.sum(), "a strip that is far wider than its box", "use a larger box"
    )
    blob, number = numbered_within(copies)
    images, cells = blobs[blob], first[:, blob] + np.divmod(number, counts[1, blob])
    _into_box(images["x"], images["y"], images["arc"], period, cells, apart)
    return images


def _sorted_into_rows(x: Array, y: Array, arc: Array) -> tuple[Rows, Array]:
    """About √n rows of as many points, and the order of the points in them."""
    size = math.isqrt(len(x))
    by_y, starts = np.argsort(y, kind="stable"), np.append(np.arange(0, len(x), size), len(x))
    padded = np.pad(x[by_y], (0, -len(x) % size), constant_values=np.inf).reshape(-1, size)
    order = by_y[(np.argsort(padded, axis=1) + starts[:-1, None]).ravel()[: len(x)]]
    heights = y[by_y[starts[:-1]]], y[by_y[starts[1:] - 1]]
    return Rows(x[order], y[order], arc[order], starts, *heights), order


def summed_field(
    blobs: Array, period: Pair | None, x: Array, y: Array, arc: Array | None = None
) -> Array:
    """Sum the blobs at points, whose `x` and `y` are finite 1D arrays.

    A point with an `arc`, its position along the strip, gets only what other lamellae add.
    """
    if not (len(x) and len(blobs)):
        return np.zeros(len(x))
    x, y, arc = x.copy(), y.copy(), np.full(len(x), np.nan) if arc is None else arc.copy()
    if period is not None:
        apart = 2 * float(blobs["arc"].max() + blobs["own_arc"].max())
        _into_box(x, y, arc, period, np.floor([x / period[0], y / period[1]]), apart)
        blobs = _images(blobs, period, apart)
    (rows, order), sums = _sorted_into_rows(x, y, arc), np.zeros(len(x))

    def work(chunk: slice) -> Iterator[None]:
        add_blobs(blobs, rows, chunk.start, chunk.stop, sums)
        yield

    run_chunks(work, len(rows.lowest), smallest=_ROWS_PER_CHUNK, largest=len(x))
    result = np.empty(len(x))
    result[order] = sums
    return result


def _blurred(blobs: Array, spread: float) -> Array:
    """Convolve the blobs with a round Gaussian, which keeps their mass."""
    result, along = blobs.copy(), blobs["along"] ** 2 + spread**2
    result["tilt"] *= blobs["along"] ** 2 / along
    sheared = blobs["tilt"] * result["tilt"] * spread**2
    result["along"] = np.sqrt(along)
    result["across"] = np.sqrt(blobs["across"] ** 2 + spread**2 + sheared)
    return result


class BlobField(NamedTuple):
    blobs: Array
    period: Pair | None
    highest: float  # of the lamellae; where blobs cross at a fold, their sum could exceed it

    def at(self, x: Array, y: Array) -> Array:
        return np.fmin(summed_field(self.blobs, self.period, x, y), self.highest)

    def over_pixels(self, x: Array, y: Array, pixel: float) -> Array:
        """Return about the mean over each pixel, given their middles."""
        return summed_field(_blurred(self.blobs, _BLUR * pixel), self.period, x, y)
