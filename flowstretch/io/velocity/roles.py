"""Which arrays of a file are the positions, the velocities and the flags."""

import math
import re
from dataclasses import replace

from flowstretch.common.alerts import DataWarning, warn
from flowstretch.io.decoding import text_of
from flowstretch.io.formats.headers import headerless_labels
from flowstretch.io.formats.stored import Stored
from flowstretch.io.names import Chosen, axis_of, find_roles, name_and_unit, role_of

_STACKED = re.compile(r"n?[tz]|time|frames?|steps?|depth|layers?|levels?|height", re.IGNORECASE)
_OTHER_VECTORS = re.compile(
    r"normal|grad|vort|curl|force|stress|displace|colou?r|rgb", re.IGNORECASE
)
_MOST_LISTED = 30


def _component_axis(array: Stored) -> int | None:
    """Return the axis that holds two or three components, and is no axis of space or time."""
    dims = array.dims or ("",) * len(array.shape)
    axes = [
        axis
        for axis, (dim, size) in enumerate(zip(dims, array.shape, strict=True))
        if size in (2, 3) and not axis_of(dim) and not _STACKED.fullmatch(dim)
    ]
    if len(axes) > 1 and len(array.shape) > 3:
        raise ValueError(
            f"{array.label!r} has the shape {array.shape}, in which several axes could be the "
            "components; save one plane, or u and v apart"
        )
    return min(reversed(axes), key=lambda axis: array.shape[axis], default=None)


def _split(array: Stored, axis: int, name: str) -> list[Stored]:
    units = array.units or name_and_unit(array.label)[1]
    parts = (array.take(axis, index, f"{name}:{index}") for index in range(array.shape[axis]))
    return [replace(part, units=units) for part in parts]


def _split_lone(array: Stored, chosen: Chosen) -> list[Stored]:
    """Split a file's only array, whatever its name, as a table, a stack or a vector field."""
    shortest = array.shape.index(min(array.shape))
    if any(isinstance(key, int) for key in chosen.values()):
        return _split(array, shortest, "")
    if len(array.shape) == 2 and min(array.shape) >= 4:
        columns = _split(array, shortest, "")
        labels = headerless_labels(len(columns), lambda index: columns[index].values())
        return [replace(each, label=label) for each, label in zip(columns, labels, strict=True)]
    if len(array.shape) < 3 or (axis := _component_axis(array)) is None:
        raise ValueError(
            f"its one array has the shape {array.shape}, with no axis of two or three components; "
            "if it is a stack of fields, give their order as `columns`. A conductivity takes "
            "read_conductivity, or the command's --darcy"
        )
    return _split(array, axis, "velocity")


def _is_position(array: Stored) -> bool:
    return role_of(array.label) in ("x", "y", "z") or role_of(f"{array.label}:0") == "x"


def split_positions(arrays: list[Stored]) -> list[Stored]:
    """Return the arrays, with any list of points split into its x, y and z."""
    result = []
    for array in arrays:
        is_list = len(array.shape) == 2 and role_of(f"{array.label}:0") == "x"
        result += _split(array, 1, array.label) if is_list and array.shape[1] in (2, 3) else [array]
    return result


def _is_on_points(field: Stored, arrays: list[Stored]) -> bool:
    """Whether a two-dimensional array is a list of vectors, beside a list of positions."""
    return len(field.shape) == 2 and any(map(_is_position, arrays))


def _with_components(arrays: list[Stored], chosen: Chosen) -> list[Stored]:
    """Return the arrays, with each vector among them split into "name:0", "name:1" and so on."""
    named = {str(key).partition(":")[0] for key in chosen.values() if ":" in str(key)}
    fields = [each for each in arrays if len(each.shape) > 1 and not _is_position(each)]
    if len(fields) == 1 and not named and not _is_on_points(fields[0], arrays):
        others = [each for each in arrays if each is not fields[0]]
        return [*_split_lone(fields[0], chosen), *others]
    are_apart = {"u", "v"} <= {*chosen, *(role_of(each.label) for each in arrays)}
    result = []
    for array in arrays:
        name = name_and_unit(array.label)[0]
        role = role_of(f"{name}:0")
        is_vector = name in named or role == "x" or (role == "u" and not are_apart)
        axis = _component_axis(array) if is_vector and len(array.shape) > 1 else None
        result += [array] if axis is None else _split(array, axis, name)
    return result


def _listed_names(arrays: list[Stored]) -> str:
    """List the arrays for an error. Of many, list the largest, since a field is large."""
    if len(arrays) <= _MOST_LISTED:
        return str([each.label for each in arrays])
    largest = sorted(arrays, key=lambda each: -math.prod(each.shape))[:_MOST_LISTED]
    return f"{[each.label for each in largest]} and {len(arrays) - _MOST_LISTED:,} smaller arrays"


def _with_the_only_vector(arrays: list[Stored], chosen: Chosen) -> list[Stored]:
    """If nothing is named like a velocity, take the only list of vectors for it, and warn."""
    if "u" in {*chosen, *(role_of(each.label) for each in arrays)}:
        return arrays
    vectors = [each for each in arrays if len(each.shape) == 2 and each.shape[1] in (2, 3)]
    if len(vectors) != 1 or _OTHER_VECTORS.search(name := vectors[0].label):
        return arrays
    warn(
        f"{name!r}, its only vector, is taken for the velocity; to confirm that, give `columns` as "
        f"u={name}:0,v={name}:1",
        DataWarning,
    )
    parts = _split(vectors[0], 1, f"{name}/velocity")
    return [each for each in arrays if each is not vectors[0]] + parts


def assign_roles(arrays: list[Stored], chosen: Chosen) -> dict[str, Stored]:
    arrays = _with_components([each.squeezed() for each in arrays], chosen)
    arrays = _with_the_only_vector(arrays, chosen)
    labels = [
        f"{each.label} [{each.units}]" if each.units and "[" not in each.units else each.label
        for each in arrays
    ]
    roles = {role: arrays[index] for role, index in find_roles(labels, chosen).items()}
    if not roles.keys() & {"y", "v"} and {"z", "w"} <= roles.keys():  # a vertical section
        roles["y"], roles["v"] = roles.pop("z"), roles.pop("w")
    needed = "uv" if "u" in roles and len(roles["u"].shape) > 1 else "xyuv"
    if missing := [role for role in needed if role not in roles]:
        raise ValueError(
            f"nothing is recognized as {', '.join(missing)} among {_listed_names(arrays)}; "
            "give `columns`"
        )
    if "flags" not in roles.keys() | chosen.keys():  # CF names a variable's flag in an attribute
        named = text_of(roles["u"].attrs.get("ancillary_variables", "")).split()
        flags = (each for each in arrays if each.name in named and "flag_meanings" in each.attrs)
        if flag := next((each for each in flags if each not in roles.values()), None):
            roles["flags"] = flag
    return {
        role: replace(each, units=each.units or name_and_unit(each.label)[1])
        for role, each in roles.items()
    }
