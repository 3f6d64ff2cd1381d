"""The walls that solid cells make."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from flowstretch.common.arrays import Array
from flowstretch.flow.cells.grid import (
    places_in_cells,
    psi_at_corners,
)
from flowstretch.flow.walls import Walls

_STEPS = np.array([[1, 0], [-1, 0], [0, 1], [0, -1]])
_OFF_THE_EDGE = 1e-7  # in cells; a line on the very edge could leave by rounding


class CellWalls(Walls):
    """Solids and gaps that are whole cells. A solid's faces are streamlines, with full slip."""

    def _kinds(self, rows: Array, columns: Array) -> Array:
        kinds = self._field.clearance
        height, width = kinds.shape
        if self._field.periodic:
            return np.asarray(kinds[rows % height, columns % width])
        return np.asarray(kinds[rows.clip(0, height - 1), columns.clip(0, width - 1)])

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

    def pieces(self) -> tuple[Array, Array]:
        if not self.exist:
            return super().pieces()
        cells, ends, is_gap = np.argwhere(self._field.clearance > 0)[:, ::-1], [], []
        for step in _STEPS:
            beyond = self._kinds(*(cells - step).T[::-1])
            middles, half = cells[~(beyond > 0)] + 0.5 - step / 2, np.array([step[1], -step[0]]) / 2
            ends.append(self.positions(np.array([middles - half, middles + half])) @ [1, 1j])
            is_gap.append(np.isnan(beyond[~(beyond > 0)]))
        return np.hstack(ends), np.concatenate(is_gap)

    def contacts(self) -> tuple[Array, Array]:
        if not self.has_solids:
            return super().contacts()
        rows, columns = np.nonzero(self._field.clearance > 0)
        places, steps = [], []
        for side in (1, -1):
            is_shut = (self._kinds(rows + 1, columns) < 0) & (self._kinds(rows, columns + side) < 0)
            own = is_shut & (self._kinds(rows + 1, columns + side) > 0)
            corners = np.column_stack([columns[own] + (side > 0), rows[own] + 1])
            places.append(self.positions(corners) @ [1, 1j])
            steps.append(np.full(own.sum(), (side + 1j) / abs(side + 1j)))
        return np.concatenate(places), np.concatenate(steps)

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
                    is_outside = (cells + along < 0) | (cells + along >= size)
                    turn[is_outside.any(axis=1)] = -_OFF_THE_EDGE
                ends.append(middle + distance * step + (0.5 + turn[:, None]) * along)
            yield ends[0], ends[1], psi[*middle.astype(int).T[::-1]], step
