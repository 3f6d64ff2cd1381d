"""The tracer's state: a line's position and its other clock, and then the blocks asked for.

To trace something more, add its block to BLOCKS and to `Layout`, and its rates to `write_rates`.
"""

from typing import NamedTuple

# The clock is time or distance, and OTHER_CLOCK is the other of the two.
X, Y, OTHER_CLOCK = range(3)
POSITION = slice(X, Y + 1)
ABSENT = -1


class Block(NamedTuple):
    initial: tuple[float, ...]  # a value for each of its rows
    depends_on: tuple[str, ...] = ()  # the blocks that its rates read, beside the position
    needs_vorticity: bool = False  # the strain alone is cheaper


_IDENTITY = (1.0, 0.0, 0.0, 1.0)
BLOCKS = {
    # V₀² ∫σ/V² dt, which has no unit
    "shear_integral": Block((0.0,)),
    # Its bound, V₀² ∫S/V² dt, with S the largest σ that any direction could have
    "strain_integral": Block((0.0,)),
    # V₀ ∫κ dt, with κ the curvature of the streamline
    "curvature_integral": Block((0.0,), needs_vorticity=True),
    # F row by row, from dF/dt = εF
    "cartesian": Block(_IDENTITY, ("cartesian",), needs_vorticity=True),
    # F′ row by row, from dF′/dt = ε′F′
    "rotated": Block(_IDENTITY, ("rotated",), needs_vorticity=True),
    # The entries 11, 12 and 22 of ∫FᵀF dt
    "cartesian_history": Block((0.0, 0.0, 0.0), ("cartesian",)),
    # The same of F′. It needs "shear_integral" beside it, which `sheared_rates` reads afterward.
    "history": Block((0.0, 0.0, 0.0)),
}


class Layout(NamedTuple):
    """A choice of blocks, in the form that compiled code reads. Make one with `layout_of`."""

    rows: int
    staged_rows: int  # the number of leading rows that rates read, which each stage must compute
    needs_vorticity: bool
    # The first row of each block
    shear_integral: int = ABSENT
    strain_integral: int = ABSENT
    curvature_integral: int = ABSENT
    cartesian: int = ABSENT
    rotated: int = ABSENT
    cartesian_history: int = ABSENT
    history: int = ABSENT

    def with_history(self) -> "Layout":
        """Return this layout with the block of ∫FᵀF dt added, in the same frame as its F."""
        present = (name for name in BLOCKS if getattr(self, name) != ABSENT)
        return layout_of(*present, "history" if self.cartesian == ABSENT else "cartesian_history")

    def initial_blocks(self) -> list[float]:
        """The rows after OTHER_CLOCK, at the start of a line."""
        present = (block for name, block in BLOCKS.items() if getattr(self, name) != ABSENT)
        return [value for block in present for value in block.initial]


def layout_of(*names: str) -> Layout:
    """The state with these blocks, and with those that they depend on."""
    read = {other for name in names for other in BLOCKS[name].depends_on}
    first_rows, rows, staged = {}, OTHER_CLOCK + 1, OTHER_CLOCK
    for name in (name for name in BLOCKS if name in {*names, *read}):
        first_rows[name], rows = rows, rows + len(BLOCKS[name].initial)
        staged = rows if name in read else staged
    vorticity = any(BLOCKS[name].needs_vorticity for name in first_rows)
    return Layout(rows, staged, vorticity, **first_rows)


STREAMLINE, CARTESIAN, ROTATED = map(layout_of, ("shear_integral", "cartesian", "rotated"))
WITH_STRAIN = layout_of("shear_integral", "strain_integral")
WITH_CURVATURE = layout_of("shear_integral", "curvature_integral")
