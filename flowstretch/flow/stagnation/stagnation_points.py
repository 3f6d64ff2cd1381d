"""Lists a flow's saddles, centers and wall points, or quickly counts its saddles."""

import math
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from flowstretch.common.alerts import ResolutionWarning, warn
from flowstretch.common.arrays import Array, golden_sequence
from flowstretch.common.metadata import labelled
from flowstretch.flow.flow import Flow, require_flow
from flowstretch.flow.kinematics import continued
from flowstretch.flow.region import region_within
from flowstretch.flow.stagnation.search import SIDE, Tiling, search
from flowstretch.flow.stagnation.wall_points import NEAR_WALL, WallOutlines
from flowstretch.kernels.field import Field
from flowstretch.kernels.fields.weights import DEGREE
from flowstretch.kernels.jets import jets_per_slice, kind_of

_ROUNDING = 1e-7  # in cells: a point this far outside the bounds is on them

_ENOUGH_SADDLES = 16  # the count is then good to a quarter
# A line that is a flux δ from the wall takes πR/√(2δσ) to pass half of a grain. For the nearest of
# N lines that each pass a few dozen grains, that is about this many times √N/λ.
_WALL_DELAY_FACTOR = 10
_SLICES = 8  # of 10 ms of jets each; this covers 2.7 million cells of a grid


def _sharpened(flow: Flow, on_wall: Array, saddles: Array, cell: Array) -> Array:
    """Move each point on a wall with slip onto its true saddle, which is placed far better."""
    distance, nearest = KDTree(saddles / cell).query(on_wall / cell, distance_upper_bound=1)
    (close,) = np.isfinite(distance).nonzero()
    local = continued(flow.field, saddles[nearest[close]])
    # λ is half the strain if the branches cross at right angles. Noise along a wall without slip
    # makes saddles too, but their branches nearly coincide.
    close = close[local.saddle_rate > 0.4 * local.strain]
    sharp = on_wall.copy()
    sharp[close] = saddles[nearest[close]]
    return sharp


def stagnation_points(flow: Flow, *, bounds: ArrayLike | None = None) -> xr.Dataset:
    """The saddles and centers of a flow, and the points where a dividing streamline meets a wall.

    Saddles and centers are exact zeros of the velocity, and a pair is told apart down to about
    1e-5 of the flow's length scale. A whole line of zero speed, as in simple shear or along a wall
    without slip, is not listed. Points on such a wall are placed to a fraction of a cell.

    Parameters
    ----------
    flow : Flow
        The flow to search.
    bounds : (x_min, x_max, y_min, y_max), optional
        Where to look; they may reach beyond a periodic box. The default is the flow's own bounds,
        with each point of a periodic flow once. For a sum of modes it is a square of 512 length
        scales.

    Returns
    -------
    Dataset
        On `point`, in order of x: `x`, `y`, `psi`, and `kind` ("saddle", "center" or "wall").

    Warns
    -----
    ResolutionWarning
        If the grid of a Darcy flow is so coarse that its spline has stagnation points in the fluid.
        A true Darcy flow has them only on its solids, so the others are left out.

    Examples
    --------
    >>> points = fs.stagnation_points(fs.cellular_flow(), bounds=(2, 5, 2, 5))
    >>> print(points.kind.values)
    ['saddle' 'center']
    >>> print((points.x.values / np.pi).round(3), (points.y.values / np.pi).round(3))
    [1.  1.5] [1.  1.5]
    """
    require_flow(flow)
    region, tiling = flow.domain.region if bounds is None else region_within(bounds), Tiling(flow)
    rounding = _ROUNDING * tiling.cell.min()
    found = search(flow, tiling.covering(region, tiling.cell.max()))
    walls = WallOutlines(flow)
    on_wall = walls.points_near(region).on_wall
    touching = found.saddles[walls.touch(found.saddles)]
    if flow.domain.is_cellwise:  # the flow also parts at a solid's corner, which has no saddle
        distance = KDTree(touching / tiling.cell).query(on_wall / tiling.cell)[0]
        on_wall = np.concatenate([touching, on_wall[distance > NEAR_WALL]])
    else:
        on_wall = _sharpened(flow, on_wall, touching, tiling.cell)
    kinds = {
        "saddle": found.saddles[~walls.touch(found.saddles)],
        "center": found.centers[~walls.touch(found.centers)],
        "wall": on_wall,
    }
    points = np.concatenate(list(kinds.values()))
    kind = np.repeat(list(kinds), [len(each) for each in kinds.values()])
    if flow.periodic and bounds is None:  # a point on an edge of the box counts on one side only
        inside = region.contains(points + rounding)
    else:
        inside = region.contains(points, rounding)
    order = np.flatnonzero(inside)[np.lexsort(points[inside].T[::-1])]
    if not flow.can_have_saddles:
        on_solid = (kind[order] == "wall") & (flow.domain.walls.clearance(*points[order].T) < 1)
        if spurious := np.count_nonzero(~on_solid):
            warn(
                f"a Darcy flow has no stagnation points but on solids, so the {spurious:,} that "
                "this one has between its nodes are left out; its slowest zones need a finer grid",
                ResolutionWarning,
            )
        order = order[on_solid]
    (x, y), psi = points[order].T, continued(flow.field, points[order]).psi
    variables = {"x": x, "y": y, "psi": psi, "kind": kind[order]}
    data = xr.Dataset({name: ("point", values) for name, values in variables.items()})
    (left, bottom), (width, height), _ = region
    searched = {"bounds": (left, left + width, bottom, bottom + height)}
    return labelled(data, "stagnation_points", searched | flow.provenance)


class Abundance(NamedTuple):
    saddle_density: float  # rough; a solid counts as one
    saddle_rate: float = math.nan  # a typical λ
    rms_speed: float = math.nan
    without_slip: int = 0  # 1 if lines are held back by such walls, and not by saddles

    def longest_delay(self, lines: int) -> float:
        """Return for how long the nearest of N lines to a separatrix is held back.

        Its gap in flux is about 1/N. The delay grows as the logarithm of that at a saddle, and as
        the square root along a wall without slip.
        """
        if self.without_slip:
            return _WALL_DELAY_FACTOR * math.sqrt(lines) / self.saddle_rate
        return math.log(lines) / self.saddle_rate


NO_SADDLES = Abundance(0.0)
_cache: WeakKeyDictionary[Flow, Abundance] = WeakKeyDictionary()


def may_hold_zeros(field: Field, tiles: Array) -> Array:
    """A mask of the tiles in which both components of the velocity may vanish.

    A spline's slope is an average of the differences of its coefficients, so it lies between them.
    """
    if not kind_of(field).is_gridded:
        return np.ones(len(tiles), dtype=bool)
    places, (height, width) = SIDE * tiles[:, :, None] + np.arange(SIDE + DEGREE), field.table.shape
    ends = np.array([[width], [height]])
    places = places % (ends - DEGREE) if field.periodic else np.minimum(places, ends - 1)
    near = field.table[places[:, 1, :, None], places[:, 0, None, :]]
    result = np.ones(len(tiles), dtype=bool)
    for axis, at_rest in ((1, -field.mean_u * field.dy), (2, field.mean_v * field.dx)):
        steps = np.diff(near[result], axis=axis)
        result[result] = (steps.min((1, 2)) <= at_rest) & (steps.max((1, 2)) >= at_rest)
    return result


def _count(flow: Flow) -> Abundance:
    scales, region = flow.scales, flow.domain.region
    # The one saddle of a linear flow stretches all lines alike, so a sample misses nothing.
    if not flow.domain.has_eddies or not (flow.can_have_saddles or flow.domain.walls.exist):
        return NO_SADDLES
    tiling, walls = Tiling(flow), WallOutlines(flow)
    tiles = tiling.covering(region)
    if flow.domain.is_cellwise:
        saddles = search(flow, tiles).saddles
        saddles = saddles[region.contains(saddles, _ROUNDING * tiling.cell.min())]
        count = max(len(saddles), walls.points_near(region).arriving.sum())
        rates = continued(flow.field, saddles).saddle_rate
        rate = float(np.median(rates)) if rates.size else scales.speed / scales.length
        return (
            Abundance(count / math.prod(region.size), rate, scales.speed) if count else NO_SADDLES
        )
    scattered = tiles[np.argsort(golden_sequence(len(tiles)))]
    most = min(len(tiles), max(4, _SLICES * jets_per_slice(flow.field) // SIDE**2))
    saddles, searched, waiting = np.empty((0, 2)), 0, tiles[:0]
    while searched < most and len(saddles) < _ENOUGH_SADDLES and flow.can_have_saddles:
        batch = scattered[searched : min(4 * searched + 16, most)]
        waiting = np.concatenate([waiting, batch[may_hold_zeros(flow.field, batch)]])
        searched += len(batch)
        # A search of a few tiles takes as long as one of many.
        if len(waiting) >= _ENOUGH_SADDLES or searched == most:
            found, waiting = search(flow, waiting).saddles, tiles[:0]
            saddles = np.concatenate([saddles, found[~walls.touch(found)]])
    area = np.prod(region.size)
    searched_area = searched * (area / len(tiles) if flow.domain.bounded else np.prod(tiling.size))
    density = walls.points_near(region).arriving.sum() / area
    if len(saddles):
        density += len(saddles) / searched_area
    rates = continued(flow.field, saddles).saddle_rate
    is_exact = flow.domain.walls.is_exact
    rate = float(np.median(rates)) if rates.size and not is_exact else scales.speed / scales.length
    return Abundance(float(density), rate, scales.speed, int(is_exact))


def saddle_abundance(flow: Flow) -> Abundance:
    if flow not in _cache:
        _cache[flow] = _count(flow)
    return _cache[flow]
