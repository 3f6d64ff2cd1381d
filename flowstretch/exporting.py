"""`export_vtk`: flows, maps and lines in files that ParaView opens."""

import math
from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from flowstretch.common import arguments
from flowstretch.common.arrays import Array
from flowstretch.common.memory import require_memory
from flowstretch.flow.flow import Flow
from flowstretch.flow.grid import uniform_axis
from flowstretch.io import vtk_export
from flowstretch.io.paths import FilePath
from flowstretch.three_d.flow import Flow3D
from flowstretch.tracing.deformation import principal_stretches

_POINTS_PER_LENGTH = 4
_BYTES_PER_POINT = 300


def _in_space(values: Array) -> Array:
    """Give the vectors or tensors of a plane a third axis, on which they are zero."""
    return np.pad(values, [(0, 0), *((0, 3 - size) for size in values.shape[1:])])


def _sampled(flow: Flow | Flow3D, bounds: ArrayLike | None, spacing: float | None) -> xr.Dataset:
    if bounds is None and flow.bounds is None:
        raise ValueError("this flow fills the plane, so give `bounds`")
    ends = arguments.finite_array("bounds", flow.bounds if bounds is None else bounds)
    names = "xyz"[: len(flow.mean)]
    if ends.shape != (2 * len(names),) or (ends[::2] > ends[1::2]).any():
        raise ValueError(
            f"bounds must be the least and greatest {', '.join(names)}, not {bounds!r}"
        )
    if spacing is None:
        length = flow.box.lengths if isinstance(flow, Flow3D) else flow.scales.length
        steps = np.broadcast_to(length / _POINTS_PER_LENGTH, len(names))
    else:
        steps = np.full(len(names), arguments.positive("spacing", spacing))
    counts = np.ceil(np.diff(ends)[::2] / steps - 1e-9) + 1
    request, remedy = (
        f"exporting {counts.prod():,.0f} points",
        "give `bounds` or a larger `spacing`",
    )
    require_memory(_BYTES_PER_POINT * counts.prod(), request, remedy)
    axes = [
        xr.DataArray(nodes := np.linspace(low, high, int(count)), {name: nodes})
        for name, (low, high), count in zip(names, ends.reshape(-1, 2), counts, strict=True)
    ]
    local = flow.sample(*axes)
    parts = [name for name in "uvw" if name in local]
    return local.drop_vars([*parts, "gradient"]).assign(velocity=local[parts].to_dataarray("i"))


def _as_rows(data: xr.Dataset, dims: list[str]) -> dict[str, Array]:
    """Return the numbers on these dimensions, with a row for each of their places."""
    rows, sizes = {}, {dim: data.sizes[dim] for dim in dims}
    for name, each in data.variables.items():
        further = {dim: each.sizes[dim] for dim in "ij" if dim in each.dims}
        is_own = each.ndim > len(further) and set(each.dims) <= {*dims, *further}
        if is_own and each.dtype.kind in "fiub":
            values = each.set_dims(sizes | further).values
            rows[str(name)] = _in_space(
                values.reshape(math.prod(sizes.values()), *further.values())
            )
    return rows


def _write_grid(data: xr.Dataset, path: Path) -> None:
    dims = [dim for dim in "zyx" if dim in data.dims]
    data = data.sortby(dims)
    for dim in dims:
        if data.sizes[dim] > 1:
            uniform_axis("the map", data[dim], 2)
    arrays = {name: each for name, each in _as_rows(data, dims).items() if name not in dims}
    if not arrays:
        raise ValueError("the map has no numbers on just x, y and z; select one time or layer")
    axes = [data[dim].values if dim in dims else np.zeros(1) for dim in "xyz"]
    vtk_export.write_grid(path, axes, arrays)


def _write_lines(data: xr.Dataset, path: Path) -> None:
    if data["x"].ndim != 2 or not (each := set(data["x"].dims) & {"line", "particle"}):
        raise ValueError("lines need x and y, on a line or particle and a time or distance")
    (line,), (clock,) = map(str, each), map(str, set(data["x"].dims) - each)
    data = data.sortby(clock).assign_coords({line: data[line].values})
    if "F" in data:  # a number to color the lines by
        deformation = data["F"].transpose(line, clock, "i", "j").values
        data["stretch"] = (line, clock), principal_stretches(deformation)[0]
    arrays = _as_rows(
        data.drop_vars([name for name in data if "exit_" in str(name)]), [line, clock]
    )
    points = _in_space(np.column_stack([arrays.pop(name) for name in "xyz" if name in arrays]))
    is_known = np.isfinite(points).all(axis=1)
    counts = is_known.reshape(data.sizes[line], -1).sum(axis=1)
    arrays = {name: values[is_known] for name, values in arrays.items()}
    vtk_export.write_lines(path, points[is_known], counts[counts > 0], arrays)


def export_vtk(
    subject: Flow | Flow3D | xr.Dataset | xr.DataArray,
    path: FilePath,
    *,
    bounds: ArrayLike | None = None,
    spacing: float | None = None,
) -> Path:
    """Write a flow, a map or lines to a file that ParaView opens.

    Parameters
    ----------
    subject : Flow, Flow3D, DataArray or Dataset
        A flow gives its `velocity` and `speed` on a grid. A map, such as a conductivity, is on even
        x, y and perhaps z. Lines from `trace` and particles from `transport` become polylines, with
        their variables at each sample, and F's largest singular value as `stretch`.
    path : str or Path
        The suffix is .vti for a flow or a map, and .vtp for lines. It is added if it is left out.
    bounds : (x_min, x_max, y_min, y_max), optional
        The part of a flow to write, with z_min and z_max in 3D. The default is all of it.
    spacing : float, optional
        That of a flow's grid. The default is a quarter of its length scale.

    Returns
    -------
    Path
        The file that was written.

    Examples
    --------
    >>> flow = fs.abc_flow()
    >>> lines = fs.trace(flow, fs.inject(flow, 20, seed=1), times=np.linspace(0, 10, 100))
    >>> print(fs.export_vtk(flow, "flow"), fs.export_vtk(lines, "lines"))
    flow.vti lines.vtp
    """
    if isinstance(subject, Flow | Flow3D):
        subject = _sampled(subject, bounds, spacing)
    elif bounds is not None or spacing is not None:
        raise TypeError("`bounds` and `spacing` are for a flow; cut a map or lines with xarray")
    elif isinstance(subject, xr.DataArray):
        subject = subject.to_dataset(name=subject.name or "values")
    arguments.instance("subject", subject, xr.Dataset, "give a flow, a labelled map or lines")
    if not {"x", "y"} <= set(subject.variables):
        raise ValueError("subject must have the positions x and y")
    write, suffix = (_write_grid, ".vti") if "x" in subject.dims else (_write_lines, ".vtp")
    file = Path(path).expanduser()
    if file.suffix.lower() in {".vti", ".vtp", ".vtk", ".vtu"} - {suffix}:
        raise ValueError(f"ParaView needs the suffix {suffix} for this, and not {file.suffix}")
    file = file if file.suffix.lower() == suffix else file.with_name(file.name + suffix)
    if not file.parent.is_dir():
        raise FileNotFoundError(f"cannot write {file}: the folder {file.parent} is not there")
    write(subject, file)
    return file
