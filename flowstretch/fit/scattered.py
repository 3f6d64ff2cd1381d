"""Carries scattered velocities over to a uniform grid, and finds the voids between them.

Each point gets a polynomial fitted to its neighbors in a triangulation of the fluid, and the
three of a triangle are blended. That is of high order, adapts to a graded or stretched mesh, and
takes nothing from across an obstacle.
"""

import itertools
import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import sparse
from scipy.spatial import Delaunay, KDTree, QhullError

from flowstretch.common import arguments
from flowstretch.common.arrays import Array, Pair
from flowstretch.common.memory import require_memory
from flowstretch.fit.samples import Samples
from flowstretch.fit.walls import Fluid, find_fluid

FEWEST_SCATTERED = 64

_DEGREE = 4
_POWERS = np.array([(total - k, k) for total in range(_DEGREE + 1) for k in range(total + 1)])
_RIDGE = 1e-6 * (_POWERS.sum(axis=1) > 1) + 1e-12  # for terms that the neighbors leave open
_NEIGHBORS = 48  # of a point: about three for each term of its polynomial
_BLOCK = 4096  # points that are fitted at once, which bounds the memory
_SPACING_NEIGHBORS = 12  # the distance to this many points is a measure of their spacing
_MOST_NODES_PER_POINT = 8  # where the points are uneven
_MOST_REFINED_NODES = 4e5  # which bounds the memory of that refinement
_FEWEST_NODES = 24  # along a side


class Cloud(NamedTuple):
    points: Array  # (n, xy)
    velocity: Array  # (n, uv); NaN where there is none

    def chosen(self, which: Array) -> "Cloud":
        return Cloud(self.points[which], self.velocity[which])

    @property
    def valid(self) -> Array:
        return np.isfinite(self.velocity[:, 0] + self.velocity[:, 1])


def read_cloud(data: xr.Dataset) -> Cloud:
    if not {"x", "y"} <= set(data.variables):
        raise ValueError("scattered data needs x and y, with a position for each u and v")
    fields = xr.broadcast(*(data[name] for name in "xyuv"))
    x, y, u, v = (arguments.real_array(str(each.name), each.values).ravel() for each in fields)
    cloud = Cloud(np.column_stack([x, y]), np.column_stack([u, v])).chosen(np.isfinite(x + y))
    if (count := cloud.valid.sum()) < FEWEST_SCATTERED:
        raise ValueError(f"data has {count} valid points; at least {FEWEST_SCATTERED} are needed")
    require_memory(2000.0 * len(x), f"triangulating {len(x):,} points", "crop or thin them")
    return cloud


def tiled(cloud: Cloud, period: Pair) -> Cloud:
    """The points with a rim of their periodic images."""
    corner, rim = cloud.points.min(axis=0), min(0.5, 12 / math.sqrt(len(cloud.points)))
    shifts = np.array(list(itertools.product((0, -1, 1), repeat=2)))[:, None] * period
    images = Cloud((cloud.points + shifts).reshape(-1, 2), np.tile(cloud.velocity, (9, 1)))
    return images.chosen((np.abs((images.points - corner) / period - 0.5) < 0.5 + rim).all(axis=1))


def _monomials(offsets: Array) -> Array:
    powers = np.cumprod([np.ones_like(offsets), *[offsets] * _DEGREE], axis=0)
    return np.moveaxis(powers[_POWERS[:, 0], ..., 0] * powers[_POWERS[:, 1], ..., 1], 0, -1)


class Mesh:
    """A triangulation of scattered points, which interpolates their velocities."""

    def __init__(self, cloud: Cloud) -> None:
        self._origin = cloud.points.min(axis=0)  # far from it, triangles would lose their digits
        self._cloud = cloud = cloud._replace(points=cloud.points - self._origin)
        self._points, self._velocity = cloud.chosen(cloud.valid)
        try:
            self._triangles = Delaunay(self._points)
        except QhullError:
            raise ValueError("the points lie on a line, and do not cover a plane") from None
        self._tree = KDTree(self._points)
        self._reach = self._tree.query(self._points, [_SPACING_NEIGHBORS + 1])[0][:, 0]
        corners = self._points[self._triangles.simplices]
        sides = corners - np.roll(corners, 1, axis=1)
        self._areas = np.abs(np.linalg.det(sides[:, :2])) / 2
        radii = np.linalg.norm(sides, axis=2).prod(axis=1) / np.maximum(4 * self._areas, 1e-300)
        self._is_fluid = ~(self._spans_a_void(radii) | self._is_marked_solid())
        if not self._is_fluid.any():
            raise ValueError("the velocity is zero or missing everywhere between the points")

    def _spans_a_void(self, radii: Array) -> Array:
        """Return a mask of the triangles that span a void, given their circumradii.

        A triangle's circle is empty, so a large one is a void, unless the mesh is stretched.
        """
        vertices, smallest = self._triangles.simplices, np.full(len(self._points), np.inf)
        np.minimum.at(smallest, vertices, radii[:, None])
        return radii > np.maximum(1.5 * self._reach, 3 * smallest)[vertices].max(axis=1)

    def _is_marked_solid(self) -> Array:
        """Triangles between points at rest, or around a cluster of points without a velocity."""
        solid = ~self._velocity[self._triangles.simplices].any(axis=(1, 2))
        if len(lost := self._cloud.points[~self._cloud.valid]):
            _, near = KDTree(self._cloud.points).query(lost, 4)
            found = self._triangles.find_simplex(lost[~self._cloud.valid[near].any(axis=1)])
            solid[found[found >= 0]] = True
        return solid

    @property
    def spacing(self) -> float:
        """The spacing of the points in the finer parts of the mesh."""
        return math.sqrt(2 * np.quantile(self._areas[self._is_fluid], 0.1))

    @cached_property
    def _polynomials(self) -> tuple[Array, Array]:
        """For each point, the map to its own coordinates and the coefficients of u and v."""
        count, vertices = len(self._points), self._triangles.simplices[self._is_fluid]
        links = (np.repeat(vertices, 3, axis=1).ravel(), np.tile(vertices, 3).ravel())
        graph = sparse.csr_array((np.ones(len(links[0]), dtype=bool), links), (count, count))
        graph = (graph + sparse.eye_array(count, dtype=bool)).astype(np.float32)
        blocks = [self._fit(graph, slice(at, at + _BLOCK)) for at in range(0, count, _BLOCK)]
        frames, coefficients = map(np.concatenate, zip(*blocks, strict=True))
        return frames, coefficients

    def _fit(self, graph: sparse.csr_array, block: slice) -> tuple[Array, Array]:
        # The number of three-step paths to a neighbor falls with distance like a Gaussian.
        paths = graph[block] @ graph @ graph
        row = np.repeat(np.arange(paths.shape[0]), np.diff(paths.indptr))
        order, rank = np.lexsort([-paths.data, row]), np.arange(len(row)) - paths.indptr[row]
        kept = rank < _NEIGHBORS
        near = np.zeros((paths.shape[0], _NEIGHBORS), int)
        weights = np.zeros((paths.shape[0], _NEIGHBORS, 1))
        near[row[kept], rank[kept]] = paths.indices[order][kept]
        weights[row[kept], rank[kept], 0] = paths.data[order][kept] ** 2
        weights /= weights.sum(axis=1, keepdims=True)

        offsets = (self._points[near] - self._points[block, None]) * (weights > 0)
        spreads, directions = np.linalg.eigh((weights * offsets).mT @ offsets)
        frames = directions / np.sqrt(np.maximum(spreads, 1e-12 * self.spacing**2))[:, None]
        terms = _monomials(offsets @ frames)
        weighted = (weights * terms).mT
        return frames, np.linalg.solve(
            weighted @ terms + np.diag(_RIDGE), weighted @ self._velocity[near]
        )

    def _from_point(self, point: Array, positions: Array) -> Array:
        frames, coefficients = self._polynomials
        terms = _monomials((positions - self._points[point])[:, None] @ frames[point])
        return (terms @ coefficients[point])[:, 0]

    def _in_triangles(self, positions: Array) -> Array:
        triangle = self._triangles.find_simplex(positions, tol=1e-9)
        result = np.full(positions.shape, np.nan)
        inside = (triangle >= 0) & self._is_fluid[triangle]
        positions, vertices = positions[inside], self._triangles.simplices[triangle[inside]]
        arms = self._points[vertices] - positions[:, None]
        shares = np.abs([np.linalg.det(np.delete(arms, k, axis=1)) for k in range(3)])[..., None]
        values = [self._from_point(vertex, positions) for vertex in vertices.T]
        result[inside] = (shares * values).sum(axis=0) / shares.sum(axis=0)
        return result

    def on_grid(self, x: Array, y: Array) -> tuple[Array, Array]:
        """The velocity on (uv, y, x), and the ragged rim between moving points and the box."""
        nodes = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2) - self._origin
        blocks = np.array_split(nodes, 1 + len(nodes) // (16 * _BLOCK))
        velocity = np.concatenate([self._in_triangles(block) for block in blocks])
        rim = np.isnan(velocity[:, 0])
        distance, point = self._tree.query(nodes[rim])
        to_edge = np.minimum(nodes[rim] - nodes[0], nodes[-1] - nodes[rim]).min(axis=1)
        is_near = np.maximum(distance, to_edge) < self._reach[point]
        rim[rim] = is_near & self._velocity[point].any(axis=1)
        return velocity.T.reshape(2, len(y), len(x)), rim.reshape(len(y), len(x))


def resampled(cloud: Cloud, period: Pair | None, spacing: float | None = None) -> Fluid:
    valid = cloud.points[cloud.valid]
    mesh = Mesh(cloud if period is None else tiled(cloud, period))
    corner, size = valid.min(axis=0), np.ptp(valid, axis=0) if period is None else np.array(period)
    most = np.clip(_MOST_NODES_PER_POINT * len(valid), None, max(len(valid), _MOST_REFINED_NODES))
    spacing = spacing or max(mesh.spacing, math.sqrt(size.prod() / most))
    x, y = (
        start
        + np.linspace(
            0, side, max(_FEWEST_NODES, round(side / spacing)) + (period is None), period is None
        )
        for start, side in zip(corner, size, strict=True)
    )
    (u, v), rim = mesh.on_grid(x, y)
    return find_fluid(Samples(x, y, u, v, period), rim & (period is None))._replace(bridged=0)
