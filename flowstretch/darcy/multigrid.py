"""Multigrid whose interpolation follows the coefficients, and its exact solves.

The matrices are those of `kernels/grids/coarsening.py`. Below the last regular level comes a direct
solve, or algebraic multigrid if that level is still large.

Islands of very low K are solved exactly, on a coarse level. ψ is nearly constant over one, and
relaxing node by node can hardly shift that constant. Nor can the next level, if the island lies
between its nodes. The worst island would set the number of iterations, and a larger field always
has a worse one.
"""

import math
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.linalg import splu

from flowstretch.common.arrays import Array, Pair
from flowstretch.common.libraries import without_c_output
from flowstretch.common.memory import require_memory
from flowstretch.kernels.grids import coarsening, cycle, vectors
from flowstretch.kernels.grids.coarsening import OWN
from flowstretch.kernels.grids.thread_pool import ThreadPool

_MOST_DIRECT = 20_000  # nodes
_BYTES_PER_ENTRY = 220  # that algebraic multigrid takes, for each stored entry of the matrix
_PRINTING_CONTRAST = 1e12  # from about here on, pyamg prints remarks, which would spoil --json
# The two nodes that each entry after `OWN` joins, as steps along y and x from where it is stored
_ENDS = ((0, 0), (0, 1)), ((0, 0), (1, 0)), ((0, 0), (1, 1)), ((0, 1), (1, 0))

# Both are diagonal entries over their median.
_IN_ISLAND = 10  # a lower bound would take in more nodes, and save hardly an iteration
_WORTH_SOLVING = 1e4  # for the largest entry: milder islands cost no iterations

_MOST_NODES = 100  # of an island: a larger one is costly to solve, and the next level sees it

_FEWEST_NODES = 6  # along an axis that is halved
_SMALL = 2000  # nodes; a direct solve of so few is quicker than further levels
# Smoothing works only along an axis whose cells are about the shortest, so only those are halved.
_MOST_ELONGATED = math.sqrt(2)
_ISLANDS_BELOW = 0.1  # of the finest level's nodes; on larger levels they cost more than they save
_NO_SHARES = np.empty((2, 0, 0))


def as_sparse(matrix: Array) -> sparse.csr_matrix:
    size = matrix[OWN].size
    index = np.arange(size, dtype=np.int32).reshape(matrix[OWN].shape)  # as pyamg needs them
    first, second = (
        np.ravel([np.roll(index, np.negative(step), (0, 1)) for step in steps])
        for steps in zip(*_ENDS[: len(matrix) - 1], strict=True)
    )
    upper = sparse.csr_matrix((matrix[OWN + 1 :].ravel(), (first, second)), (size, size))
    return sparse.csr_matrix(upper + upper.T + sparse.diags(matrix[OWN].ravel()))


def factorized(matrix: sparse.csr_matrix | sparse.csr_array) -> Callable[[Array], Array]:
    """A direct solver, for a matrix that is about symmetric and needs no pivoting."""
    return splu(matrix.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0).solve


def _algebraic_multigrid(matrix: sparse.csr_matrix) -> Any:
    import pyamg  # slow to import, and needed nowhere else

    diagonal = matrix.diagonal()
    is_extreme = diagonal.max() > _PRINTING_CONTRAST * diagonal.min()
    # Without the second pass, strong contrasts take about ten times the iterations.
    with without_c_output() if is_extreme else nullcontext():
        return pyamg.ruge_stuben_solver(
            matrix,
            CF=("RS", {"second_pass": True}),
            presmoother=("gauss_seidel", {"sweep": "forward"}),
            postsmoother=("gauss_seidel", {"sweep": "backward"}),
            max_coarse=200,
            coarse_solver="splu",
        )


def bottom_solver(matrix: Array) -> Callable[[Array], Array]:
    if (nodes := matrix[OWN].size) <= _MOST_DIRECT:
        return factorized(as_sparse(matrix))
    request = f"algebraic multigrid on {nodes:,} nodes, which this K needs,"
    require_memory(_BYTES_PER_ENTRY * matrix.size, request, "crop K, or use a larger `smoothing`")
    return _algebraic_multigrid(as_sparse(matrix)).aspreconditioner().matvec


class LocalSolve:
    """`rows` are the matrix's rows at the flat indices `nodes`."""

    def __init__(self, nodes: Array, rows: sparse.csr_matrix | sparse.csr_array) -> None:
        self.nodes, self._rows = nodes, rows
        self.solve = factorized(rows[:, nodes])

    def relax(self, load: Array, values: Array) -> None:
        """Change `values` at the nodes, so that the residual there is zero."""
        flat = values.ravel()
        flat[self.nodes] += self.solve(load.ravel()[self.nodes] - self._rows @ flat)


def find_islands(matrix: Array) -> LocalSolve | None:
    contrast = matrix[OWN] / np.median(matrix[OWN])
    if not contrast.max() > _WORTH_SOLVING:
        return None
    labels = ndimage.label(contrast > _IN_ISLAND)[0].ravel()
    nodes = np.flatnonzero((labels > 0) & (np.bincount(labels)[labels] <= _MOST_NODES))
    return LocalSolve(nodes, as_sparse(matrix)[nodes]) if nodes.size else None


def _halved(pool: ThreadPool, matrix: Array, axis: int) -> tuple[Array, Array]:
    """The coarse matrix, and the shares that interpolate from it."""
    size, other = matrix.shape[1 + axis], matrix.shape[2 - axis]
    shares, coarse = (
        np.empty((entries, other, count) if axis else (entries, count, other))
        for entries, count in ((2, size // 2), (5, (size + 1) // 2))
    )
    views = [each.swapaxes(1, 1 + axis) for each in (matrix, shares, coarse)]
    pool.over(shares.shape[1:], coarsening.find_shares, axis, *views[:2])
    pool.over(coarse.shape[1:], coarsening.galerkin, axis, *views)
    return coarse, shares


def _independent_rows(count: int) -> list[Array]:
    """Sets in which no two rows are neighbors, also across the ends of a periodic grid."""
    sets = np.arange(0, count - 1, 2), np.arange(1, count, 2), np.arange(count - count % 2, count)
    return [rows for rows in sets if len(rows)]


class _Level:
    def __init__(self, pool: ThreadPool, matrix: Array, halves: list[bool], room: Array) -> None:
        self.pool, self.matrix, self.shape = pool, matrix, matrix.shape[1:]
        self.islands = find_islands(matrix) if matrix[0].size < _ISLANDS_BELOW * room.size else None
        self.column_shares = self.row_shares = _NO_SHARES
        if halves[1]:
            matrix, self.column_shares = _halved(pool, matrix, 1)
        self.half = room[: matrix[0].size].reshape(matrix[0].shape)
        if halves[0]:
            matrix, self.row_shares = _halved(pool, matrix, 0)
        self.coarse = matrix
        # A second visit makes up for what coarse grids miss of a rough K. It is cheap if they have
        # a quarter of the nodes, and are not so small that the calls cost more than the work.
        self.is_worth_two_visits = all(halves) and matrix[0].size > 2 * _SMALL
        self.coarse_load, self.coarse_values = np.empty((2, *matrix.shape[1:]))
        self.rows = _independent_rows(self.shape[0])

    def relax(self, load: Array, values: Array, *, backward: bool) -> None:
        if self.islands and backward:
            self.islands.relax(load, values)
        for rows in self.rows[::-1] if backward else self.rows:
            self.pool.run(cycle.relax, rows, self.shape[1], self.matrix, load, values, +backward)
        if self.islands and not backward:
            self.islands.relax(load, values)

    def restrict(self, load: Array, values: Array) -> None:
        system, half = (self.matrix, load, values), self.half
        self.pool.over(self.shape, cycle.restrict_residual, *system, self.column_shares, half)
        coarse = self.coarse_load
        self.pool.over(coarse.shape, cycle.restrict_rows, self.row_shares, half, coarse)

    def add_correction(self, values: Array) -> None:
        shares = self.row_shares, self.column_shares
        self.pool.over(self.shape, cycle.add_interpolated, *shares, self.coarse_values, values)


class Multigrid:
    """A symmetric W-cycle with at most `depth` regular levels.

    `cell` has the sides along y and x. `room` is an array of the grid's size, free to overwrite.
    """

    def __init__(
        self, pool: ThreadPool, matrix: Array, cell: Pair, depth: int, room: Array
    ) -> None:
        self._pool, self._levels, sides = pool, list[_Level](), np.array(cell)
        while len(self._levels) < depth and matrix[0].size > _SMALL:
            halves = sides <= _MOST_ELONGATED * sides.min()
            if min(np.compress(halves, matrix.shape[1:])) < _FEWEST_NODES:
                break
            self._levels.append(_Level(pool, matrix, halves.tolist(), room))
            matrix, sides = self._levels[-1].coarse, sides * (1 + halves)
        self._bottom = bottom_solver(matrix)

    def __call__(self, load: Array, values: Array, index: int = 0) -> None:
        """Write an approximate solution to `values`."""
        if index == len(self._levels):
            values[:] = self._bottom(load.ravel()).reshape(load.shape)
            return
        level = self._levels[index]
        self._pool.over(level.shape, vectors.clear, values)
        level.relax(load, values, backward=False)
        for _ in range(2 if index and level.is_worth_two_visits else 1):
            level.restrict(load, values)
            self(level.coarse_load, level.coarse_values, index + 1)
            level.add_correction(values)
        level.relax(load, values, backward=True)
