"""Random packs and regular arrays of discs."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from flowstretch.common import arguments
from flowstretch.common.arrays import Array, Pair
from flowstretch.common.memory import require_memory
from flowstretch.common.seeds import Seed, resolve_seed, stream
from flowstretch.stokes.pores import Pores, neighbors

_USUAL_GAP = 0.2  # in radii; the default grid resolves the flow through it
_DENSEST = 0.78  # the solid fraction, gaps included, up to which random discs can be pushed apart
_MOST_PUSHES = 5000  # after which a pack is taken to be jammed
_OVERSHOOT = 1.004  # discs are pushed a little too far apart, or they would never part
_SHAKES = 150  # after so many moves, a disc has forgotten where it was pushed to
_TOUCHING_FRACTION = {"square": math.pi / 4, "hexagonal": math.pi / math.sqrt(12)}
ARRANGEMENTS = "random", *_TOUCHING_FRACTION
_BYTES_PER_DISC = 20_000


def _in_box(points: Array, size: Pair) -> Array:
    return np.asarray(points.real % size[0] + 1j * (points.imag % size[1]))


def _within_circle(count: int, rng: np.random.Generator) -> Array:
    return np.asarray(np.sqrt(rng.random(count)) * np.exp(2j * np.pi * rng.random(count)))


def _lattice(arrangement: str, size: Pair, area: float) -> tuple[Array, Pair]:
    """Sites with this area each, in the box of whole cells that is nearest to `size`."""
    rows_in_a_cell, aspect = (1, 1.0) if arrangement == "square" else (2, math.sqrt(3) / 2)
    step = math.sqrt(area / aspect)
    columns = max(1, round(size[0] / step))
    rows = rows_in_a_cell * max(1, round(size[1] / (rows_in_a_cell * aspect * step)))
    column, row = np.meshgrid(np.arange(columns), np.arange(rows))
    sites = step * (column + 0.5 + row % rows_in_a_cell / 2 + 1j * aspect * (row + 0.5))
    box = columns * step, rows * aspect * step
    return _in_box(sites.ravel(), box), box


def _pushed_apart(centers: Array, radii: Array, size: Pair) -> Array:
    for _ in range(_MOST_PUSHES):
        pairs = neighbors(centers, _OVERSHOOT * radii, size, 0)
        if (np.abs(pairs.offset) >= radii[pairs.first] + radii[pairs.second]).all():
            return centers
        pushes = 0.5 * pairs.gap * np.exp(1j * np.angle(pairs.offset))
        np.add.at(centers, pairs.first, pushes)
        centers = _in_box(centers, size)
    raise ValueError("the discs do not fit; lower `solid_fraction` or `gap`, or use a larger box")


def _unless_colliding(old: Array, new: Array, radii: Array, size: Pair) -> Array:
    """Move the discs to `new`, but for those that would then overlap another."""
    moves = old != new
    while moves[hit := neighbors(np.where(moves, new, old), radii, size, 0).first].any():
        moves[hit] = False
    return np.where(moves, new, old)


def _random_centers(radii: Array, size: Pair, rng: np.random.Generator) -> Array:
    """Place discs at random, push them apart, and then shake them like a gas.

    Pushing alone would leave many discs at the least gap.
    """
    centers = _pushed_apart(rng.random((len(radii), 2)) * size @ [1, 1j], radii, size)
    fraction = np.pi * np.sum(radii**2) / math.prod(size)
    stride = radii.mean() * (math.sqrt(_TOUCHING_FRACTION["hexagonal"] / fraction) - 1)
    for _ in range(_SHAKES):
        tried = _in_box(centers + stride * _within_circle(len(radii), rng), size)
        centers = _unless_colliding(centers, tried, radii, size)
    return centers


def _jittered(sites: Array, radii: Array, size: Pair, by: float, rng: np.random.Generator) -> Array:
    centers = sites
    for _ in range(_SHAKES * bool(by)):
        tried = _in_box(sites + by * _within_circle(len(sites), rng), size)
        centers = _unless_colliding(centers, tried, radii, size)
    return centers


def disc_pack(
    size: ArrayLike,
    *,
    solid_fraction: float,
    radius: float = 1,
    arrangement: str = "random",
    gap: float | None = None,
    spread: float = 0,
    jitter: float = 0,
    seed: Seed = None,
) -> Pores:
    """Discs that do not touch, in a periodic box.

    Parameters
    ----------
    size : float or (Lx, Ly)
        The size of the box. A regular array takes the nearest box of whole cells, and so has its
        exact solid fraction. A random pack takes the nearest whole number of discs.
    solid_fraction : float
        The share of the box that the discs cover.
    radius : float
        The mean radius of the discs.
    arrangement : {"random", "square", "hexagonal"}
        How the discs are placed. A square or hexagonal array has its rows along x.
    gap : float, optional
        The least distance between two discs. The default is a fifth of the radius, or less if the
        pack is too dense for that.
    spread : float
        The radii are uniform between radius·(1 − spread) and radius·(1 + spread).
    jitter : float
        Each disc of an array is moved at random by up to this distance.
    seed : int, optional
        The random seed. The one used is recorded in the result's `attrs`.

    Returns
    -------
    Pores

    Examples
    --------
    >>> pores = fs.disc_pack(20, solid_fraction=0.4, seed=1)
    >>> pores
    <Pores: 51 grain(s) in a periodic box of 20 × 20, porosity 0.5994>
    >>> print(pores.centers.shape)
    (51, 2)
    """
    box, radius = arguments.positive_pair("size", size), arguments.positive("radius", radius)
    kind = arguments.choice("arrangement", arrangement, ARRANGEMENTS)
    densest = _TOUCHING_FRACTION.get(kind, _DENSEST)
    if (fraction := arguments.positive("solid_fraction", solid_fraction)) >= densest:
        raise ValueError(f"solid_fraction must be below {densest:.4f} in a {kind} pack")
    spread, seed = arguments.between("spread", spread, 0, 0.9), resolve_seed(seed)
    if (jitter := arguments.positive("jitter", jitter, or_zero=True)) and kind == "random":
        raise ValueError("`jitter` is for a square or hexagonal arrangement")
    room = 2 * radius * (math.sqrt(densest / fraction) - 1)
    gap = min(_USUAL_GAP * radius, room / 2) if gap is None else gap
    if (gap := arguments.positive("gap", gap, or_zero=True)) > room:
        raise ValueError(f"at this solid fraction, `gap` can be at most {room:.3g}, not {gap:g}")

    area = math.pi * radius**2 * (1 + spread**2 / 3) / fraction
    count, rng = round(math.prod(box) / area), stream(seed, "discs")
    require_memory(_BYTES_PER_DISC * count, f"a pack of {count:,} discs", "use a smaller `size`")
    if kind != "random":
        sites, box = _lattice(kind, box, area)
        count = len(sites)
    elif not count or min(box) <= 2 * radius * (1 + spread) + gap:
        raise ValueError(f"a box of {box} is too small for a disc at this solid fraction")
    # Evenly spaced radii, in random order, keep the solid fraction from varying with the seed.
    radii = radius * (1 + spread * (2 * (rng.permutation(count) + 0.5) / count - 1))
    if kind == "random":
        centers = _random_centers(radii + gap / 2, box, rng)
    elif len(neighbors(sites, radii + gap / 2, box, -1e-9 * radius).first):
        raise ValueError("the larger discs do not fit the array; lower `spread` or `gap`")
    else:
        centers = _jittered(sites, radii + gap / 2, box, jitter, rng)
    pores = Pores.from_discs(np.column_stack([centers.real, centers.imag]), radii, box)
    made = {"geometry": kind, "radius": radius, "gap": gap, "spread": spread, "jitter": jitter}
    is_random = kind == "random" or jitter or spread
    return replace(pores, attrs={**pores.attrs, **made, **({"seed": seed} if is_random else {})})
