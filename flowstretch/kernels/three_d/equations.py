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

POSITIONS, CARTESIAN, STREAMLINE = range(3)  # what is traced

# After the position comes the distance if the clock is time, and else the time.
OTHER_CLOCK, F = 3, 4
E2, LOG_F22, F33, F12, F13, F23 = 4, *range(7, 12)  # the last four are over F′₂₂
USED = 4, 13, 12  # entries of the state, by what is traced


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
def scaled(factor: float, a: Triple) -> Triple:
    return factor * a[0], factor * a[1], factor * a[2]


@inline
def plus(a: Triple, factor: float, b: Triple) -> Triple:
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@inline
def vector(values: Array, first: int) -> Triple:
    return values[first], values[first + 1], values[first + 2]


@inline
def write(values: Array, first: int, a: Triple) -> None:
    values[first], values[first + 1], values[first + 2] = a


@inline
def gradient_times(jet: Array, a: Triple) -> Triple:
    return dot(vector(jet, 3), a), dot(vector(jet, 6), a), dot(vector(jet, 9), a)


@inline
def _in_the_frame(state: Array, jet: Array, e1: Triple, pace: float, rates: Array) -> None:
    e2 = plus(vector(state, E2), -dot(vector(state, E2), e1), e1)
    e2 = scaled(1 / math.sqrt(dot(e2, e2)), e2)
    e3 = e1[1] * e2[2] - e1[2] * e2[1], e1[2] * e2[0] - e1[0] * e2[2], e1[0] * e2[1] - e1[1] * e2[0]
    of_e1, of_e2, of_e3 = gradient_times(jet, e1), gradient_times(jet, e2), gradient_times(jet, e3)
    g21, g32, g22 = dot(e2, of_e1), dot(e3, of_e2), dot(e2, of_e2)
    shear_12, shear_13 = dot(e1, of_e2) + g21, dot(e1, of_e3) + dot(e3, of_e1)
    excess = dot(e1, of_e1) - g22
    write(rates, E2, plus(scaled(-pace * g21, e1), pace * g32, e3))
    rates[LOG_F22] = pace * g22
    rates[F33] = pace * (dot(e3, of_e3) - g22) * state[F33]
    rates[F12] = pace * (excess * state[F12] + shear_12)
    rates[F13] = pace * (excess * state[F13] + shear_12 * state[F23] + shear_13 * state[F33])
    rates[F23] = pace * (dot(e2, of_e3) + g32) * state[F33]


@inline
def write_rates(task: Task, state: Array, jet: Array, rates: Array) -> None:
    velocity = vector(jet, 0)
    speed = math.sqrt(dot(velocity, velocity))
    pace = task.direction / speed if task.by_distance else task.direction
    write(rates, 0, scaled(pace, velocity))
    rates[OTHER_CLOCK] = pace if task.by_distance else pace * speed
    if task.traced == STREAMLINE:
        _in_the_frame(state, jet, scaled(1 / speed, velocity), pace, rates)
    elif task.traced == CARTESIAN:
        for column in range(F, F + 9, 3):  # F is stored column by column
            write(rates, column, scaled(pace, gradient_times(jet, vector(state, column))))
