"""Measures where the theory of separate, straight lamellae ends."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from flowstretch.common.arrays import Array
from flowstretch.material.nodes import Request
from flowstretch.mixing.grid.initial import closing_shift
from flowstretch.mixing.strip.blobs import MOST_BLOB_LENGTH, Chain
from flowstretch.mixing.strip.field import summed_field
from flowstretch.mixing.strip.sections import Sections, StripSolute

_PROFILES = 2048  # across the strip, at which other lamellae are looked for
_STEPS, _STEP_WEIGHTS = np.polynomial.hermite_e.hermegauss(5)  # in standard deviations
_STEP_WEIGHTS /= _STEP_WEIGHTS.sum()
# Even points in the unit cube, by Roberts's sequence. A mean over them is good to about 0.3 %.
_DRAWS = (0.5 + np.outer(1.2207440846057596 ** -np.arange(1.0, 4), np.arange(4096))) % 1
_MERGED_SHARE = 0.1  # of a lamella's own peak: others that add this much at its center have met it
_END_SHARE = 0.12  # of the straying at an end: the length whose solute is wholly misplaced
_LEAST_SINE = 0.1  # a strip that starts nearer to the flow's direction feels little of its shear


class Merging(NamedTuple):
    overlap: float = 0.0  # ∫c² of the summed field, over that of separate lamellae, less 1
    highest: float = 0.0
    merged_front_share: float = 0.0
    wall_share: float = 0.0


def _cut_in_the_middle(blobs: Array, shift: complex | None, total: float) -> Array:
    """The blobs of a closed line of this length, with its first half moved to its end."""
    if shift is None:
        return blobs
    moved, early = blobs.copy(), blobs["arc"] < total / 2
    for name, change in (("x", shift.real), ("y", shift.imag), ("arc", total)):
        moved[name][early] += change
    return moved


def _from_others(
    request: Request, chain: Chain, chosen: Array, steps: Array
) -> tuple[Array, Array]:
    """Points across the strip at the chosen blobs, and what other lamellae add there."""
    period, shifts = request.flow.domain.period, list[complex | None]([None])
    if (shift := closing_shift(request.line, period)) is not None:
        shifts.insert(0, shift)  # its ends are one lamella, which shows when it is cut elsewhere
    total, found = chain.blobs["arc"][0] + chain.blobs["arc"][-1], []
    for shift in shifts:
        own, field = (
            _cut_in_the_middle(each, shift, total) for each in (chain.blobs[chosen], chain.field)
        )
        points = (own["x"] + 1j * own["y"])[:, None] + chain.normal[chosen, None] * steps
        arc = own["arc"].repeat(len(steps))
        found.append(summed_field(field, period, points.real.ravel(), points.imag.ravel(), arc))
    return points, np.min(found, axis=0).reshape(points.shape)


def _weighted_sample(weights: Array) -> tuple[Array, Array]:
    """A sample of the blobs, in proportion to `weights`, and the share that each stands for."""
    totals = np.cumsum(weights)
    drawn = np.searchsorted(totals, (np.arange(_PROFILES) + 0.5) / _PROFILES * totals[-1])
    chosen, counts = np.unique(drawn, return_counts=True)
    return chosen, counts / _PROFILES


def _is_beyond_a_wall(request: Request, points: Array) -> Array:
    """The edge of a bounded flow counts as a wall, and a gap in its data does not."""
    domain, x, y = request.flow.domain, points.real, points.imag
    beyond = domain.walls.clearance(x, y) < 0
    if domain.bounded and domain.bounds is not None:
        left, right, bottom, top = domain.bounds
        beyond |= (x < left) | (x > right) | (y < bottom) | (y > top)
    return np.asarray(beyond)


def merging(request: Request, chain: Chain) -> Merging:
    """Measure how much the lamellae overlap each other, and the walls."""
    if not len(chain.blobs):
        return Merging()
    mass, peak = chain.blobs["mass"], chain.growth**-0.5
    chosen, shares = _weighted_sample(mass)
    points, others = _from_others(request, chain, chosen, _STEPS)
    weights, own = shares[:, None] * _STEP_WEIGHTS, peak[chosen, None] * np.exp(-(_STEPS**2) / 2)
    lamellar = float(np.average(peak, weights=mass)) / math.sqrt(2)

    wall_share = np.average(
        _is_beyond_a_wall(request, points), weights=weights * peak[chosen, None]
    )

    on_front, front_shares = _weighted_sample(mass * np.sqrt(chain.growth - 1 + 1e-12))
    centers, at_centers = _from_others(request, chain, on_front, np.zeros(1))
    flanks = centers + chain.normal[on_front, None] * np.array([-1, 1])
    has_met = at_centers[:, 0] > _MERGED_SHARE * peak[on_front]
    has_met |= _is_beyond_a_wall(request, flanks).any(axis=1)
    return Merging(
        overlap=float((weights * others).sum() / lamellar),
        highest=float((own + others).max()),
        merged_front_share=float(front_shares @ has_met),
        wall_share=float(wall_share),
    )


def summed_square(request: Request, blobs: Array) -> float:
    """∫c² of the summed field itself: its mass, times the mean of c over points drawn from it."""
    if not len(blobs):
        return math.nan
    totals = np.cumsum(blobs["mass"])
    own = blobs[np.searchsorted(totals, _DRAWS[0] * totals[-1])]
    ahead, aside = special.ndtri(_DRAWS[1:]) * [own["along"], own["across"]]
    aside += ahead * (own["tilt"] + own["curvature"] * ahead / 2)
    points = own["x"] + 1j * own["y"] + (ahead + 1j * aside) * np.exp(1j * own["heading"])
    field = summed_field(blobs, request.flow.domain.period, points.real, points.imag)
    return float(totals[-1] * field.mean())


def bending(request: Request, sections: Sections, solute: StripSolute) -> float:
    """Estimate the field's rms relative error from bending. `sections` must all be chords.

    Solute that strays by σ across the streamlines is carried as if the shear were the same there.
    Where the line bends against the streamlines, that misplaces it by σ²/4 times that curvature.
    A lamella must also be thin beside the flow's own scale.
    """
    if not len(sections.span) or math.isinf(request.scale):
        return 0.0
    at, (width, diffusivity) = sections.lamellae, solute
    growth, sine = solute.growth(at.stretching), np.abs(at.start.imag)
    straying = 2 * diffusivity * at.history[..., 0] + (width * at.start.real) ** 2 / 2
    curvature = np.abs(np.gradient(at.along / at.ratio, axis=1)) * 2 / sections.span[:, None]
    misplaced = straying * curvature / (4 * width * np.sqrt(growth) * np.maximum(sine, _LEAST_SINE))
    thickness = width * np.sqrt(growth) / at.length / request.scale
    squares = misplaced**2 + (thickness / 4) ** 2
    return math.sqrt(
        np.average(squares / (1 + squares), weights=sections.weights / np.sqrt(growth))
    )


def ends_and_corners(request: Request, sections: Sections, solute: StripSolute) -> float:
    """Estimate the field's rms relative error from the shape of the line itself.

    Blobs that are shortened misplace the solute that has strayed beyond an end, and all blobs leave
    a wedge open at a corner. Each spoils the field over some length of the line, out of the whole.
    """
    if not len(sections.span):
        return 0.0
    at, (width, diffusivity), line = sections.lamellae, solute, request.line
    peaks, spoiled = solute.growth(at.stretching) ** -0.5, 0.0
    if closing_shift(line, request.flow.domain.period) is None and math.isfinite(request.scale):
        ends = [0, -1], [0, -1]
        sine = np.maximum(np.abs(at.start.imag[ends]), _LEAST_SINE)
        straying = np.sqrt(2 * diffusivity * at.history[..., 0][ends]) / sine
        blur = (straying * at.length[ends]) ** 2
        straying *= blur / (blur + (MOST_BLOB_LENGTH * request.scale) ** 2)
        spoiled = (
            _END_SHARE * float(straying @ peaks[ends]) / np.average(peaks, weights=sections.weights)
        )
    sides = np.diff(line.vertices, axis=0) @ [1, 1j]
    turns, gaps = np.angle(sides[1:] / sides[:-1]), np.abs(sides[1:]) / 2 + np.abs(sides[:-1]) / 2
    spoiled += np.sum((turns * width) ** 2 / (8 * np.minimum(gaps, width)))
    return math.sqrt(spoiled / sections.initial_length)
