"""A linear flow, such as simple shear or one saddle. The table holds ψ_xx, ψ_xy and ψ_yy."""

from flowstretch.common.arrays import Array
from flowstretch.kernels.compiling import inline
from flowstretch.kernels.field import PSI, PSI_X, PSI_XX, PSI_XY, PSI_Y, PSI_YY, Field, FieldKind
from flowstretch.kernels.packs import LANES

LINEAR = 2


@inline
def _jets(field: Field, points: Array, scratch: Array, jets: Array, whole: bool) -> None:
    xx, xy, yy = field.table[0, 0], field.table[0, 1], field.table[0, 2]
    for lane in range(LANES):
        x, y = points[0, lane], points[1, lane]
        jets[PSI, lane] = 0.5 * xx * x * x + xy * x * y + 0.5 * yy * y * y
        jets[PSI_X, lane] = xx * x + xy * y
        jets[PSI_Y, lane] = xy * x + yy * y
        jets[PSI_XX, lane] = xx
        jets[PSI_XY, lane] = xy
        jets[PSI_YY, lane] = yy


KIND = FieldKind(LINEAR, _jets, lambda field: ((-1, -1), (2, 2)), has_eddies=False, is_linear=True)
