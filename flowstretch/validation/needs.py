"""What it would take to get a verdict, where a flow is too small for one.

Lines must last for a decade of time that can be judged, and the flow must have enough area to
narrow the interval of a walk's ratio. The constants are from `FAMILIAR` in benchmarks/media.py.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import stdtrit

from flowstretch.common.arrays import Array, Pair
from flowstretch.common.intervals import FEWEST_REGIONS
from flowstretch.parameters.statistics import Statistics
from flowstretch.parameters.tiles import TILE_SIDE
from flowstretch.report.needs import Needs
from flowstretch.report.verdict import Verdict
from flowstretch.validation.judge import DECADE, FIRST_JUDGED
from flowstretch.validation.settings import Settings
from flowstretch.validation.split import FARTHEST, Extent
from flowstretch.validation.traced import Traced
from flowstretch.walks.base import step_length

_SPARE_TIME = 1.6  # the times that are compared do not fall on the ends of the decade
_SHARE_OF_MARGIN = 0.45  # for the interval; the rest is for the walk's own error, and for chance
# From N independent stretches of line, ln ratio is known to ± this × (scatter of ln ℓ)/√N.
_AREA_FACTOR = 1.35
_LINES_FACTOR = 3.3  # the same for N lines, with room left for the noise of the area
_USUAL_SCATTER = 1.3  # of ln ℓ at the end of that decade, if lines do not get there
_FEWEST_ACROSS = 25  # eddies; in fewer, the interval rests on four bands and is erratic
_LEAST_GROWTH = 4  # of the area, where it should have been enough: this halves the interval
_WIDEST_FACTOR = 4  # an interval of λ_c that is wider than this says nothing more


def _time_to_stretch(times: Array, geometric: Array, by: float) -> float:
    """Return when the geometric elongation reaches `by`.

    Beyond the last time, ℓ² − 1 is taken to grow as t, which is the slowest that it does.
    """
    excess, wanted = np.maximum.accumulate(geometric**2 - 1), by**2 - 1
    if excess[-1] >= wanted:
        return float(np.interp(wanted, excess, times))
    return float(times[-1] * wanted / excess[-1]) if excess[-1] > 0 else math.inf


def _scales(statistics: Statistics | None, extent: Extent) -> tuple[float, float, bool]:
    """λ_c, taken one standard error high; λ_c/v_c; and whether they are only lower limits."""
    if statistics is None:
        return 0.0, extent.eddy_time, True
    length, high = step_length(statistics), statistics.correlation_length.high
    if not (is_unseen := "correlation_length" in statistics.not_measurable):
        length = math.sqrt(length * np.fmin(high, _WIDEST_FACTOR * length))
    return length, max(length / statistics.speed_scale.value, extent.eddy_time), is_unseen


def _one_field(extent: Extent, end: float, stretches: float, tile: float) -> Pair:
    """The factors on its sides that give one field time, enough stretches and enough tiles."""
    least = _SPARE_TIME * end / extent.duration, _FEWEST_ACROSS / extent.eddies_across
    factors = np.maximum(1, least if extent.is_aligned else [max(least)] * 2)
    while (
        extent.stretches(end, *factors) < stretches
        or _tiles(factors * extent.sides, tile) < FEWEST_REGIONS
    ):
        factors *= 1.02
    return float(factors[0]), float(factors[1])


def _many_fields(extent: Extent, end: float, stretches: float, tile: float) -> int:
    """Return how many fields of this size are enough, allowing for Student's factor."""
    least = _FEWEST_ACROSS / extent.eddies_across, FEWEST_REGIONS / _tiles(extent.sides, tile)
    plain = stretches / extent.stretches(end)
    count = math.ceil(max(plain, *least))
    while count >= FEWEST_REGIONS and count < plain * (stdtrit(count - 1, 0.975) / 2) ** 2:
        count += 1
    return count


def _tiles(sides: Array | Pair, tile: float) -> float:
    return float(np.maximum(1, np.floor(np.divide(sides, tile))).prod()) if tile else math.inf


def find_needs(
    traced: Traced, statistics: Statistics | None, settings: Settings, verdicts: Sequence[Verdict]
) -> Needs | None:
    """Work out the size that a verdict needs; None if size would not help.

    The `verdicts` are those on the geometric elongation.
    """
    # Where one walk agrees, the flow is large enough; another is undecided for its own error.
    if "agrees" in verdicts or "inconclusive" not in verdicts:
        return None
    extents, times, margin = traced.extents, traced.whole.clock, settings.margin
    extent = sorted(extents)[(len(extents) - 1) // 2]  # the one of median duration
    if not extent.can_grow or not len(times):
        return None
    correlation_length, advection_time, is_rough = _scales(statistics, extent)
    half_width = _SHARE_OF_MARGIN * math.log(margin)
    geometric = np.exp(traced.whole.curves.geometric.value)
    stretched = _time_to_stretch(times, geometric, margin * math.exp(half_width))
    if not math.isfinite(end := DECADE * max(FIRST_JUDGED * advection_time, stretched)):
        return None

    scatter = float(np.interp(end, times, traced.whole.log_scatter))
    scatter = scatter if end <= times[-1] else max(scatter, _USUAL_SCATTER)
    lines = 500 * math.ceil((_LINES_FACTOR * scatter / half_width) ** 2 / 500)
    stretches, time = (_AREA_FACTOR * scatter / half_width) ** 2, _SPARE_TIME * end
    has_own_times = settings.times is not None
    needs_times = times[-1] < time if has_own_times else time > FARTHEST * extent.eddy_time / 2
    offered = len(extents) * extent.stretches(end)
    has_room = stretches <= offered and time <= extent.duration
    if has_room and settings.lines * len(extents) >= lines and not needs_times:
        if "disagrees" in verdicts:
            return None
        stretches, lines = _LEAST_GROWTH * offered, _LEAST_GROWTH * lines

    tile = TILE_SIDE * correlation_length
    # Fields that reach the end of the decade will do, without the time to spare.
    is_long_enough = end <= extent.duration and not is_rough
    count = _many_fields(extent, end, stretches, tile) if is_long_enough else 0
    factors = _one_field(extent, end, stretches, tile)
    length, width = np.multiply(factors, extent.sides).tolist()
    return Needs(
        *factors, length, width, count, max(lines, 2000), time, bool(needs_times), is_rough
    )
