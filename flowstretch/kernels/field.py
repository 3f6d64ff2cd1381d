"""What compiled code knows of a flow.

One tuple describes every kind of flow, so the tracer is compiled once for all of them.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from flowstretch.common.arrays import Array, Pair
from flowstretch.kernels.packs import LANES

# A jet is the stream function with its first and second derivatives, in this order.
PSI, PSI_X, PSI_Y, PSI_XX, PSI_XY, PSI_YY = range(6)
JET = 6

SCRATCH_SHAPE = (128, LANES)  # room to compute jets in; half of a first-level cache

# A wall's place is known only to a fraction of a cell. So a line may go on down to the clearance
# DEEPEST, just inside the wall, but starts are drawn above CLEAR. Both are in cells.
DEEPEST, CLEAR = -0.35, 0.25

NO_MASK = np.zeros((0, 0), dtype=np.float32)
NO_MASK.flags.writeable = False
NO_FACES = np.zeros((0, 0))
NO_FACES.flags.writeable = False


class Field(NamedTuple):
    """A stream function: a uniform flow, plus a part whose `table` depends on `kind`."""

    kind: int
    table: Array
    mean_u: float = 0.0
    mean_v: float = 0.0
    # The grid of a spline
    x0: float = 0.0
    y0: float = 0.0
    dx: float = 1.0
    dy: float = 1.0
    periodic: bool = False
    margin: float = 1e-9  # in cells: a bounded spline is NaN farther outside than this
    # At the nodes: the distance to the nearest wall in cells, within ±1 and negative in a solid.
    # It is NaN in a gap. The spline is NaN wherever its bilinear interpolant is not above DEEPEST.
    # A cell-wise field has it in its cells instead: 1 for fluid, −1 for a solid, and NaN for a gap.
    clearance: Array = NO_MASK
    # Of a cell-wise field, on (x or y, face): from the origin, in units of dx and dy, which are the
    # mean sides of its cells. There is one more face beyond each end.
    faces: Array = NO_FACES
    # How many of its cells lie along the sides of one of the medium's
    parts_x: int = 1
    parts_y: int = 1


class FieldKind(NamedTuple):
    """All that differs between the kinds of field. Nothing else may ask which kind a field is."""

    code: int  # its `Field.kind`, which files store
    jets: Callable[[Field, Array, Array, Array, bool], None]  # compiled; see `pack_jets`
    # The corner and size of the grid, or else of a rectangle that holds the flow's features
    window: Callable[[Field], tuple[Pair, Pair]]
    # The distances along x and y over which the third derivatives change little, if they do change
    cell: Callable[[Field], Pair | None] = lambda field: None
    nanoseconds: Callable[[Field], int] = lambda field: 30  # the rough cost of one jet
    # For how many length scales the flow along a line looks random, edges and periods aside
    random_lengths: Callable[[Field], float] = lambda field: math.inf
    amplitudes: slice = slice(None)  # the columns of the table to which ψ is proportional
    is_gridded: bool = False  # it ends at the edges of its window, or repeats beyond them
    has_eddies: bool = True  # as opposed to the one feature of a textbook flow
    is_linear: bool = False
