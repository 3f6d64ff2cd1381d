"""A porous medium from a segmented image. Its smooth outline is found in units of pixels.

The staircase around the solid is smoothed along its length. It is held close to the pixels where
another wall is near, so no throat closes and no thin solid opens.
"""

import math
import os
from contextlib import nullcontext
from typing import NamedTuple

import contourpy
import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage, sparse
from scipy.sparse.linalg import spsolve
from scipy.spatial import KDTree

from flowstretch.common import arguments
from flowstretch.common.alerts import DataWarning, warn
from flowstretch.common.arrays import Array, numbered_within
from flowstretch.common.text import printable
from flowstretch.flow.outline import Outline
from flowstretch.io.paths import FilePath, existing_file, naming_the_file
from flowstretch.io.segmented_images import one_channel, read_pixels
from flowstretch.kernels.fields.weights import BASIS, DEGREE
from flowstretch.stokes.pores import Pores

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

_FEWEST_PIXELS = 4  # each way


class Channel(NamedTuple):
    """The pixels of a medium, with the first row at the bottom."""

    solid: Array  # sealed pores count as solid
    sealed_pores: int


def through_pores(solid: Array) -> Channel:
    """Fill the pores that do not lead from the left edge to the right.

    Pores are joined by the sides of pixels, and solids by their corners too.
    """
    labels, count = ndimage.label(~solid)
    crossing = np.setdiff1d(np.intersect1d(labels[:, 0], labels[:, -1]), 0)
    if not crossing.size:
        other = np.setdiff1d(np.intersect1d(labels[0], labels[-1]), 0).size
        advice = "; one does from top to bottom, so transpose it" if other else ", nor downward"
        raise ValueError(
            f"none of its {count:,} pore(s) leads from the left edge to the right{advice}"
        )
    return Channel(~np.isin(labels, crossing), count - crossing.size)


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


def _staircases(padded: Array) -> tuple[_Loops, Array]:
    """Return loops through the middles of the pixels' sides, and the area of pixels in each."""
    # Just below a half, solids that touch at a corner are joined.
    lines = contourpy.contour_generator(z=1.0 * padded, line_type="Separate").lines(0.5 - 1e-9)
    loops, areas = [], []
    for line in (np.asarray(each) @ [1, 1j] for each in lines):
        along = np.append(0, np.cumsum(np.abs(np.diff(line))))
        count = max(_FEWEST_POINTS, math.ceil(along[-1] / _STEP))
        loops.append(np.interp(along[-1] * np.arange(count) / count, along, line))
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


def image_outline(solid: Array) -> Outline:
    """Return the outline of a channel along x.

    Its lower and upper wall, with all that they touch, are grains 0 and 1.
    """
    walled = np.pad(solid, ((1, 1), (0, 0)), constant_values=True)
    labels, _ = ndimage.label(walled, np.ones((3, 3)))
    labels = np.where(labels == labels[-1, 0], 1, np.where(labels == 1, 0, labels + 1))
    nearest = ndimage.distance_transform_edt(~walled, return_distances=False, return_indices=True)
    padded = np.pad(walled, ((0, 0), (_RIM, _RIM)), "symmetric")
    padded[:, [0, -1]] = True
    loops, areas = _staircases(padded)
    x = loops.points.real - (corner := complex(_RIM - 0.5, 0.5)).real
    kept = (beyond := np.maximum(-x, x - solid.shape[1])) < 2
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


def _solid_value(pixels: Array, solid: float | None) -> float:
    values = np.unique(pixels).astype(float)
    listed = ", ".join(f"{each:g}" for each in values[:6]) + ", …" * (len(values) > 6)
    if len(values) != 2 or np.isnan(values).any():
        raise ValueError(
            f"it has {len(values):,} value(s) ({listed}), and a segmented image has two; threshold "
            "it, and save it without lossy compression"
        )
    if solid is None:
        return float(values[1])
    if (given := arguments.number("solid", solid * 1)) not in values:
        raise ValueError(f"solid must be one of its values, {listed}, and not {given:g}")
    return given


def read_pores(
    path: FilePath | ArrayLike, *, pixel_size: float = 1, solid: float | None = None
) -> Pores:
    """A segmented image, as a channel from its left edge to its right, with smooth walls.

    The outline keeps the porosity, and which pores are joined. Pores that the flow cannot reach are
    filled, and counted in `attrs["sealed_pores"]`.

    Parameters
    ----------
    path : str or Path, or an array
        A TIFF, PNG or .npy file of two values. The first row is at the top, where y is largest.
    pixel_size : float
        The side of a pixel, in units of length.
    solid : float, optional
        Which value is solid. By default it is the higher one, and a warning says so.

    Returns
    -------
    Pores

    Raises
    ------
    ValueError
        If no pore leads from the left edge to the right.

    Warns
    -----
    DataWarning
        If `solid` is not given.

    Examples
    --------
    >>> pores = fs.read_pores("data/grains.png", solid=0, pixel_size=0.5)
    >>> print(pores.size, pores.attrs["grains"], round(pores.porosity, 2))
    (210.0, 60.0) 58 0.81
    """
    size = arguments.positive("pixel_size", pixel_size)
    file = existing_file(path) if isinstance(path, str | os.PathLike) else None
    with nullcontext() if file is None else naming_the_file(file):
        pixels = one_channel(np.asarray(path)) if file is None else read_pixels(file)
        if min(pixels.shape) < _FEWEST_PIXELS:
            raise ValueError(f"it needs {_FEWEST_PIXELS} pixels each way, and has {pixels.shape}")
        is_solid = pixels[::-1] == (value := _solid_value(pixels, solid))
        taken = f"{value:g} is taken for solid, which gives a porosity of {1 - is_solid.mean():.3f}"
        try:
            channel = through_pores(is_solid)
        except ValueError as error:
            raise ValueError(f"{error}. {taken}; `solid` changes that") from None
    if solid is None:
        warn(f"{taken}; give `solid` to confirm or change that", DataWarning)
    outline, (rows, columns) = image_outline(channel.solid), pixels.shape
    attrs = {
        "geometry": "image",
        **({} if file is None else {"source": printable(file.name)}),
        "pixel_size": size,
        "solid_value": value,
        "pixel_porosity": float(1 - is_solid.mean()),
        "grains": int(outline.grain.max()) - 1,
        "sealed_pores": channel.sealed_pores,
    }
    return Pores(
        size=(size * columns, size * rows),
        periodic=False,
        porosity=channel_porosity(outline, columns, rows),
        centers=np.empty((0, 2)),
        radii=np.empty(0),
        attrs=attrs,
        outline=outline.scaled(0, 1 / size, 1 / size),
        spacing=size,
        pixel_size=size,
    )
