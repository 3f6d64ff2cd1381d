"""Walls as short curved pieces, and the nearest one to a point. Points are complex, x + iy."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, polynomial
from scipy.spatial import KDTree

from flowstretch.common.arrays import Array, Pair, numbered_within
from flowstretch.flow.region import in_box

_TERMS = 8  # of each piece's polynomial; an arc of 15° is then a circle to 1e-13
_NODES = chebyshev.chebpts2(_TERMS)  # they include both ends, so pieces that meet still do
_FROM_NODES = np.linalg.inv(polynomial.polyvander(_NODES, _TERMS - 1)).T

_ENDS = np.array([-1.0, 1.0])

_CANDIDATES = 4  # pieces, by their middles, among which the nearest one is sought
_NEWTON_STEPS = 3  # a piece is nearly straight, so these reach rounding
_ASKEW = 0.7  # the cosine of 45°
_AT_ONCE = 2**15


class Outline(NamedTuple):
    """Each piece is a polynomial in t, from −1 to 1, with the solid on its left.

    In a periodic box, the pieces of one grain lie together, even if that is beyond the box.
    """

    powers: Array  # (piece, power of t)
    grain: Array  # (piece,) numbered from 0

    @classmethod
    def through(cls, curve: Callable[[Array], Array], grain: Array) -> "Outline":
        """Fit the pieces to `curve`, which maps t to the points of them all, on (piece, t)."""
        points = curve(_NODES)
        powers = (points - points[:, :1]) @ _FROM_NODES
        powers[:, 0] += points[:, 0]
        return cls(powers, grain)

    def at(self, t: Array | float, derivative: int = 0) -> Array:
        """Evaluate the pieces, on (piece, t). `t` is one row for them all, or a row for each."""
        powers = polynomial.polyder(self.powers.T, derivative)
        return np.asarray(polynomial.polyval(np.atleast_2d(t), powers[..., None], tensor=False))

    @property
    def lengths(self) -> Array:
        t, weights = np.polynomial.legendre.leggauss(4)
        return np.asarray(np.abs(self.at(t, 1)) @ weights)

    def chosen(self, which: Array) -> "Outline":
        return Outline(self.powers[which], self.grain[which])

    def parts(self, piece: Array, first: Array, last: Array) -> "Outline":
        """New pieces, each from `first` to `last` of an old one."""
        old, middle, half = self.chosen(piece), (last + first) / 2, (last - first) / 2
        return Outline.through(lambda t: old.at(middle[:, None] + half[:, None] * t), old.grain)

    def no_longer_than(self, length: float) -> "Outline":
        counts = np.ceil(self.lengths / length).astype(int)
        piece, part = numbered_within(counts)
        return self.parts(piece, *(2 * (part + end) / counts[piece] - 1 for end in (0, 1)))

    def _cut_where(
        self, coordinate: Callable[[Array], Array], derivative: int, levels: Array, is_cut: Array
    ) -> "Outline":
        """Cut some pieces where a derivative of their coordinate passes their level."""
        (cut,), (whole,) = is_cut.nonzero(), (~is_cut).nonzero()
        crossing, t, ends = self.chosen(cut), np.zeros(len(cut)), np.ones(len(cut))
        rises = np.sign(np.diff(coordinate(crossing.at(_ENDS, derivative))))[:, 0]
        for step in 0.5 ** np.arange(1, 44):
            values = coordinate(crossing.at(t[:, None], derivative))[:, 0]
            t += step * rises * np.sign(levels[cut] - values)
        parts = self.chosen(whole), self.parts(cut, -ends, t), self.parts(cut, t, ends)
        return Outline(*map(np.concatenate, zip(*parts, strict=True)))

    def cut_at_whole(self, coordinate: Callable[[Array], Array]) -> "Outline":
        """Cut each piece where its coordinate is a whole number. It may reach only one of those."""
        # A piece that turns back near that number may pass it twice, so it is cut at its turn too.
        ends, slopes = (coordinate(self.at(_ENDS, order)) for order in range(2))
        is_near = (np.abs(ends - np.round(ends)) < 2 * np.abs(slopes)).all(axis=1)
        turns = is_near & (slopes.prod(axis=1) < 0)
        pieces = self._cut_where(coordinate, 1, np.zeros(len(ends)), turns) if turns.any() else self
        first, last = np.floor(coordinate(pieces.at(_ENDS))).T
        return pieces._cut_where(coordinate, 0, np.maximum(first, last), first != last)

    def scaled(self, origin: complex, along_x: float, along_y: float) -> "Outline":
        """Return the outline in units of these lengths, measured from this origin."""
        powers = self.powers - origin * (np.arange(_TERMS) == 0)
        return self._replace(powers=powers.real / along_x + 1j * powers.imag / along_y)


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
        return in_box(np.column_stack([points.real, points.imag]), self._period)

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
