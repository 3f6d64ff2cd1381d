"""The smooth outline of the solid pixels of a channel along x, in units of pixels.

The staircase around the solid is smoothed along its length. It is held close to the pixels where
another wall is near, so no throat closes and no thin solid opens.
"""

import math
from typing import NamedTuple

import contourpy
import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.linalg import spsolve
from scipy.spatial import KDTree

from flowstretch.common.arrays import Array, numbered_within
from flowstretch.flow.outline import Outline
from flowstretch.kernels.fields.weights import BASIS, DEGREE

_RIM = 24  # of mirrored columns beyond the inlet and the outlet, so that walls cross them squarely
_STEP = 0.75  # in pixels along a wall
_FEWEST_POINTS = 12  # around a grain
_SMOOTHING = 2.0  # waves of wavenumber 1/this are halved
# How far a wall may move from the staircase, in throats of these widths. Holding it any closer in a
# throat of a few pixels keeps the steps, which no affordable grid resolves.
_THROATS = (0, 1, 2.5)
_LEEWAYS = (0, 0.12, 0.7)
_ROUNDS = 16
_NEIGHBORS = 16
_SLIVER = 1e-6  # in pixels; a shorter piece has no direction to speak of
_FARTHEST_CROSSING = (
    0.35  # from the side of a pixel, so that a gray pixel keeps a core of its phase
)


class _Loops(NamedTuple):
    """Closed chains of evenly spaced points, end to end, with the solid on their left."""

    points: Array
    counts: Array

    def shifted(self, by: Array) -> Array:
        """The indices of the points so many further along, on (point, shift)."""
        loop, number = (each[:, None] for each in numbered_within(self.counts))
        return np.asarray(
            (np.cumsum(self.counts) - self.counts)[loop] + (number + by) % self.counts[loop]
        )

    @property
    def headings(self) -> Array:
        before, after = self.points[self.shifted(np.array([-1, 1]))].T
        return np.asarray(np.angle(after - before))

    def convolution(self, weights: Array, first: int) -> sparse.csr_array:
        columns, size = self.shifted(first + np.arange(len(weights))), len(self.points)
        entries = np.tile(weights, size), (np.arange(size).repeat(len(weights)), columns.ravel())
        return sparse.csr_array(entries, (size, size))

    def sums(self, values: Array) -> Array:
        """Sum the values over each loop, and repeat that sum for each of its points."""
        return np.repeat(np.add.reduceat(values, np.cumsum(self.counts) - self.counts), self.counts)


def _crossings(middles: Array, solidity: Array) -> Array:
    """Move the middles of pixels' sides to where the solidity is zero between the two pixels."""
    first = np.floor(middles.real) + 1j * np.floor(middles.imag)
    across = 2 * (middles - first)
    before, after = (
        solidity[z.imag.astype(int), z.real.astype(int)] for z in (first, first + across)
    )
    shift = np.clip(before / (before - after) - 0.5, -_FARTHEST_CROSSING, _FARTHEST_CROSSING)
    return np.asarray(middles + shift * across)


def _evenly_spaced(line: Array) -> Array:
    """Return points along a closed polygon, wherever it starts and whichever way it runs.

    They are in step with its corners, so a mirrored polygon gets the mirrored points. The far
    corners weigh most, and the count is a multiple of 4, so that the corners of a regular shape
    do not cancel.
    """
    sides = np.diff(line)
    along = np.append(0, np.cumsum(np.abs(sides)))
    count = max(_FEWEST_POINTS, 4 * round(along[-1] / (4 * _STEP)))
    step, corners = along[-1] / count, line[:-1]
    weights = np.abs(np.angle(sides / np.roll(sides, 1)) * (corners - corners.mean()) ** 2)
    start = np.angle(weights @ np.exp(2j * np.pi * along[:-1] / step)) / (2 * np.pi) % 1
    return np.asarray(np.interp(step * (start + np.arange(count)), along, line))


def _staircases(solidity: Array) -> tuple[_Loops, Array]:
    """Return loops between the solid pixels and the others, and the area in each."""
    # Just below a half, solids that touch at a corner are joined.
    contours = contourpy.contour_generator(z=1.0 * (solidity > 0), line_type="Separate")
    loops, areas = [], []
    for each in contours.lines(0.5 - 1e-9):
        line = _crossings(np.round(2 * np.asarray(each)) / 2 @ [1, 1j], solidity)
        loops.append(_evenly_spaced(line))
        area = np.sum(line[:-1].conj() * line[1:]).imag / 2
        areas.append(area + math.copysign(0.5, area))  # it cuts an eighth off each outer corner
    return _Loops(np.concatenate(loops), np.array([len(each) for each in loops])), np.array(areas)


def _leeway(loops: _Loops) -> Array:
    """How far each point may move: less where a wall that faces the other way is near."""
    heading, xy = loops.headings, np.column_stack([loops.points.real, loops.points.imag])
    distance, other = KDTree(xy).query(xy, _NEIGHBORS)
    is_facing = np.cos(heading[other] - heading[:, None]) < -0.5
    throat = np.min(distance, axis=1, where=is_facing, initial=np.inf)
    return np.asarray(np.interp(throat, _THROATS, _LEEWAYS))


def _control_points(loops: _Loops, areas: Array, counted: Array) -> Array:
    """Fit a B-spline to each loop, which is near its points and encloses its area."""
    values, slopes = (loops.convolution(BASIS[order, 0], -(DEGREE // 2)) for order in range(2))
    third = loops.convolution(np.array([-1.0, 3, -3, 1]), -1)
    # A small grain is smoothed over less, so that it does not shrink.
    width = np.minimum(_SMOOTHING / _STEP, loops.counts.repeat(loops.counts) / (4 * np.pi))
    roughness = third.T @ sparse.diags_array(width**6) @ third
    weights, leeway = np.ones(len(width)), _leeway(loops)
    xy = np.column_stack([loops.points.real, loops.points.imag])
    for _ in range(_ROUNDS):
        weighted = values.T @ sparse.diags_array(weights)
        control = spsolve((weighted @ values + roughness).tocsc(), weighted @ xy) @ [1, 1j]
        curve, tangent = values @ control, slopes @ control
        if not (strays := np.abs(curve - loops.points) > leeway).any():
            break
        weights[strays] *= 2
    # The corners of the mirrored rim are not in the image, so the area they lose is ignored.
    polygon = np.where(counted, curve, loops.points)
    following = polygon[loops.shifted(np.array([1]))[:, 0]]
    missing = areas.repeat(loops.counts) - loops.sums((polygon.conj() * following).imag / 2)
    shift = missing / np.maximum(loops.sums(counted * leeway * np.abs(tangent)), 1e-3)
    return np.asarray(control - 1j * shift * leeway * tangent / np.abs(tangent))


def image_outline(solidity: Array) -> Outline:
    """Return the outline of a channel along x. `solidity` runs from −1 in pores to 1 in solids.

    Its lower and upper wall, with all that they touch, are grains 0 and 1.
    """
    # A side wall is as solid as the pixel beside it is open, which puts it on the image's edge.
    walls = np.where(solidity[[0, -1]] < 0, -solidity[[0, -1]], 1)
    between_walls = np.vstack([walls[0], solidity, walls[1]])
    walled = between_walls > 0
    labels, _ = ndimage.label(walled, np.ones((3, 3)))
    labels = np.where(labels == labels[-1, 0], 1, np.where(labels == 1, 0, labels + 1))
    nearest = ndimage.distance_transform_edt(~walled, return_distances=False, return_indices=True)
    padded = np.pad(between_walls, ((0, 0), (_RIM, _RIM)), "symmetric")
    padded[:, [0, -1]] = 1
    loops, areas = _staircases(padded)
    x = loops.points.real - (corner := complex(_RIM - 0.5, 0.5)).real
    kept = (beyond := np.maximum(-x, x - solidity.shape[1])) < 2
    control = _control_points(loops, areas, beyond < _RIM / 2) - corner
    control = control[loops.shifted(np.arange(DEGREE + 1) - DEGREE // 2)]

    inside = loops.points + 0.3j * np.exp(1j * loops.headings) - _RIM  # the solid is on the left
    row, column = np.round([inside.imag, inside.real]).astype(int)
    pixel = row.clip(0, len(walled) - 1), column.clip(0, walled.shape[1] - 1)
    grain = labels[*nearest[:, *pixel]]

    def curve(t: Array) -> Array:
        return np.asarray(control[kept] @ (np.vander((t + 1) / 2, DEGREE + 1, True) @ BASIS[0]).T)

    return Outline.through(curve, np.unique(grain[kept], return_inverse=True)[1])


def channel_porosity(outline: Outline, width: float, height: float) -> float:
    """Return the porosity from ∮y dx, to which the inlet and the outlet add nothing."""
    points = outline.at(np.linspace(-1, 1, 5))
    heights = (points.imag[:, 1:] + points.imag[:, :-1]) / 2
    return float(np.sum(heights * np.diff(points.real.clip(0, width))) / (width * height))


def transposed(outline: Outline) -> Outline:
    """Swap x and y. Each piece is reversed, so that the solid stays on its left."""
    signs = (-1) ** np.arange(outline.powers.shape[1])
    return outline._replace(powers=1j * outline.powers.conj() * signs)


def between_ends(outline: Outline, width: float) -> Outline:
    """Cut off what lies before the inlet and beyond the outlet."""
    pieces = outline.scaled(0, width, 1).cut_at_whole(np.real).scaled(0, 1 / width, 1)
    x = pieces.powers[:, 0].real
    return pieces.chosen((x > 0) & (x < width) & (pieces.lengths > _SLIVER))
