"""p_v from Eulerian points, for flows whose slow tail lies along walls.

Few lines pass that near to a wall, so their samples leave β uncertain by 0.2. But p_v is the
density of speed over the open area, weighted by the speed, and points reach the walls easily.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from flowstretch.common.arrays import Array
from flowstretch.flows.flow import Flow
from flowstretch.flows.region import Region
from flowstretch.parameters.binning import Binned, bin_samples
from flowstretch.parameters.record import Record
from flowstretch.parameters.tiles import Places, Tiles
from flowstretch.tracing.inject import draw_starts, on_open_lines

# All points slower than this share of the rms speed are kept. The lowest threshold of the fit is
# about here.
SLOW_SPEED_SHARE = 0.05


class SlowPoints(NamedTuple):
    places: Places
    speed: Array
    shear: Array
    weight: Array


def draw_slow_points(
    flow: Flow, region: Region, tries: int, slow: float, rng: np.random.Generator
) -> Array:
    """Draw points on open lines. Of those faster than `slow`, only the share slow/V is kept.

    Telling an open line from a closed one is what costs, and this spends as much on each factor of
    two in speed.
    """
    points = draw_starts(flow, region, tries, False, rng)
    points = points[flow.kinematics(*points.T).speed * rng.random(tries) < slow]
    return points[on_open_lines(flow, points)]


def flux_weights(speed: Array, slow: float) -> Array:
    """Return the flux that each point from `draw_slow_points` stands for."""
    return np.asarray(speed * np.maximum(speed / slow, 1))


def bin_points(points: SlowPoints, record: Record, tiles: Tiles) -> Binned:
    """Sum the points by speed, in bins that hold the same shares of p_v as the record's."""
    order = np.argsort(points.speed)
    weight = points.weight * np.isfinite(record.speed).sum() / points.weight.sum()
    shares = np.cumsum(weight[order]) / weight.sum()
    edges = np.interp(ndtr(record.edge_scores), shares, points.speed[order])
    edges[[0, -1]] = points.speed[order[[0, -1]]]
    bins = np.searchsorted(edges[1:-1], points.speed, side="right")
    regions, shape = tiles.label(points.places), (tiles.count, len(edges) - 1)
    sums = bin_samples(points.speed, points.shear, weight, bins, regions, shape)
    return Binned(record.edge_scores, edges, *sums)
