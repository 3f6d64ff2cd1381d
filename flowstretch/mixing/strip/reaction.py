"""The product of an instantaneous reaction A + B → C at a front along the line.

It is 2√(D/π) times the integral of √(∫ρ² dt) over the initial line. The most stretched parts make
the most, so strands count, though they hold next to no solute.
"""

import math

import numpy as np

from flowstretch.common.arrays import Array
from flowstretch.flow.kinematics import continued
from flowstretch.kernels.state import POSITION
from flowstretch.material.nodes import Request
from flowstretch.mixing.strip.sections import Sections, lamellae_at_ends
from flowstretch.tracing.driver import trace_states

_SAMPLES_PER_SCALE = 8  # along a strand
_FEWEST_SAMPLES = 64
_MOST_SAMPLES = 4096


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
