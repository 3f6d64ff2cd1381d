"""Walls: known only at the nodes of a grid, or exactly, by their outline."""

import math
from collections.abc import Iterator
from functools import cached_property

import contourpy
import numpy as np
from scipy import ndimage

from flowstretch.common.arrays import Array
from flowstretch.flow.kinematics import at_complex
from flowstretch.flow.outline import NearestWall, Outline
from flowstretch.kernels.field import CLEAR, Field
from flowstretch.kernels.jets import kind_of

# The tracer's own mask lies this many cells inside the walls, so that it never closes a thin gap.
_MASK_DEPTH = 0.5
ON_THE_WALL = 0.01  # cells into a solid, for points that were rounded
_SAMPLE_STEP = 0.4  # cells, which shows each ripple of the spline
_ARC = 0.6  # in cells; two straight pieces then follow a usual grain to 3e-4 of its radius
_STEEP = 1e3  # the slope of a clearance whose zero lies on a node, for all purposes


class Walls:
    """The solids and gaps that a gridded flow marks at its nodes. A flow may have none."""

    is_exact = False  # whether the walls are placed to far below a cell, and hold no line back
    leak = 0.0  # the flux within which a line cannot be told from an exact wall
    outline: Outline | None = None  # if it is known exactly

    def __init__(self, field: Field) -> None:
        self._field, self._mode = field, "grid-wrap" if field.periodic else "nearest"
        self.exist = bool(field.clearance.size)
        self.has_solids = bool((field.clearance < 0).any())
        self.has_gaps = bool(np.isnan(field.clearance).any())

    def clearance(self, x: Array, y: Array) -> Array:
        """The distance to a wall in cells: within ±1, negative in a solid, and NaN in a gap."""
        field = self._field
        if not self.exist:
            return np.ones(x.shape)
        nodes = np.nan_to_num([(y - field.y0) / field.dy, (x - field.x0) / field.dx])
        if field.periodic:
            nodes = (nodes.T % (np.array(field.clearance.shape) - 1)).T
        return ndimage.map_coordinates(field.clearance, nodes, order=1, mode="nearest")

    def in_solid(self, x: Array, y: Array) -> Array | None:
        """Return a mask of the points in a solid at which the field still has a value.

        It is None here, since a masked field is NaN in its solids.
        """
        return None

    def in_fluid(self, x: Array, y: Array) -> Array:
        """Return a mask of the points that are in no solid and no gap."""
        return self.clearance(x, y) > 0

    def is_clear(self, x: Array, y: Array) -> Array:
        """Return a mask of the points that are far enough from walls for a line to start there."""
        return self.clearance(x, y) > CLEAR

    def is_far_inside(self, x: Array, y: Array) -> Array:
        """Return a mask of the points that are a cell or more into a solid."""
        return Walls.clearance(self, x, y) <= -1

    @property
    def samples(self) -> Outline | None:
        """Short pieces of all the walls, if they are known exactly."""
        return None

    @cached_property
    def _slopes(self) -> list[Array]:
        """The slopes of the clearance along x and y, smoothed over a cell to hide its steps."""
        field = self._field
        nodes = np.nan_to_num(
            field.clearance[:-1, :-1] if field.periodic else field.clearance, nan=1
        )
        orders = (0, 1), (1, 0)
        return [ndimage.gaussian_filter(nodes, 1, order, mode=self._mode) for order in orders]

    def traced_outlines(self) -> Iterator[tuple[Array, Array]]:
        """Yield the points of each solid's outline, and their normals into the fluid, in cells."""
        if not self.has_solids:
            return
        contours = contourpy.contour_generator(z=self._field.clearance, line_type="Separate")
        for points in map(np.asarray, contours.lines(0)):
            at = points.T[::-1]
            normals = np.column_stack(
                [
                    ndimage.map_coordinates(each, at, order=1, mode=self._mode)
                    for each in self._slopes
                ]
            )
            yield points, normals / np.maximum(np.hypot(*normals.T), 1e-30)[:, None]

    def pieces(self) -> tuple[Array, Array]:
        """Return straight pieces that bound the fluid, and a mask of those that bound a gap.

        Their ends are x + iy, on (end, piece), and they have the fluid on their left.
        """
        field = self._field
        if not self.exist:
            return np.empty((2, 0), complex), np.empty(0, bool)
        # The data ends at the last nodes before a gap.
        nodes = np.nan_to_num(field.clearance.astype(float), nan=-_STEEP)
        lines = contourpy.contour_generator(z=nodes, line_type="Separate").lines(0)
        runs = [np.asarray(each) @ [1, 1j] for each in lines]
        ends = np.hstack([np.empty((2, 0)), *([run[:-1], run[1:]] for run in runs)])
        ends = field.x0 + field.dx * ends.real + 1j * (field.y0 + field.dy * ends.imag)
        behind = ends.mean(axis=0) - 1j * (ends[1] - ends[0]) / _STEEP
        return ends, np.isnan(self.clearance(behind.real, behind.imag))

    def contacts(self) -> tuple[Array, Array]:
        """Return where solids touch at one corner, as x + iy, and unit steps into the fluid."""
        return np.empty(0, complex), np.empty(0, complex)

    def widest_pore(self, x: Array, y: Array) -> float:
        """Return the radius of the widest pore at these points; infinite if that is not known."""
        return math.inf

    def layer(
        self, count: int, depths: tuple[float, float], rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Draw points between two `depths` from exact walls, and return their areas too."""
        return np.empty((0, 2)), np.empty(0)


def tracer_mask(distance: Array) -> Array:
    """`Field.clearance`, from the nodes' distance to the walls in cells."""
    return np.asarray(np.clip(distance + _MASK_DEPTH, -1, 1))


class ExactWalls(Walls):
    """Walls that are known by their outline. The flow does not slip along them."""

    is_exact = True
    outline: Outline

    def __init__(self, field: Field, outline: Outline) -> None:
        super().__init__(field)
        self.outline, self._cell = outline, min(field.dx, field.dy)

    @cached_property
    def _nearest(self) -> NearestWall:
        period = kind_of(self._field).window(self._field)[1] if self._field.periodic else None
        return NearestWall(self.outline, self._cell, period)

    @cached_property
    def samples(self) -> Outline:
        """Short pieces of all the walls. In a channel, those between its inlet and outlet."""
        pieces = self.outline.no_longer_than(_SAMPLE_STEP * self._cell)
        (left, _), (width, _) = kind_of(self._field).window(self._field)
        x = pieces.powers[:, 0].real - left
        return pieces if self._field.periodic else pieces.chosen((x > 0) & (x < width))

    @cached_property
    def leak(self) -> float:  # type: ignore[override]
        """The flux within which a line cannot be told from a wall.

        It is twice the range of ψ along a grain's wall, at the 90th percentile of the grains.
        """
        points, grain = self.samples.powers[:, 0], self.samples.grain
        psi = at_complex(self._field, points).psi
        grains = np.unique(grain)
        ranges = np.subtract(
            *(end(psi, grain, grains) for end in (ndimage.maximum, ndimage.minimum))
        )
        return 2 * float(np.quantile(ranges, 0.9))

    def pieces(self) -> tuple[Array, Array]:
        """Around a convex wall they are tangents, and else chords, so none lies in a solid."""
        arcs = self.outline.no_longer_than(_ARC * self._cell)
        first, middle, last = arcs.at(np.array([1.0, 0, -1])).T
        bow = middle - (first + last) / 2
        corner = middle + np.where((bow / (last - first)).imag > 0, bow, -bow)
        ends = np.hstack([[first, corner], [corner, last]])
        return ends, np.zeros(ends.shape[1], bool)

    def distance(self, x: Array, y: Array) -> Array:
        """Return the distance to the nearest wall, negative in a solid, for finite 1D x and y."""
        return self._nearest(x + 1j * y).distance

    def widest_pore(self, x: Array, y: Array) -> float:
        return float(self.distance(x, y).max())

    def clearance(self, x: Array, y: Array) -> Array:
        """The distance to a wall in cells. It is exact up to half a cell, and ±1 farther away."""
        rough = super().clearance(x, y)
        result, near = np.where(rough > 0, 1.0, -1.0), np.abs(rough) < 0.999
        if (near := near & np.isfinite(x + y)).any():
            result[near] = np.clip(self.distance(x[near], y[near]) / self._cell, -1, 1)
        return result

    def in_solid(self, x: Array, y: Array) -> Array:
        return self.clearance(x, y) < -ON_THE_WALL

    def is_clear(self, x: Array, y: Array) -> Array:
        return self.in_fluid(x, y)

    def layer(
        self, count: int, depths: tuple[float, float], rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Draw points between two `depths` from the walls, in cells, and return their areas too.

        The depths are log-uniform, so each factor of two gets equally many points.
        """
        pieces, (inner, outer) = self.samples, np.multiply(depths, self._cell)
        totals = np.cumsum(pieces.lengths)
        own = pieces.chosen(
            np.searchsorted(totals, (np.arange(count) + rng.random()) * totals[-1] / count)
        )
        t, depth = rng.uniform(-1, 1, (count, 1)), inner * (outer / inner) ** rng.random(count)
        on_wall, tangent, bend = (own.at(t, order)[:, 0] for order in range(3))
        points = on_wall - 1j * depth * tangent / np.abs(tangent)
        widening = 1 + depth * (bend / tangent).imag / np.abs(tangent)
        areas = totals[-1] / count * depth * math.log(outer / inner) * widening
        is_own = self._nearest(points).distance > 0.999 * depth  # and not another wall's
        return np.column_stack([points.real, points.imag])[is_own], areas[is_own]
