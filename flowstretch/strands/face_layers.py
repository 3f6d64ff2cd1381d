"""Points in the layers around the faces of a cell-wise flow, where most of its stretching is done.

The layers have a thirtieth of the area, so even points would seldom find those that matter. A
face's share of ∫S/V² dA is about its length times the jump of 1/V across it, and it is drawn so.
"""

import numpy as np

from flowstretch.common.arrays import Array
from flowstretch.flow.cells.grid import faces_of, layers_of, places_in_cells
from flowstretch.flow.flow import Flow

_SHARE_BY_AREA = 0.2  # of the points, so that every face has a chance


class FaceLayers:
    """`count` points in one box. Speeds below `slowest` count as that: such a line gets nowhere."""

    def __init__(self, flow: Flow, count: int, slowest: float) -> None:
        self._field, self._count = flow.field, count
        self._faces, self._layers = faces_of(flow.field), layers_of(flow.field)
        x, y = ((each[1:] + each[:-1]) / 2 for each in self._faces)
        slowness = 1 / np.maximum(flow.kinematics(*np.meshgrid(x, y)).speed, slowest)
        areas, weights = [], []
        for axis, along in enumerate((slowness, slowness.T)):  # on (cell along the face, face)
            around = np.pad(along, [(0, 0), (1, 1)], "wrap" if flow.periodic else "edge")
            lengths = np.diff(self._faces[1 - axis])[:, None]
            areas.append(2 * lengths * self._layers[axis])
            weights.append(lengths * np.nan_to_num(np.abs(np.diff(around))))
            if flow.periodic:  # the last face is the first
                areas[-1][:, -1] = weights[-1][:, -1] = 0
        area, weight = (sum(each.sum() for each in both) for both in (areas, weights))
        chances = [
            _SHARE_BY_AREA * own / area
            + (1 - _SHARE_BY_AREA) * (each / weight if weight else own / area)
            for own, each in zip(areas, weights, strict=True)
        ]
        self._chances, self._areas = chances, areas

    def draw(self, rng: np.random.Generator) -> Array:
        chances = np.concatenate([each.ravel() for each in self._chances])
        drawn = np.searchsorted(
            chances.cumsum(), (np.arange(self._count) + rng.random()) / self._count
        )
        parts = []
        for axis, own in enumerate(self._chances):
            cell, face = np.unravel_index(drawn[(drawn >= 0) & (drawn < own.size)], own.shape)
            across = self._faces[axis][face] + self._layers[axis][face] * rng.uniform(
                -1, 1, len(face)
            )
            along = rng.uniform(self._faces[1 - axis][cell], self._faces[1 - axis][cell + 1])
            parts.append(np.column_stack([along, across] if axis else [across, along]))
            drawn = drawn - own.size
        return np.concatenate(parts)

    def density(self, points: Array) -> Array:
        """Return how many points `draw` puts around each of these, for each unit of area."""
        places, result = list(places_in_cells(self._field, *points.T)), np.zeros(len(points))
        for axis, (cell, fraction, width) in enumerate(places):
            face = cell + (fraction > 0.5)
            is_inside = np.minimum(fraction, 1 - fraction) * width < self._layers[axis][face]
            if self._field.periodic:
                face %= len(self._faces[axis]) - 1
            at = places[1 - axis][0], face
            result += is_inside * self._count * self._chances[axis][at] / self._areas[axis][at]
        return result
