"""The segment walk in three dimensions. It draws its pieces as the one in two does.

With D(V) = diag(V, V^−½, V^−½), a piece's F′ is D(V)·N·D(V₀)⁻¹. The walk multiplies the N, so
F′₁₁ stays V/V₀ across the joins. Each piece starts with e₂ along its shear (ε′₁₂, ε′₁₃), and is
turned so that this points as the last one's did at its end.

Most of the squeezing across a line is undone a little further on. A plain join would keep it, and
so add to the Lyapunov exponent. So what a join keeps is a strip's rms length over the part of the
line around it: √(zᵀCz), where C is that mean of NᵀN, at unit determinant.
"""

import math

import numpy as np

from flowstretch.common.arrays import Array, Pair
from flowstretch.kernels.compiling import inline, kernel
from flowstretch.kernels.random import GOLDEN, uniform
from flowstretch.kernels.segment_steps import (
    DISTANCE,
    INTEGRAL,
    LOG_SPEED,
    TIME,
    Library,
    between,
    draw,
    node_and_share,
)

# Further columns of a piece's nodes: F′₁₃/F′₁₁, ln N₂₂, N₂₃, the shear's angle from e₂, and the
# entries C₂₂ and C₂₃. INTEGRAL is F′₁₂/F′₁₁.
SECOND_INTEGRAL, LOG_STRETCH, TWIST, SHEAR_ANGLE, METRIC, METRIC_TWIST = range(4, 10)

# The walker carries the two strips that started as e₂ and e₃: each has a part along the line, and
# one across it, as a complex number.
CURSOR = np.dtype(
    [(name, "i8") for name in ("walker", "steps", "sample", "piece")]
    + [(name, "f8") for name in ("time", "first_speed", "along_2", "along_3")]
    + [("across_2", "c16"), ("across_3", "c16"), ("counter", "u8")]
)
Strip = tuple[float, complex]


@inline
def _carried(along: float, across: complex, nodes: Array, node: int, share: float) -> Strip:
    gain = between(nodes, node, share, INTEGRAL) * across.real
    gain += between(nodes, node, share, SECOND_INTEGRAL) * across.imag
    stretch = math.exp(between(nodes, node, share, LOG_STRETCH))
    second = stretch * across.real + between(nodes, node, share, TWIST) * across.imag
    return along + math.exp(-1.5 * nodes[0, LOG_SPEED]) * gain, complex(
        second, across.imag / stretch
    )


@inline
def _by_root(diagonal: Pair, twist: float, across: complex) -> complex:
    """Multiply by the square root of a symmetric matrix of unit determinant."""
    second = (diagonal[0] + 1) * across.real + twist * across.imag
    third = twist * across.real + (diagonal[1] + 1) * across.imag
    return complex(second, third) / math.sqrt(diagonal[0] + diagonal[1] + 2)


@inline
def _joined(across: complex, end: Array, start: Array) -> complex:
    own, twist = np.float64(end[METRIC]), np.float64(end[METRIC_TWIST])
    across = _by_root((own, (1 + twist**2) / own), twist, across)
    across *= np.exp(-1j * np.float64(end[SHEAR_ANGLE]))
    own, twist = np.float64(start[METRIC]), np.float64(start[METRIC_TWIST])
    return _by_root(((1 + twist**2) / own, own), -twist, across)


@inline
def _write(deformation: Array, second: Strip, third: Strip, speed: float, first: float) -> None:
    along, across, stretch = speed * math.sqrt(first), math.sqrt(first / speed), abs(second[1])
    deformation[1, 0] = deformation[2, 0] = deformation[2, 1] = 0.0
    deformation[0, 0] = speed / first
    deformation[0, 1], deformation[0, 2] = along * second[0], along * third[0]
    deformation[1, 1], deformation[2, 2] = across * stretch, across / stretch
    deformation[1, 2] = across * (third[1] * (second[1] / stretch).conjugate()).real


@kernel
def walk(
    library: Library,
    keys: Array,
    times: Array,
    cursor: Array,
    results: tuple[Array, ...],
    steps: int,
) -> bool:
    """Take up to this many steps, and return whether every walker has finished."""
    at, (speed, distance, deformation) = cursor[0], results
    for _ in range(steps):
        if at.walker == len(keys):
            return True
        if at.steps == 0:
            at.counter = keys[at.walker]
            at.piece = draw(library.weight_before, 0, len(library.steps), at.counter)
            at.first_speed = math.exp(
                np.float64(library.nodes[library.rows[at.piece], 0, LOG_SPEED])
            )
            at.sample, at.time, at.along_2, at.along_3 = 0, 0.0, 0.0, 0.0
            at.across_2 = np.exp(2j * math.pi * uniform(at.counter - GOLDEN))
            at.across_3 = 1j * at.across_2
        step, nodes = library.steps[at.piece], library.nodes[library.rows[at.piece]]
        while at.sample < len(times) and times[at.sample] < at.time + step.duration:
            node, share = node_and_share(nodes[:, TIME], times[at.sample] - at.time)
            own = at.walker, at.sample
            speed[own] = math.exp(between(nodes, node, share, LOG_SPEED))
            distance[own] = at.steps * library.length + between(nodes, node, share, DISTANCE)
            second = _carried(at.along_2, at.across_2, nodes, node, share)
            third = _carried(at.along_3, at.across_3, nodes, node, share)
            _write(deformation[at.walker, at.sample], second, third, speed[own], at.first_speed)
            at.sample += 1
        if at.sample == len(times):
            at.walker, at.steps = at.walker + 1, 0
            continue
        at.time, at.steps, at.counter = at.time + step.duration, at.steps + 1, at.counter + GOLDEN
        at.piece = draw(library.weight_before, int(step.first), int(step.end), at.counter)
        last, start = len(nodes) - 2, library.nodes[library.rows[at.piece], 0]
        at.along_2, across = _carried(at.along_2, at.across_2, nodes, last, 1.0)
        at.across_2 = _joined(across, nodes[-1], start)
        at.along_3, across = _carried(at.along_3, at.across_3, nodes, last, 1.0)
        at.across_3 = _joined(across, nodes[-1], start)
    return False
