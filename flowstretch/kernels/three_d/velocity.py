"""How a 3D flow holds its velocity.

On a grid, each component is a spline of one degree more along itself than across. The divergence
is then a spline too, whose coefficients are the differences of theirs, and those are zero.
"""

from typing import NamedTuple

from flowstretch.common.arrays import Array, Triple
from flowstretch.kernels.compiling import inline
from flowstretch.kernels.packs import ROW, Pack, load_row
from flowstretch.kernels.shuffles import joined_rows, packed, totals

MODES, SPLINE, CELLS = range(3)
NO_AXIS = -1
LAYER = 1 / 128  # of a volume, on each side of a cell's face; the velocity's jump is spread over it

# A scratch array starts with the weights at a point. Those along one axis are in four rows: a
# component's own, those of the other two, and the slopes of each.
OWN, OWN_SLOPE, OTHERS, OTHERS_SLOPE, AXIS = range(0, 5 * ROW, ROW)

Rows = tuple[Pack, ...]


class Velocity(NamedTuple):
    """A sum of modes has a row (k, a, b) for each a·cos k·x + b·sin k·x, in `table[0, 0]`.

    A grid has its coefficients on (component, z, y, x).
    """

    form: int
    table: Array
    low: Triple  # the corner of the box
    spacing: Triple
    counts: tuple[int, int, int]
    open_axis: int  # along which lines leave a bounded box; a periodic one has none
    parts: tuple[int, int, int] = (1, 1, 1)  # of a map: the volumes along each side of its cells


@inline
def row_of(axis: int, component: int) -> int:
    return AXIS * axis + (OWN if axis == component else OTHERS)


@inline
def zero_row() -> Pack:
    return packed((0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0))


@inline
def weighted_along_x(
    scratch: Array, component: int, value: Pack, along_y: Pack, along_z: Pack
) -> Rows:
    """Return the rows whose totals are the component and its three slopes."""
    x = row_of(0, component)
    weights, slopes = load_row(scratch, x), load_row(scratch, x + ROW)
    return value * weights, value * slopes, along_y * weights, along_z * weights


@inline
def jet_of(u: Rows, v: Rows, w: Rows) -> Pack:
    """Total the four rows of each component, which are for its value and its three slopes."""
    zero = zero_row()
    return joined_rows(
        totals((u[0], v[0], w[0], zero, u[1], v[1], w[1], zero)),
        totals((u[2], v[2], w[2], zero, u[3], v[3], w[3], zero)),
    )
