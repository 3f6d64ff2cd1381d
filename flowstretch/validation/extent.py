"""How much length, width and time one field offers to `validate`."""

import math
from typing import NamedTuple

from flowstretch.common.arrays import Pair
from flowstretch.validation.split import UPSTREAM_SHARE, Split

_MOST_TILT = math.sin(math.radians(15))


class Extent(NamedTuple):
    """The size of one field, in the terms that decide whether it can give a verdict."""

    duration: float  # for which its lines are usable
    eddies_across: float
    sides: Pair  # along the mean flow and across it, or along x and y if that flow is oblique
    is_aligned: bool
    eddy_time: float
    can_grow: bool  # whether a larger sample of the same medium means anything
    starts_upstream: bool  # or else all over the field

    @classmethod
    def of(cls, halves: Split) -> "Extent":
        flow = halves.injector.flow
        scales, domain, (width, height) = flow.scales, flow.domain, flow.domain.region.size
        tilt = abs(math.sin(scales.direction)), abs(math.cos(scales.direction))
        is_sample = domain.has_eddies and domain.bounds is not None and not scales.is_linear
        is_cut_short = math.isfinite(halves.fresh_time) and not domain.bounded
        return cls(
            halves.fresh_time if is_cut_short else halves.duration,
            halves.eddies_across,
            (height, width) if tilt[1] < _MOST_TILT else (width, height),
            min(tilt) < _MOST_TILT,
            scales.length / scales.speed,
            is_sample and not halves.no_open_lines,
            domain.bounded or halves.injector.upstream != halves.injector.region,
        )

    def stretches(self, time: float, longer: float = 1, wider: float = 1) -> float:
        """Count the independent stretches of line that last for `time`, in an enlarged field.

        There is one for each eddy across the flow, and each `time` along it. If lines start only in
        the upstream part, they cover the field unevenly: the number w of lines at each distance is
        a trapezoid, and its effective length is (∫w)²/∫w².
        """
        along = longer * self.duration / time
        if self.starts_upstream:
            short, long = sorted([1, along * UPSTREAM_SHARE / (1 - UPSTREAM_SHARE)])
            along = long / (1 - short / long / 3)
        return wider * self.eddies_across * along
