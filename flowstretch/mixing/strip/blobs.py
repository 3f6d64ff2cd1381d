"""Turns the sections of a strip into a chain of Gaussian blobs, whose sum is its field.

Each blob is what becomes of a short piece of the initial strip, so its covariance comes from F and
∫FᵀF dt. Where the strip is straight, any such chain sums to the lamellar profile. At the tip of a
fold the blobs lie across the line, as the solute does, and profiles normal to the line would cross.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from flowstretch.common.arrays import Array, numbered_within
from flowstretch.common.memory import require_memory
from flowstretch.flow.kinematics import Kinematics, at_complex
from flowstretch.kernels.blobs import BLOB, REACH
from flowstretch.kernels.state import POSITION
from flowstretch.material.nodes import Request
from flowstretch.mixing.strip.sections import Sections, StripSolute, history_product
from flowstretch.tracing.driver import trace_states

SPACING = 1.2  # between blobs, in standard deviations, which leaves a ripple of 2e-6
# A blob follows its streamline within these limits.
MOST_BLOB_LENGTH = 0.1  # its length, over the flow's local scale
_MOST_TWIST = 0.2  # the bend of the streamline that it leaves out, over its thickness
_MOST_BEND = 0.3  # radians over one standard deviation
_SPLIT_REACH = 3.6  # of a split blob on each side, in standard deviations
_MOST_PARTS = 24  # on each side of a split blob
_MOST_SPEEDUP = 4  # of a part, beyond which it would be long or wide again

_SAGITTA = 0.005  # of the thickness: what the smoothing between blobs may cut off a bend
_AT_THE_ENDS = 0.1  # of that smoothing, so that the strip ends square
_MOST_SLOPE = 0.05  # the slope at which the length of blobs may change along the strip
# Sliding a blob's solute along the strip also moves it across streamlines, by at most this share
# of the blob's length.
_MOST_STRAYING = 0.3
# Near the tip of a fold, where the strip bows by this share of its thickness, blobs may be this
# much longer. They are then split, which is costly but keeps them from crossing.
_TIP_BOW = 0.05
_TIP_LEEWAY = 8
_PARTS = 8  # of a section, over each of which blobs are evenly spaced

_KNOTS = np.array([0, 0.5, 1])
_PARABOLA = np.linalg.inv(polynomial.polyvander(_KNOTS, 2))
_QUINTIC = np.linalg.inv(
    np.concatenate([polynomial.polyval(_KNOTS, polynomial.polyder(np.eye(6), m)).T for m in (0, 1)])
)


def _turning(local: Kinematics, thickness: Array) -> Array:
    """(u·∇)u over V², along and across the flow as a complex number. The latter is the curvature.

    It stays finite at a stagnation point, since the speed varies across a lamella.
    """
    change = (local.gradient @ local.velocity[..., None])[..., 0] @ [1, 1j]
    squared_speed = local.speed**2 + (local.strain * thickness) ** 2 + np.finfo(float).tiny
    return np.asarray(np.nan_to_num(change * np.exp(-1j * local.heading) / squared_speed))


def longest_blob(request: Request, local: Kinematics, thickness: Array) -> Array:
    """The largest standard deviation along the flow for which a blob follows its streamline."""
    scale = 1 / np.hypot(np.abs(_turning(local, thickness)), 1 / request.scale)
    return np.minimum(MOST_BLOB_LENGTH * scale, np.cbrt(_MOST_TWIST * thickness * scale**2))


def set_shape(
    request: Request, blobs: Array, position: Array, local: Kinematics, steps: Array
) -> None:
    """Set the position and the shape of each blob, in place.

    `steps` are two independent displacements of one standard deviation, whose covariances add up to
    the blob's. They are complex numbers in the flow's frame.
    """
    blobs["x"], blobs["y"] = position.real, position.imag
    blobs["heading"], blobs["along"] = np.nan_to_num(local.heading), np.hypot(*steps.real)
    blobs["across"] = np.abs((steps[0].conj() * steps[1]).imag) / blobs["along"]
    blobs["tilt"] = (steps.real * steps.imag).sum(axis=0) / blobs["along"] ** 2
    most = _MOST_BEND / blobs["along"] * math.isfinite(request.scale)  # a linear flow bends none
    blobs["curvature"] = np.clip(_turning(local, blobs["across"]).imag, -most, most)


def _shifted(request: Request, starts: Array, times: Array) -> Array:
    """Where the flow takes each start in its time, which may be negative."""
    ends = starts.copy()
    for way in (1.0, -1.0):
        if (chosen := way * times > 0).any():
            task = request.task()._replace(direction=way, tolerance=1e-6)
            points = np.column_stack([starts[chosen].real, starts[chosen].imag])
            traced = trace_states(request.unmasked_flow, task, points, way * times[chosen, None])
            ends[chosen] = [1, 1j] @ traced.held()[POSITION, :, 0]
    return ends


def along_streamlines(request: Request, blobs: Array, width: float) -> Array:
    """Split each blob that is too long for its streamline into a row of blobs along it."""
    if math.isinf(request.scale):
        return blobs
    position = blobs["x"] + 1j * blobs["y"]
    local = at_complex(request.flow.field, position)
    long, wide = blobs["along"], np.hypot(blobs["tilt"] * blobs["along"], blobs["across"])
    kept = np.maximum(
        longest_blob(request, local, wide), long * _SPLIT_REACH / (SPACING * _MOST_PARTS)
    )
    kept = np.maximum(kept, width / math.sqrt(2))  # the initial strip is straight across
    # Where the speed changes much across a blob, it has no one streamline.
    is_split = (long > 1.5 * kept) & (local.speed > _SPLIT_REACH * local.strain * wide)
    # Nor may it be wound around the center of an eddy.
    is_split &= _SPLIT_REACH * np.maximum(wide, width) * np.abs(_turning(local, wide).imag) < 1

    spread = np.sqrt(long[is_split] ** 2 - kept[is_split] ** 2)
    gap = SPACING * np.minimum(kept[is_split] / spread, 1)
    sides = np.ceil(_SPLIT_REACH / gap).astype(int)
    row, number = numbered_within(2 * sides + 1)
    score = (number - sides[row]) * gap[row]
    weight, parent = np.exp(-(score**2) / 2), np.flatnonzero(is_split)[row]
    parts = blobs[parent]
    parts["mass"] *= weight / np.bincount(row, weight)[row]
    ahead = score * spread[row]
    beside = position[parent] + 1j * np.exp(1j * parts["heading"]) * parts["tilt"] * ahead
    moved = _shifted(request, beside, ahead / at_complex(request.flow.field, beside).speed)
    there = at_complex(request.flow.field, moved)
    speedup = np.clip(
        np.nan_to_num(there.speed / local.speed[parent]), 1 / _MOST_SPEEDUP, _MOST_SPEEDUP
    )
    steps = np.array([kept[parent] * (1 + 1j * parts["tilt"]), 1j * parts["across"]])
    set_shape(request, parts, moved, there, steps.real * speedup + 1j * steps.imag / speedup)
    return np.concatenate([blobs[~is_split], parts])


class Chain(NamedTuple):
    """Blobs in order along the strip, and the lamella at the center of each."""

    blobs: Array
    normal: Array  # complex, and as long as the standard deviation across the lamella
    growth: Array
    field: Array  # the same blobs, with the long ones split


class _Spread(NamedTuple):
    """Standard deviations, in the frame of the strip."""

    across: Array
    sheared: Array  # the shift along the strip that goes with that step across it
    along: Array  # what is left along it


def _spread(sections: Sections, solute: StripSolute) -> _Spread:
    """Return the standard deviations of the blobs at the nodes of the sections."""
    at, twice = sections.lamellae, 2 * solute.diffusivity
    # The covariance at t = 0 that F turns into today's is s₀²/2 across, plus 2D·adj ∫FᵀF dt.
    normal = 1j * at.start
    across = solute.width**2 / 2 + twice * at.stretching
    mixed = -twice * history_product(at.history, at.start, normal)
    along = twice * history_product(at.history, normal, normal) - mixed**2 / across
    # What F makes of the initial normal, along today's strip
    slide = at.ratio * (normal.real + at.shear * normal.imag) * at.along
    slide = (slide + normal.imag * at.start.imag / at.ratio**2) / at.length
    return _Spread(
        np.sqrt(across) / at.length,
        (at.length * mixed + slide * across) / np.sqrt(across),
        at.length * np.sqrt(np.maximum(along, 0)),
    )


class _Curve:
    """The strip between its nodes. A place on it is a section's index plus a share of that."""

    def __init__(self, sections: Sections) -> None:
        at = sections.lamellae
        self._powers = np.hstack([at.position, sections.span[:, None] * at.tangent]) @ _QUINTIC.T

    def _value(self, powers: Array, places: Array, order: int = 0) -> Array:
        section = np.minimum(places.astype(int), len(powers) - 1)
        own = polynomial.polyder(powers.T, order)[:, section]
        return np.asarray(polynomial.polyval(places - section, own, tensor=False))

    def position(self, places: Array, order: int = 0) -> Array:
        return self._value(self._powers, places, order)

    def between(self, at_nodes: Array, places: Array) -> Array:
        return self._value(at_nodes @ _PARABOLA.T, places)


def _slope_limited(values: Array, arc: Array) -> Array:
    """Return the highest curve below `values` whose slope along `arc` is within `_MOST_SLOPE`."""
    ramp = _MOST_SLOPE * arc
    forward = np.minimum.accumulate(values - ramp) + ramp
    return np.minimum(forward, np.minimum.accumulate((values + ramp)[::-1])[::-1] - ramp)


def _softly_limited(values: Array, per_limit: Array) -> Array:
    """Hold values within a limit, softly, so that neighboring blobs stay alike."""
    return np.asarray(values * (1 + (values * per_limit) ** 4) ** -0.25)


def _turn(tangent: Array, local: Kinematics) -> Array:
    """The direction of the strip in the frame of the flow, as a complex number."""
    return np.asarray(np.exp(1j * (np.angle(tangent) - np.nan_to_num(local.heading))))


class _Plan:
    """How long the blobs are, on a fine subdivision of the sections."""

    def __init__(self, request: Request, sections: Sections, solute: StripSolute) -> None:
        self.curve, self._at_nodes = _Curve(sections), _spread(sections, solute)
        self._parts = parts = (np.arange(len(sections.span) * _PARTS) + 0.5) / _PARTS
        tangent, (thickness, sheared, _) = self.curve.position(parts, 1), self._unshortened(parts)
        lengths = np.abs(tangent) / _PARTS
        self._arc = arc = np.cumsum(lengths) - lengths / 2
        curvature = np.abs((self.curve.position(parts, 2) / tangent).imag / tangent)
        curvature = np.maximum(curvature, 1 / min(request.scale, request.line.length))
        shortest = np.sqrt(2 * _SAGITTA * thickness / curvature)
        shortest[[0, -1]] *= _AT_THE_ENDS
        self._shortest = _slope_limited(shortest, arc)
        local = at_complex(request.flow.field, self.curve.position(parts))
        self._per_longest = np.zeros(len(parts))
        if math.isfinite(request.scale):
            longest = np.hypot(longest_blob(request, local, thickness), thickness)
            self._per_longest = 1 / _slope_limited(longest, arc)
        turn = _turn(tangent, local)
        # How far the strip bows against the streamlines within a blob, in its own thickness
        bow = np.gradient(np.unwrap(np.angle(turn**2)), arc) / 4 * sheared**2 / thickness
        self._leeway = 1 + _TIP_LEEWAY * bow**2 / (bow**2 + _TIP_BOW**2)
        along = self.spread(parts, turn).along
        self.counts = lengths / (SPACING * _slope_limited(along, arc))  # of blobs in each part

    def _unshortened(self, places: Array) -> _Spread:
        across, *others = self._at_nodes
        logs, sheared, along = (
            self.curve.between(each, places) for each in (np.log(across), *others)
        )
        return _Spread(np.exp(logs), sheared, along)

    def spread(self, places: Array, turn: Array) -> _Spread:
        """Return the blobs' standard deviations, shortened along the strip.

        Where the strip is straight, that does not change their sum.
        """
        across, sheared, along = self._unshortened(places)
        per_longest = np.interp(places, self._parts, self._per_longest)
        new_sheared = _softly_limited(
            sheared, per_longest / np.interp(places, self._parts, self._leeway)
        )
        new_along = _softly_limited(along, per_longest)
        # At the tip of a fold, the slide would carry solute across the streamlines.
        slide = sheared - new_sheared
        width = np.hypot(along * turn.imag, ((sheared + 1j * across) * turn).imag)
        slide /= np.hypot(
            1, slide * turn.imag * per_longest / (width * per_longest + _MOST_STRAYING)
        )
        shortest = np.interp(places, self._parts, self._shortest)
        return _Spread(across, sheared - slide, np.maximum(new_along, shortest))

    def arc(self, places: Array) -> Array:
        return np.interp(places, self._parts, self._arc)


def _places(sections: Sections, counts: Array) -> tuple[Array, Array]:
    """The middle of each blob and its initial length, from the number that each part needs."""
    labels = sections.nodes["label"]
    run = np.cumsum(np.append(False, labels[1:, 0] != labels[:-1, 2])).repeat(_PARTS)
    totals = np.bincount(run, counts)
    whole = np.ceil(totals)  # so that no blob spans a break in the strip
    require_memory(
        600 * whole.sum(), f"a field of {whole.sum():,.0f} blobs", "ask for earlier times"
    )
    blobs_before = np.append(0, np.cumsum(counts * (whole / totals)[run]))
    length_before = np.append(0, np.cumsum(sections.span.repeat(_PARTS) / _PARTS))
    edges = np.interp(np.arange(whole.sum() + 1), blobs_before, length_before)
    middles = np.interp((edges[1:] + edges[:-1]) / 2, length_before, np.arange(len(counts) + 1))
    return middles / _PARTS, np.diff(edges)


def blob_chain(request: Request, sections: Sections, solute: StripSolute) -> Chain:
    """Lay a chain of blobs along `sections`, which must all be chords."""
    if not len(sections.span):
        return Chain(np.empty(0, BLOB), np.empty(0, complex), np.empty(0), np.empty(0, BLOB))
    plan = _Plan(request, sections, solute)
    places, spans = _places(sections, plan.counts)
    position, tangent = plan.curve.position(places), plan.curve.position(places, 1)
    local = at_complex(request.flow.field, position)
    turn = _turn(tangent, local)
    across, sheared, along = plan.spread(places, turn)

    blobs = np.empty(len(places), BLOB)
    blobs["mass"], blobs["arc"] = math.sqrt(math.pi) * solute.width * spans, plan.arc(places)
    blobs["own_arc"] = 1.2 * REACH * np.hypot(along, sheared)
    set_shape(request, blobs, position, local, np.array([along, sheared + 1j * across]) * turn)
    # The initial strip is straight across, so only the length that a blob has gained is bent.
    blobs["curvature"] *= np.maximum(1 - solute.width**2 / (2 * blobs["along"] ** 2), 0)
    growth = plan.curve.between(np.log(solute.growth(sections.lamellae.stretching)), places)
    normal = 1j * across * tangent / np.abs(tangent)
    return Chain(blobs, normal, np.exp(growth), along_streamlines(request, blobs, solute.width))
