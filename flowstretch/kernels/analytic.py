"""The jets of the textbook flows that are not sums of modes."""

import math

from flowstretch.common.arrays import Array
from flowstretch.kernels.compiling import inline
from flowstretch.kernels.field import PSI, PSI_X, PSI_XX, PSI_XY, PSI_Y, PSI_YY
from flowstretch.kernels.packs import LANES


@inline
def quadratic_jets(table: Array, points: Array, jets: Array) -> None:
    """A linear flow. The table holds ψ_xx, ψ_xy and ψ_yy."""
    xx, xy, yy = table[0, 0], table[0, 1], table[0, 2]
    for lane in range(LANES):
        x, y = points[0, lane], points[1, lane]
        jets[PSI, lane] = 0.5 * xx * x * x + xy * x * y + 0.5 * yy * y * y
        jets[PSI_X, lane] = xx * x + xy * y
        jets[PSI_Y, lane] = xy * x + yy * y
        jets[PSI_XX, lane] = xx
        jets[PSI_XY, lane] = xy
        jets[PSI_YY, lane] = yy


@inline
def vortex_jets(table: Array, points: Array, jets: Array) -> None:
    """Circles at the angular speed Ω₀/(1 + r²/a²). The table holds Ω₀ and a²."""
    rate, core = table[0, 0], table[0, 1]
    for lane in range(LANES):
        x, y = points[0, lane], points[1, lane]
        square = x * x + y * y
        omega = rate * core / (core + square)
        decay = 2 * omega / (core + square)
        jets[PSI, lane] = -0.5 * rate * core * math.log1p(square / core)
        jets[PSI_X, lane] = -omega * x
        jets[PSI_Y, lane] = -omega * y
        jets[PSI_XX, lane] = decay * x * x - omega
        jets[PSI_XY, lane] = decay * x * y
        jets[PSI_YY, lane] = decay * y * y - omega
