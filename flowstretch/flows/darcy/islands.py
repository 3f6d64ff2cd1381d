"""Exact solves, on a coarse level of multigrid, for the islands where K is very low.

ψ is nearly constant over such an island, and relaxing node by node can hardly shift that constant.
Nor can the next level, if the island lies between its nodes. The worst island would set the number
of iterations, and a larger field always has a worse one.
"""

import numpy as np
from scipy import ndimage

from flowstretch.common.arrays import Array
from flowstretch.flows.darcy.bottom import as_sparse
from flowstretch.flows.darcy.local_solve import LocalSolve
from flowstretch.kernels.grids.coarsening import OWN

# Both are diagonal entries over their median.
_IN_ISLAND = 10  # a lower bound would take in more nodes, and save hardly an iteration
_WORTH_SOLVING = 1e4  # for the largest entry: milder islands cost no iterations

_MOST_NODES = 100  # of an island: a larger one is costly to solve, and the next level sees it


def find_islands(matrix: Array) -> LocalSolve | None:
    contrast = matrix[OWN] / np.median(matrix[OWN])
    if not contrast.max() > _WORTH_SOLVING:
        return None
    labels = ndimage.label(contrast > _IN_ISLAND)[0].ravel()
    nodes = np.flatnonzero((labels > 0) & (np.bincount(labels)[labels] <= _MOST_NODES))
    return LocalSolve(nodes, as_sparse(matrix)[nodes]) if nodes.size else None
