"""Lists the saddles, centers and wall points of a flow."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from flowstretch.common.alerts import ResolutionWarning, warn
from flowstretch.common.arrays import Array
from flowstretch.common.metadata import labelled
from flowstretch.flow.flow import Flow, require_flow
from flowstretch.flow.kinematics import continued
from flowstretch.flow.region import region_within
from flowstretch.flow.stagnation.search import Tiling, search
from flowstretch.flow.stagnation.wall_points import WallOutlines

_ROUNDING = 1e-7  # in cells: a point this far outside the bounds is on them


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
    kinds = {
        "saddle": found.saddles[~walls.touch(found.saddles)],
        "center": found.centers[~walls.touch(found.centers)],
        "wall": _sharpened(flow, on_wall, found.saddles[walls.touch(found.saddles)], tiling.cell),
    }
    points = np.concatenate(list(kinds.values()))
    kind = np.repeat(list(kinds), [len(each) for each in kinds.values()])
    if flow.periodic and bounds is None:  # a point on an edge of the box counts on one side only
        inside = region.contains(points + rounding)
    else:
        inside = region.contains(points, rounding)
    order = np.flatnonzero(inside)[np.lexsort(points[inside].T[::-1])]
    if flow.is_darcy:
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
