"""The coarsest level of multigrid: a direct solve, or algebraic multigrid if it is large."""

from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from flowstretch.common.arrays import Array
from flowstretch.common.c_output import without_c_output
from flowstretch.common.memory import require_memory
from flowstretch.kernels.grids.coarsening import OWN

_MOST_DIRECT = 20_000  # nodes
_BYTES_PER_ENTRY = 220  # that algebraic multigrid takes, for each stored entry of the matrix
_PRINTING_CONTRAST = 1e12  # from about here on, pyamg prints remarks, which would spoil --json
# The two nodes that each entry after `OWN` joins, as steps along y and x from where it is stored
_ENDS = ((0, 0), (0, 1)), ((0, 0), (1, 0)), ((0, 0), (1, 1)), ((0, 1), (1, 0))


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
