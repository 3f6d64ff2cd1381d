"""The Eulerian facts of a flow that the true mean needs: its areas, speeds and saddles."""

from typing import NamedTuple

import numpy as np

from flowstretch.common.arrays import Array
from flowstretch.flows.flow import Flow
from flowstretch.flows.region import Region
from flowstretch.flows.stagnation.search import Found, search
from flowstretch.flows.stagnation.tiling import Tiling
from flowstretch.validation.split import Injector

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
    if flow.is_darcy:
        return Found(*np.empty((3, 0, 2)))
    tiling = Tiling(flow)
    tiles = tiling.covering(region, flow.scales.length)
    centers = tiling.origin + (tiles + 0.5) * tiling.size
    return search(flow, tiles[region.contains(centers, tiling.size.max() + flow.scales.length)])


def take_census(injector: Injector) -> Census:
    flow, region = injector.flow, injector.region
    points = region.even_points(_POINTS)
    local = flow.kinematics(*points.T)
    kept = local.speed > 0
    points, powers = points[kept], local.speed[kept] ** np.arange(3)[:, None]

    # All the points give the integrals, and the first few give the share of each that counts.
    few, weights = points[:_SURVEYED], powers[:, :_SURVEYED]
    counted = injector.counts(few)
    starts = counted & flow.domain.walls.in_fluid(*few.T)
    starts &= injector.has_room(injector.ahead(few))
    integrals = powers.sum(axis=1) * np.prod(region.size) / _POINTS / weights.sum(axis=1)
    area, first, second = integrals * (weights @ counted)

    found = _stagnation(flow, region)
    slowest = np.fmin.reduce(flow.kinematics(*found.slow_spots.T).speed, initial=np.inf)
    return Census(
        start_weight=integrals[1] * (weights[1] @ starts),
        open_area=area,
        mean_speed=first / area,
        speed_scale=second / first,
        saddles=found.saddles,
        could_have_saddles=bool(
            len(found.saddles) or slowest < _NEARLY_AT_REST * flow.scales.speed
        ),
    )
