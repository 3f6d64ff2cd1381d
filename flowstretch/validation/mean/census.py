"""The Eulerian facts of the part of a flow in which lines start."""

from typing import NamedTuple

import numpy as np

from flowstretch.common.arrays import Array
from flowstretch.flows.flow import Flow
from flowstretch.flows.masks import is_clear_of_walls
from flowstretch.flows.region import Region
from flowstretch.flows.stagnation.search import Found, search
from flowstretch.flows.stagnation.tiles import Tiling
from flowstretch.validation.layout import Launcher

_POINTS = 2**17
_SURVEYED = 2**12  # of those; each needs a line traced, to learn whether it is open
_NEARLY_AT_REST = 0.15  # of the rms speed: a field with such a spot could as well have a saddle


class Census(NamedTuple):
    start_weight: float  # ∫V dA over the points at which a line may start
    open_area: float
    mean_speed: float  # V̄, over the open area
    speed_scale: float  # v_c = ⟨V²⟩/⟨V⟩, over the same
    saddles: Array  # all that are in the region or near it, on open lines or not
    could_have_saddles: bool


def _stagnation(flow: Flow, region: Region) -> Found:
    if flow._is_darcy:
        return Found(*np.empty((3, 0, 2)))
    tiling = Tiling(flow)
    tiles = tiling.covering(region, flow._scales.length)
    centers = tiling.origin + (tiles + 0.5) * tiling.size
    return search(flow, tiles[region.contains(centers, tiling.size.max() + flow._scales.length)])


def take_census(launcher: Launcher) -> Census:
    flow, region = launcher.flow, launcher.region
    points = region.even_points(_POINTS)
    local = flow._kinematics(*points.T)
    kept = launcher.keeps(local.psi) & (local.speed > 0)
    points, powers = points[kept], local.speed[kept] ** np.arange(3)[:, None]

    # All the points give the integrals, and the first few give the share of each that counts.
    few, weights = points[:_SURVEYED], powers[:, :_SURVEYED]
    counted = launcher.counts(few)
    starts = counted & is_clear_of_walls(flow._field, *few.T)
    starts &= launcher.has_room(launcher.ahead(few))
    integrals = powers.sum(axis=1) * np.prod(region.size) / _POINTS / weights.sum(axis=1)
    area, first, second = integrals * (weights @ counted)

    found = _stagnation(flow, region)
    slowest = np.fmin.reduce(flow._kinematics(*found.slow_spots.T).speed, initial=np.inf)
    return Census(
        start_weight=integrals[1] * (weights[1] @ starts),
        open_area=area,
        mean_speed=first / area,
        speed_scale=second / first,
        saddles=found.saddles,
        could_have_saddles=bool(
            len(found.saddles) or slowest < _NEARLY_AT_REST * flow._scales.speed
        ),
    )
