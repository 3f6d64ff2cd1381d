"""The equations along a 3D streamline. Its whole state is one pack.

In the streamline frame A = [e₁, e₂, e₃], with G = AᵀεA, the gradient is upper triangular:

    ε′ᵢᵢ = Gᵢᵢ,    ε′ᵢⱼ = Gᵢⱼ + Gⱼᵢ for i < j,    de₂/dt = −G₂₁ e₁ + G₃₂ e₃

F′₁₁ is V/V₀, and det F′ is 1. F′₂₂ is carried as its logarithm, and the other entries as multiples
of it, so exponential growth neither overflows nor drowns the smaller stretches.
"""

import math
from typing import NamedTuple

from flowstretch.common.arrays import Array, Triple
from flowstretch.kernels.compiling import inline
from flowstretch.kernels.packs import LANES, QUAD, Pack, filled
from flowstretch.kernels.shuffles import packed, shuffle

POSITIONS, CARTESIAN, STREAMLINE = range(3)  # what is traced

# The position comes first. Each column of F has a quad, and the last lane has the distance if the
# clock is time, and else the time.
F, OTHER_CLOCK = QUAD, LANES - 1
E2, LOG_F22, F33, F12, F13, F23 = QUAD, *range(7, 12)  # the last four are over F′₂₂

_LANES = range(LANES)
_along_x, _along_y, _along_z = (shuffle(QUAD * k + i % QUAD for i in _LANES) for k in (1, 2, 3))
_each_x, _each_y, _each_z = (shuffle(i - i % QUAD + k for i in _LANES) for k in range(3))
_with_first_quad = shuffle(i + LANES * (i < QUAD) for i in _LANES)
_with_last_lane = shuffle(i + LANES * (i == OTHER_CLOCK) for i in _LANES)


class Task(NamedTuple):
    traced: int
    by_distance: bool
    direction: float  # −1 for backward
    tolerance: float
    length: float  # of the flow's features
    speed: float
    max_steps: int


@inline
def dot(a: Triple, b: Triple) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inline
def _cross(a: Triple, b: Triple) -> Triple:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inline
def scaled(factor: float, a: Triple) -> Triple:
    return factor * a[0], factor * a[1], factor * a[2]


@inline
def plus(a: Triple, factor: float, b: Triple) -> Triple:
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@inline
def vector(values: Array | Pack, first: int) -> Triple:
    return values[first], values[first + 1], values[first + 2]


@inline
def write(values: Array, first: int, a: Triple) -> None:
    values[first], values[first + 1], values[first + 2] = a


@inline
def gradient_times(jet: Array | Pack, a: Triple) -> Triple:
    along_x = scaled(a[0], vector(jet, QUAD))
    return plus(plus(along_x, a[1], vector(jet, 2 * QUAD)), a[2], vector(jet, 3 * QUAD))


@inline
def _gradient_times_quads(jet: Pack, quads: Pack) -> Pack:
    return (
        _along_x(jet, jet) * _each_x(quads, quads)
        + _along_y(jet, jet) * _each_y(quads, quads)
        + _along_z(jet, jet) * _each_z(quads, quads)
    )


@inline
def moved(jet: Pack, change: Pack) -> Pack:
    """Return the jet after this small change of the state, with the gradient as it was."""
    return _with_first_quad(jet, jet + _gradient_times_quads(jet, change))


@inline
def acceleration(task: Task, rates: Pack, jet: Pack) -> Pack:
    """Return the position's second derivative by the clock, as a quad."""
    tangent = vector(rates, 0)
    change = gradient_times(jet, tangent)
    if task.by_distance:
        change = scaled(rates[OTHER_CLOCK], plus(change, -dot(change, tangent), tangent))
        return packed((*change, 0.0))
    return task.direction * packed((*change, 0.0))


@inline
def _in_the_frame(state: Pack, jet: Pack, speed: float) -> Pack:
    normal = _cross(vector(jet, 0), vector(state, E2))
    e1, e3 = scaled(1 / speed, vector(jet, 0)), scaled(1 / math.sqrt(dot(normal, normal)), normal)
    e2 = _cross(e3, e1)
    of_e1, of_e2, of_e3 = gradient_times(jet, e1), gradient_times(jet, e2), gradient_times(jet, e3)
    g21, g32, g22 = dot(e2, of_e1), dot(e3, of_e2), dot(e2, of_e2)
    shear_12, shear_13 = dot(e1, of_e2) + g21, dot(e1, of_e3) + dot(e3, of_e1)
    excess = dot(e1, of_e1) - g22
    over_f22 = (
        (dot(e3, of_e3) - g22) * state[F33],
        excess * state[F12] + shear_12,
        excess * state[F13] + shear_12 * state[F23] + shear_13 * state[F33],
        (dot(e2, of_e3) + g32) * state[F33],
    )
    unused = 0.0, 0.0, 0.0, 0.0
    return packed((*unused, *plus(scaled(-g21, e1), g32, e3), g22, *over_f22, *unused))


@inline
def rates_of(task: Task, state: Pack, jet: Pack) -> Pack:
    velocity = vector(jet, 0)
    speed = math.sqrt(dot(velocity, velocity))
    if task.traced == STREAMLINE:
        rates = _in_the_frame(state, jet, speed)
    else:  # where only positions are traced, F is zero
        rates = _gradient_times_quads(jet, state)
    rates = _with_first_quad(rates, jet)
    if task.by_distance:
        return _with_last_lane(rates, filled(1.0)) / (task.direction * speed)
    return task.direction * _with_last_lane(rates, filled(speed))
