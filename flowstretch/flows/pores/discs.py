"""The outline of discs in a periodic box. Discs that overlap make one grain."""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from flowstretch.common.arrays import Array, Pair, numbered_within
from flowstretch.flows.pores.outline import Outline

_LONGEST_ARC = math.pi / 12
_TOUCHING = 1e-12  # of the sum of two radii: discs that overlap by less only touch


class Neighbors(NamedTuple):
    """Ordered pairs of discs. A disc may be its own neighbor, across the box."""

    first: Array
    second: Array
    offset: Array  # from the first center to the image of the second
    gap: Array


def neighbors(centers: Array, radii: Array, size: Pair, reach: float) -> Neighbors:
    """Return the pairs of discs whose gap is under `reach`, in a fixed order.

    `centers` are complex, and in the box.
    """
    farthest = 2 * radii.max() + reach
    columns, rows = (np.arange(-(n := math.ceil(farthest / side)), n + 1) * side for side in size)
    images = (centers + (columns + 1j * rows[:, None]).reshape(-1, 1)).ravel()
    beyond = np.maximum(-images.real, images.real - size[0])
    (kept,) = (np.max([beyond, -images.imag, images.imag - size[1]], axis=0) <= farthest).nonzero()
    own, all_near = (KDTree(np.column_stack([z.real, z.imag])) for z in (centers, images[kept]))
    pairs = own.sparse_distance_matrix(all_near, farthest, output_type="ndarray")
    order = np.lexsort([pairs["j"], pairs["i"]])
    first, image = pairs["i"][order], kept[pairs["j"][order]]
    second, offset = image % len(centers), images[image] - centers[first]
    gap = np.abs(offset) - radii[first] - radii[second]
    near = (gap < reach) & ((first != second) | (offset != 0))
    return Neighbors(first[near], second[near], offset[near], gap[near])


class _Arcs(NamedTuple):
    """The parts of the circles that no other disc covers, anticlockwise."""

    disc: Array
    start: Array
    span: Array


def _free_arcs(radii: Array, overlaps: Neighbors) -> _Arcs:
    own, other, apart = radii[overlaps.first], radii[overlaps.second], np.abs(overlaps.offset)
    # Of two equal discs in one place, the first is kept.
    nested = np.where((own > other) | ((own == other) & (overlaps.first < overlaps.second)), 1, -1)
    cosine = np.divide(own**2 + apart**2 - other**2, 2 * own * apart, 1.0 * nested, where=apart > 0)
    half = np.arccos(np.clip(cosine, -1, 1))
    starts = (np.angle(overlaps.offset) - half) % (2 * np.pi)
    covered: dict[int, list[tuple[float, float]]] = {}
    for disc, start, width in zip(overlaps.first, starts, 2 * half, strict=True):
        if width:
            covered.setdefault(disc, []).append((start, start + width))
    arcs = [(disc, 0.0, 2 * np.pi) for disc in range(len(radii)) if disc not in covered]
    for disc, spans in covered.items():
        reached = max(end for _, end in spans) - 2 * np.pi
        for start, end in sorted(spans):
            if start > reached + 1e-9:
                arcs.append((disc, reached, start - reached))
            reached = max(reached, end)
    disc, start, span = np.reshape(arcs, (-1, 3)).T
    return _Arcs(disc.astype(int), start, span)


def _clusters(centers: Array, overlaps: Neighbors, size: Pair) -> tuple[Array, Array, Array]:
    """Group overlapping discs into grains.

    Return each disc's grain, the image of its center that touches the rest of that grain, and the
    periods of the box along which a grain meets itself.
    """
    grain, placed, spans = np.full(len(centers), -1), centers.copy(), []
    ends = np.searchsorted(overlaps.first, np.arange(len(centers) + 1))
    for root in range(len(centers)):
        waiting = [root] * bool(grain[root] < 0)
        grain[waiting] = root
        while waiting:
            disc = waiting.pop()
            for link in range(ends[disc], ends[disc + 1]):
                other, place = overlaps.second[link], placed[disc] + overlaps.offset[link]
                if grain[other] < 0:
                    grain[other], placed[other] = root, place
                    waiting.append(other)
                elif abs(place - placed[other]) > min(size) / 2:
                    spans.append(place - placed[other])
    return grain, placed, np.array(spans, dtype=complex)


def _loops(starts: Array, ends: Array, size: Pair) -> list[list[int]]:
    """The arcs of each wall, in order."""
    first, last = (np.column_stack([z.real, z.imag]) % size % size for z in (starts, ends))
    following, is_used, loops = KDTree(first, boxsize=size).query(last)[1], set(), []
    for arc in range(len(starts)):
        loop = []
        while arc not in is_used:
            is_used.add(arc)
            loop.append(arc)
            arc = following[arc]
        loops += [loop] * bool(loop)
    return loops


def _in_sealed_pores(arcs: _Arcs, centers: Array, radii: Array, size: Pair) -> tuple[Array, int]:
    """A mask of the arcs around sealed pores, or on grains inside them; and how many pores."""
    angles = arcs.start[:, None] + arcs.span[:, None] * np.linspace(0, 1, 33)
    points = centers[arcs.disc, None] + radii[arcs.disc, None] * np.exp(1j * angles)
    is_sealed, count = np.zeros(len(points), dtype=bool), 0
    for loop in _loops(points[:, 0], points[:, -1], size):
        path = points[loop[0], 0] + np.cumsum(np.diff(points[loop]))
        is_closed = abs(path[-1] - points[loop[0], 0]) < min(size) / 2
        if is_closed and np.sum((path - path[0]).conj() * (np.roll(path, -1) - path)).imag < 0:
            corner = path.real.min() + 1j * path.imag.min()
            offsets = points[:, 16] - corner
            others = corner + offsets.real % size[0] + 1j * (offsets.imag % size[1])
            (near,) = np.nonzero((others.real < path.real.max()) & (others.imag < path.imag.max()))
            rays = path - others[near, None]
            is_sealed[near] |= (
                np.angle(np.roll(rays, -1, 1) * rays.conj()).sum(axis=1) < -1.9 * np.pi
            )
            is_sealed[loop], count = True, count + 1
    return is_sealed, count


class DiscOutline(NamedTuple):
    outline: Outline
    span: complex  # the direction in which grains run around the box, or 0 if none does
    sealed_pores: int
    porosity: float  # without the sealed pores


def disc_outline(centers: Array, radii: Array, size: Pair) -> DiscOutline:
    """Return the outline of discs whose `centers` are complex, and in the box."""
    overlaps = neighbors(centers, radii, size, -2 * _TOUCHING * radii.max())
    grain, placed, spans = _clusters(centers, overlaps, size)
    arcs = _free_arcs(radii, overlaps)
    if not len(arcs.disc) or (np.abs((spans / spans[:1]).imag) > 1e-9).any():
        raise ValueError("the discs overlap all across the box, so no path leads through them")
    is_sealed, sealed_pores = _in_sealed_pores(arcs, placed, radii, size)
    disc, start, span = (each[~is_sealed] for each in arcs)
    arc, part = numbered_within(counts := np.ceil(span / _LONGEST_ARC - 1e-9).astype(int))
    disc, step = disc[arc], (span / counts)[arc, None]

    def curve(t: Array) -> Array:
        angles = start[arc, None] + step * (part[:, None] + (t + 1) / 2)
        return np.asarray(placed[disc, None] + radii[disc, None] * np.exp(1j * angles))

    outline = Outline.through(curve, np.unique(grain[disc], return_inverse=True)[1])
    porosity = 1 - _solid_area(outline, size) / math.prod(size)
    return DiscOutline(outline, spans[0] if len(spans) else 0j, sealed_pores, porosity)


def _solid_area(outline: Outline, size: Pair) -> float:
    """Return the solid area as −∮y dx, along walls that are brought into the box.

    The integral gives it only up to a multiple of the box's area, which is removed.
    """
    width, height = size
    pieces = outline.scaled(0, width, height).cut_at_whole(np.imag)
    t, weights = np.polynomial.legendre.leggauss(6)
    heights = pieces.at(t).imag - np.floor(pieces.powers[:, :1].imag)
    area = -np.sum(heights * pieces.at(t, 1).real * weights)
    # Along the top of the box, the solid reaches from where a wall leaves to where one comes back.
    ends = pieces.at(np.array([-1.0, 1.0]))
    on_top = ends.imag - np.floor(pieces.powers[:, :1].imag) > 1 - 1e-9
    return float((area + np.sum(ends.real * on_top * [-1, 1])) % 1 * width * height)
