"""A vortex whose lines circle at the angular speed Ω₀/(1 + r²/a²). The table holds Ω₀ and a²."""

import math

from flowstretch.common.arrays import Array, Pair
from flowstretch.kernels.compiling import inline
from flowstretch.kernels.field import PSI, PSI_X, PSI_XX, PSI_XY, PSI_Y, PSI_YY, Field, FieldKind
from flowstretch.kernels.packs import LANES

VORTEX = 3


@inline
def _jets(field: Field, points: Array, scratch: Array, jets: Array, whole: bool) -> None:
    rate, core = field.table[0, 0], field.table[0, 1]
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


def _window(field: Field) -> tuple[Pair, Pair]:
    half = 3 * math.sqrt(field.table[0, 1])
    return (-half, -half), (2 * half, 2 * half)


KIND = FieldKind(VORTEX, _jets, _window, amplitudes=slice(1), has_eddies=False)
