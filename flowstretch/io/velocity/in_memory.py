"""Gives a caller's own Dataset the treatment that a file's values get."""

from collections.abc import Mapping

import xarray as xr

from flowstretch.common.alerts import DataWarning, warn
from flowstretch.io.decoding import unapplied_attributes
from flowstretch.io.formats.datasets import stored_variable
from flowstretch.io.formats.stored import Contents
from flowstretch.io.names import axis_of, role_of
from flowstretch.io.plain_values import plain_values
from flowstretch.io.velocity.faces import faces_without_fills, without_cells
from flowstretch.io.velocity.validity import (
    FLAGS,
    PLAIN_FLAGS,
    AmbiguousFlag,
    marks_valid,
    valid_vectors,
)


def _without_invalid(data: xr.Dataset, flags: Mapping[str, str]) -> tuple[xr.Dataset, list[str]]:
    u = data["u"]
    names = {"u": "u", "v": "v", **flags}
    values = {
        role: data[name].broadcast_like(u).transpose(*u.dims).values for role, name in names.items()
    }
    roles = {role: stored_variable(name, data[name].variable) for role, name in names.items()}
    try:
        valid, notes = valid_vectors(values, roles, Contents([]), {})
    except AmbiguousFlag:
        role, name = list(flags.items())[-1]  # the ambiguous flags come last
        warn(
            f"{name!r} could mark valid or invalid points, and is ignored; to use it, rename it "
            "'valid' (positive is valid) or 'solid' (0 is valid)",
            DataWarning,
        )
        return _without_invalid(data, {key: each for key, each in flags.items() if key != role})
    kept = xr.Variable(u.dims, valid)
    return data.assign(u=u.where(kept), v=data["v"].where(kept)), notes


def plain_velocities(data: xr.Dataset) -> tuple[xr.Dataset, list[str]]:
    """Return u, v and the positions as plain floats, with NaN for invalid vectors, and notes."""
    names = [str(name) for name in data.variables]
    dims = set(data["u"].dims)
    is_staggered = dims != set(data["v"].dims)
    allowed = {"x", "y"} if is_staggered else dims
    found = {
        role_of(name): name
        for name in names
        if set() < set(data[name].dims) <= allowed and data[name].dtype.kind in "fiub"
    }
    flags = {role: found[role] for role in FLAGS if role in found}
    positions = [name for name in names if axis_of(name) and data[name].dtype.kind in "fiu"]
    notes = [note for name in "uv" for note in unapplied_attributes(name, data[name].attrs)]
    data = plain_values(data, [*"uv", *positions, *flags.values()])
    if not is_staggered:
        data, of_flags = _without_invalid(data, flags)
        return data, notes + of_flags
    data = data.assign({name: faces_without_fills(data[name]) for name in "uv"})
    for role in (role for role in flags if role in PLAIN_FLAGS):
        data = without_cells(data, marks_valid(role, data[flags[role]]))
    return data, notes
