"""Finds where a dividing streamline meets a wall.

A wall without slip is at rest all along, so no zero of the velocity marks those points. With slip
or without, they are where the flow just beside the wall changes its direction along it.
"""

import itertools
import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from flowstretch.common.arrays import Array
from flowstretch.flow.cells.walls import CellWalls
from flowstretch.flow.flow import Flow
from flowstretch.flow.kinematics import Kinematics, at_complex, continued
from flowstretch.flow.outline import Outline
from flowstretch.flow.region import Region, rotated
from flowstretch.flow.stagnation.search import distinct
from flowstretch.flow.walls import Walls
from flowstretch.kernels.field import PSI_XX, PSI_YY, Field
from flowstretch.kernels.fields.cells import LAYER
from flowstretch.kernels.jets import jets_at, kind_of

NEAR_WALL = 0.5  # in cells: within this of a wall, the velocity is extrapolated and not data
_PROBE = 0.75  # in cells: how far from a wall the flow along it is read
# An edge is a wall if the flux through it is at most this share of that along the cells beside it.
_MOST_LEAK = 0.25
_OVER_LEAK = 3  # the least flux beside a point on an exact wall, over the error of ψ there
# A wall has no slip if its speed is under this share of that so many cells away. A slip wall that
# is resolved has nearly all of it.
_MOST_SLIP = 0.5
_SLIP_PROBE = 2
_OVER_WALL_SPEED = 3  # an error of a third changes the speed by 5 %, if it is across the flow
_RIM = 1.5  # in cells: how far from steps of cells a smooth fit still feels them
_RIM_OF_CELLS = 2.5  # the same for the mean shear over a cell, which is too high nearer to a wall
_FROM_A_FACE = 0.1  # in cells: how far from a solid cell its dividing streamlines are looked for
_ON_AN_EDGE = 1e-4  # of the change of ψ along a side; an end with less is on the streamline
_AT_REST = 1e-9  # of the rms speed


class WallPoints(NamedTuple):
    """Positions, each with shape (n, 2)."""

    on_wall: Array
    in_fluid: Array  # beside each, on its dividing streamline
    arriving: Array  # (n,) whether that streamline runs toward the wall


_NO_POINTS = WallPoints(np.empty((0, 2)), np.empty((0, 2)), np.empty(0, dtype=bool))


class _Wall(NamedTuple):
    """A stretch of wall, in cells from the corner of the grid."""

    points: Array
    normals: Array  # into the fluid


def _local(field: Field, cells: Array) -> Kinematics:
    x, y = ((field.x0, field.y0) + cells * (field.dx, field.dy)).T
    return Kinematics(jets_at(field, x, y))


def _rms(values: Array) -> float:
    return math.sqrt(np.nanmean(values**2))


def _edge_walls(field: Field) -> Iterator[_Wall]:
    """The edges of a bounded domain through which next to nothing flows."""
    width, height = np.round(np.divide(kind_of(field).window(field)[1], (field.dx, field.dy)))
    corners = np.array([[0, 0], [width, 0], [width, height], [0, height], [0, 0]], dtype=float)
    for first, last in itertools.pairwise(corners):
        cells = round(math.dist(first, last))
        # Without the corners, where the flow along the next edge comes in.
        points = np.linspace(first, last, 2 * cells + 1)[2:-2]
        inward = rotated((last - first) / cells, math.pi / 2).round()
        on_edge, beside = (_local(field, points + depth * inward).psi for depth in (0, 1))
        if (known := np.isfinite(on_edge + beside)).any():
            leak = np.abs(on_edge[known] - np.median(on_edge[known])).mean()
            if leak <= _MOST_LEAK * np.abs(beside - on_edge)[known].mean():
                yield _Wall(points, np.broadcast_to(inward, points.shape))


def _reversals(flow: Flow, wall: _Wall) -> WallPoints:
    """Find the points where the flow beside a wall reverses its direction along it."""
    field = flow.field
    origin, cell = np.array([field.x0, field.y0]), np.array([field.dx, field.dy])
    probes = wall.points + _PROBE * wall.normals
    local = _local(field, probes)
    velocity = local.velocity / cell
    along = np.sum(velocity * rotated(wall.normals, math.pi / 2), axis=1)
    away = np.sum(velocity * wall.normals, axis=1)

    moving = np.abs(np.diff(along)) > _AT_REST * flow.scales.speed / cell.max()
    before = np.flatnonzero(moving & np.diff(along > 0))
    share = along[before] / (along[before] - along[before + 1])

    def between(values: Array) -> Array:
        return values[before] + (share * (values[before + 1] - values[before]).T).T

    on_wall, in_fluid = (origin + cell * between(each) for each in (wall.points, probes))
    return WallPoints(on_wall, in_fluid, between(away) < 0)


def _on_exact_walls(field: Field, walls: Walls, pieces: Outline) -> WallPoints:
    """Find the points where the wall shear changes its sign, by more than its error."""
    jets = at_complex(field, pieces.at(np.array([-1.0, 1.0]))).jets
    first, last = (jets[PSI_XX] + jets[PSI_YY]).T
    (turning,) = np.nonzero((first > 0) != (last > 0))
    own, t = pieces.chosen(turning), (first + last)[turning] / (first - last)[turning]
    on_wall, tangent = (own.at(t[:, None], order)[:, 0] for order in range(2))

    # ψ is above the wall's on one side of the point, and below on the other, so bisect an arc.
    arm = _PROBE * min(field.dx, field.dy) * tangent / np.abs(tangent)
    psi = at_complex(field, on_wall).psi
    angle, sign = np.full(len(arm), -np.pi / 2), np.sign(last[turning])
    for step in np.pi / 2 * 0.5 ** np.arange(1, 40):
        angle -= (
            step * sign * np.sign(at_complex(field, on_wall + arm * np.exp(1j * angle)).psi - psi)
        )
    local = at_complex(field, in_fluid := on_wall + arm * np.exp(1j * angle))
    outward = ((local.u - 1j * local.v) * (in_fluid - on_wall)).real
    # A ripple of the shear does not reach that far, and the flow of a true turn is well above it.
    is_true = (np.abs(outward) > _OVER_LEAK * walls.leak) & walls.is_clear(
        in_fluid.real, in_fluid.imag
    )
    on_wall, in_fluid = (np.column_stack([z.real, z.imag])[is_true] for z in (on_wall, in_fluid))
    return WallPoints(on_wall, in_fluid, outward[is_true] < 0)


def _on_faces(field: Field) -> WallPoints:
    """Find where the ψ of a solid leaves its wall, or goes on along the edge of the domain."""
    found, walls = [_NO_POINTS], CellWalls(field)
    for first, last, level, step in walls.offset_outlines(_FROM_A_FACE):
        at_first, at_last = (
            continued(field, walls.positions(end)).psi - level for end in (first, last)
        )
        on_edge = [
            np.abs(own) < _ON_AN_EDGE * np.abs(other)
            for own, other in ((at_first, at_last), (at_last, at_first))
        ]
        own = (at_first * at_last < 0) | on_edge[0] | on_edge[1]
        share = np.full(own.sum(), 0.5)
        for change in 0.5 ** np.arange(2, 30):
            places = first[own] + share[:, None] * (last - first)[own]
            share += change * np.sign(
                at_first[own] * (continued(field, walls.positions(places)).psi - level[own])
            )
        places = np.select([each[own, None] for each in on_edge], [first[own], last[own]], places)
        in_fluid = walls.positions(places)
        arriving = continued(field, in_fluid).velocity @ step < 0
        found.append(WallPoints(walls.positions(places - _FROM_A_FACE * step), in_fluid, arriving))
    on_wall, in_fluid, arriving = map(np.concatenate, zip(*found, strict=True))
    # A line that meets a corner along its diagonal is found from both of its walls.
    kept = distinct(in_fluid / (field.dx, field.dy), _ON_AN_EDGE)
    return WallPoints(on_wall[kept], in_fluid[kept], arriving[kept])


class WallOutlines:
    """The outlines of a flow's solids, and the edges of its domain that are walls."""

    def __init__(self, flow: Flow) -> None:
        field = flow.field
        self._field, self._box, self._walls = field, flow.domain.region, flow.domain.walls
        self._flow, has_edges = flow, flow.domain.bounded and not self._walls.is_exact
        self._edges = list(_edge_walls(field)) if has_edges else []

    @cached_property
    def _masked(self) -> list[_Wall]:
        return [*itertools.starmap(_Wall, self._walls.traced_outlines()), *self._edges]

    @cached_property
    def _points(self) -> WallPoints:
        if (pieces := self._walls.samples) is not None:
            return _on_exact_walls(self._field, self._walls, pieces)
        if self._flow.domain.is_cellwise:
            return _on_faces(self._field)
        found = [_NO_POINTS, *(_reversals(self._flow, wall) for wall in self._masked)]
        return WallPoints(*map(np.concatenate, zip(*found, strict=True)))

    def _without_slip(self, wall: _Wall) -> bool:
        on_wall, beside = (self._beside([wall], depth).speed for depth in (0, _SLIP_PROBE))
        known = np.isfinite(on_wall + beside)
        return bool(on_wall[known].sum() < _MOST_SLIP * beside[known].sum())

    def _beside(self, walls: list[_Wall], depth: float) -> Kinematics:
        return _local(self._field, np.vstack([each + depth * normals for each, normals in walls]))

    def slowest_resolved(self) -> float | None:
        """Return the least speed that is the flow's own, beside walls without slip.

        It is None if there are no such walls. The speed on them is the flow's error there. Walls
        that are steps of cells also have a rim with too little shear, even in a smooth fit.
        """
        if (pieces := self._walls.samples) is not None:
            on_walls = at_complex(self._field, pieces.powers[:, 0])
            return _OVER_WALL_SPEED * float(np.median(on_walls.speed))
        if not (walls := list(filter(self._without_slip, self._masked))):
            return None
        rim = _RIM_OF_CELLS if self._flow.domain.is_cellwise else _RIM
        on_walls, beyond_rim = (self._beside(walls, depth) for depth in (0, rim))
        slowest = _OVER_WALL_SPEED * float(np.nanmedian(on_walls.speed))
        is_weak = _rms(on_walls.shear) < _rms(beyond_rim.shear)  # a true wall has the most
        if (is_weak and self._walls.has_solids) or self._flow.domain.is_cellwise:
            return max(slowest, _rms(beyond_rim.speed))
        return slowest

    def points_near(self, region: Region) -> WallPoints:
        """The wall points in a region or within a cell of it, with their periodic images."""
        (on_wall, in_fluid, arriving), margin = self._points, max(self._field.dx, self._field.dy)
        if self._field.periodic and len(on_wall):
            shifts = self._box.images_around(region)[:, None]
            on_wall, in_fluid = ((each + shifts).reshape(-1, 2) for each in (on_wall, in_fluid))
            arriving = np.tile(arriving, len(shifts))
        near = region.contains(on_wall, margin)
        return WallPoints(on_wall[near], in_fluid[near], arriving[near])

    def touch(self, points: Array) -> Array:
        """Return a mask of the points that are too near a wall to be told from it."""
        field = self._field
        near = LAYER if self._flow.domain.is_cellwise else NEAR_WALL
        touching = self._walls.clearance(*points.T) < near
        cells = (points - (field.x0, field.y0)) / (field.dx, field.dy)
        for edge in self._edges:
            touching |= (cells - edge.points[0]) @ edge.normals[0] < near
        return touching
