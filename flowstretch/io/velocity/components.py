"""A velocity whose u and v are in two files, each of which is a map of one value."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from flowstretch.io.choice import Choice
from flowstretch.io.conductivity.plane import MapRequest, Plane, read_plane
from flowstretch.io.formats.datasets import stored_variable
from flowstretch.io.formats.stored import Contents, Stored
from flowstretch.io.names import component_in_name
from flowstretch.io.paths import naming_the_file
from flowstretch.io.points import rounding_slack


def _component(file: Path, role: str, format: str | None, frame: Choice) -> Plane:
    with naming_the_file(file):
        if (named := component_in_name(file.stem)) not in (None, role):
            raise ValueError(f"it is named like {named}, but given as {role}; give u first")
        own = frame.afresh()
        plane = read_plane(file, format, MapRequest(layer=own))
    frame.made = own.made
    return plane


def joined_components(
    files: Sequence[Path], format: str | None, frame: Choice
) -> tuple[Contents, str]:
    """Return the contents that one file with both u and v would have, and the format of u's."""
    u, v = (_component(file, role, format, frame) for file, role in zip(files, "uv", strict=True))
    arrays = [
        Stored.of(role, each.field.values, {"units": each.field.attrs.get("units", "")})
        for role, each in (("u", u), ("v", v))
    ]
    if u.has_axes or v.has_axes:
        for axis in "xy":
            first, second = u.field[axis].values, v.field[axis].values
            slack = rounding_slack(first)
            if first.shape != second.shape or not np.allclose(first, second, rtol=0, atol=slack):
                raise ValueError(f"{files[0].name} and {files[1].name} differ in their {axis}")
        arrays = [replace(each, dims=("y", "x")) for each in arrays]
        arrays += [stored_variable(axis, u.field[axis].variable) for axis in "xy"]
    return Contents(arrays, notes=tuple(dict.fromkeys(u.notes + v.notes))), u.format
