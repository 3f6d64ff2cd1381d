"""Finds the one map that a file holds, and puts it on (y, x) or (z, y, x)."""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from flowstretch.common import arguments
from flowstretch.common.alerts import DataWarning, warn
from flowstretch.common.arrays import Pair
from flowstretch.io.choice import Choice, Unchosen
from flowstretch.io.conductivity.bare_arrays import bare_plane, is_reshaped, warn_if_scrambled
from flowstretch.io.conductivity.layers import layer_heights
from flowstretch.io.conductivity.positions import Axes, placed_plane, unit_attrs_of
from flowstretch.io.decoding import UNWRITTEN, is_obeyed, unapplied_attributes
from flowstretch.io.formats.registry import CONDUCTIVITY, format_for, open_contents
from flowstretch.io.formats.stored import Contents, Selection, Stored
from flowstretch.io.limits import require_readable_shape
from flowstretch.io.names import bare_name, find_roles, role_of
from flowstretch.io.velocity.roles import split_positions
from flowstretch.io.velocity.validity import FLAGS, PLAIN_FLAGS


class MapRequest(NamedTuple):
    layer: Choice
    shape: tuple[int, ...] | None = None
    spacing: Pair | None = None
    variable: str | None = None
    thickness: float | None = None  # of the layers; NaN if `spacing` was given without it


class Plane(NamedTuple):
    field: xr.DataArray  # NaN where the file has no value. Its name is the file's own
    has_axes: bool  # whether the file gives its positions
    format: str
    notes: tuple[str, ...]
    factor: xr.DataArray | None  # of K, on the same cells


def _axes(arrays: list[Stored]) -> Axes:
    """Return the arrays of x, y and perhaps z, if there are any. In a section, z stands for y."""
    placing = [each for each in arrays if each.shape and role_of(each.label) in ("x", "y", "z")]
    roles = {role: placing[at] for role, at in find_roles([a.label for a in placing], {}).items()}
    if len(roles) == 2 and "z" in roles:
        roles = dict(zip("xy", (roles[role] for role in sorted(roles)), strict=True))
    return roles if {"x", "y"} <= roles.keys() else {}


def _has_numbers(column: Stored) -> bool:
    """Whether a column holds data: it is not text, not empty, and not a nameless row counter."""
    try:
        values = column.values()
    except ValueError:
        return False
    return bool(np.isfinite(values).any() and (column.label or (np.diff(values) != 1).any()))


def candidates(arrays: list[Stored]) -> list[Stored]:
    """Return the arrays that could be the map: any grids, or else the longest lists.

    Positions never count, and flags only if there is nothing else.
    """
    fields = [each for each in arrays if each.read and role_of(each.label) not in ("x", "y", "z")]
    fields = [each for each in fields if role_of(each.label) not in FLAGS] or fields
    grids = [each for each in fields if len(each.squeezed().shape) > 1]
    size = max((math.prod(each.shape) for each in fields), default=0)
    lists = [each for each in fields if math.prod(each.shape) == size > 1]
    return grids or (len(lists) > 1 and list(filter(_has_numbers, lists))) or lists


def _named(fields: list[Stored], variable: str) -> Stored:
    by_label = {each.label or "conductivity": each for each in fields}
    spellings = {
        form(label): label
        for form in (lambda label: bare_name(label).lower(), str.lower)
        for label in by_label
    }
    label = variable if variable in by_label else spellings.get(variable.lower(), variable)
    return by_label[arguments.choice("variable", label, by_label)]


def _cell_size(contents: Contents, shape: tuple[int, ...] | None, request: MapRequest) -> Pair:
    """Return (dx, dy) from the file's cell sizes, or from its arrays dx and dy, or else (1, 1)."""
    if contents.cell is not None:
        sizes = list(contents.cell)
        is_section = shape and len(shape) == 3 and shape[0] > 1 and request.layer.index is None
        del sizes[shape.index(1) if is_section and shape and 1 in shape else 0]
        if np.isfinite(sizes).all() and min(sizes) > 0:
            return sizes[1], sizes[0]
        warn(
            "its cells are not of one stated size, and are taken to be 1; give `spacing`",
            DataWarning,
        )
    by_name = {each.name.lower(): each for each in contents.arrays if each.read}
    for names in (("dx", "dy"), ("delr", "delc")):
        if names[0] in by_name:
            steps = [np.unique(by_name.get(each, by_name[names[0]]).values()) for each in names]
            if max(map(len, steps)) > 1:
                raise ValueError(f"its {names[0]} or {names[1]} varies; resample it to even cells")
            return arguments.positive_pair(" and ".join(names), np.ravel(steps))
    return 1, 1


def _laid_out(
    array: Stored, axes: Axes, contents: Contents, request: MapRequest, layer: Choice
) -> xr.DataArray:
    if axes:
        return placed_plane(array.squeezed(), axes, layer, request.spacing)
    shape = request.shape or contents.grid
    values = bare_plane(array, shape, layer)[:: -1 if contents.rows_descend else 1]
    steps = request.spacing or _cell_size(contents, shape, request)
    x, y = (step * (np.arange(n) + 0.5) for step, n in zip(steps, values.shape[::-1], strict=True))
    return xr.DataArray(values, {"y": y, "x": x}, ("y", "x"))


def _whole(
    array: Stored, axes: Axes, contents: Contents, request: MapRequest, unchosen: Unchosen
) -> xr.DataArray:
    """Return all the layers of an array, on ascending (z, y, x)."""
    require_readable_shape(array.label, array.shape)
    step = request.thickness
    if step is None and any(each.name.lower() in ("dx", "delr") for each in contents.arrays):
        step = math.nan
    if (heights := layer_heights(array.squeezed(), axes, contents, unchosen.count, step)) is None:
        raise unchosen
    array = Stored.of(array.label, array.values(), dims=array.dims)  # so that it is read once
    layers = (Choice("layer", index) for index in range(unchosen.count))
    planes = [_laid_out(array, axes, contents, request, each) for each in layers]
    if not all(each[dim].equals(planes[0][dim]) for each in planes for dim in "xy"):
        raise ValueError("its layers are not on one grid; choose one with `layer`, from 0")
    return xr.concat(planes, "z").assign_coords(z=heights).sortby("z")


def _plane(contents: Contents, format: str, request: MapRequest) -> Plane:
    arrays = split_positions(contents.arrays)
    axes, fields = _axes([each.squeezed() for each in arrays]), candidates(arrays)
    if request.variable is not None:
        fields = [_named([each for each in arrays if each.read and each.shape], request.variable)]
    if not fields:
        raise ValueError("it has no variable with two dimensions")

    def laid_out(array: Stored) -> xr.DataArray:
        layer = request.layer.afresh()
        try:
            result = _laid_out(array, axes, contents, request, layer)
        except Unchosen as unchosen:
            return _whole(array, axes, contents, request, unchosen)
        request.layer.made = request.layer.made or layer.made
        return result

    first, *others = fields
    field = laid_out(first) if all(each.shape == first.shape for each in others) else None
    if field is None or not all(field.equals(laid_out(each)) for each in others):
        labels = [each.label for each in fields]
        raise ValueError(f"it holds several variables, {labels}; choose one with `variable`")
    request.layer.require_made()
    if axes and request.shape and not set(field.shape) <= set(request.shape):
        raise ValueError(f"its own coordinates give it the shape {field.shape}; leave `shape` out")
    if field.isnull().all():
        raise ValueError("every value in it is missing")
    if not axes and is_reshaped(first, request.shape or contents.grid):
        warn_if_scrambled(field.values)

    notes = [*contents.notes, request.layer.made, *unapplied_attributes(first.label, first.attrs)]
    field.values[np.abs(field.values) >= UNWRITTEN] = np.nan
    for flag in (each for each in arrays if each is not first and each.shape):
        if (role := role_of(flag.label)) not in FLAGS:
            continue
        fits = flag.squeezed().shape in (first.squeezed().shape, field.shape)
        if role in PLAIN_FLAGS and fits:
            marks = laid_out(flag if flag.shape == first.shape else flag.squeezed()).values
            field.values[inactive := (marks == 0) == (role == "valid")] = np.nan
            if inactive.any():
                notes.append(f"{flag.label!r} makes {inactive.sum():,} cells inactive")
        else:
            warn(f"{flag.label!r} could mark active or inactive cells, and is ignored", DataWarning)
    attrs = {
        key: value for key, value in first.attrs.items() if not is_obeyed(key) and key != "units"
    }
    field = field.rename(first.label).assign_attrs(attrs | unit_attrs_of(first))
    factor = None if contents.factor is None else laid_out(contents.factor)
    return Plane(field, bool(axes), format, tuple(filter(None, notes)), factor)


def read_plane(file: Path, format: str | None, request: MapRequest) -> Plane:
    format = format or format_for(CONDUCTIVITY, file)
    selection = Selection(
        {},
        request.layer,
        of_vectors=False,
        variable=request.variable,
        has_spacing=bool(request.spacing),
        layers=math.prod(request.shape[:-2]) if request.shape else None,
    )
    with open_contents(file, format, selection) as contents:
        return _plane(contents, format, request)
