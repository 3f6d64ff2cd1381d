"""`Pores`, and the outline of discs in a periodic box. Discs that overlap make one grain."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from flowstretch.common import arguments
from flowstretch.common.arrays import Array, Pair, numbered_within
from flowstretch.common.display import small_picture
from flowstretch.common.text import console_text, printable
from flowstretch.flow.outline import NearestWall, Outline

_LONGEST_ARC = math.pi / 12
_TOUCHING = 1e-12  # of the sum of two radii: discs that overlap by less only touch

_CELLS_PER_RADIUS = 12  # with these, the shear on a disc among others is good to about 0.3 %
_PICTURE_PIXELS = 400_000
_SMALL_DISCS = 0.1  # the quantile of the radii that sets the grid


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


def clusters(centers: Array, overlaps: Neighbors, size: Pair) -> tuple[Array, Array, Array]:
    """Group overlapping discs into grains.

    Return each disc's grain, the image of its center that touches the rest of that grain, and the
    periods of the box along which a grain meets itself.
    """
    grain, placed, spans = np.full(len(centers), -1), centers.copy(), []
    ends = np.searchsorted(overlaps.first, np.arange(len(centers) + 1))
    for root in range(len(centers)):
        waiting = [root] if grain[root] < 0 else []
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
        if loop:
            loops.append(loop)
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
    grain, placed, spans = clusters(centers, overlaps, size)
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


@dataclass(frozen=True, repr=False, eq=False)
class Pores:
    """A porous medium. Make one with `disc_pack`, `Pores.from_discs` or `read_pores`.

    Attributes
    ----------
    size : (Lx, Ly)
        The size of the box, which starts at the origin.
    periodic : bool
        If False, it is a channel, with a wall along each side.
    porosity : float
        The share of the box that is fluid. Sealed pores do not count.
    centers : (n, 2) array
        The centers of the discs. It is empty for an image.
    radii : (n,) array
        The radii of the discs. It is empty for an image.
    attrs : dict
        How it was made. It has the numbers of `grains` and of `sealed_pores`.
    """

    size: Pair
    periodic: bool
    porosity: float
    centers: Array
    radii: Array
    attrs: Mapping[str, Any]
    # These serve the library, and may change.
    outline: Outline  # in a channel, the grains 0 and 1 are its lower and upper wall
    spacing: float  # of a grid that resolves the grains
    span: complex = 0j  # the direction in which grains run around a periodic box, if any do
    pixel_size: float | None = None  # of an image
    narrowest_gap: float = math.inf  # between discs
    solidity: Array | None = None  # of an image's pixels, on (y, x): −1 in pores, and 1 in solids
    is_along_y: bool = False  # of a channel

    @classmethod
    def from_discs(cls, centers: ArrayLike, radii: ArrayLike, size: ArrayLike) -> "Pores":
        """Discs in a periodic box. Those that overlap make one grain.

        Parameters
        ----------
        centers : (n, 2) array
            The centers of the discs. Any that lie outside the box are brought into it.
        radii : float or (n,) array
            One radius for all the discs, or one for each.
        size : float or (Lx, Ly)
            The size of the box, which starts at the origin.

        Returns
        -------
        Pores

        Raises
        ------
        ValueError
            If no path leads through the discs.

        Examples
        --------
        >>> pores = fs.Pores.from_discs([[2, 2], [3, 2], [7, 6]], radii=1, size=10)
        >>> print(pores.attrs["discs"], pores.attrs["grains"], round(pores.porosity, 3))
        3 2 0.918
        """
        box, xy = arguments.positive_pair("size", size), arguments.finite_array("centers", centers)
        if (xy := np.atleast_2d(xy)).shape[1:] != (2,) or not len(xy):
            raise ValueError(f"centers must have shape (n, 2), with n above 0, not {xy.shape}")
        if (given := arguments.series("radii", radii)).size not in (1, len(xy)):
            raise ValueError(f"radii must be one number or {len(xy)}, not {given.size}")
        arguments.positive("each of radii", given.min())
        if given.max() >= math.hypot(*box) / 2:
            raise ValueError(f"a disc of radius {given.max():g} fills the whole box of {box}")
        xy, sizes = xy % box, given * np.ones(len(xy))
        found = disc_outline(xy @ [1, 1j], sizes, box)
        gaps = neighbors(xy @ [1, 1j], sizes, box, sizes.max()).gap
        gap = float(gaps[gaps > 0].min(initial=math.inf))
        attrs = {
            "geometry": "discs",
            "discs": len(xy),
            "grains": int(found.outline.grain.max()) + 1,
            "sealed_pores": found.sealed_pores,
            **({"narrowest_gap": gap} if gap < math.inf else {}),
        }
        spacing = float(np.quantile(sizes, _SMALL_DISCS)) / _CELLS_PER_RADIUS
        return cls(
            box,
            True,
            found.porosity,
            xy,
            sizes,
            attrs,
            found.outline,
            spacing,
            found.span,
            None,
            gap,
        )

    @property
    def solid_fraction(self) -> float:
        """The share of the box that is solid or sealed: 1 − porosity."""
        return 1 - self.porosity

    def picture(self) -> tuple[Array, Array]:
        """A mask of the solid, on (y, x); and the walls as complex points, on (piece, point)."""
        pixel = math.sqrt(math.prod(self.size) / _PICTURE_PIXELS)
        counts = (max(2, round(side / pixel)) for side in self.size)
        x, y = ((np.arange(n) + 0.5) * side / n for n, side in zip(counts, self.size, strict=True))
        nearest = NearestWall(self.outline, self.spacing, self.size if self.periodic else None)
        is_solid = nearest((x + 1j * y[:, None]).ravel()).distance < 0
        walls = self.outline.at(np.linspace(-1, 1, 3))
        if self.periodic:
            middle, (width, height) = walls[:, 1:2], self.size
            walls = walls - width * (middle.real // width) - 1j * height * (middle.imag // height)
        return is_solid.reshape(len(y), len(x)), walls

    __str__ = console_text

    def __repr__(self) -> str:
        attrs, box = self.attrs, "{:g} × {:g}".format(*self.size)
        box = f"{box} {attrs.get('length_units', '')}".rstrip()
        place = "periodic box" if self.periodic else "channel"
        parts = [f"{attrs['grains']:,} grain(s) in a {place} of {box}"]
        if self.is_along_y:
            parts.append("along y")
        parts.append(f"porosity {self.porosity:.4g}")
        if sealed := attrs["sealed_pores"]:
            parts.append(f"{sealed:,} sealed pore(s) dropped")
        if "solid_value" in attrs:
            parts.append(f"{solid_phrase(attrs)} is solid")
        return printable(f"<Pores: {', '.join(parts)}>")

    def _repr_png_(self) -> bytes:
        return small_picture(self, "plot_pores")


def solid_phrase(attrs: Mapping[str, Any]) -> str:
    """Name the values of an image that are solid."""
    if (threshold := attrs.get("threshold")) is None:
        return f"{attrs['solid_value']:g}"
    side = "above" if attrs["solid_value"] > threshold else "up to"
    return f"all {side} the threshold {threshold:g}"
