"""One random move in a 3D flow, by diffusion and by Bear's dispersion.

As in two dimensions, a point follows dx/ds = B z and dz/ds = ∇·B, where B is the root of 2D·dt.
That keeps an even concentration even, however D varies. A 3D flow has no jumps, so faces need no
rule. Beyond the sides of a bounded box lie its mirror images, which reflects the move.
"""

import math

from flowstretch.common.arrays import Array, Triple
from flowstretch.kernels.compiling import inline, kernel
from flowstretch.kernels.packs import QUAD
from flowstretch.kernels.solutes.advection import TINY
from flowstretch.kernels.solutes.noise import (
    ERROR_WEIGHTS,
    MOST_STEPS,
    TOLERANCE,
    WEIGHTS,
    Spreading,
)
from flowstretch.kernels.three_d.cells import AIM, over_clear_way
from flowstretch.kernels.three_d.equations import dot, gradient_times, plus, scaled, vector
from flowstretch.kernels.three_d.jets import write_jet
from flowstretch.kernels.three_d.stepper import ends_of
from flowstretch.kernels.three_d.velocity import NO_AXIS, Velocity

Phase = tuple[Triple, Triple]  # x and z, or their rates


@inline
def _folded_along(field: Velocity, point: Triple, axis: int) -> tuple[float, float]:
    if field.open_axis == NO_AXIS:
        return point[axis], 1.0
    low, high = ends_of(field, axis)
    place = (point[axis] - low) % (2 * (high - low))
    return (low + place, 1.0) if place <= high - low else (2 * high - low - place, -1.0)


@inline
def folded(field: Velocity, point: Triple) -> tuple[Triple, Triple]:
    """Return the point's image in the box, and −1 for each axis along which it is mirrored."""
    x, y = _folded_along(field, point, 0), _folded_along(field, point, 1)
    z = _folded_along(field, point, 2)
    return (x[0], y[0], z[0]), (x[1], y[1], z[1])


@inline
def _mirrored(signs: Triple, v: Triple) -> Triple:
    return signs[0] * v[0], signs[1] * v[1], signs[2] * v[2]


@kernel
def _rates(
    field: Velocity, spread: Spreading, at: Phase, scratch: Array, jet: Array
) -> tuple[Phase, float]:
    """With e along the flow, B is `across`·I + `excess`·e eᵀ. Also return B's size."""
    point, signs = folded(field, at[0])
    write_jet(field, point, scratch, jet)
    speed = math.sqrt(dot(vector(jet, 0), vector(jet, 0)) + TINY)
    e, z = scaled(1 / speed, vector(jet, 0)), _mirrored(signs, at[1])
    along = math.sqrt(2 * (spread.diffusivity + spread.longitudinal * speed) + TINY)
    across = math.sqrt(2 * (spread.diffusivity + spread.transverse * speed) + TINY)
    excess, across_slope = along - across, spread.transverse / across
    rise = dot(e, vector(jet, QUAD)), dot(e, vector(jet, 2 * QUAD)), dot(e, vector(jet, 3 * QUAD))
    onward = (spread.longitudinal / along - across_slope - 2 * excess / speed) * dot(e, rise)
    push = plus(plus(scaled(across_slope, rise), onward, e), excess / speed, gradient_times(jet, e))
    move = plus(scaled(across, z), excess * dot(z, e), e)
    return (_mirrored(signs, move), _mirrored(signs, push)), along + across


@kernel
def _moved(at: Phase, step: float, rates: Phase) -> Phase:
    return plus(at[0], step, rates[0]), plus(at[1], step, rates[1])


@kernel
def _over_clear_way(field: Velocity, point: Triple, move: Triple) -> float:
    """No step may pass the layer at a face unseen. Mirror images have their faces in step."""
    return over_clear_way(field, point, move) + TINY


@kernel
def disperse(field: Velocity, spread: Spreading, at: Phase, scratch: Array, jet: Array) -> Triple:
    """Return the end of a move, before it is folded. `spread` is multiplied by its duration."""
    if not (spread.longitudinal or spread.transverse):
        return plus(at[0], math.sqrt(2 * spread.diffusivity), at[1])
    (first, size), left, step = _rates(field, spread, at, scratch, jet), 1.0, 1.0
    for _ in range(MOST_STEPS):
        if left <= 0:
            break
        step = min(step, left, AIM / _over_clear_way(field, at[0], first[0]))
        second = _rates(field, spread, _moved(at, step * WEIGHTS[0][0], first), scratch, jet)[0]
        third = _rates(field, spread, _moved(at, step * WEIGHTS[1][1], second), scratch, jet)[0]
        end = _moved(_moved(at, step * WEIGHTS[2][0], first), step * WEIGHTS[2][1], second)
        end = _moved(end, step * WEIGHTS[2][2], third)
        last, next_size = _rates(field, spread, end, scratch, jet)
        miss = (scaled(ERROR_WEIGHTS[0], first[0]), scaled(ERROR_WEIGHTS[0], first[1]))
        miss = _moved(_moved(miss, ERROR_WEIGHTS[1], second), ERROR_WEIGHTS[2], third)
        miss = _moved(miss, ERROR_WEIGHTS[3], last)
        error = step * math.sqrt(dot(miss[0], miss[0]) / size**2 + dot(miss[1], miss[1]))
        excess = _over_clear_way(field, at[0], plus(end[0], -1.0, at[0]))
        if error <= TOLERANCE and excess <= 1:
            at, first, size, left = end, last, next_size, left - step
        step *= min(
            max(0.8 * math.sqrt(TOLERANCE / (error + TINY)), 0.2),
            3.0,
            AIM / excess if excess > 1 else 3.0,
        )
    return at[0]
