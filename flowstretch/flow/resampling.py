"""Applies narrow matrices along the two axes of a grid, without the copies that SciPy makes."""

import numpy as np
from scipy import sparse

from flowstretch.common.arrays import Array
from flowstretch.flow.splines import difference_matrix
from flowstretch.kernels.grids.taps import TAPS, Taps, resample
from flowstretch.kernels.grids.thread_pool import ThreadPool

_IDENTITY = Taps(np.empty((0, TAPS), dtype=int), np.empty((0, TAPS)), 0, 0)


def taps_of(matrix: sparse.csr_array) -> Taps:
    matrix = matrix if matrix.has_sorted_indices else matrix.sorted_indices()
    rows, columns = matrix.shape
    counts, tap = np.diff(matrix.indptr), np.arange(TAPS)
    is_used = tap < counts[:, None]
    # A short row gets zero weights, at the places that follow its first.
    places = (np.append(matrix.indices, 0)[matrix.indptr[:-1], None] + tap) % columns
    weights = np.zeros(places.shape)
    places[is_used], weights[is_used] = matrix.indices, matrix.data
    middle = rows // 2
    slid = places[middle, 0] + (np.arange(rows) - middle)[:, None] + tap
    irregular = np.flatnonzero(((places != slid) | (weights != weights[middle])).any(axis=1))
    stop = int(irregular[irregular >= middle].min(initial=rows))
    return Taps(
        places, weights, min(int(irregular[irregular <= middle].max(initial=-1)) + 1, stop), stop
    )


def resampled(
    pool: ThreadPool,
    values: Array,
    x: sparse.csr_array | Taps = _IDENTITY,
    y: sparse.csr_array | Taps = _IDENTITY,
    out: Array | None = None,
) -> Array:
    """y @ values @ x.T, for matrices with at most eight entries in a row."""
    along_y, along_x = (each if isinstance(each, Taps) else taps_of(each) for each in (y, x))
    if out is None:
        out = np.empty((len(along_y.places) or len(values), len(along_x.places) or len(values.T)))
    values = np.ascontiguousarray(values).view()
    values.flags.writeable = False  # as a flow's table is, so that one compiled kernel serves all
    pool.over(out.shape, resample, along_x, along_y, values, out)
    return out


def differences(values: Array, order: int, axis: int) -> Array:
    """`np.diff` of a grid of finite values, in one pass."""
    if values.ndim > 2:
        first = 0 if axis < values.ndim - 1 else 1  # the last axis needs no copy
        lines = np.moveaxis(values, axis, -first)
        flat = lines.reshape((-1, values.shape[axis]) if first else (len(lines), -1))
        shape = (*lines.shape[:-1], -1) if first else (-1, *lines.shape[1:])
        return np.moveaxis(differences(flat, order, first).reshape(shape), -first, axis)
    matrix = difference_matrix(values.shape[axis], order, periodic=False) * (-1) ** order
    with ThreadPool(values.shape) as pool:
        return resampled(pool, values, x=matrix) if axis else resampled(pool, values, y=matrix)
