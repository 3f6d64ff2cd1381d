"""Walls as short curved pieces. Points of the plane are complex numbers, x + iy."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from flowstretch.common.arrays import Array, numbered_within

_TERMS = 8  # of each piece's polynomial; an arc of 15° is then a circle to 1e-13
_NODES = chebyshev.chebpts2(_TERMS)  # they include both ends, so pieces that meet still do
_FROM_NODES = np.linalg.inv(polynomial.polyvander(_NODES, _TERMS - 1)).T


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

    def cut_at_whole(self, coordinate: Callable[[Array], Array]) -> "Outline":
        """Cut each piece where its coordinate is a whole number. It may pass only one of those."""
        first, last = np.floor(coordinate(self.at(np.array([-1.0, 1.0])))).T
        (cut,), (whole,) = (first != last).nonzero(), (first == last).nonzero()
        crossing, line = self.chosen(cut), np.maximum(first, last)[cut]
        rises, t, ends = np.sign(last - first)[cut], np.zeros(len(cut)), np.ones(len(cut))
        for step in 0.5 ** np.arange(1, 44):
            t += step * rises * np.sign(line - coordinate(crossing.at(t[:, None]))[:, 0])
        parts = self.chosen(whole), self.parts(cut, -ends, t), self.parts(cut, t, ends)
        return Outline(*map(np.concatenate, zip(*parts, strict=True)))

    def scaled(self, origin: complex, along_x: float, along_y: float) -> "Outline":
        """Return the outline in units of these lengths, measured from this origin."""
        powers = self.powers - origin * (np.arange(_TERMS) == 0)
        return self._replace(powers=powers.real / along_x + 1j * powers.imag / along_y)
