"""The grid on which stagnation points are looked for, in square tiles of cells."""

import numpy as np

from flowstretch.common.arrays import Array
from flowstretch.common.memory import require_memory
from flowstretch.flows.flow import Flow
from flowstretch.flows.region import Region

SIDE = 32  # cells along a tile
_BYTES_PER_TILE = 2000  # allows for a dozen stagnation points in each


class Tiling:
    """A flow's tiles, indexed by (column, row). They go on through a periodic box's images."""

    def __init__(self, flow: Flow) -> None:
        self.cell = np.array(flow.domain.cell)
        self.origin = np.array(flow.domain.region.corner)
        self.size = SIDE * self.cell
        # A textbook flow is at rest only at its origin, and a bounded one ends at its edges.
        endless = flow.domain.has_eddies and not flow.domain.bounded
        self._count = None if endless else np.ceil(flow.domain.region.size / self.size - 1e-9)

    def _existing(self, tiles: Array) -> Array:
        if self._count is None:
            return tiles
        return tiles[((tiles >= 0) & (tiles < self._count)).all(axis=1)]

    def covering(self, region: Region, margin: float = 0.0) -> Array:
        """The tiles of the smallest upright rectangle that holds a region and its margin."""
        corners = region.corners
        first = np.floor((corners.min(axis=0) - margin - self.origin) / self.size)
        last = np.maximum(
            first + 1, np.ceil((corners.max(axis=0) + margin - self.origin) / self.size)
        )
        if self._count is not None:
            first, last = np.clip([first, last], 0, self._count)
        count = float(np.prod(last - first))
        request = f"searching {count * SIDE**2:,.0f} cells for stagnation points"
        require_memory(_BYTES_PER_TILE * count, request, "give smaller `bounds`")
        columns, rows = np.meshgrid(*map(np.arange, first, last))
        return np.column_stack([columns.ravel(), rows.ravel()]).astype(int)

    def around(self, points: Array) -> Array:
        """The tiles that come within a quarter of their side of any of the points."""
        quarters = np.floor(4 * (points - self.origin) / self.size)
        visited = np.unique(quarters @ [1, 1j])
        near = visited[:, None] + np.array([-1 - 1j, -1 + 1j, 1 - 1j, 1 + 1j])
        tiles = np.unique(near.real // 4 + 1j * (near.imag // 4))
        return self._existing(np.column_stack([tiles.real, tiles.imag])).astype(int)
