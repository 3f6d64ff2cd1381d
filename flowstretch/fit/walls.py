"""Finds the holes in the data, tells walls from gaps, and places each wall between two points.

A wall is a streamline. So a hole is solid if one value of ψ, continued from the fluid, is met on
nearly every link from a fluid point into the hole; and the wall is where it is met. That needs no
knowledge of the shape, and holds with slip and without.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse import csgraph

from flowstretch.common.arrays import Array
from flowstretch.fit.samples import Samples
from flowstretch.flow.kinematics import Kinematics
from flowstretch.flow.splines import FEWEST_POINTS
from flowstretch.kernels.field import Field
from flowstretch.kernels.fields.weights import DEGREE
from flowstretch.kernels.jets import jets_at

NEIGHBORS = np.ones((3, 3))
_LARGEST_DROPOUT = 2  # a gap of up to this many points is a lost vector, and is bridged
_AT_REST = 1e-11  # of the highest speed: what rounding leaves in a solid

_ALONG = np.linspace(0, 1, 13)  # the fractions of a link at which ψ is sampled
_OUTWARD = -4.0  # in links from the fluid point: where the flow away from the hole is sampled
_SLOWED = 0.5  # of the speed farther out; a slower edge is a wall without slip
_FEWEST_LINKS = 16  # around a hole, for the flow beside it to be judged
_MOST_LEAK = 0.25  # of the flux through one cell beside the hole


class Fluid(NamedTuple):
    samples: Samples  # NaN in the holes
    holes: Array  # at the points of `samples.collocated()`
    bridged: int


def _solid_edges(velocity: Array, still: Array) -> Array:
    """Return a mask of the rows of zeros at the edges that lie inside a solid.

    A finite-difference grid has its outer nodes on the wall, where the flow beside them comes to
    rest. A lattice has them behind the wall, where that flow does not extrapolate to zero.
    """
    solid = np.zeros_like(still)
    for turns in range(4):
        rows, zeros = np.rot90(velocity, turns, (1, 2)), np.rot90(still, turns)[0]
        beyond = np.hypot(*(3 * rows[:, 1] - 3 * rows[:, 2] + rows[:, 3]))[zeros]
        beside = np.hypot(*rows[:, 1])[zeros]
        if zeros.sum() > _LARGEST_DROPOUT and np.nansum(beyond) > 0.25 * np.nansum(beside):
            np.rot90(solid, turns)[0] |= zeros
    return solid


def _without_solids(samples: Samples) -> tuple[Samples, Array]:
    """The samples with NaN for zeros that fill an area, and the points or cells without data."""
    rounding = _AT_REST * max(np.nanmax(np.abs(samples.u)), np.nanmax(np.abs(samples.v)))
    if samples.staggered:
        missing = ~np.any(np.abs(samples.faces()) > rounding, axis=0)
        mode = "edge" if samples.period is None else "wrap"
        padded = np.pad(missing, 1, mode)  # type: ignore[call-overload]
        # A face between fluid and solid is data: nothing passes it.
        u_lost = (padded[1:-1, 1:] & padded[1:-1, :-1])[:, : len(samples.x)]
        v_lost = (padded[1:, 1:-1] & padded[:-1, 1:-1])[: len(samples.y)]
    else:
        still, missing = np.hypot(samples.u, samples.v) <= rounding, np.isnan(samples.u)
        solid = ndimage.binary_opening(still | missing, np.ones((2, 2)))
        solid = ndimage.binary_dilation(solid, NEIGHBORS, 2, mask=still)
        u_lost = v_lost = missing = missing | solid | _solid_edges(np.array(samples[2:4]), still)
    u, v = np.where(u_lost, np.nan, samples.u), np.where(v_lost, np.nan, samples.v)
    return samples._replace(u=u, v=v), missing


def find_fluid(samples: Samples, unsampled: Array | None = None) -> Fluid:
    """The samples around the fluid, with one row of any hole beyond it, where a wall may lie.

    `unsampled` marks points that are known to be fluid, though they have no velocity.
    """
    if np.isnan(samples.u).all() or np.isnan(samples.v).all():
        raise ValueError("data has no point at which both u and v are finite")
    emptied, missing = _without_solids(samples)
    if missing.all():  # at rest everywhere
        emptied, missing = samples, np.isnan(samples.collocated().u)
    if unsampled is not None:
        missing &= ~unsampled
    if samples.period is None:
        spans = ndimage.find_objects((~missing).astype(np.int8))[0]
        height, width = (span.stop - span.start for span in spans)
        if min(height, width) < FEWEST_POINTS:
            raise ValueError(
                f"the valid velocities span {width} × {height} points; "
                f"at least {FEWEST_POINTS} each way are needed"
            )
        rows, columns = (
            slice(max(span.start - 1, 0), min(span.stop + 1, size))
            for span, size in zip(spans, missing.shape, strict=True)
        )
        nodes = (slice(each.start, each.stop + samples.staggered) for each in (rows, columns))
        emptied, missing = emptied.window(*nodes), missing[rows, columns]
    labels, _ = ndimage.label(missing, NEIGHBORS)
    holes = missing & (np.bincount(labels.ravel())[labels] > _LARGEST_DROPOUT)
    if not ndimage.binary_erosion(~holes, np.ones((2, 2))).any():
        raise ValueError("no cell of the grid has valid velocities at all four corners")
    return Fluid(emptied, holes, int(missing.sum() - holes.sum()))


class FittedWalls(NamedTuple):
    ends: Array  # (end, piece, xy) of short pieces of wall
    clearance: Array  # at the nodes of the spline; see `Field`
    solids: int
    gaps: int


class _Links(NamedTuple):
    """Pairs of neighboring points, as (row or column, link)."""

    fluid: Array
    hole: Array

    def chosen(self, which: Array) -> "_Links":
        return _Links(self.fluid[:, which], self.hole[:, which])

    def at(self, fraction: Array, x: Array, y: Array) -> tuple[Array, Array]:
        (row, column), (to_row, to_column) = self
        return (
            x[column] + fraction * (x[to_column] - x[column]),
            y[row] + fraction * (y[to_row] - y[row]),
        )


def _labelled(holes: Array) -> tuple[Array, int]:
    """Number the holes. The sides of a frame count apart: some may be walls, and others inlets."""
    apart, views = holes.copy(), [np.rot90(holes, turns) for turns in range(4)]
    corners = [
        k for k, view in enumerate(views) if view[0].all() and view[:, 0].all() and not view[1, 1]
    ]
    for turns in corners:
        np.rot90(apart, turns)[:2, :2] = False
    labels, count = ndimage.label(apart, NEIGHBORS)
    for view in (np.rot90(labels, turns) for turns in corners):
        view[0, 1], view[1, 0] = view[0, 2], view[2, 0]
    return labels, count


def _joined_across_edges(labels: Array, count: int) -> Array:
    """For each label of a periodic box with a rim of images, the hole that it is a piece of."""
    same = np.hstack([labels[[0, -2]], labels[[1, -1]], labels.T[[0, -2]], labels.T[[1, -1]]])
    graph = sparse.coo_array((np.ones(same.shape[1]), same), (count + 1, count + 1))
    return csgraph.connected_components(graph, directed=False)[1]


def _links(holes: Array) -> _Links:
    firsts = [np.array(np.nonzero(np.diff(holes, axis=axis))) for axis in range(2)]
    seconds = np.hstack(
        [first + step[:, None] for first, step in zip(firsts, np.eye(2, dtype=int), strict=True)]
    )
    first = np.hstack(firsts)
    return _Links(*np.where(holes[*first], [seconds, first], [first, seconds]))


def _up_to_reversal(local: Kinematics) -> Array:
    """Return ψ along each link, held constant once the flow reverses behind a no-slip wall."""
    onward = np.logical_and.accumulate(local.u * local.u[0] + local.v * local.v[0] >= 0)
    reached = np.minimum(np.arange(len(_ALONG))[:, None], onward.sum(axis=0))
    return np.take_along_axis(local.psi, reached, axis=0)


def _wall_values(psi: Array, owner: Array, count: int) -> Array:
    """For each hole, the ψ that is nearest to the ranges on its links.

    That is any median of their ends. Along a straight wall there is a choice, and the one that
    leaves the most fluid is where a flow without slip comes to rest.
    """
    ends, owners = np.concatenate([psi.min(axis=0), psi.max(axis=0)]), np.tile(owner, 2)
    ends, links = ends[np.lexsort([ends, owners])], np.bincount(owner, minlength=count + 1)
    middle = np.clip(2 * np.cumsum(links) - links, 1, len(ends) - 1)
    in_fluid = np.bincount(owner, psi[0], count + 1) / np.maximum(links, 1)
    low, high = ends[middle - 1], ends[middle]
    return np.where(np.abs(low - in_fluid) > np.abs(high - in_fluid), low, high)


def _solid_holes(excess: Array, fluxes: Array, owner: Array, count: int) -> Array:
    """Return a mask of the holes that the flow goes around.

    `fluxes` are those through a cell beside each link, and through one farther out.
    """
    missed = np.maximum(0, np.maximum(excess.min(axis=0), -excess.max(axis=0)))
    leak, beside, farther = (
        np.sqrt(np.bincount(owner, each**2, count + 1)) for each in (missed, *fluxes)
    )
    # Beside a wall without slip there is next to no flow to compare with. With slip, a small hole
    # gives too little evidence.
    without_slip = (beside < _SLOWED * farther) & (leak <= 2 * _MOST_LEAK * farther)
    is_large = np.bincount(owner, minlength=count + 1) >= _FEWEST_LINKS
    return without_slip | (is_large & (leak <= _MOST_LEAK * beside))


def _first_zero(excess: Array) -> Array:
    """How far along each link `excess` first crosses zero, or else comes nearest to it."""
    crosses, link = excess[1:] * excess[:-1] < 0, np.arange(excess.shape[1])
    index = crosses.argmax(axis=0)
    before, after = np.abs(excess[index, link]), np.abs(excess[index + 1, link])
    crossing = _ALONG[index] + _ALONG[1] * before / np.maximum(before + after, 1e-300)
    return np.where(crosses.any(axis=0), crossing, _ALONG[np.abs(excess).argmin(axis=0)])


def _neighbors(links: _Links, width: int) -> Array:
    """Pairs of links that are sides of the same cell, with shape (2, pair)."""
    corner, across = np.minimum(*links), np.abs(links.hole - links.fluid)[::-1]
    cells = np.concatenate([[width + 1, 1] @ (corner - shift) for shift in (0, across)])
    order = np.argsort(cells, kind="stable")
    shared = np.flatnonzero(np.diff(cells[order]) == 0)
    return order[[shared, shared + 1]] % corner.shape[1]


def _distances(links: _Links, fraction: Array, holes: Array) -> Array:
    """From each point to a straight wall through its nearest crossings, in cells, up to 1."""
    inverse_squares, axis = np.zeros((2, *holes.shape)), (links.fluid[0] == links.hole[0]) * 1
    for points, share in ((links.fluid, fraction), (links.hole, 1 - fraction)):
        np.maximum.at(inverse_squares, (axis, *points), np.maximum(share, 1e-3) ** -2.0)
    return np.where(holes, -1, 1) / np.sqrt(np.maximum(inverse_squares.sum(axis=0), 1))


def _at_nodes(clearance: Array, x: Array, y: Array, field: Field) -> Array:
    rows, columns = (np.arange(size - DEGREE + 1) for size in field.table.shape)
    for positions, known in ((field.y0 + field.dy * rows, y), (field.x0 + field.dx * columns, x)):
        index = np.interp(positions, known, np.arange(len(known))).round(6)
        below, above = np.floor(index).astype(int), np.ceil(index).astype(int)
        clearance = clearance[below].T * (1 - index % 1) + clearance[above].T * (index % 1)
    return clearance


def find_walls(grid: Samples, holes: Array, field: Field, solid: bool | None) -> FittedWalls:
    """Sort the holes into solids and gaps, and place the walls of the solids.

    `solid` says what all holes are; None leaves it to the flow around each.
    """
    x, y = grid.x, grid.y
    if grid.period is not None:
        holes = np.pad(holes, 1, "wrap")
        x, y = (
            np.r_[each[-1] - period, each, each[0] + period]
            for each, period in zip((x, y), grid.period, strict=True)
        )
    labels, count = _labelled(holes)
    links = _links(holes)
    owner, points = labels[*links.hole], links.at(_ALONG[:, None], x, y)
    local = Kinematics(jets_at(field._replace(margin=math.inf), *points))
    psi = _up_to_reversal(local)
    excess = psi - _wall_values(psi, owner, count)[owner]

    if solid is None:
        farther = jets_at(field._replace(margin=0.0), *links.at(np.array(_OUTWARD), x, y))
        speeds = np.array([local.speed[0], np.fmax(local.speed[0], Kinematics(farther).speed)])
        lengths = np.hypot(*(each[-1] - each[0] for each in points))
        is_solid = _solid_holes(excess, speeds * lengths, owner, count)
    else:
        is_solid = np.full(count + 1, solid)
    is_solid[0] = False
    links, fraction = links.chosen(is_solid[owner]), _first_zero(excess[:, is_solid[owner]])

    ends = np.column_stack(links.at(fraction, x, y))[_neighbors(links, len(x))]
    clearance = np.where(holes & ~is_solid[labels], np.nan, _distances(links, fraction, holes))
    whole = np.arange(count + 1) if grid.period is None else _joined_across_edges(labels, count)
    gaps = len(set(whole[1:][~is_solid[1:]]))
    return FittedWalls(ends, _at_nodes(clearance, x, y, field), len(set(whole[1:])) - gaps, gaps)
