"""The nearest wall to any point, to rounding."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from flowstretch.common.arrays import Array, Pair
from flowstretch.flows.pores.outline import Outline

_CANDIDATES, _NEWTON_STEPS = 4, 3
_ASKEW = 0.7  # the cosine of 45°
_AT_ONCE = 2**15


class Nearest(NamedTuple):
    distance: Array  # negative in a solid
    grain: Array


def _along_wall(offset: Array, tangent: Array) -> Array:
    """The offset, turned so that the wall runs along the real axis, with the solid above."""
    return np.asarray(offset * np.abs(tangent) / tangent)


class NearestWall:
    """Finds the signed distance from points to the nearest wall, and that wall's grain.

    Far from the walls, the distance is only good to a small part of `step`.
    """

    def __init__(self, outline: Outline, step: float, period: Pair | None) -> None:
        self._pieces, self._period, self._step = outline.no_longer_than(step), period, step
        self._rounding = 1e-7 * step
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
            tangent = own.at(t, 1)
            share = (target - own.at(t)) / tangent
            slope = 1 - (share.conj() * own.at(t, 2) / tangent).real
            t = np.clip(t + share.real / np.maximum(slope, 0.1), -1, 1)
        local = _along_wall(target - own.at(t), own.at(t, 1)).reshape(-1, _CANDIDATES)
        distance = np.abs(local)
        least = distance.min(axis=1)
        # Where grains overlap, only points in the solid have the corner for their nearest wall. Of
        # the two pieces that end there, at least one shows that.
        is_solid = (local.imag > 0) | (np.abs(local.real) > _ASKEW * distance + self._rounding)
        is_solid &= distance <= least[:, None] + self._rounding
        return np.where(is_solid.any(axis=1), -least, least)

    def __call__(self, points: Array) -> Nearest:
        """Find the nearest wall to each of a 1D array of finite complex points."""
        piece = self._tree.query(self._in_box(points))[1]
        local = _along_wall(self._from_middles(points, piece), self._pieces.powers[piece, 1])
        distance = np.copysign(np.abs(local), -local.imag)
        (near,) = np.nonzero(
            np.abs(local.imag) < np.maximum(3 * self._step, _ASKEW * np.abs(local))
        )
        for part in np.array_split(near, 1 + len(near) // _AT_ONCE):
            distance[part] = self._exact(points[part])
        return Nearest(distance, self._pieces.grain[piece])
