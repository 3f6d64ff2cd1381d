"""Where lines start, how long they last, the two halves, and how much a field offers."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from flowstretch.common.alerts import Missing, unless_insufficient
from flowstretch.common.arrays import Array, Pair
from flowstretch.flow.flow import Flow
from flowstretch.flow.region import Region, repeat_distance
from flowstretch.stretching.bands import Bands
from flowstretch.tracing.driver import survey
from flowstretch.tracing.inject import UPSTREAM_SHARE, Injector, draw_open

PILOT_LINES = 512  # lines, enough for a few of them to be among the earliest 0.5 %
# How far lines go by default, in length scales
FARTHEST = 2000  # which bounds the cost in an endless flow
_NEAREST = 32  # less would show no growth of the elongation
_SPARE_ROOM = 1.2  # for the few lines that are faster than any of the pilot's
EARLY_SHARE = 0.005  # of the lines may pass the end of their room by the last default time
_TIMES_PER_DECADE = 10
_LATER_FIELDS_FACTOR = 1.5  # lines may last this much longer in later fields than in the first
_MOST_TILT = math.sin(math.radians(15))  # of a mean flow that counts as along a side


def log_times(first: float, last: float, *, rounded: bool) -> Array:
    """`rounded` times are of the form 10^(k/10), so that realizations can share them."""
    if rounded:
        low, high = (math.floor(_TIMES_PER_DECADE * math.log10(t)) for t in (first, last))
        return np.array([10 ** (k / _TIMES_PER_DECADE) for k in range(low, high + 1)])
    return np.geomspace(first, last, 1 + round(_TIMES_PER_DECADE * math.log10(last / first)))


@dataclass(frozen=True)
class Split:
    """A flow, cut along the streamline that has half of the starts on each side."""

    injector: Injector
    bands: Bands  # their middle edge is the cut
    duration: float  # nearly all lines last this long
    fresh_time: float  # from then on, lines meet the same eddies again
    no_open_lines: Missing | None
    eddies_across: float  # the flux that the starts span, over that of one eddy
    start_share: float  # of the field's flux, in which lines start

    @property
    def flow(self) -> Flow:
        return self.injector.flow

    @property
    def starts_in_a_part(self) -> bool:
        """Whether the starts may be unlike the field, or unlike the pieces that fit into it."""
        return bool(self.injector.room) or self.start_share < 1

    def half_of(self, psi: Array) -> Array:
        """Return the half of the flow, 0 or 1, that each ψ is in."""
        return np.asarray(self.bands.halves()[1][self.bands.label_psi(psi)], dtype=np.intp)

    def default_times(self, *, rounded: bool, is_single: bool = True) -> Array:
        """Return log-spaced times for as long as the lines last."""
        flow = self.flow
        last = self.duration * (
            _LATER_FIELDS_FACTOR if flow.domain.bounded and not is_single else 1
        )
        scales = flow.scales
        first = min(0.1 * scales.length / scales.speed, self.duration / 30)
        return log_times(first, last, rounded=rounded)


def _regions(flow: Flow) -> tuple[Region, Region, float]:
    """Where lines run, where they start, and how far they go before the eddies repeat."""
    scales, whole = flow.scales, flow.domain.region
    if scales.random_distance < math.inf:
        whole = whole._replace(angle=scales.direction)
        return whole, whole, scales.random_distance
    if flow.periodic and scales.flux_period is None and any(flow.mean):
        # An oblique flow drifts through the box, so use the largest strip that does not overlap.
        widths = min(whole.size) * np.linspace(0.3, 0.95, 14)
        sizes = [(repeat_distance(whole.size, scales.direction, width), width) for width in widths]
        length, width = max(sizes, key=math.prod)
        strip = Region(whole.corner, (length, width), scales.direction)
        upstream = strip._replace(size=(UPSTREAM_SHARE * length, width))
        return strip, upstream, (1 - UPSTREAM_SHARE) * length
    return whole, whole, scales.repeat_distance


def _least_room(pilot: Array, travel: float, last_time: float) -> float:
    """Return the least distance ahead with which lines last until `last_time`.

    `pilot` has the fates of lines from all over the field, which were followed for `travel`.
    """
    ends_early = (pilot["other_clock"] < last_time) & (pilot["clock"] < travel * (1 - 1e-6))
    return _SPARE_ROOM * float(pilot["clock"][ends_early].max(initial=0))


def split_flow(
    flow: Flow, lines: int, rng: np.random.Generator, last_time: float = math.inf
) -> Split:
    """Choose where lines start, and cut the flow. An early `last_time` lets more of it start."""
    scales, (region, upstream, fresh_distance) = flow.scales, _regions(flow)
    found = unless_insufficient(
        lambda: draw_open(flow, upstream, PILOT_LINES, rng), "The curves include closed lines"
    )
    no_open_lines = found if isinstance(found, Missing) else None
    injector = Injector(flow, region, upstream, closed=no_open_lines is not None)

    travel = min(fresh_distance, FARTHEST * scales.length)
    if injector.closed or (not flow.periodic and travel < _NEAREST * scales.length):
        travel = _NEAREST * scales.length
    everywhere = None
    if flow.domain.bounded or (flow.domain.walls.exist and not flow.domain.walls.is_exact):
        # Choosing by the distance ahead, and not the time, does not favor slow lines.
        everywhere = survey(flow, injector.draw(PILOT_LINES, rng), travel, until_classified=False)
        room = float(np.quantile(everywhere["clock"], 1 - UPSTREAM_SHARE))
        injector = replace(injector, room=room)
    pilot = injector.draw(PILOT_LINES, rng)
    lasting = survey(flow, pilot, travel, until_classified=False)["other_clock"]
    duration = float(np.quantile(lasting, EARLY_SHARE))
    fresh_time = duration * (fresh_distance / travel) if fresh_distance < math.inf else math.inf

    share = math.prod(upstream.size) / math.prod(flow.domain.region.size)
    if everywhere is not None:
        if (room := _least_room(everywhere, travel, last_time)) < injector.room:
            injector = replace(injector, room=room)
            pilot = injector.draw(PILOT_LINES, rng)
        share *= float(injector.has_room(everywhere["clock"]).mean())

    psi = flow.kinematics(*pilot.T).psi
    bands = Bands.across(psi, scales.eddy_flux, scales.flux_period, most=lines, step=2)
    across = (scales.flux_period or np.nanmax(psi) - np.nanmin(psi)) / scales.eddy_flux
    return Split(injector, bands, duration, fresh_time, no_open_lines, float(across), share)


class Extent(NamedTuple):
    """The size of one field, in the terms that decide whether it can give a verdict."""

    duration: float  # for which its lines are usable
    eddies_across: float
    sides: Pair  # along the mean flow and across it, or along x and y if that flow is oblique
    is_aligned: bool
    eddy_time: float
    can_grow: bool  # whether a larger sample of the same medium means anything
    starts_upstream: bool  # or else all over the field
    start_share: float
    starts_in_a_part: bool
    fresh_time: float
    wrap_time: float  # the same in a periodic box, and else infinite

    @classmethod
    def of(cls, split: Split) -> "Extent":
        flow = split.flow
        scales, domain, (width, height) = flow.scales, flow.domain, flow.domain.region.size
        tilt = abs(math.sin(scales.direction)), abs(math.cos(scales.direction))
        is_sample = domain.has_eddies and domain.bounds is not None and not scales.is_linear
        is_cut_short = math.isfinite(split.fresh_time) and not domain.bounded
        return cls(
            split.fresh_time if is_cut_short else split.duration,
            split.eddies_across,
            (height, width) if tilt[1] < _MOST_TILT else (width, height),
            min(tilt) < _MOST_TILT,
            scales.length / scales.speed,
            is_sample and not split.no_open_lines,
            domain.bounded or split.injector.upstream != split.injector.region,
            split.start_share,
            split.starts_in_a_part,
            split.fresh_time,
            split.fresh_time if flow.periodic and not split.injector.closed else math.inf,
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
