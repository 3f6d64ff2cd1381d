"""The faces of a cell-wise field, and the walls that its cells make."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from flowstretch.common.arrays import Array
from flowstretch.flow.walls import Walls
from flowstretch.kernels.field import Field
from flowstretch.kernels.fields.cells import ENTRIES, LAYER

_STEPS = np.array([[1, 0], [-1, 0], [0, 1], [0, -1]])
_OFF_THE_EDGE = 1e-7  # in cells; a line on the very edge could leave by rounding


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


class CellWalls(Walls):
    """Solids and gaps that are whole cells. A solid's faces are streamlines, with full slip."""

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

    def _walls(self) -> Iterator[tuple[Array, Array]]:
        """Yield the fluid cells beside a solid, as (column, row), and the step away from it."""
        cells = np.argwhere(self._field.clearance > 0)[:, ::-1]
        for step in _STEPS if self.has_solids else ():
            yield cells[self._kinds(*(cells - step).T[::-1]) < 0], step

    def positions(self, places: Array) -> Array:
        """Return the positions of places in cells, which may lie up to one beyond the grid."""
        field, result = self._field, np.empty(places.shape)
        for axis, (first, step) in enumerate(((field.x0, field.dx), (field.y0, field.dy))):
            faces = field.faces[axis, : field.clearance.shape[1 - axis] + 3]
            result[..., axis] = first + step * np.interp(
                places[..., axis] + 1, np.arange(len(faces)), faces
            )
        return result

    def traced_outlines(self) -> Iterator[tuple[Array, Array]]:
        """Yield the middles of the solids' faces, and steps of one cell into the fluid."""
        field = self._field
        for cells, step in self._walls():
            on_wall, beyond = (self.positions(cells + 0.5 + side * step) for side in (-0.5, 0.5))
            yield (
                (on_wall - (field.x0, field.y0)) / (field.dx, field.dy),
                (beyond - on_wall) / (field.dx, field.dy),
            )

    def offset_outlines(self, distance: float) -> Iterator[tuple[Array, Array, Array, Array]]:
        """Yield the sides of the outlines that run `distance` cells from the solids, in cells.

        Each has its first and last places, the ψ of its wall, and the step away from that.
        """
        size, psi = np.array(self._field.clearance.shape[::-1]), psi_at_corners(self._field)
        for cells, step in self._walls():
            middle, ends = cells + 0.5 - step / 2, []
            for along in (step[::-1], -step[::-1]):
                beside, behind = (
                    self._kinds(*(cells + along - back).T[::-1]) for back in (0, step)
                )
                turn = np.select([beside < 0, behind > 0], [-distance, distance])
                if not self._field.periodic:  # it ends on the domain's edge
                    turn[
                        ((cells + along < 0) | (cells + along >= size)).any(axis=1)
                    ] = -_OFF_THE_EDGE
                ends.append(middle + distance * step + (0.5 + turn[:, None]) * along)
            yield ends[0], ends[1], psi[*middle.astype(int).T[::-1]], step
