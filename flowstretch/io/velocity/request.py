"""What the caller of `read_velocity` has settled about a file."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from flowstretch.common import arguments
from flowstretch.common.arrays import Pair
from flowstretch.io.choice import Choice
from flowstretch.io.names import ROLES, Chosen, role_of

Columns = Mapping[str, str | int | None] | Sequence[str] | None
Units = Mapping[str, str] | Sequence[str] | None

_UNITS_OF = {"length": ("x", "y"), "velocity": ("u", "v")}


class Request(NamedTuple):
    chosen: Chosen
    spacing: Pair | None
    frame: Choice
    axes: str | None


def chosen_columns(columns: Columns) -> Chosen:
    if isinstance(columns, str):
        columns = columns.replace(",", " ").split()
    if isinstance(columns, Mapping):
        return {
            arguments.choice("each key of columns", role, ROLES): key
            for role, key in columns.items()
        }
    named = list(enumerate(columns or ()))
    # A role's own name comes before other spellings, such as "Valid" or "flag".
    chosen = {str(role_of(name)): index for index, name in named if role_of(str(name))}
    chosen |= {name: index for index, name in named if name in ROLES}
    if columns and not {"u", "v"} <= chosen.keys():
        raise ValueError(
            f"columns must list the file's columns in order, with 'x', 'y', 'u' and 'v' among "
            f"them, or map those to the file's names; got {columns!r}"
        )
    return chosen


def chosen_units(units: Units) -> dict[str, str]:
    """Return the unit of each of x, y, u and v that the caller gave."""
    if units is not None and not isinstance(units, Mapping):
        if isinstance(units, str) or len(units) != 2:
            raise ValueError(
                f"units must be (length, velocity), as in ('mm', 'm/s'), not {units!r}"
            )
        units = dict(zip(_UNITS_OF, units, strict=True))
    return {
        name: unit
        for quantity, unit in (units or {}).items()
        for name in _UNITS_OF[arguments.choice("each key of units", quantity, _UNITS_OF)]
    }


def chosen_faces(faces: str | Sequence[str]) -> tuple[str, str]:
    """Return the side of its cell that u is on, and the one that v is on."""
    sides = faces.replace(",", " ").split() if isinstance(faces, str) else list(faces)
    if len(sides) not in (1, 2):
        raise ValueError(f"faces must be one side, or one for u and one for v, not {faces!r}")
    first, last = (arguments.choice("faces", sides[at], ("lower", "upper")) for at in (0, -1))
    return first, last
