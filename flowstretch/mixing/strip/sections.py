"""Cuts a strip into sections that three nodes describe, and sums a reaction along them.

The product of A + B → C at a front along the line is 2√(D/π) times the integral of √(∫ρ² dt) over
the initial line. The most stretched parts make the most, so strands count, though they hold next to
no solute.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from flowstretch.common.arrays import Array
from flowstretch.flow.kinematics import continued
from flowstretch.kernels.state import POSITION
from flowstretch.material.first_nodes import first_nodes, require_room_for_nodes
from flowstretch.material.nodes import LOST, MOVING, Request
from flowstretch.material.refinement import (
    CHORD,
    GONE,
    STRAND,
    End,
    Geometry,
    Segments,
    as_complex,
    middle_nodes,
    refine,
)
from flowstretch.mixing.lamellae import growth_of
from flowstretch.tracing.driver import trace_states

LINE_TOLERANCE = 1e-2  # for straight chords. Sections are quintics, which are far more accurate
# Within these changes across a section, Simpson's rule is good to about 1e-5.
_MOST_TURN = 0.35  # in radians
_MOST_STRETCH = 0.4  # of ln ρ
_MOST_GROWTH = 0.5  # of ln q
_DILUTE = 1e-4  # of the median peak. Fainter strands are neither cut up nor drawn
_SHORTEST = 1e-7  # of the initial length: no more than this is left beside a node that has stopped
_SIMPSON = np.array([1, 4, 1]) / 6

_SAMPLES_PER_SCALE = 8  # along a strand
_FEWEST_SAMPLES = 64
_MOST_SAMPLES = 4096


class StripSolute(NamedTuple):
    """The strip's initial width, and the diffusivity of its solute."""

    width: float
    diffusivity: float

    def growth(self, stretching: Array) -> Array:
        return growth_of(stretching, *self)


def history_product(history: Array, first: Array, second: Array) -> Array:
    """Return first·(∫F′ᵀF′ dt)·second, for vectors that are given as complex numbers.

    `history` has the entries 11, 12 and 22 of the integral on its last axis.
    """
    mixed = first.real * second.imag + first.imag * second.real
    entries = np.stack([first.real * second.real, mixed, first.imag * second.imag], axis=-1)
    return np.asarray((history * entries).sum(axis=-1))


class Lamellae(End):
    """The strip at some nodes, for a unit of its initial length."""

    @np.errstate(all="ignore")  # a node that has stopped has no frame
    def __init__(self, nodes: Array, directions: Array) -> None:
        super().__init__(nodes, directions)
        self.history, self.shear = nodes["history"], nodes["shear"]
        self.stretching = np.maximum(
            history_product(self.history, self.start, self.start), 0
        )  # ∫ρ² dt


def _directions(request: Request, segments: Segments) -> Array:
    return as_complex(request.line.direction(segments.first["label"], segments.last["label"]))


def lamellae_at_ends(request: Request, segments: Segments) -> tuple[Lamellae, Lamellae]:
    directions = _directions(request, segments)
    return Lamellae(segments.first, directions), Lamellae(segments.last, directions)


@dataclass(frozen=True)
class Sections:
    """A strip at one time, in order along it."""

    nodes: Array  # (section, 3): at its start, middle and end. All are moving
    directions: Array  # (section, 1): of the initial line
    span: Array  # of the initial length
    is_chord: Array  # else it is a strand or a speck, with one node three times, and is not drawn
    strands: Segments
    strand_lengths: Array  # signed, as in `Assessment`
    initial_length: float  # of the part that starts in the fluid

    @cached_property
    def lamellae(self) -> Lamellae:
        return Lamellae(self.nodes, self.directions)

    @property
    def weights(self) -> Array:
        """The initial length that each node stands for."""
        return self.span[:, None] * _SIMPSON

    def chords(self) -> "Sections":
        names = "nodes", "directions", "span", "is_chord"
        return replace(self, **{name: getattr(self, name)[self.is_chord] for name in names})


class _Coarseness:
    """Says which segments of the material line hold solute, and are too long to be sections."""

    def __init__(self, request: Request, solute: StripSolute, nodes: Array) -> None:
        self._request, self._solute = request, solute
        ends = Segments(np.empty(0), nodes[:-1].ravel(), nodes[1:].ravel())
        first, _ = lamellae_at_ends(request, ends)
        growth = np.where(first.moving, solute.growth(first.stretching), np.nan)
        by_time = np.ma.masked_invalid(growth.reshape(len(nodes) - 1, -1))
        self._dilute = np.ma.median(by_time, axis=0).filled(1) / _DILUTE**2  # q, at each time

    @np.errstate(all="ignore")
    def __call__(self, geometry: Geometry, form: Array) -> Array:
        request, segments = self._request, geometry.segments
        require_room_for_nodes(request, len(form) / len(request.times))
        a, b = lamellae_at_ends(request, segments)
        first, last = (
            np.where(end.moving, self._solute.growth(end.stretching), np.inf) for end in (a, b)
        )
        matters = np.minimum(first, last) < self._dilute[segments.time]
        matters &= (geometry.span > _SHORTEST * request.line.length) & (form != GONE)
        change = np.log(b.tangent / a.tangent)
        is_smooth = (np.abs(change.imag) <= _MOST_TURN) & (np.abs(change.real) <= _MOST_STRETCH)
        is_smooth &= np.abs(np.log(last / first)) <= _MOST_GROWTH
        return np.asarray(matters & ~(is_smooth & (form == CHORD)))


def cut_into_sections(request: Request, solute: StripSolute, bar: Any) -> list[Sections]:
    """Cut the strip into sections, at each time of the request. `bar` advances by 1."""
    first = first_nodes(request)
    error = np.full(len(request.times), request.tolerance * request.scale)
    segments, form, length, _ = refine(
        request, first, error, bar, _Coarseness(request, solute, first)
    )
    nodes = np.column_stack([segments.first, segments.first, segments.last])
    span, directions = nodes["label"][:, 2] - nodes["label"][:, 0], _directions(request, segments)

    is_chord = (form == CHORD) & (nodes["state"] == MOVING).all(axis=1)
    # Rounding would decide the shape of a shorter one.
    chords = np.abs(as_complex(segments.last["position"] - segments.first["position"]))
    is_chord &= chords > _SHORTEST * min(request.scale, request.line.length)
    if is_chord.any():
        nodes[is_chord, 1] = middle_nodes(request, segments.chosen(is_chord))
    is_chord &= nodes["state"][:, 1] == MOVING
    moving = nodes["state"] == MOVING
    nodes[~is_chord] = nodes[~is_chord, moving[~is_chord].argmax(axis=1), None]
    is_kept = moving.any(axis=1) & (form != GONE)
    ends = segments.first, segments.last
    is_outside = np.any([(end["state"] == LOST) & (end["ended"] == 0) for end in ends], axis=0)

    def at(now: Array) -> Sections:
        kept, strands = now & is_kept, now & (form == STRAND)
        return Sections(
            nodes[kept], directions[kept, None], span[kept], is_chord[kept],
            segments.chosen(strands), length[strands], float(span[now & ~is_outside].sum()),
        )  # fmt: skip

    return [at(segments.time == time) for time in range(len(request.times))]


def _speeds(request: Request, upstream: Array, downstream: Array, length: Array) -> Array:
    """Return the speeds in the middles of equal parts of each strand, from its upstream end."""
    count = np.clip(
        _SAMPLES_PER_SCALE * length.max() / request.scale, _FEWEST_SAMPLES, _MOST_SAMPLES
    )
    marks = length[:, None] * (np.arange(int(count)) + 0.5) / int(count)
    speeds = np.full(marks.shape, np.nan)
    # The downstream end goes first, since the other is often pinned.
    for starts, way in ((downstream, -1), (upstream, 1)):
        if (missing := np.isnan(speeds).any(axis=1)).any():
            task = request.task(by_distance=True)._replace(direction=float(way))
            points = np.column_stack([starts.real, starts.imag])[missing]
            traced = trace_states(request.unmasked_flow, task, points, marks[missing])
            path = traced.samples[POSITION]
            found = continued(request.flow.field, np.moveaxis(path, 0, -1)).speed[:, ::way]
            speeds[missing] = np.where(np.isnan(speeds[missing]), found, speeds[missing])
    return np.nan_to_num(speeds, nan=request.flow.scales.speed)  # between two saddles


@np.errstate(all="ignore")
def _along_strands(request: Request, sections: Sections) -> float:
    """Return the strands' part of the integral of √(∫ρ² dt) over the initial line.

    Along a strand, ρ varies as V. So Φ = V²∫ρ² dt/ρ² grows by V ds, and the part is ∫√Φ/V ds.
    """
    ends, is_forward = lamellae_at_ends(request, sections.strands), sections.strand_lengths > 0

    def from_upstream(first: Array, last: Array) -> Array:
        return np.where(is_forward, [first, last], [last, first])

    known = (
        np.where(end.moving, end.stretching * (end.speed / end.length) ** 2, np.nan) for end in ends
    )
    first, last = from_upstream(*known)[..., None]
    length = np.abs(sections.strand_lengths)
    upstream, downstream = from_upstream(ends[0].position, ends[1].position)
    speeds = _speeds(request, upstream, downstream, length)
    step = length[:, None] / speeds.shape[1]
    gained = (np.cumsum(speeds, axis=1) - speeds / 2) * step
    whole = speeds.sum(axis=1)[:, None] * step
    first = np.nan_to_num(first)  # a saddle starts a strand afresh
    last = np.where(np.isnan(last), first + whole, last)
    return float((np.sqrt(first + (last - first) * gained / whole) / speeds * step).sum())


def front_product(request: Request, sections: Sections, diffusivity: float) -> float:
    chords = sections.chords()
    total = float((chords.weights * np.sqrt(chords.lamellae.stretching)).sum())
    if sections.strand_lengths.size:
        total += _along_strands(request, sections)
    return 2 * math.sqrt(diffusivity / math.pi) * total
