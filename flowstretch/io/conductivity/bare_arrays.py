"""One plane out of an array that has no coordinates: a list, a matrix or a stack."""

import math
from dataclasses import replace
from itertools import permutations

import numpy as np

from flowstretch.common.alerts import DataWarning, warn
from flowstretch.common.arrays import Array
from flowstretch.io.choice import Choice
from flowstretch.io.formats.stored import Stored

_FEWEST_ROWS_TO_TELL = 8
_MOST_COMPARED = 2**20  # the first values are enough to show whether a map is scrambled


def warn_if_scrambled(values: Array) -> None:
    """Warn if neighbors would be much more alike with the sizes in another order."""
    orders = [each for each in permutations(values.shape) if min(each[-2:]) >= _FEWEST_ROWS_TO_TELL]
    if values.shape not in orders:
        return
    first = values.ravel()[: max(_MOST_COMPARED, 2 * values.size // min(values.shape))]
    ranks = np.argsort(np.argsort(first, kind="stable"))

    def roughness(shape: tuple[int, ...]) -> float:
        return sum(np.abs(ranks[lag:] - ranks[:-lag]).mean() for lag in np.cumprod(shape[:0:-1]))

    if roughness(best := min(orders, key=roughness)) < 0.7 * roughness(values.shape):
        warn(
            f"the map is much more continuous with its sizes swapped, as {best}; "
            "`shape` is (ny, nx) or (nz, ny, nx), with x varying fastest in the file",
            DataWarning,
        )


def is_reshaped(array: Stored, shape: tuple[int, ...] | None) -> bool:
    return shape not in (None, array.shape, array.shape[::-1])


def _layer_of_a_list(array: Stored, size: int, index: int) -> Array:
    """Return one layer of a flat list. Where the format allows it, only that layer is read."""
    array, part = array.squeezed(), slice(index * size, (index + 1) * size)
    if len(array.shape) != 1 or (read := array.read) is None:
        return array.values().ravel()[part]
    return replace(array, shape=(size,), read=lambda _: read((part,))).values()


def bare_plane(array: Stored, shape: tuple[int, ...] | None, layer: Choice) -> Array:
    """Return the chosen plane on (y, x). `shape` is (ny, nx) or (nz, ny, nx), if it is known."""
    size = math.prod(array.shape)
    if shape is None and len((array := _with_at_most_three_axes(array)).shape) not in (2, 3):
        raise ValueError(f"it holds {size:,} values but no grid; give `shape` as (ny, nx)")
    if shape is not None and math.prod(shape) != size:
        raise ValueError(f"shape {shape} has {math.prod(shape):,} cells, but it holds {size:,}")
    reshaped, shape = is_reshaped(array, shape), shape or array.shape
    is_reversed = not reshaped and shape != array.shape
    if len(shape) == 3 and (layer.index is not None or 1 not in shape):
        index, shape = layer.among(shape[0], "layers"), shape[1:]
        if reshaped:
            values = _layer_of_a_list(array, math.prod(shape), index)
        else:
            values = array.take(2 * is_reversed, index).values()
    else:
        values = array.values()
    if (values := (values.T if is_reversed else values).reshape(shape).squeeze()).ndim != 2:
        raise ValueError(f"the map has the shape {values.shape}, and not two dimensions")
    return np.asarray(values)


def _with_at_most_three_axes(array: Stored) -> Stored:
    return array.squeezed() if len(array.shape) > 3 else array
