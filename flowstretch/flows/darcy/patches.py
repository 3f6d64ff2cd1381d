"""Exact solves on the few patches where K changes by a large factor from cell to cell.

There the five-point operator is a poor likeness of the high-order one. Left to multigrid, the
steepest patch would set the number of iterations, and a larger field always has a steeper one.
"""

from collections.abc import Callable

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.linalg import splu

from flowstretch.common.arrays import Array

Preconditioner = Callable[[Array], Array]

_STEEP = 2.5  # change of ln K across one cell
_MARGIN = 2  # in cells
_LARGEST_SHARE = 0.02  # of the nodes that may count as steep, so that patches stay apart


def steep_nodes(log_conductivity: Array) -> Array:
    """Flat indices of the nodes in the patches."""
    change = np.maximum(*(np.abs(part) for part in np.gradient(log_conductivity)))
    steep = change > max(_STEEP, np.quantile(change, 1 - _LARGEST_SHARE))
    return np.flatnonzero(ndimage.maximum_filter(steep, 2 * _MARGIN + 1, mode="wrap"))


def with_patches(
    multigrid: Preconditioner,
    nodes: Array,
    rows: sparse.csr_array,
    columns: sparse.csc_array,
) -> Preconditioner:
    """Solve the patches before and after `multigrid`, which keeps it symmetric.

    `rows` and `columns` are the operator's at `nodes`.
    """
    factors = splu(rows[:, nodes].tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0)

    def apply(residual: Array) -> Array:
        local = factors.solve(residual[nodes])
        correction = multigrid(residual - columns @ local)
        correction[nodes] += local
        correction[nodes] += factors.solve(residual[nodes] - rows @ correction)
        return correction

    return apply
