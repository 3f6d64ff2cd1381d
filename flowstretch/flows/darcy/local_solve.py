"""An exact solve for a few of a grid's nodes, with the others held as they are."""

from scipy import sparse

from flowstretch.common.arrays import Array
from flowstretch.flows.darcy.bottom import factorized


class LocalSolve:
    """`rows` are the matrix's rows at the flat indices `nodes`."""

    def __init__(self, nodes: Array, rows: sparse.csr_matrix | sparse.csr_array) -> None:
        self.nodes, self._rows = nodes, rows
        self.solve = factorized(rows[:, nodes])

    def relax(self, load: Array, values: Array) -> None:
        """Change `values` at the nodes, so that the residual there is zero."""
        flat = values.ravel()
        flat[self.nodes] += self.solve(load.ravel()[self.nodes] - self._rows @ flat)
