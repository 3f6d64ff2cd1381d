"""The nearest wall to any point, to rounding."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from flowstretch.common.arrays import Array, Pair
from flowstretch.flows.pores.outline import Outline

_CANDIDATES, _NEWTON_STEPS = 4, 3
_BEYOND_A_CORNER = 0.7  # the cosine, between a wall and the way from its end to the point
_AT_ONCE = 2**15


class Nearest(NamedTuple):
    distance: Array  # negative in a solid
    grain: Array


class NearestWall:
    """Far from the walls, the distance is only good to a small part of `step`."""

    def __init__(self, outline: Outline, step: float, period: Pair | None) -> None:
        self._pieces, self._period, self._step = outline.no_longer_than(step), period, step
        self._tree = KDTree(self._in_box(self._pieces.powers[:, 0]), boxsize=period)

    def _in_box(self, points: Array) -> Array:
        xy = np.column_stack([points.real, points.imag])
        # A tiny negative number wraps to the period itself, and then to zero.
        return xy if self._period is None else xy % self._period % self._period

    def _from_middles(self, points: Array, piece: Array) -> Array:
        offset = points - self._pieces.powers[piece, 0]
        if self._period is None:
            return np.asarray(offset)
        width, height = self._period
        turns = width * np.round(offset.real / width) + 1j * height * np.round(offset.imag / height)
        return np.asarray(offset - turns)

    def _exact(self, points: Array) -> Array:
        piece = self._tree.query(self._in_box(points), _CANDIDATES)[1].ravel()
        own = self._pieces.chosen(piece)
        target = (own.powers[:, 0] + self._from_middles(points.repeat(_CANDIDATES), piece))[:, None]
        t = np.zeros(target.shape)
        for _ in range(_NEWTON_STEPS):
            t = np.clip(t + ((target - own.at(t)) / own.at(t, 1)).real, -1, 1)
        tangent = own.at(t, 1)
        local = ((target - own.at(t)) * np.abs(tangent) / tangent).reshape(-1, _CANDIDATES)
        local = local[np.arange(len(local)), np.abs(local).argmin(axis=1)]
        # Where two grains overlap, only points in the solid have the corner for their nearest wall.
        distance = np.abs(local)
        is_cornered = np.abs(local.real) > _BEYOND_A_CORNER * distance + 1e-6 * self._step
        return np.where((local.imag > 0) | is_cornered, -distance, distance)

    def __call__(self, points: Array) -> Nearest:
        """`points` are finite, and on one axis."""
        distance, piece = self._tree.query(self._in_box(points))
        side = (self._from_middles(points, piece) / self._pieces.powers[piece, 1]).imag
        (near,), distance = (distance < 3 * self._step).nonzero(), np.copysign(distance, -side)
        for part in np.array_split(near, 1 + len(near) // _AT_ONCE):
            distance[part] = self._exact(points[part])
        return Nearest(distance, self._pieces.grain[piece])
