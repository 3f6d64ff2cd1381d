"""Multigrid by aggregation, for a network of conductances (Notay's K-cycle).

Cells are grouped along their strong links, so jumps, channels and flat cells need no special case.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg.blas import daxpy
from scipy.sparse.linalg import splu

from flowstretch.common.arrays import Array
from flowstretch.kernels.grids.thread_pool import ThreadPool
from flowstretch.kernels.three_d import networks
from flowstretch.kernels.three_d.networks import Groups, Network

Action = Callable[[Array], Array]

_PAIRINGS = 3  # from one level to the next
_COARSEST = 2000  # nodes, for a direct solve
_LEAST_SHRINKING = 2.5  # each level is visited twice, so a smaller factor would not pay
_MOST_BLOCKS = 16
_SMALLEST_BLOCK = 20_000
# A link between blocks is relaxed as by Jacobi's method, which this weight on it keeps stable.
_OUTER_LINKS = 1.5


def conjugate_gradients(
    multiply: Action, precondition: Action, solution: Array, residual: Array
) -> Iterator[float]:
    """Improve a solution and its residual in place, and yield about the energy of its last error.

    Each direction is made conjugate to the last, since the preconditioner varies. That is done so
    that the matrix need not be quite symmetric.
    """
    direction = precondition(residual)
    change = multiply(direction)
    while energy := direction @ change:
        error = direction @ residual
        daxpy(direction, solution, a=error / energy)
        daxpy(change, residual, a=-error / energy)
        yield float(abs(error) * max(1, abs(error / energy)))
        fresh_change = multiply(fresh := precondition(residual))
        share = -(direction @ fresh_change) / energy
        direction, change = daxpy(direction, fresh, a=share), daxpy(change, fresh_change, a=share)
    yield 0.0


def _groups(of_nodes: Array, count: int) -> Groups:
    groups = Groups(of_nodes, np.zeros(count + 1, np.int32), np.empty_like(of_nodes))
    networks.list_members(groups)
    return groups


def _merged(network: Network, groups: Groups) -> Network:
    count = len(groups.firsts) - 1
    firsts, grounds = np.empty(count + 1, np.int32), np.empty(count, np.float32)
    # Only the part of these that is written takes memory.
    others, links = np.empty_like(network.others), np.empty_like(network.links)
    networks.merge(
        network, groups, np.full(count, -1, np.int32), Network(firsts, others, links, grounds)
    )
    return Network(firsts, others[: firsts[-1]], links[: firsts[-1]], grounds)


def _block_ends(count: int) -> Array:
    blocks = 2 ** int(math.log2(np.clip(count / _SMALLEST_BLOCK, 1, _MOST_BLOCKS)))
    return np.arange(blocks + 1) * count // blocks


class Multigrid:
    """One level, with all the coarser ones. Calling it gives about the heads for some inflows."""

    def __init__(
        self, pool: ThreadPool, network: Network, room: Array, *, is_last: bool = False
    ) -> None:
        """`room` has a place for each node, and others may use it between two calls."""
        self._pool, self._network, self._count = pool, network, len(network.grounds)
        self._ends, self._coarser = _block_ends(self._count), None
        if is_last or self._count <= _COARSEST:
            self._factors = self._factorized()
            return
        self._groups, coarse = self._coarsened()
        is_last = _LEAST_SHRINKING * len(coarse.grounds) > self._count
        self._coarser = Multigrid(pool, coarse, np.empty(len(coarse.grounds)), is_last=is_last)
        self._inverses = (1 / self._conductances(_OUTER_LINKS)).astype(np.float32)
        self._heads = room[: self._count]

    def _run(self, work: Callable[..., None], ends: Array, *arguments: Any) -> None:
        blocks = np.arange(len(ends) - 1)
        self._pool.run(work, blocks, self._count // len(blocks), ends, *arguments)

    def _conductances(self, outer: float) -> Array:
        result = np.empty(self._count)
        self._run(networks.sum_conductances, self._ends, self._network, outer, result)
        return result

    def _coarsened(self) -> tuple[Groups, Network]:
        network, conductances = self._network, self._conductances(1.0)
        of_nodes = np.arange(self._count, dtype=np.int32)
        for _ in range(_PAIRINGS):
            pairs = np.empty(len(conductances), np.int32)
            count = networks.pair_up(network, conductances, pairs)
            network, of_nodes = _merged(network, _groups(pairs, count)), pairs[of_nodes]
            conductances = np.bincount(pairs, conductances)
        return _groups(of_nodes, count), network

    def _factorized(self) -> Any:
        firsts, others, links, grounds = self._network
        matrix = sparse.csr_array((links.astype(float), others, firsts), (self._count,) * 2)
        diagonal = matrix.sum(axis=1) + grounds
        if not grounds.any():  # the heads are known only up to a constant
            diagonal[diagonal.argmax()] *= 2
        matrix = (sparse.diags_array(diagonal) - matrix).tocsc()
        return splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})

    def _multiply(self, heads: Array) -> Array:
        self._run(
            networks.multiply, self._ends, self._network, heads, flows := np.empty(len(heads))
        )
        return flows

    def _solved(self, load: Array) -> Array:
        if self._coarser is None:
            return self(load)
        heads = np.zeros(self._count)
        list(itertools.islice(conjugate_gradients(self._multiply, self, heads, load), 2))
        return heads

    def __call__(self, load: Array, result: Array | None = None) -> Array:
        result = np.empty(self._count) if result is None else result
        if self._coarser is None:
            result[:] = self._factors.solve(load)
            return result
        ends, network, heads, groups = self._ends, self._network, self._heads, self._groups
        self._run(networks.relax_from_zero, ends, network, self._inverses, load, heads)
        self._run(networks.multiply, ends, network, heads, result)
        residual = np.empty(len(groups.firsts) - 1)
        by_groups = ends * len(residual) // self._count
        self._run(networks.restrict, by_groups, groups, load, result, residual)
        changes = self._coarser._solved(residual)
        self._run(networks.prolong, ends, groups.of_nodes, changes, heads, result)
        self._run(networks.relax_backward, ends, network, self._inverses, load, heads, result)
        return result
