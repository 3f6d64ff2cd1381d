"""Cuts a strip into sections, each short enough for three nodes to describe it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from flowstretch.common.arrays import Array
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

LINE_TOLERANCE = 1e-2  # for straight chords. Sections are quintics, which are far more accurate
# Within these changes across a section, Simpson's rule is good to about 1e-5.
_MOST_TURN = 0.35  # in radians
_MOST_STRETCH = 0.4  # of ln ρ
_MOST_GROWTH = 0.5  # of ln q
_DILUTE = 1e-4  # of the median peak. Fainter strands are neither cut up nor drawn
_SHORTEST = 1e-7  # of the initial length: no more than this is left beside a node that has stopped
_SIMPSON = np.array([1, 4, 1]) / 6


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
