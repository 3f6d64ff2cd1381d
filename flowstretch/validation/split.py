"""Where in a flow the parameters are measured, where the lines run, and for how long."""

import math
from typing import NamedTuple

import numpy as np

from flowstretch.common.arrays import Array
from flowstretch.flows.flow import Flow
from flowstretch.flows.region import Region, repeat_distance
from flowstretch.parameters.sampling import Part
from flowstretch.stretching.bands import cross_stream
from flowstretch.tracing.driver import survey
from flowstretch.tracing.inject import on_open_lines

_PILOT = 512
_FARTHEST, _NEAREST = 2000, 32  # default travel, in length scales
_UPSTREAM_SHARE = 0.25  # of the starts in a bounded domain: those with the most room ahead
_EARLY_SHARE = 0.005  # of the lines may pass the end of their room within the horizon
_TIMES_PER_DECADE = 10


class Halves(NamedTuple):
    """Two halves that share no streamline, and how far lines in them meet fresh eddies."""

    calibration: Part
    test: Part
    fresh_distance: float


def lay_out(flow: Flow, rng: np.random.Generator) -> Halves:
    scales, whole = flow.scales, flow.domain.region
    upstream, fresh = whole, flow.scales.repeat_distance
    if scales.random_distance < math.inf:
        whole = upstream = whole._replace(angle=scales.direction)
        fresh = scales.random_distance
    elif flow.periodic and flow.scales.flux_period is None and any(flow.mean):
        # An oblique flow drifts through the box, so use the largest strip that does not overlap.
        widths = min(whole.size) * np.linspace(0.3, 0.95, 14)
        sizes = [(repeat_distance(whole.size, scales.direction, width), width) for width in widths]
        length, width = max(sizes, key=math.prod)
        whole, fresh = Region(whole.corner, (length, width), scales.direction), 0.75 * length
        upstream = whole._replace(size=(length - fresh, width))

    def across(psi: Array) -> Array:
        return cross_stream(psi, flow.scales.flux_period)

    middle = np.median(across(flow.kinematics(*Part(flow, whole).draw(4096, rng).T).psi))
    return Halves(
        Part(flow, whole, lambda psi: across(psi) < middle),
        Part(flow, upstream, lambda psi: across(psi) >= middle),
        fresh,
    )


class Injector:
    """Draws the starts of the test lines, and knows how long nearly all of them last."""

    def __init__(self, layout: Halves, rng: np.random.Generator, *, closed: bool = False) -> None:
        self._part, self._rng, self.closed = layout.test, rng, closed
        flow, self._room = layout.test.flow, 0.0
        self.flow, self.keeps = flow, layout.test.keeps
        self.region = layout.calibration.region  # all that the lines run through
        length = flow.scales.length
        fresh = min(layout.fresh_distance, _FARTHEST * length)
        travel = (
            _NEAREST * length if closed else max(fresh, _NEAREST * length * (not flow.periodic))
        )
        pilot = self.draw(_PILOT)
        fates = survey(flow, pilot, travel, until_classified=False)
        if flow.domain.bounded or flow.domain.walls.exist:
            # Choosing by the distance ahead, and not the time, does not favor slow lines.
            self._room = float(np.quantile(fates["clock"], 1 - _UPSTREAM_SHARE))
            fates = survey(flow, self.draw(_PILOT), travel, until_classified=False)
        self.duration = float(np.quantile(fates["other_clock"], _EARLY_SHARE))
        limited = layout.fresh_distance < math.inf
        self.fresh_time = self.duration * (layout.fresh_distance / travel) if limited else math.inf

    def draw(self, n: int) -> Array:
        starts = np.empty((0, 2))
        while len(starts) < n:
            batch = max(64, int((n - len(starts)) / (_UPSTREAM_SHARE if self._room else 1)))
            if self.closed:
                found = self._part.draw(batch, self._rng)
            else:
                found, _ = self._part.draw_open(batch, self._rng)
            starts = np.concatenate([starts, found[self.has_room(self.ahead(found))]])
        return starts[:n]

    def counts(self, points: Array) -> Array:
        """Which points lie on the kind of line that is averaged over."""
        return np.isfinite(points[:, 0]) if self.closed else on_open_lines(self.flow, points)

    def ahead(self, points: Array) -> Array:
        """How far the line through each point goes on, up to the room that a start needs."""
        if not self._room:
            return np.zeros(len(points))
        return survey(self.flow, points, self._room, until_classified=False)["clock"]

    def has_room(self, ahead: Array) -> Array:
        return ahead >= self._room * (1 - 1e-6)

    def default_times(self, *, rounded: bool) -> Array:
        """`rounded` times are powers of ten to whole tenths, which realizations can share."""
        scales = self.flow.scales
        first = min(0.1 * scales.length / scales.speed, self.duration / 30)
        if rounded:
            low, high = (
                math.floor(_TIMES_PER_DECADE * math.log10(t)) for t in (first, self.duration)
            )
            return np.array([10 ** (k / _TIMES_PER_DECADE) for k in range(low, high + 1)])
        count = 1 + round(_TIMES_PER_DECADE * math.log10(self.duration / first))
        return np.geomspace(first, self.duration, count)
