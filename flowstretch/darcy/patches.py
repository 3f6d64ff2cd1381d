"""Exact solves on the few patches where K changes by a large factor from cell to cell.

There the five-point operator is a poor match for the high-order one. Left to multigrid, the
steepest patch would set the number of iterations, and a larger field always has a steeper one.
"""

from itertools import product

import numpy as np
from scipy import sparse

from flowstretch.common.arrays import Array
from flowstretch.darcy.flux_balance import FluxBalance, stencils
from flowstretch.darcy.krylov import Action
from flowstretch.darcy.multigrid import LocalSolve
from flowstretch.flow.resampling import resampled

_STEEP = 3.5  # change of ln K across one cell
_MARGIN = 4  # in cells
_AT_EDGES = 3  # a change counts this much more there, where the stencils are one-sided
_LARGEST_SHARE = 0.01  # of the nodes that may count as steep, so that patches stay apart


def steep_nodes(balance: FluxBalance, log_conductivity: Array) -> Array:
    """Flat indices of the nodes in the patches."""
    pool, shape = balance.pool, balance.shape
    log = resampled(pool, log_conductivity, balance.x.to_nodes, balance.y.to_nodes)
    y, x = (stencils(np.arange(size), np.arange(size), 3, 1) for size in shape)
    change, other = resampled(pool, log, x=x), resampled(pool, log, y=y)
    np.maximum(np.abs(change, out=change), np.abs(other, out=other), out=change)
    if not balance.x.is_periodic:
        for edge in (np.s_[:_MARGIN], np.s_[-_MARGIN:], np.s_[:, :_MARGIN], np.s_[:, -_MARGIN:]):
            change[edge] *= _AT_EDGES
    steep = np.flatnonzero(change > _STEEP)
    if len(steep) > _LARGEST_SHARE * change.size:
        steep = np.flatnonzero(change > np.quantile(change, 1 - _LARGEST_SHARE))
    (rows, columns), near = np.unravel_index(steep, shape), np.zeros(shape, dtype=bool)
    for down, across in product(range(-_MARGIN, _MARGIN + 1), repeat=2):
        near[(rows + down) % shape[0], (columns + across) % shape[1]] = True
    return np.flatnonzero(near)


def _on_grid(
    matrix: sparse.csr_array, axis: int, shape: tuple[int, ...], at: Array
) -> sparse.csr_array:
    """Extend a matrix along one axis to flattened grids, and return some of its rows.

    `at` gives those rows as flat indices into a result of this `shape`.
    """
    index = list(np.unravel_index(at, shape))
    rows, sources = matrix[index[axis]], list(shape)
    index = [each.repeat(np.diff(rows.indptr)) for each in index]
    index[axis], sources[axis] = rows.indices, matrix.shape[1]
    columns = np.ravel_multi_index(index, sources)
    return sparse.csr_array((rows.data, columns, rows.indptr), (len(at), np.prod(sources)))


def _operator_rows(balance: FluxBalance, nodes: Array, *, transposed: bool) -> sparse.csr_array:
    parts = []
    for index, axis, faces in (
        (0, balance.y, balance.on_y_faces),
        (1, balance.x, balance.on_x_faces),
    ):
        outer, inner = axis.convergence, axis.slope
        if transposed:
            outer, inner = inner.T.tocsr(), outer.T.tocsr()
        used, gathering = _without_empty_columns(_on_grid(outer, index, balance.shape, nodes))
        gathering.data *= faces.ravel()[used][gathering.indices]
        parts.append(gathering @ _on_grid(inner, index, faces.shape, used))
    pinned = np.flatnonzero(nodes == balance.pin)
    anchor = np.full(len(pinned), balance.anchor), (pinned, nodes[pinned])
    return parts[0] + parts[1] + sparse.csr_array(anchor, parts[0].shape)


def _without_empty_columns(matrix: sparse.csr_array) -> tuple[Array, sparse.csr_array]:
    is_used = np.zeros(matrix.shape[1], dtype=bool)
    is_used[matrix.indices] = True
    used = np.flatnonzero(is_used)
    return used, matrix[:, used]


class Patches:
    def __init__(self, balance: FluxBalance, nodes: Array, is_symmetric: bool) -> None:
        rows = _operator_rows(balance, nodes, transposed=False)
        columns = rows if is_symmetric else _operator_rows(balance, nodes, transposed=True)
        self._touched, columns = _without_empty_columns(columns)
        self._columns = columns.T
        self._local = LocalSolve(nodes, rows)

    def around(self, multigrid: Action) -> Action:
        """Wrap `multigrid` in a solve of the patches before and after, to stay symmetric."""

        def precondition(residual: Array, correction: Array) -> None:
            load, nodes = residual.ravel(), self._local.nodes
            kept, local = load[self._touched], self._local.solve(load[nodes])
            load[self._touched] = kept - self._columns @ local
            multigrid(residual, correction)
            load[self._touched] = kept
            correction.ravel()[nodes] += local
            self._local.relax(residual, correction)

        return precondition
