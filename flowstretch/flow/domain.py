"""Where a flow is: its rectangle, whether it ends or repeats there, and its walls."""

from dataclasses import dataclass

from flowstretch.common.arrays import Pair
from flowstretch.flow.outline import Outline
from flowstretch.flow.region import Region
from flowstretch.flow.walls import ExactWalls, Walls
from flowstretch.kernels.field import Field
from flowstretch.kernels.jets import kind_of

_TEXTBOOK_CELLS = 32  # along the side of a flow that has no cell of its own


@dataclass(frozen=True)
class Domain:
    region: Region  # the grid, or else a rectangle that holds the flow's features
    bounded: bool  # lines end at its edges
    period: Pair | None
    has_eddies: bool  # as opposed to the one feature of a textbook flow
    cell: Pair  # the distances along x and y over which the flow is smooth
    walls: Walls

    @classmethod
    def of(cls, field: Field, outline: Outline | None = None) -> "Domain":
        kind = kind_of(field)
        region = Region(*kind.window(field))
        width, height = region.size
        return cls(
            region,
            bounded=kind.is_gridded and not field.periodic,
            period=region.size if field.periodic else None,
            has_eddies=kind.has_eddies,
            cell=kind.cell(field) or (width / _TEXTBOOK_CELLS, height / _TEXTBOOK_CELLS),
            walls=Walls(field) if outline is None else ExactWalls(field, outline),
        )

    @property
    def bounds(self) -> tuple[float, float, float, float] | None:
        """(x_min, x_max, y_min, y_max), or None on the whole plane."""
        (x, y), (width, height), _ = self.region
        return (x, x + width, y, y + height) if self.bounded or self.period else None
