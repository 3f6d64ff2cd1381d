"""`read_modflow`: reads one layer or section of a model as velocities on a staggered grid."""

import math
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from flowstretch.common import arguments
from flowstretch.common.arrays import Array
from flowstretch.common.text import printable
from flowstretch.io.choice import Choice
from flowstretch.io.crop import Bounds, checked_crop, cropped
from flowstretch.io.formats.registry import MODFLOW
from flowstretch.io.modflow.balance import active_cells, wet_part
from flowstretch.io.modflow.budget import (
    Budget,
    budget_on,
    is_from_modflow_6,
    model_name,
    require_cell_flows,
)
from flowstretch.io.modflow.budget_file import read_records
from flowstretch.io.modflow.file_kinds import require_budget
from flowstretch.io.modflow.model_files import model_files, own_grid
from flowstretch.io.modflow.model_grid import ModelGrid, read_grid
from flowstretch.io.modflow.water_table import WaterTable, water_table
from flowstretch.io.paths import FilePath, existing_file, naming_the_file

_AXES = "layer", "row", "column"
# A thickness that varies by less than this share changes no time by more than the grid's error.
_THICKNESS_TOLERANCE = 0.01


class _Plane(NamedTuple):
    """A layer or a section: the cells with this `number` along the `normal` axis."""

    normal: int
    number: int

    @property
    def axes(self) -> list[int]:
        """The axes of the model that run along y and along x."""
        return [axis for axis in range(3) if axis != self.normal]

    @property
    def signs(self) -> list[int]:
        """The direction of each of `axes`. Layers and rows are counted against z and y."""
        return [1 if axis == 2 else -1 for axis in self.axes]

    def of(self, cells: Array) -> Array:
        """Cut this plane out of an array of cells, on ascending (y, x)."""
        rows, columns = self.signs
        return np.take(cells, self.number, self.normal)[::rows, ::columns]

    def face_flows(self, budget: Budget) -> list[Array]:
        """Return the flows along +y and +x over all faces, with zeros at the closed edges."""
        flows = []
        for place, (axis, sign) in enumerate(zip(self.axes, self.signs, strict=True)):
            padding = [(0, 0), (0, 0)]
            padding[place] = (1, 0) if sign > 0 else (0, 1)
            flows.append(sign * np.pad(self.of(budget.onward[axis]), padding))
        return flows

    def sources(self, budget: Budget) -> dict[str, Array]:
        """Return the inflows of each cell, by term.

        The flows over the two sides of the plane add by size, so that flow straight through shows.
        """
        onward = budget.onward[self.normal]
        after = self.of(onward)
        before = self._replace(number=self.number - 1).of(onward) if self.number else 0 * after
        sources = {name: self.of(flows) for name, flows in budget.sources.items()}
        name = f"flow between {_AXES[self.normal]}s"
        crossing = np.copysign(np.abs(before) + np.abs(after), before - after)
        return sources | {name: sources.get(name, 0) + crossing}


def _chosen_plane(shape: tuple[int, ...], given: list[int | None]) -> _Plane:
    if len(named := [axis for axis in range(3) if given[axis] is not None]) > 1:
        raise ValueError("give one of `layer`, `row` and `column`")
    flat = [axis for axis in range(3) if shape[axis] == 1]
    choice = Choice(_AXES[normal := (named or flat or [0])[0]], given[normal])
    plane = _Plane(normal, choice.among(shape[normal], f"{_AXES[normal]}s"))
    choice.require_made()
    if min(shape[axis] for axis in plane.axes) < 2:
        raise ValueError(f"its {_AXES[normal]} is a single line of cells")
    return plane


def _require_even(values: Array, subject: str, size: float, ignore: bool) -> list[str]:
    if not values.size or np.ptp(values) <= _THICKNESS_TOLERANCE * size:
        return []
    fact = f"{subject} varies from {values.min():.4g} to {values.max():.4g}"
    if not ignore:
        raise ValueError(
            f"{fact}, so its pore velocity is not divergence-free. With `ignore_thickness` the "
            "mean is used: paths are then right, but times and stretching are not"
        )
    return [f"{fact}, which is ignored, so times and stretching are not those of the model"]


def _within(grid: ModelGrid, plane: _Plane, crop: Bounds | None, wet: Array) -> Array:
    """Return a mask of the rectangle of cells whose centers the crop holds."""
    if crop is None:
        return np.ones(wet.shape, dtype=bool)
    widths = grid.column_widths if plane.axes[1] == 2 else grid.row_widths[::-1]
    x, y = (np.cumsum(each) - each / 2 for each in (widths, grid.row_widths[::-1]))
    if plane.normal:  # a layer's elevation is that of its wet cells, in the columns that are kept
        counted = wet & (x >= crop[0]) & (x <= crop[1])
        counted = counted if counted.any() else wet
        counted = np.where(counted.any(axis=1, keepdims=True), counted, counted.any(axis=0))
        y = np.mean(plane.of(grid.tops + grid.bottoms) / 2, axis=1, where=counted)
    kept = cropped(xr.DataArray(wet, {"y": y, "x": x}), crop)
    return np.isin(y, kept["y"])[:, None] & np.isin(x, kept["x"])


def _require_known_thickness(
    table: WaterTable | None, plane: _Plane, active: Array, ignore: bool
) -> list[str]:
    if table is not None and not np.isnan(plane.of(table.saturation)[active]).any():
        return []
    if table is not None and not ignore:
        raise ValueError(
            "its cells may hold a water table, and their saturated thickness is not known; "
            f"{table.remedy}. With `ignore_thickness` they are taken to be full"
        )
    return ["its layers are taken to be full of water"]


def _geometry(
    grid: ModelGrid, budget: Budget, plane: _Plane, active: Array, ignore: bool
) -> tuple[Array, Array, float, list[str]]:
    """Return the edges of the cells along y and x, the depth across the plane, and notes."""
    filled = 1 if budget.saturation is None else budget.saturation
    bottoms, heights = plane.of(grid.bottoms), plane.of((grid.tops - grid.bottoms) * filled)
    if plane.normal:  # a section's water passes straight through a layer that is pinched out
        active = active & (heights > 0)
    if not (active.any() and (heights[active] > 0).all()):
        raise ValueError(
            "water flows through cells that have no thickness; is it the right `grid`?"
        )
    widths = {1: grid.row_widths, 2: grid.column_widths}
    x = np.append(0, np.cumsum(widths[plane.axes[1]][:: plane.signs[1]]))
    if plane.normal == 0:
        depth = float(heights[active].mean())
        notes = _require_even(heights[active], "the layer's saturated thickness", depth, ignore)
        return np.append(0, np.cumsum(grid.row_widths[::-1])), x, depth, notes
    notes, steps, used = [], [], active.any(axis=0)
    for layer, (own, low, high) in enumerate(zip(active, bottoms, heights, strict=True)):
        steps.append(high[own].mean() if own.any() else max(high[used].mean(), 0))
        for values, what in ((high, "saturated thickness"), (low, "bottom")):
            subject = f"the {what} of layer {len(active) - 1 - layer}"
            notes += _require_even(values[own], subject, steps[-1], ignore)
    base = (bottoms - np.cumsum([0, *steps[:-1]])[:, None])[active]
    notes = notes or _require_even(
        base, "with its confining beds, its base", heights[active].min(), ignore
    )
    z = base.mean() + np.append(0, np.cumsum(steps))
    return z, x, float(widths[plane.normal][plane.number]), notes[:1]


def _velocities(flows: list[Array], edges: list[Array], active: Array) -> xr.Dataset:
    """Turn flows per unit depth into velocities, cropped to the box around the active cells.

    A face with no active cell beside it is NaN.
    """
    (along, across), (y, x) = flows, edges
    thick = np.diff(y) > 0  # the others are pinched out, and have the same flow over both faces
    faces = np.append(True, thick)
    along, across, y, active = along[faces], across[thick], y[faces], active[thick]
    beside = np.pad(active, 1)
    u = np.where(beside[1:-1, 1:] | beside[1:-1, :-1], across / np.diff(y)[:, None], np.nan)
    v = np.where(beside[1:, 1:-1] | beside[:-1, 1:-1], along / np.diff(x), np.nan)
    coords = {"x": (x[1:] + x[:-1]) / 2, "y": (y[1:] + y[:-1]) / 2, "x_face": x, "y_face": y}
    data = xr.Dataset({"u": (("y", "x_face"), u), "v": (("y_face", "x"), v)}, coords)
    rows, columns = (np.flatnonzero(active.any(axis=axis)) for axis in (1, 0))
    return cropped(data, (x[columns[0]], x[columns[-1] + 1], y[rows[0]], y[rows[-1] + 1]))


def read_modflow(
    budget: FilePath,
    grid: FilePath | None = None,
    *,
    porosity: float = 1,
    layer: int | None = None,
    row: int | None = None,
    column: int | None = None,
    frame: int | None = None,
    ignore_thickness: bool = False,
    crop: ArrayLike | None = None,
) -> xr.Dataset:
    """Read the pore velocities of a MODFLOW 6 or MODFLOW-2005 model, for `Flow.from_velocity`.

    It needs the extra "modflow".

    Parameters
    ----------
    budget : str or Path
        The cell-by-cell budget file.
    grid : str or Path, optional
        The .grb file of MODFLOW 6, or the .dis file of MODFLOW-2005. By default, the one that
        the model's name file lists, or else the one beside the budget that is named like it.
    porosity : float
        The porosity, which no output file has. With the default, the velocities are Darcy fluxes.
    layer, row, column : int, optional
        Give one of them, from 0, for a layer or a vertical section of a model that has several.
    frame : int, optional
        Which of several time steps, from 0.
    ignore_thickness : bool
        Use the mean of a thickness that varies, and take cells whose water table is not known
        to be full. Paths are then right, but times are not.
    crop : (4,) array, optional
        The part to keep, as (x_min, x_max, y_min, y_max). Only its own budget is judged, so
        it can leave wells out.

    Returns
    -------
    Dataset
        u on (y, x_face) and v on (y_face, x), along the grid's own axes and from its lower left
        corner. In a section, y is the elevation. Cells that are inactive, or are boundaries on the
        rim, are NaN. The attributes `grid_origin` and `grid_angle` (in radians) place the grid in
        the world, and `thickness` and `porosity` turn ψ back into a volume flow.

    Raises
    ------
    ValueError
        If recharge, wells, storage or flow across the plane is over 0.1 % of the budget, or the
        thickness varies or is not known. Recharge on the top of a vertical section is an inflow
        on its rim.

    Examples
    --------
    >>> data = fs.read_modflow("data/aquifer/model.cbc", porosity=0.25)
    >>> print(data["u"].dims, data["u"].attrs["units"], data.attrs["thickness"])
    ('y', 'x_face') m/d 10.0
    >>> flow = fs.Flow.from_velocity(data)
    """
    file, bounds = existing_file(budget), checked_crop(crop)
    porosity = arguments.between("porosity", arguments.positive("porosity", porosity), 0, 1)
    ignore, step = arguments.flag("ignore_thickness", ignore_thickness), Choice("frame", frame)
    with naming_the_file(file):
        require_budget(file)
        records = read_records(file, step)
        step.require_made()
        require_cell_flows(records)
        if grid is None:
            grid_file = own_grid(file, is_from_modflow_6(records), model_name(records))
        else:
            grid_file = existing_file(grid)
    with naming_the_file(grid_file):
        model = read_grid(grid_file, file)
    with naming_the_file(file):
        plane = _chosen_plane(model.shape, [layer, row, column])
        found = budget_on(model, records)
        if found.saturation is not None:
            table: WaterTable | None = WaterTable(found.saturation, "")
        else:
            files = model_files(file, grid_file, is_from_modflow_6(records))
            if table := water_table(files, model, records[0].step):
                found = found._replace(saturation=np.nan_to_num(table.saturation, nan=1))
        along, across = plane.face_flows(found)
        dry, is_section = plane.of(found.dry), plane.normal > 0
        wet = wet_part(across, along, plane.sources(found), dry, is_section=is_section)
        kept = _within(model, plane, bounds, wet.wet)
        active, notes = active_cells(wet, plane.of(found.set_heads), kept)
        if not active.any():
            raise ValueError("all of its cells are boundaries")
        notes += _require_known_thickness(table, plane, active, ignore)
        y, x, depth, of_thickness = _geometry(model, found, plane, active, ignore)
        flows = [each / (depth * porosity) for each in (wet.along, wet.across)]
        data = _velocities(flows, [y, x], active)

    if porosity == 1:
        notes.append("the porosity is 1, so velocities are Darcy fluxes")
    if model.angle or any(model.origin):
        corner = "({:.10g}, {:.10g})".format(*model.origin)
        notes.append(
            f"the grid starts at {corner}, and is turned by {math.degrees(model.angle):g}°"
        )
    for name, variable in data.variables.items():
        if model.units:
            variable.attrs["units"] = "/".join(model.units[: 1 + (name in ("u", "v"))])
    which = f"{_AXES[plane.normal]} {plane.number}, on the grid {printable(grid_file.name)}"
    return data.assign_attrs(
        format=MODFLOW,
        source=printable(file.name),
        notes="; ".join(filter(None, [which, step.made, *of_thickness, *notes])),
        porosity=porosity,
        thickness=depth,
        grid_origin=model.origin,
        grid_angle=model.angle,
    )
