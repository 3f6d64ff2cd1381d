"""L c = ∇·(D∇c) on patches, and the recurrence of Chebyshev's series for exp(tL).

A D that is one number has the Laplacian of eighth order. Bear's is a·I + w wᵀ, with the first part
on the faces between nodes, and the second on their corners. L is then symmetric, so it keeps the
mass, and the error of w·∇c enters only squared, so little of α_L leaks across the flow.
"""

import math
from typing import NamedTuple

from flowstretch.common.arrays import Array
from flowstretch.kernels.compiling import inline, kernel
from flowstretch.kernels.packs import load, store
from flowstretch.kernels.solutes.advection import TINY
from flowstretch.kernels.solutes.noise import Spreading
from flowstretch.kernels.solutes.patches import PADDED, RIM, SIDE, gather

LAPLACIAN = -205 / 72, 8 / 5, -1 / 5, 8 / 315, -1 / 560  # from the middle outwards
CORNERS = SIDE + 3  # along a patch, that its nodes need. Corner k is before node k − 1
ON_X_FACES, ON_Y_FACES, W_X, W_Y = range(4)

# Where each stage of a patch's work starts in `spare`. All have rows of PADDED numbers.
_BLOCK = PADDED * PADDED
_NODES, _MEANS, _SLOPES, _FLUX_X, _FLUX_Y, _RESULT = range(0, 6 * _BLOCK, _BLOCK)


class Stencil(NamedTuple):
    """The weights of the two nearest nodes and of the next two, halfway between nodes."""

    near_slope: float
    far_slope: float
    near_mean: float
    far_mean: float


SECOND_ORDER, FOURTH_ORDER = Stencil(1.0, 0.0, 0.5, 0.0), Stencil(9 / 8, -1 / 24, 9 / 16, -1 / 16)


class Operator(NamedTuple):
    neighbors: Array
    per_dx: float
    per_dy: float
    diffusivity: float  # if it is one number, and `tensor` is empty
    tensor: Array  # (patch, part, corner or node along y, along x)
    stencil: Stencil


@inline
def _harmonic(one: float, other: float) -> float:
    return 2 * one * other / (one + other + TINY)


@kernel
def fill_tensor(
    rows: Array, spare: Array, spreading: Spreading, u: Array, v: Array, operator: Operator
) -> None:
    """Fill in the operator's tensor from the velocity at the nodes."""
    least = min(spreading.longitudinal, spreading.transverse)
    excess, tensor = abs(spreading.longitudinal - spreading.transverse), operator.tensor
    for patch in rows:
        gather(u, operator.neighbors[patch], spare, _FLUX_X)
        gather(v, operator.neighbors[patch], spare, _FLUX_Y)
        for at in range(_BLOCK):
            speed = math.sqrt(spare[_FLUX_X + at] ** 2 + spare[_FLUX_Y + at] ** 2)
            spare[at] = spreading.diffusivity + least * speed
        for j in range(CORNERS):
            for i in range(CORNERS):
                at = (j + RIM - 2) * PADDED + i + RIM - 2
                beside, above = at + 2 * PADDED, at + 2
                tensor[patch, ON_X_FACES, j, i] = _harmonic(spare[beside], spare[beside + 1])
                tensor[patch, ON_Y_FACES, j, i] = _harmonic(spare[above], spare[above + PADDED])
                x = y = 0.0
                for corner in (at, at + 1, at + PADDED, at + PADDED + 1):
                    x, y = x + spare[_FLUX_X + corner] / 4, y + spare[_FLUX_Y + corner] / 4
                if spreading.transverse > spreading.longitudinal:
                    x, y = -y, x
                scale = math.sqrt(excess / math.sqrt(x * x + y * y + TINY))
                tensor[patch, W_X, j, i], tensor[patch, W_Y, j, i] = scale * x, scale * y


@inline
def _slope(stencil: Stencil, spare: Array, at: int, step: int) -> float:
    near, far = spare[at + 2 * step] - spare[at + step], spare[at + 3 * step] - spare[at]
    return float(stencil.near_slope * near + stencil.far_slope * far)


@inline
def _mean(stencil: Stencil, spare: Array, at: int, step: int) -> float:
    near, far = spare[at + 2 * step] + spare[at + step], spare[at + 3 * step] + spare[at]
    return float(stencil.near_mean * near + stencil.far_mean * far)


@inline
def _apply_tensor(operator: Operator, tensor: Array, spare: Array) -> None:
    stencil, per_dx, per_dy = operator.stencil, operator.per_dx, operator.per_dy
    for at in range(CORNERS * PADDED):
        spare[_MEANS + at] = _mean(stencil, spare, _NODES + PADDED + at, PADDED)
        spare[_SLOPES + at] = per_dy * _slope(stencil, spare, _NODES + PADDED + at, PADDED)
    for j in range(CORNERS):
        for i in range(CORNERS):
            at, w_x, w_y = j * PADDED + i, tensor[W_X, j, i], tensor[W_Y, j, i]
            along = w_x * per_dx * _slope(stencil, spare, _MEANS + at + 1, 1)
            along += w_y * _mean(stencil, spare, _SLOPES + at + 1, 1)
            spare[_FLUX_X + at], spare[_FLUX_Y + at] = w_x * along, w_y * along
    for j in range(CORNERS):
        for a in range(SIDE):
            at = j * PADDED + a
            on_face = tensor[ON_Y_FACES, j, a] * spare[_SLOPES + at + RIM]
            spare[_MEANS + at] = _mean(stencil, spare, _FLUX_Y + at, 1) + on_face
    for b in range(SIDE):
        for i in range(CORNERS):
            at = b * PADDED + i
            on_face = tensor[ON_X_FACES, b, i] * _slope(stencil, spare, at + RIM * PADDED + 1, 1)
            spare[_SLOPES + at] = _mean(stencil, spare, _FLUX_X + at, PADDED) + per_dx * on_face
    for b in range(SIDE):
        for a in range(SIDE):
            at = b * PADDED + a
            along_x = per_dx * _slope(stencil, spare, _SLOPES + at, 1)
            spare[_RESULT + at] = along_x + per_dy * _slope(stencil, spare, _MEANS + at, PADDED)


@inline
def _apply_laplacian(operator: Operator, spare: Array) -> None:
    along_x = operator.diffusivity * operator.per_dx**2
    along_y = operator.diffusivity * operator.per_dy**2
    for b in range(SIDE):
        at = _NODES + (b + RIM) * PADDED + RIM
        total = (along_x + along_y) * LAPLACIAN[0] * load(spare, at)
        for k in range(1, RIM + 1):
            total += along_x * LAPLACIAN[k] * (load(spare, at + k) + load(spare, at - k))
            total += (
                along_y
                * LAPLACIAN[k]
                * (load(spare, at + k * PADDED) + load(spare, at - k * PADDED))
            )
        store(spare, _RESULT + b * PADDED, total)


@kernel
def recur(
    rows: Array,
    spare: Array,
    operator: Operator,
    factors: tuple[float, float, float],
    current: Array,
    other: Array,
    total: Array,
) -> None:
    """With the factors p, q and r, set `other` to p·Lc + q·c − `other`, and add r times that."""
    for patch in rows:
        gather(current, operator.neighbors[patch], spare, _NODES)
        if len(operator.tensor):
            _apply_tensor(operator, operator.tensor[patch], spare)
        else:
            _apply_laplacian(operator, spare)
        for b in range(SIDE):
            new = factors[0] * load(spare, _RESULT + b * PADDED) + factors[1] * load(
                current, (patch, b)
            )
            new -= load(other, (patch, b))
            store(other, (patch, b), new)
            store(total, (patch, b), load(total, (patch, b)) + factors[2] * new)
