"""The segment walk in three dimensions. It draws its pieces as the one in two does.

With D(V) = diag(V, V^−½, V^−½), a piece's F′ is D(V)·N·D(V₀)⁻¹. The walk multiplies the N, so
F′₁₁ stays V/V₀ across the joins. Each piece starts with e₂ along its shear (ε′₁₂, ε′₁₃), and is
turned so that this points as the last one's did at its end.
"""

import math
from typing import NamedTuple

import numpy as np

from flowstretch.common.arrays import Array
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

# Further columns of a piece's nodes: F′₁₃/F′₁₁, ln N₂₂, N₂₃, and the shear's angle from e₂.
# INTEGRAL is F′₁₂/F′₁₁.
SECOND_INTEGRAL, LOG_STRETCH, TWIST, SHEAR_ANGLE = range(4, 8)

CURSOR = np.dtype(
    [(name, "i8") for name in ("walker", "steps", "sample", "piece")]
    + [(name, "f8") for name in ("time", "first_speed", "n12", "n13", "n22", "n23", "angle")]
    + [("counter", "u8")]
)


class _Product(NamedTuple):
    """N = [[1, n12, n13], [0, n22, n23], [0, 0, 1/n22]], and its e₂'s angle in a piece."""

    n12: float
    n13: float
    n22: float
    n23: float
    angle: float


@inline
def _continued(before: _Product, nodes: Array, node: int, share: float) -> _Product:
    unit = math.exp(-1.5 * nodes[0, LOG_SPEED])
    n12 = unit * between(nodes, node, share, INTEGRAL)
    n13 = unit * between(nodes, node, share, SECOND_INTEGRAL)
    n22, n23 = (
        math.exp(between(nodes, node, share, LOG_STRETCH)),
        between(nodes, node, share, TWIST),
    )
    cosine, sine = math.cos(before.angle), math.sin(before.angle)
    of_e2, of_e3 = n12 * cosine + n13 * sine, n13 * cosine - n12 * sine
    second = complex(n22 * cosine + n23 * sine, sine / n22)
    third = complex(n23 * cosine - n22 * sine, cosine / n22)
    stretch = abs(second)
    return _Product(
        before.n12 + of_e2 * before.n22,
        before.n13 + of_e2 * before.n23 + of_e3 / before.n22,
        stretch * before.n22,
        stretch * before.n23 + (third * second.conjugate()).real / stretch / before.n22,
        math.atan2(second.imag, second.real),
    )


@inline
def _write(deformation: Array, product: _Product, speed: float, first_speed: float) -> None:
    across = math.sqrt(first_speed / speed)
    deformation[1, 0] = deformation[2, 0] = deformation[2, 1] = 0.0
    deformation[0, 0] = speed / first_speed
    deformation[0, 1] = speed * math.sqrt(first_speed) * product.n12
    deformation[0, 2] = speed * math.sqrt(first_speed) * product.n13
    deformation[1, 1], deformation[1, 2] = across * product.n22, across * product.n23
    deformation[2, 2] = across / product.n22


@kernel
def walk(
    library: Library,
    keys: Array,
    times: Array,
    cursor: Array,
    results: tuple[Array, Array, Array],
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
            at.first_speed = math.exp(library.nodes[library.rows[at.piece], 0, LOG_SPEED])
            at.sample, at.time, at.n12, at.n13, at.n22, at.n23 = 0, 0.0, 0.0, 0.0, 1.0, 0.0
            at.angle = 2 * math.pi * uniform(at.counter - GOLDEN)
        step, nodes = library.steps[at.piece], library.nodes[library.rows[at.piece]]
        before = _Product(at.n12, at.n13, at.n22, at.n23, at.angle)
        while at.sample < len(times) and times[at.sample] < at.time + step.duration:
            node, share = node_and_share(nodes[:, TIME], times[at.sample] - at.time)
            own, product = (at.walker, at.sample), _continued(before, nodes, node, share)
            speed[own] = math.exp(between(nodes, node, share, LOG_SPEED))
            distance[own] = at.steps * library.length + between(nodes, node, share, DISTANCE)
            _write(deformation[at.walker, at.sample], product, speed[own], at.first_speed)
            at.sample += 1
        if at.sample == len(times):
            at.walker, at.steps = at.walker + 1, 0
            continue
        at.n12, at.n13, at.n22, at.n23, angle = _continued(before, nodes, len(nodes) - 2, 1.0)
        at.angle, at.time = angle - nodes[-1, SHEAR_ANGLE], at.time + step.duration
        at.steps, at.counter = at.steps + 1, at.counter + GOLDEN
        at.piece = draw(library.weight_before, int(step.first), int(step.end), at.counter)
    return False
