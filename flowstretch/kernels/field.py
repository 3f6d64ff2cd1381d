"""What compiled code knows of a flow.

One tuple describes every kind of flow, so the tracer is compiled once for all of them.
"""

from typing import NamedTuple

import numpy as np

from flowstretch.common.arrays import Array
from flowstretch.kernels.packs import LANES

MODES, SPLINE, QUADRATIC, VORTEX = range(4)

# A jet is the stream function with its first and second derivatives, in this order.
PSI, PSI_X, PSI_Y, PSI_XX, PSI_XY, PSI_YY = range(6)
JET = 6

SCRATCH_SHAPE = (128, LANES)  # room to compute jets in; half of a first-level cache

# A wall's place is known to a fraction of a cell. Lines may graze it, and start well clear of it.
DEEPEST, CLEAR = -0.35, 0.25

NO_MASK = np.zeros((0, 0), dtype=np.float32)
NO_MASK.flags.writeable = False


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
    clearance: Array = NO_MASK
