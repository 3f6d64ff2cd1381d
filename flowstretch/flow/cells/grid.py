"""A grid of cells: what each one is, and where its faces lie in a cell-wise field."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from flowstretch.common.arrays import Array, Pair
from flowstretch.kernels.field import Field
from flowstretch.kernels.fields.cells import (
    ENTRIES,
    LAYER,
)

FLUID, SOLID, GAP = 1.0, -1.0, np.nan


class Cells(NamedTuple):
    x: Array  # the faces, from the first to the last
    y: Array
    kinds: Array  # FLUID, SOLID or GAP, on (y, x)
    mean: Pair | None = None  # the mean velocity, if the cells are periodic

    def uniform_flow(self, x: Array, y: Array) -> Array:
        """Return ψ of the mean flow at these corners, or zero if the cells are bounded."""
        u, v = self.mean or (0, 0)
        return np.asarray(u * (y - self.y[0])[:, None] - v * (x - self.x[0]))


def beside(marks: Array, axis: int) -> Array:
    """Mark the faces across `axis` that have a marked cell on either side."""
    padded = np.pad(marks, np.outer(np.arange(2) == axis, [1, 1])).swapaxes(0, axis)
    return np.asarray((padded[1:] | padded[:-1]).swapaxes(0, axis))


def rises_of(psi: Array, kinds: Array) -> tuple[Array, Array]:
    """Return the rise of ψ over the edges along x and y: exactly 0 on walls, NaN beyond them."""
    rises = []
    for axis in (0, 1):
        rise = np.where(beside(kinds == SOLID, axis), 0, np.diff(psi, axis=1 - axis))
        rises.append(np.where(beside(kinds == FLUID, axis), rise, np.nan))
    return rises[0], rises[1]


def faces_of(field: Field) -> tuple[Array, Array]:
    """Return the positions of the faces along x and along y."""
    rows, columns = (size // ENTRIES for size in field.table.shape)
    x, y = field.faces[0, 1 : columns + 2], field.faces[1, 1 : rows + 2]
    return field.x0 + field.dx * x, field.y0 + field.dy * y


def psi_at_corners(field: Field) -> Array:
    """Return ψ as the face flows give it, before the faces are rounded off."""
    x, y = faces_of(field)
    return np.asarray(
        field.table[::ENTRIES, ::ENTRIES] + field.mean_u * y[:, None] - field.mean_v * x
    )


def layers_of(field: Field) -> list[Array]:
    """Return the half-width of each face's layer, along x and along y."""
    layers = []
    for row, faces, step in zip(field.faces, faces_of(field), (field.dx, field.dy), strict=True):
        widths = np.diff(row[: len(faces) + 2]) * step
        layers.append(LAYER * np.minimum(widths[1:], widths[:-1]))
    return layers


def places_in_cells(field: Field, x: Array, y: Array) -> Iterator[tuple[Array, Array, Array]]:
    """Yield for x and y each position's cell, its fraction of that cell, and the cell's width."""
    for faces, positions in zip(faces_of(field), (x, y), strict=True):
        at = np.nan_to_num(positions)
        if field.periodic:
            at = faces[0] + (at - faces[0]) % (faces[-1] - faces[0])
        cell = np.clip(np.searchsorted(faces, at, side="right") - 1, 0, len(faces) - 2)
        width = np.diff(faces)[cell]
        yield cell, np.clip((at - faces[cell]) / width, 0, 1), width


def distance_to_a_seam(field: Field, x: Array, y: Array) -> Array:
    """Return the distance to the nearest face or edge of a layer. Within it, ψ is smooth."""
    distances = []
    for layers, (cell, fraction, width) in zip(
        layers_of(field), places_in_cells(field, x, y), strict=True
    ):
        for gap, layer in ((fraction, layers[cell]), (1 - fraction, layers[cell + 1])):
            distances += [gap * width, np.abs(gap * width - layer)]
    return np.asarray(np.min(distances, axis=0))
