"""Positions for values in cells, in a file that gives the edges or corners of those cells."""

from dataclasses import replace

import numpy as np

from flowstretch.io.formats.stored import Stored
from flowstretch.io.names import axis_of


def _planes(shape: tuple[int, ...]) -> list[tuple[int, int]]:
    """Return the pairs of axes that could be (y, x), from the most usual one on."""
    last = len(shape) - 1
    return [(last - 1, last), (last, last - 1), (0, 1), (1, 0)] if last > 0 else []


def _between(nodes: Stored, dims: tuple[str, ...]) -> Stored:
    values = nodes.values()
    for axis in range(values.ndim):
        values = (np.delete(values, 0, axis) + np.delete(values, -1, axis)) / 2
    return replace(nodes, shape=values.shape, read=values.__getitem__, dims=dims, attrs={})


def at_values(field: Stored, x: Stored, y: Stored) -> tuple[Stored, Stored]:
    """Return x and y, moved to the centers if they are axes or a mesh around a field's cells."""
    is_mesh = len(x.shape) == 2 and x.shape == y.shape
    nodes = x.shape if is_mesh else y.shape + x.shape
    if len(nodes) != 2 or not (x.read and y.read) or (x.dims and set(x.dims) <= set(field.dims)):
        return x, y
    planes = _planes(field.shape)[:: 2 if is_mesh else 1]
    sizes = [(field.shape[rows], field.shape[columns]) for rows, columns in planes]
    cells = nodes[0] - 1, nodes[1] - 1
    if cells not in sizes or (nodes in sizes and not field.dims):
        return x, y
    dims = [field.dims[axis] for axis in planes[sizes.index(cells)]] if field.dims else []
    if is_mesh:
        return _between(x, (*dims,)), _between(y, (*dims,))
    if dims and cells[0] == cells[1] and axis_of(dims[0]) == "x":
        dims.reverse()
    return _between(x, (*dims[1:],)), _between(y, (*dims[:1],))
