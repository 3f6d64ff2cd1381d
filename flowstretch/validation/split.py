"""The first step of `validate`: where lines start, how long they last, and the two halves."""

import math
from dataclasses import dataclass, replace

import numpy as np

from flowstretch.common.alerts import Missing, unless_insufficient
from flowstretch.common.arrays import Array, golden_sequence
from flowstretch.flows.flow import Flow
from flowstretch.flows.region import Region, repeat_distance
from flowstretch.stretching.bands import Bands
from flowstretch.tracing.driver import survey
from flowstretch.tracing.inject import draw_open, draw_starts, on_open_lines

_PILOT_LINES = 512  # lines, enough for a few of them to be among the earliest 0.5 %
FARTHEST, _NEAREST = 2000, 32  # default travel, in length scales
UPSTREAM_SHARE = 0.25  # of the starts in a bounded domain: those with the most room ahead
_SPARE_ROOM = 1.2  # for the few lines that are faster than any of the pilot's
_EARLY_SHARE = 0.005  # of the lines may pass the end of their room by the last default time
_GROUP_SIZE = 32  # of random starts, of which one is traced: this leaves 1/32 of the noise in flux
_LARGEST_BATCH = 2**14  # of such groups
_TIMES_PER_DECADE = 10
_LATER_FIELDS_FACTOR = (
    1.5  # lines in an ensemble's later fields may last this much longer than in its first
)


def _stratified_starts(flow: Flow, region: Region, n: int, rng: np.random.Generator) -> Array:
    """Draw n starts, one from each of n groups of neighbors in ψ.

    Each member of a group is equally likely to be chosen.
    """
    pool = draw_starts(flow, region, n * _GROUP_SIZE, True, rng, up_to_walls=True)
    psi, period = flow.kinematics(*pool.T).psi, flow.scales.flux_period
    groups = np.argsort(psi if period is None else psi % period).reshape(n, _GROUP_SIZE)
    along = np.argsort(pool[groups] @ flow.mean, axis=1)
    rank = (_GROUP_SIZE * golden_sequence(n, rng.random())).astype(int)
    return pool[groups[np.arange(n), along[np.arange(n), rank]]]


@dataclass(frozen=True)
class Injector:
    """Draws flux-weighted starts, anywhere across the flow."""

    flow: Flow
    region: Region  # all that the lines run through
    upstream: Region  # the part of it in which they start
    closed: bool  # whether closed lines count too
    room: float = 0.0  # the distance that a line must have ahead of its start

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        starts = np.empty((0, 2))
        while len(starts) < n:
            batch = max(64, int((n - len(starts)) / (UPSTREAM_SHARE if self.room else 1)))
            if self.closed:
                found = draw_starts(self.flow, self.upstream, batch, True, rng, up_to_walls=True)
            else:
                found, _ = draw_open(
                    self.flow, self.upstream, batch, rng, least_share=0, up_to_walls=True
                )
            starts = np.concatenate([starts, found[self.has_room(self.ahead(found))]])
        return starts[:n]

    def draw_evenly(self, n: int, rng: np.random.Generator) -> Array:
        """Draw starts as `draw` does, but spread evenly in flux and along the flow."""
        starts, tried = np.empty((0, 2)), 0
        while len(starts) < n:
            batch = math.ceil((n - len(starts)) * (tried + 1) / (len(starts) + 1))
            found = _stratified_starts(self.flow, self.upstream, min(batch, _LARGEST_BATCH), rng)
            tried, found = tried + len(found), found[self.counts(found)]
            starts = np.concatenate(
                [starts, rng.permutation(found[self.has_room(self.ahead(found))])]
            )
        return starts[:n]

    @property
    def is_stationary(self) -> bool:
        """Whether a start is still a fair one when it is moved along its line."""
        flow = self.flow
        is_whole = flow.periodic and self.upstream == flow.domain.region
        return is_whole and flow.domain.has_eddies and not (self.closed or flow.domain.walls.exist)

    def counts(self, points: Array) -> Array:
        """Which points lie on the kind of line that is averaged over."""
        return np.isfinite(points[:, 0]) if self.closed else on_open_lines(self.flow, points)

    def ahead(self, points: Array, further: float = 0.0) -> Array:
        """How far the line through each point goes on, up to the room that a start needs.

        `further` is how far down the line such a start may lie.
        """
        if not self.room:
            return np.full(len(points), further)
        return survey(self.flow, points, self.room + further, until_classified=False)["clock"]

    def has_room(self, ahead: Array) -> Array:
        return ahead >= self.room * (1 - 1e-6)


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
    def starts_in_a_part(self) -> bool:
        """Whether the starts may be unlike the field, or unlike the pieces that fit into it."""
        return bool(self.injector.room) or self.start_share < 1

    def half_of(self, psi: Array) -> Array:
        """Return the half of the flow, 0 or 1, that each ψ is in."""
        return np.asarray(self.bands.halves()[1][self.bands.label_psi(psi)], dtype=np.intp)

    def default_times(self, *, rounded: bool, is_single: bool = True) -> Array:
        """Return log-spaced times for as long as the lines last.

        `rounded` times are of the form 10^(k/10), so that realizations can share them.
        """
        flow = self.injector.flow
        last = self.duration * (
            _LATER_FIELDS_FACTOR if flow.domain.bounded and not is_single else 1
        )
        scales = flow.scales
        first = min(0.1 * scales.length / scales.speed, self.duration / 30)
        if rounded:
            low, high = (math.floor(_TIMES_PER_DECADE * math.log10(t)) for t in (first, last))
            return np.array([10 ** (k / _TIMES_PER_DECADE) for k in range(low, high + 1)])
        count = 1 + round(_TIMES_PER_DECADE * math.log10(last / first))
        return np.geomspace(first, last, count)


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


def split(flow: Flow, lines: int, rng: np.random.Generator, last_time: float = math.inf) -> Split:
    """Choose where lines start, and cut the flow. An early `last_time` lets more of it start."""
    scales, (region, upstream, fresh_distance) = flow.scales, _regions(flow)
    found = unless_insufficient(
        lambda: draw_open(flow, upstream, _PILOT_LINES, rng), "The curves include closed lines"
    )
    no_open_lines = found if isinstance(found, Missing) else None
    injector = Injector(flow, region, upstream, closed=no_open_lines is not None)

    travel = min(fresh_distance, FARTHEST * scales.length)
    if injector.closed or (not flow.periodic and travel < _NEAREST * scales.length):
        travel = _NEAREST * scales.length
    everywhere = None
    if flow.domain.bounded or (flow.domain.walls.exist and not flow.domain.walls.is_exact):
        # Choosing by the distance ahead, and not the time, does not favor slow lines.
        everywhere = survey(flow, injector.draw(_PILOT_LINES, rng), travel, until_classified=False)
        room = float(np.quantile(everywhere["clock"], 1 - UPSTREAM_SHARE))
        injector = replace(injector, room=room)
    pilot = injector.draw(_PILOT_LINES, rng)
    lasting = survey(flow, pilot, travel, until_classified=False)["other_clock"]
    duration = float(np.quantile(lasting, _EARLY_SHARE))
    fresh_time = duration * (fresh_distance / travel) if fresh_distance < math.inf else math.inf

    share = math.prod(upstream.size) / math.prod(flow.domain.region.size)
    if everywhere is not None:
        if (room := _least_room(everywhere, travel, last_time)) < injector.room:
            injector = replace(injector, room=room)
            pilot = injector.draw(_PILOT_LINES, rng)
        share *= float(injector.has_room(everywhere["clock"]).mean())

    psi = flow.kinematics(*pilot.T).psi
    bands = Bands.across(psi, scales.eddy_flux, scales.flux_period, most=lines, step=2)
    across = (scales.flux_period or np.nanmax(psi) - np.nanmin(psi)) / scales.eddy_flux
    return Split(injector, bands, duration, fresh_time, no_open_lines, float(across), share)
