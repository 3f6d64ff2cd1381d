"""A quick count of a flow's saddles, which traced lines record."""

import math
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from flowstretch.flows.flow import Flow
from flowstretch.flows.kinematics import continued
from flowstretch.flows.stagnation.search import search
from flowstretch.flows.stagnation.tiling import SIDE, Tiling
from flowstretch.flows.stagnation.wall_points import WallOutlines
from flowstretch.kernels.jets import jets_per_slice

_ENOUGH = 16  # saddles: the count is then good to a quarter
# Half of a grain at a gap δ in flux takes πR/√(2δσ). For the nearest of N lines that each pass a
# few dozen grains, that is about this many times √N/λ.
_CRAWL = 10
_SLICES = 8  # of 10 ms of jets each; this covers 2.7 million cells of a grid


class Abundance(NamedTuple):
    saddle_density: float  # rough; a solid counts as one
    saddle_rate: float = math.nan  # a typical λ
    rms_speed: float = math.nan
    without_slip: int = 0  # 1 if lines are held back by such walls, and not by saddles

    def longest_delay(self, lines: int) -> float:
        """For how long the one of N lines that is nearest to a separatrix is held back.

        Its gap in flux is about 1/N. The delay grows as the logarithm of that at a saddle, and as
        the square root along a wall without slip.
        """
        if self.without_slip:
            return _CRAWL * math.sqrt(lines) / self.saddle_rate
        return math.log(lines) / self.saddle_rate


NO_SADDLES = Abundance(0.0)
_known: WeakKeyDictionary[Flow, Abundance] = WeakKeyDictionary()


def _count(flow: Flow) -> Abundance:
    scales, region = flow.scales, flow.domain.region
    # The one saddle of a linear flow stretches all lines alike, so a sample misses nothing.
    if not flow.domain.has_eddies or (flow.is_darcy and not flow.domain.walls.exist):
        return NO_SADDLES
    tiling, walls = Tiling(flow), WallOutlines(flow)
    tiles = tiling.covering(region)
    scattered = tiles[np.argsort(np.arange(len(tiles)) * 0.6180339887498949 % 1)]
    most = min(len(tiles), max(4, _SLICES * jets_per_slice(flow.field) // SIDE**2))
    saddles, searched = np.empty((0, 2)), 0
    while searched < most and len(saddles) < _ENOUGH and not flow.is_darcy:
        batch = scattered[searched : min(4 * searched + 16, most)]
        found = search(flow, batch).saddles
        saddles, searched = (
            np.concatenate([saddles, found[~walls.touch(found)]]),
            searched + len(batch),
        )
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
    if flow not in _known:
        _known[flow] = _count(flow)
    return _known[flow]
