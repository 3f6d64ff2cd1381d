"""The *jet* of a 3D flow at a point: a pack of u, ∂u/∂x, ∂u/∂y and ∂u/∂z.

Each of those has a quad of the pack, whose last lane is zero.
"""

import math

import numpy as np

from flowstretch.common.arrays import Array, Triple
from flowstretch.kernels.compiling import inline, kernel
from flowstretch.kernels.packs import LANES, QUAD, filled, store
from flowstretch.kernels.three_d.cells import cell_jet
from flowstretch.kernels.three_d.spline import new_scratch, spline_jet
from flowstretch.kernels.three_d.velocity import (
    CELLS,
    SPLINE,
    Velocity,
)


@inline
def _of_modes(field: Velocity, point: Triple, jet: Array) -> None:
    store(jet, 0, filled(0.0))
    for index in range(field.table.shape[2]):
        mode = field.table[0, 0, index]
        phase = mode[0] * point[0] + mode[1] * point[1] + mode[2] * point[2]
        cosine, sine = math.cos(phase), math.sin(phase)
        for i in range(3):
            jet[i] += mode[3 + i] * cosine + mode[6 + i] * sine
            for j in range(3):
                jet[QUAD * (1 + j) + i] += mode[j] * (mode[6 + i] * cosine - mode[3 + i] * sine)


@kernel
def write_jet(field: Velocity, point: Triple, scratch: Array, jet: Array) -> None:
    """Beyond the sides of a bounded box, the polynomials of the outermost cells go on."""
    if field.form == SPLINE:
        store(jet, 0, spline_jet(field, point, scratch))
    elif field.form == CELLS:
        store(jet, 0, cell_jet(field, point, scratch))
    else:
        _of_modes(field, point, jet)


@kernel
def _write_jets(field: Velocity, points: Array, scratch: Array, jets: Array) -> None:
    for at in range(len(points)):
        write_jet(field, (points[at, 0], points[at, 1], points[at, 2]), scratch, jets[at])


def velocity_and_gradient(field: Velocity, points: Array) -> tuple[Array, Array]:
    """Return them on (…, i) and on (…, i, j), for points on (…, i)."""
    jets = np.empty((*points.shape[:-1], QUAD, QUAD))
    flat = np.array(points, float, order="C").reshape(-1, 3)
    _write_jets(field, flat, new_scratch(), jets.reshape(-1, LANES))
    return jets[..., 0, :3], jets[..., 1:, :3].mT
