"""Weighted points on a flow's open lines, dense where the flow is slow.

p_v is the density of the speed over the open area, weighted by the speed, so it needs no lines.
Slow places carry so little flux that lines seldom find them. Here the flow is cut into boxes, and a
box is quartered until the speed varies little within it. Points are then spread over the boxes so
that the slowest hundredth of the flux gets as many as the next tenth, and so on down. Each point
has the area that it stands for, so that sums over the points are unbiased.

The points are a rule of integration, and have no seed: one flow always gets the same ones.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from flowstretch.common.arrays import Array, golden_sequence
from flowstretch.common.reservoir import chosen_rows
from flowstretch.common.threads import side_by_side
from flowstretch.flow.flow import Flow
from flowstretch.flow.kinematics import Kinematics, continued
from flowstretch.flow.region import Region, rotated
from flowstretch.flow.stagnation.wall_points import WallOutlines
from flowstretch.flow.walls import Walls
from flowstretch.kernels.field import PSI_XX
from flowstretch.kernels.jets import jets_per_slice
from flowstretch.parameters.cell_shear import shear_over_a_cell
from flowstretch.tracing.inject import on_open_lines

# The slowest speeds that are used, over the rms speed. Below the first, the errors of our solvers
# begin to show. A saddle is exact at any depth, and needs the second: a pair that has nearly merged
# is far from linear, and one field in five with ten saddles has one that shows below 1e-3.
_SLOWEST = 1e-4
_SLOWEST_AT_SADDLES = 1e-6
_MOST_VARIATION = 0.5  # of the speed, from a box's center to its corners
_MOST_LEVELS = 30  # of quartering; only a jump in the velocity would use them all
_MOST_FIRST_BOXES = 2**20
_MOST_SLICES = 50  # of 10 ms, for the first boxes of a flow that is costly to evaluate
_MOST_QUARTERED = 2**14  # boxes of one size; their chance then moves β by about 0.01
_QUARTERS = np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]]) / 4
_CHUNK = 2**15
_POINTS = 2**17
# Telling an open line from a closed one is what costs, so only so many points get a line. A wall is
# slow all along, and needs more than a few saddles do.
_SURVEYED = 2**13
_SURVEYED_WITH_WALLS = 2**15
_NEAR_A_ZERO = 0.1  # in cells; the flow is then linear to about 1 %
_SHARE_BY_FLUX = 1 / 3  # of the points are drawn in proportion to the flux, for ordinary speeds
_TILES = 20
_OVER_HIDDEN_ZERO = 10  # in least speeds; the part that a mask hides then raises β by under 0.07
_STEEPEST_DARCY = 4  # the change of the velocity over one cell, in speeds
_SMOOTHED_LAYER = 2  # nodes beyond the outermost that marks a solid; the speed is then within 3 %


class Points(NamedTuple):
    speed: Array
    shear: Array
    flux: Array  # the speed, times the area that the point stands for
    is_resolved: Array  # whether the speed is the flow's own, and no error or smoothing of ours
    tile: Array


class Rest(NamedTuple):
    """Where a flow comes to rest."""

    anywhere: bool = False
    along_walls: bool = False


class _Boxes(NamedTuple):
    center: Array  # as fractions of the region's sides
    size: Array  # likewise
    area: Array  # its own, and that of the boxes which were left out in its favor


def _thinned(boxes: _Boxes, most: int, rng: np.random.Generator) -> _Boxes:
    """Keep at most this many of the boxes, which all have the same area."""
    if (count := len(boxes.area)) <= most:
        return boxes
    kept = chosen_rows(boxes, ((np.arange(most) + rng.random(most)) * count / most).astype(int))
    return kept._replace(area=kept.area * count / most)


def _first_boxes(flow: Flow, region: Region) -> _Boxes:
    """Cover the region with boxes in which the gradient changes little, or with a part of them."""
    is_fine = flow.domain.walls.exist or flow.domain.is_cellwise
    side = np.multiply(flow.domain.cell, 1 if is_fine else 2)
    columns, rows = np.ceil(region.size / side - 1e-6).astype(int)
    most = min(_MOST_FIRST_BOXES, _MOST_SLICES * jets_per_slice(flow.field))
    count = min(columns * rows, most)
    index = ((np.arange(count) + golden_sequence(count)) * (columns * rows / count)).astype(int)
    size = 1 / np.array([columns, rows])
    center = (np.column_stack(np.divmod(index, rows)) + 0.5) * size
    area = np.full(count, math.prod(region.size) / count)
    return _Boxes(center, np.broadcast_to(size, center.shape), area)


def _speed_and_change(flow: Flow, region: Region, boxes: _Boxes) -> Array:
    """Return the speed at each center, and a first-order bound on its change within the box."""
    half_sides = rotated(np.diag(boxes.size[0] * region.size / 2), region.angle)

    def of_chunk(first: int) -> Array:
        local = continued(flow.field, region.points(boxes.center[first : first + _CHUNK]))
        changes = np.abs(local.gradient.reshape(-1, 2) @ half_sides.T) @ np.ones(2)
        return np.array([local.speed, np.sqrt(changes[::2] ** 2 + changes[1::2] ** 2)])

    firsts = range(0, len(boxes.area), _CHUNK)
    return np.hstack(side_by_side([partial(of_chunk, first) for first in firsts]))


def _refined_boxes(
    flow: Flow, region: Region, slowest: float, rng: np.random.Generator
) -> tuple[_Boxes, Array]:
    """Return boxes that cover the fluid, and a typical speed of each."""
    boxes, walls = _first_boxes(flow, region), flow.domain.walls
    if walls.exist:  # a box whose center is less than a cell into a solid may still hold fluid
        boxes = chosen_rows(boxes, ~walls.is_far_inside(*region.points(boxes.center).T))
    finished, speeds = [], []
    for level in range(_MOST_LEVELS):
        speed, change = _speed_and_change(flow, region, boxes)
        varies = change > _MOST_VARIATION * speed
        varies &= (speed + change > slowest) & (level + 1 < _MOST_LEVELS)
        finished.append(chosen_rows(boxes, ~varies))
        speeds.append((speed + change / 4)[~varies])  # never zero, unless all of the box is
        if not varies.any():
            break
        center, size, area = _thinned(chosen_rows(boxes, varies), _MOST_QUARTERED, rng)
        center = (center[:, None] + size[0] * _QUARTERS).reshape(-1, 2)
        boxes = _Boxes(center, np.broadcast_to(size[0] / 2, center.shape), area.repeat(4) / 4)
    return _Boxes(*map(np.concatenate, zip(*finished, strict=True))), np.concatenate(speeds)


def _drawn_by_speed(speed: Array, area: Array, count: int, slowest: float) -> tuple[Array, Array]:
    """Draw `count` items, evenly in the order of speed. Also return the area of each draw."""
    order = np.argsort(speed)
    flux = (area * speed)[order]
    too_slow = flux[speed[order] < slowest].sum()
    by_depth = flux / (np.cumsum(flux) + too_slow)
    chance = (1 - _SHARE_BY_FLUX) * by_depth / by_depth.sum() + _SHARE_BY_FLUX * flux / flux.sum()
    drawn = np.searchsorted(np.cumsum(chance), (np.arange(count) + 0.5) / count)
    return order[drawn], area[order[drawn]] / (count * chance[drawn])


def _spread(flow: Flow, region: Region, slowest: float) -> tuple[Array, Array]:
    """Return points as fractions of the region's sides, and the area that each stands for."""
    rng = np.random.default_rng(0)
    boxes, speed = _refined_boxes(flow, region, slowest, rng)
    boxes, speed = chosen_rows(boxes, speed > 0), speed[speed > 0]
    drawn, area = _drawn_by_speed(speed, boxes.area, _POINTS, slowest)
    return boxes.center[drawn] + boxes.size[drawn] * (rng.random((_POINTS, 2)) - 0.5), area


def _is_near_a_zero(flow: Flow, local: Kinematics) -> Array:
    """Return a mask of the points within `_NEAR_A_ZERO` of a saddle or a center.

    The distance is taken at the least rate at which the speed grows, so no point along a wall is.
    """
    xx, _, yy = local.jets[PSI_XX:]
    least_rate = np.abs(np.abs(xx + yy) - local.strain) / 2
    return np.asarray(local.speed < _NEAR_A_ZERO * min(flow.domain.cell) * least_rate)


def _sectors(flow: Flow, places: Array, local: Kinematics) -> tuple[Array, Array]:
    """Number places near zeros by their sector, and return one place of each sector.

    A sector is the ring around a center, or lies between two separatrices of a saddle. Its lines
    are all open or all closed. The place that stands for it is the farthest in ψ from the zero.
    """
    (xx, xy, yy), u, v = local.jets[PSI_XX:], local.u, local.v
    to_zero = (xy * u + yy * v - 1j * (xx * u + xy * v)) / (xx * yy - xy**2)
    rounded = np.round((places @ [1, 1j] + to_zero) / (min(flow.domain.cell) / 2))
    _, member, zero = np.unique(rounded, return_index=True, return_inverse=True)
    # Along the principal axes of a saddle, ψ is a²/2 − b²/2, and the separatrices are a = ±b. An
    # axis may point either way, so one place gives it for all around the same zero.
    turned = to_zero * np.exp(-0.5j * np.arctan2(2 * xy, xx - yy))[member][zero]
    a = np.sqrt(np.abs(local.strain + xx + yy) / 2) * turned.real
    b = np.sqrt(np.abs(local.strain - xx - yy) / 2) * turned.imag
    side = np.where(local.saddle_rate > 0, 1 + (a > b) + 2 * (a > -b), 0)
    order = np.argsort(-np.abs(u * to_zero.imag - v * to_zero.real))
    _, first, number = np.unique((5 * zero + side)[order], return_index=True, return_inverse=True)
    return number[np.argsort(order)], places[order[first]]


def _open_areas(flow: Flow, places: Array, local: Kinematics, area: Array, slowest: float) -> Array:
    """Return the open area that each place stands for. Most of the faster ones may get none."""
    if not flow.scales.escape_distance:  # no line can close
        return area
    is_near = _is_near_a_zero(flow, local)
    sector, of_sectors = _sectors(flow, places[is_near], Kinematics(local.jets[:, is_near]))
    (far,) = np.nonzero(~is_near)
    count = _SURVEYED_WITH_WALLS if flow.domain.walls.has_solids else _SURVEYED
    drawn, each = _drawn_by_speed(local.speed[far], area[far], count, slowest)
    result = np.bincount(far[drawn], each, len(area))
    (own,) = np.nonzero(result)
    is_open = on_open_lines(flow, np.concatenate([places[own], of_sectors]), or_held=True)
    if is_open.all():
        return area
    result[own] *= is_open[: len(own)]
    result[is_near] = area[is_near] * is_open[len(own) :][sector]
    return result


def _tiles(fractions: Array, region: Region) -> Array:
    """Number the places by about `_TILES` rectangles, which are as square as they can be."""
    width, height = region.size
    across = max(1, round(math.sqrt(_TILES * min(width / height, height / width))))
    counts = np.array([round(_TILES / across), across])[:: 1 if width >= height else -1]
    return np.asarray(np.minimum(fractions * counts, counts - 1).astype(int) @ [counts[1], 1])


def _in_fluid(flow: Flow, places: Array) -> Array:
    """Return a mask of the places that are in the fluid.

    A Darcy flow slips along its inactive cells. Where it is a spline, the slow layer there is made
    by the smoothing, and counts as part of the wall.
    """
    field = flow.field
    if flow.domain.walls.exist and not flow.can_have_saddles:
        offsets = np.arange(-_SMOOTHED_LAYER, _SMOOTHED_LAYER + 1)
        disc = np.hypot(offsets, offsets[:, None]) <= _SMOOTHED_LAYER
        mode = "wrap" if field.periodic else "nearest"
        is_clear = ndimage.minimum_filter(field.clearance >= 1, footprint=disc, mode=mode)
        return Walls(field._replace(clearance=is_clear - 0.5)).in_fluid(*places.T)
    return flow.domain.walls.in_fluid(*places.T)


def draw_points(flow: Flow, region: Region) -> tuple[Points, Array, Rest]:
    """Sample the open lines in a region. Also return each point's ψ, and where the flow rests."""
    outlines = None if flow.is_darcy else WallOutlines(flow)
    beside_walls = outlines.slowest_resolved() if outlines else None
    has_walls = beside_walls is not None
    slowest = flow.scales.speed * (_SLOWEST if flow.is_darcy or has_walls else _SLOWEST_AT_SADDLES)
    slowest = max(slowest, beside_walls or 0)
    fractions, area = _spread(flow, region, slowest)
    places = region.points(fractions)
    kept = _in_fluid(flow, places)
    local = continued(flow.field, places[kept])
    local, kept[kept] = Kinematics(local.jets[:, local.speed > 0]), local.speed > 0
    is_resolved = local.speed > slowest
    if outlines is None and flow.domain.is_cellwise:
        rest = Rest()
    elif outlines is None:
        # A smooth Darcy flow has no zeros, so one within a part of a cell is the grid's.
        steepness = np.linalg.norm(local.gradient * flow.domain.cell, axis=(1, 2)) / local.speed
        is_resolved, rest = is_resolved & (steepness < _STEEPEST_DARCY), Rest()
    elif has_walls or not is_resolved.all():
        rest = Rest(anywhere=True, along_walls=has_walls)
    elif len(outlines.points_near(region).on_wall):  # it rests just behind the mask of a slip wall
        is_resolved = local.speed > _OVER_HIDDEN_ZERO * local.speed.min()
        rest = Rest(anywhere=True)
    else:
        rest = Rest()
    flux = local.speed * _open_areas(flow, places[kept], local, area[kept], slowest)
    tile = _tiles(fractions[kept], region)
    shear = local.shear
    if flow.domain.is_cellwise:
        shear = shear_over_a_cell(flow, *places[kept].T)
    points = Points(local.speed, shear, flux, is_resolved, tile)
    counted = (flux > 0) & np.isfinite(shear)
    return chosen_rows(points, counted), local.psi[counted], rest
