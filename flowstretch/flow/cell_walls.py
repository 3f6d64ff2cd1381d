"""The faces of a cell-wise field, and the walls that its cells make."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from flowstretch.common.arrays import Array
from flowstretch.flow.walls import Walls
from flowstretch.kernels.field import Field
from flowstretch.kernels.fields.cells import ENTRIES, LAYER


def faces_of(field: Field) -> tuple[Array, Array]:
    """Return the positions of the faces along x and along y."""
    rows, columns = (size // ENTRIES for size in field.table.shape)
    x, y = field.faces[0, 1 : columns + 2], field.faces[1, 1 : rows + 2]
    return field.x0 + field.dx * x, field.y0 + field.dy * y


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


class CellWalls(Walls):
    """Solids and gaps that are whole cells. A solid's faces are streamlines, with full slip."""

    follow_faces = True

    def _kinds(self, rows: Array, columns: Array) -> Array:
        kinds, mode = self._field.clearance, "wrap" if self._field.periodic else "clip"
        return np.asarray(kinds.flat[np.ravel_multi_index((rows, columns), kinds.shape, mode)])  # type: ignore[call-overload]

    def clearance(self, x: Array, y: Array) -> Array:
        if not self.exist:
            return np.ones(x.shape)
        (column, s, _), (row, t, _) = places_in_cells(self._field, x, y)
        own, result = self._kinds(row, column), np.ones(x.shape)
        along_y, along_x = ([(-1, at), (0, 0 * at), (1, 1 - at)] for at in (t, s))
        for (up, dy), (right, dx) in product(along_y, along_x):
            is_across = (self._kinds(row + up, column + right) < 0) != (own < 0)
            result = np.where(is_across, np.minimum(result, np.hypot(dx, dy)), result)
        return np.asarray(own * result)

    def in_fluid(self, x: Array, y: Array) -> Array:
        if not self.exist:
            return np.ones(x.shape, dtype=bool)
        (column, _, _), (row, _, _) = places_in_cells(self._field, x, y)
        return self._kinds(row, column) > 0

    def is_clear(self, x: Array, y: Array) -> Array:
        return self.in_fluid(x, y)

    def is_far_inside(self, x: Array, y: Array) -> Array:
        return self.clearance(x, y) <= -1

    def traced_outlines(self) -> Iterator[tuple[Array, Array]]:
        """Yield the middles of the solids' faces, and steps of one cell into the fluid."""
        if not self.has_solids:
            return
        kinds, faces = self._field.clearance, self._field.faces[:, 1:]
        for axis, sign in product((0, 1), (-1, 1)):
            step = np.eye(2, dtype=int)[axis] * sign
            cells = np.argwhere(kinds > 0)[:, ::-1]
            cells = cells[self._kinds(*(cells - step).T[::-1]) < 0]
            low, high = faces[[0, 1], cells], faces[[0, 1], cells + 1]
            yield (low + high - step * (high - low)) / 2, step * (high - low)
