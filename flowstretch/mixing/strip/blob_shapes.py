"""Gives blobs their shape in the frame of the flow, and lays long ones along their streamlines."""

import math

import numpy as np

from flowstretch.common.arrays import Array, numbered_within
from flowstretch.flows.kinematics import Kinematics, at_complex
from flowstretch.kernels.state import POSITION
from flowstretch.material.nodes import Request
from flowstretch.tracing.driver import trace_states

SPACING = 1.2  # between blobs, in standard deviations, which leaves a ripple of 2e-6
# A blob follows its streamline while it is within this share of the flow's local scale, and while
# what its own bend leaves out of the streamline's is within this share of its thickness.
_LONGEST, _MOST_TWIST = 0.1, 0.2
_MOST_BEND = 0.3  # radians over one standard deviation
_REACH, _MOST_PARTS = 3.6, 24  # in standard deviations, and in parts, on each side of a split blob
_MOST_SPEEDUP = 4  # of a part, beyond which it would be long or wide again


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
    return np.minimum(_LONGEST * scale, np.cbrt(_MOST_TWIST * thickness * scale**2))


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
    kept = np.maximum(longest_blob(request, local, wide), long * _REACH / (SPACING * _MOST_PARTS))
    kept = np.maximum(kept, width / math.sqrt(2))  # the initial strip is straight across
    # Where the speed changes much across a blob, it has no one streamline.
    is_split = (long > 1.5 * kept) & (local.speed > _REACH * local.strain * wide)
    # Nor may it be wound around the center of an eddy.
    is_split &= _REACH * np.maximum(wide, width) * np.abs(_turning(local, wide).imag) < 1

    spread = np.sqrt(long[is_split] ** 2 - kept[is_split] ** 2)
    gap = SPACING * np.minimum(kept[is_split] / spread, 1)
    sides = np.ceil(_REACH / gap).astype(int)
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
