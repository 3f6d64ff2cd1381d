"""Where a flow is: its rectangle, whether it ends or repeats there, and its walls."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from flowstretch.common.arrays import Array, Pair
from flowstretch.flows.region import Region
from flowstretch.kernels.field import CLEAR, Field
from flowstretch.kernels.jets import kind_of

_TEXTBOOK_CELLS = 32  # along the side of a flow that has no cell of its own


class MaskedWalls:
    """The solids and gaps that a gridded flow marks at its nodes. A flow may have none."""

    def __init__(self, field: Field) -> None:
        self._field = field
        self.exist = bool(field.clearance.size)
        self.has_gaps = bool(np.isnan(field.clearance).any())

    def clearance(self, x: Array, y: Array) -> Array:
        """The distance to a wall in cells: within ±1, negative in a solid, and NaN in a gap."""
        field = self._field
        if not self.exist:
            return np.ones(x.shape)
        nodes = np.nan_to_num([(y - field.y0) / field.dy, (x - field.x0) / field.dx])
        if field.periodic:
            nodes = (nodes.T % (np.array(field.clearance.shape) - 1)).T
        return ndimage.map_coordinates(field.clearance, nodes, order=1, mode="nearest")

    def is_clear(self, x: Array, y: Array) -> Array:
        """Return a mask of the points that are far enough from walls for a line to start there."""
        return self.clearance(x, y) > CLEAR


@dataclass(frozen=True)
class Domain:
    region: Region  # the grid, or else a rectangle that holds what there is to see
    bounded: bool  # lines end at its edges
    period: Pair | None
    has_eddies: bool  # as opposed to the one feature of a textbook flow
    cell: Pair  # the distances along x and y over which the flow is smooth
    walls: MaskedWalls

    @classmethod
    def of(cls, field: Field) -> "Domain":
        kind = kind_of(field)
        region = Region(*kind.window(field))
        width, height = region.size
        return cls(
            region,
            bounded=kind.is_gridded and not field.periodic,
            period=region.size if field.periodic else None,
            has_eddies=kind.has_eddies,
            cell=kind.cell(field) or (width / _TEXTBOOK_CELLS, height / _TEXTBOOK_CELLS),
            walls=MaskedWalls(field),
        )

    @property
    def bounds(self) -> tuple[float, float, float, float] | None:
        """(x_min, x_max, y_min, y_max), or None on the whole plane."""
        (x, y), (width, height), _ = self.region
        return (x, x + width, y, y + height) if self.bounded or self.period else None
