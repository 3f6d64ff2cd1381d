"""Darcy flow through a conductivity on x, y and z."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import ndimage

from flowstretch.common import arguments
from flowstretch.common.alerts import ResolutionWarning, warn
from flowstretch.common.arrays import Array
from flowstretch.common.memory import require_memory
from flowstretch.common.metadata import MOST_CORNER_SHARE
from flowstretch.common.progress import progress_bar
from flowstretch.common.threads import serial_blas
from flowstretch.darcy.cell_map import LONG_CELL
from flowstretch.darcy.darcy_flow import MOST_SHEAR_ERROR, RECORDED, ends_in_a_bed
from flowstretch.darcy.flux_balance import OPEN_ENDS, PERIODIC, WALLS, stencils
from flowstretch.darcy.medium import plain_conductivity
from flowstretch.flow.grid import is_smooth, uniform_axis
from flowstretch.flow.splines import FEWEST_POINTS
from flowstretch.flow.units import length_unit, solved_units
from flowstretch.io.decoding import UNWRITTEN
from flowstretch.kernels.fields.weights import DEGREE
from flowstretch.kernels.grids.thread_pool import ThreadPool
from flowstretch.kernels.three_d.velocity import CELLS, NO_AXIS, SPLINE, Velocity
from flowstretch.three_d.axes import (
    INTERPOLATION_POINTS,
    Axis,
    build_axis,
    cell_table,
    remove_divergence,
    write_spline,
)
from flowstretch.three_d.box import even_fractions
from flowstretch.three_d.edges import Edges
from flowstretch.three_d.flow import Flow3D, as_triple
from flowstretch.three_d.resolution import resolved_span
from flowstretch.three_d.solver import Solution, Solver

_BYTES_PER_CELL = 250
_MOST_CELLS = 2**31 // 6  # their links are numbered in 32 bits
_MOST_VOLUMES = 40_000_000
_USUAL_PARTS = 6  # along a cell; fewer miss the stretching, and each one slows the tracer
_CELLS_PER_SMOOTHING = 2
_PROBES = 4096
_MOST_CORNER_ERROR = 0.02


class _Grid(NamedTuple):
    log: Array  # ln K on (z, y, x), about its mean
    low: Array  # the corner of the first cell
    steps: Array

    def refined(self, parts: Array) -> "_Grid":
        counts = np.multiply(self.log.shape[::-1], parts, dtype=float)
        request = "a Darcy flow on {:,.0f} × {:,.0f} × {:,.0f} cells".format(*counts)
        require_memory(_BYTES_PER_CELL * counts.prod(), request, "crop K, or give it larger cells")
        if counts.prod() > _MOST_CELLS:
            raise ValueError(f"{request} is too large; the most is {_MOST_CELLS:,} cells")
        log = self.log
        for along, count in enumerate(parts[::-1].astype(int)):
            log = log.repeat(count, along) if count > 1 else log
        return _Grid(log, self.low, self.steps / parts)


def _labelled(conductivity: xr.DataArray | ArrayLike) -> xr.DataArray:
    if not isinstance(conductivity, xr.DataArray):
        values = arguments.real_array("conductivity", conductivity)
        centers = [(dim, np.arange(n) + 0.5) for dim, n in zip("zyx", values.shape, strict=True)]
        conductivity = xr.DataArray(values, centers)
    conductivity = conductivity.squeeze()
    if set(conductivity.dims) != set("xyz") or not set("xyz") <= set(conductivity.coords):
        raise ValueError(
            "a 3D conductivity must have the dimensions x, y and z, each with a coordinate and at "
            f"least two cells; it has {dict(conductivity.sizes)}, and the coordinates "
            f"{tuple(conductivity.coords)}"
        )
    for dim in "xyz":
        if not conductivity.indexes[dim].is_monotonic_increasing:
            conductivity = conductivity.sortby(dim)
    return plain_conductivity(conductivity.transpose("z", "y", "x"))


def _checked_grid(conductivity: xr.DataArray) -> tuple[_Grid, float]:
    """Return the grid, and the geometric mean of K."""
    values = conductivity.values
    for is_bad, fault in (
        (
            values < 0,
            "negative; if these are logarithms, take their exponential, or read with `log`",
        ),
        (np.isinf(values), "infinite"),
        (
            ~((values > 0) & (values < UNWRITTEN)),
            "zero or missing. A 3D flow has no inactive cells; crop K, or give those a small one",
        ),
    ):
        if is_bad.any():
            first = conductivity[np.unravel_index(is_bad.argmax(), values.shape)]
            place = ", ".join(f"{dim} = {float(first[dim]):g}" for dim in "xyz")
            where = f"at {is_bad.sum():,} of {values.size:,} points, the first at {place}"
            raise ValueError(f"{where}, conductivity is {fault}")
    axes = [uniform_axis("conductivity", conductivity[dim], 2) for dim in "xyz"]
    (centers, steps), log = np.transpose(axes), np.log(values, order="C")
    log -= (level := log.mean())
    return _Grid(log, centers - steps / 2, steps), math.exp(level)


def _is_smooth(log: Array, periodic: bool) -> bool:
    for axis, count in enumerate(log.shape):  # a few points show that K does not vary along one
        if count < FEWEST_POINTS and not np.ptp(log, axis).any():
            log = log.repeat(FEWEST_POINTS, axis)
    return is_smooth(log, periodic=periodic) and (periodic or not ends_in_a_bed(log))


def _table(
    solver: Solver, direction: Array, axes: list[Axis], smooth: bool, bar: Any
) -> tuple[Array, Solution]:
    solution, counts = solver.solve(direction, bar), [axis.slope.shape[1] for axis in axes[::-1]]
    if not smooth:
        return cell_table(partial(solver.flux, solution), counts, axes[0].is_periodic), solution
    table = np.zeros((3, *np.add(counts, DEGREE)))
    for index, own in enumerate(table):
        write_spline(own, solver.flux(solution, index), axes, index)
    return table, solution


def _solved(
    grid: _Grid, mean: Array, periodic: bool, smooth: bool, edges: Edges | None = None
) -> tuple[Velocity, Solution]:
    kinds = [PERIODIC if periodic else OPEN_ENDS if each else WALLS for each in mean]
    counts, speed = grid.log.shape[::-1], float(np.linalg.norm(mean))
    axes = [build_axis(*each, is_smooth=smooth) for each in zip(counts, kinds, strict=True)]
    steps = grid.steps / grid.steps[0]
    pool = ThreadPool((grid.log.size // counts[0], counts[0]))
    with pool, serial_blas(), progress_bar("solving", 1) as bar:
        table, solution = _table(
            Solver(pool, grid.log, axes, steps, smooth, edges), mean / speed, axes, smooth, bar
        )
    open_axis = NO_AXIS if periodic else kinds.index(OPEN_ENDS)
    if smooth:  # between cells, what is passed on from fast ones could swamp the slow ones
        remove_divergence(table, steps, open_axis)
    table *= speed
    place = as_triple(grid.low), as_triple(grid.steps), (counts[0], counts[1], counts[2])
    return Velocity(SPLINE if smooth else CELLS, table, *place, open_axis), solution


def _through_cells(
    grid: _Grid, subdivision: int | None, mean: Array, periodic: bool
) -> tuple[Velocity, Solution, dict[str, float]]:
    """Solve a map as it is. Without a `subdivision`, also return how well it is resolved."""

    def solved(parts: Array) -> tuple[Velocity, Solution]:
        edges = Edges(grid.log, parts, grid.steps / parts, periodic)
        field, solution = _solved(grid.refined(parts), mean, periodic, smooth=False, edges=edges)
        return field._replace(parts=tuple(parts.tolist())), solution

    if subdivision:
        return *solved(np.full(3, subdivision)), {}
    is_long = grid.steps >= LONG_CELL * grid.steps.min()
    parts = np.where(is_long, 2 * _USUAL_PARTS, _USUAL_PARTS // (1 + is_long.any()))
    reason = "On fewer, its stretching is soon far off"
    coarser = None
    while (volumes := parts.prod() * grid.log.size) <= _MOST_VOLUMES:
        may_stretch_more = coarser is None and 8 * volumes <= _MOST_VOLUMES
        coarser = coarser or solved((parts + 1) // 2)
        field, solution = solved(parts)
        error = abs(solution.conductivity / coarser[1].conductivity - 1)
        is_crowded = may_stretch_more and (solution.corner_share or 0) > MOST_CORNER_SHARE
        if error <= _MOST_CORNER_ERROR and not is_crowded:
            flows = (Flow3D(each, {"mean": mean}) for each in (field, coarser[0]))
            return field, solution, {"corner_error": error} | resolved_span(*flows)
        coarser = field, solution
        reason = f"On fewer, its effective conductivity is off by about {error:.0%}"
        is_long = grid.steps / parts > grid.steps.min()  # than a cell is thick
        parts = parts * np.where(is_long | (not is_long.any()), 2, 1)
    raise ValueError(
        f"the flow through this map of cells needs {volumes:,} volumes, and the most by default "
        f"is {_MOST_VOLUMES:,}. {reason}. Crop K, or choose a `subdivision`"
    )


def _slopes(grid: _Grid, fractions: Array, periodic: bool) -> Array:
    """Return ∇ln K at points, from the polynomial through the nearest values."""
    cells, weights = [], []
    for count, own in zip(grid.log.shape[::-1], fractions.T, strict=True):
        centers = np.arange(count) + 0.5
        rows = [
            stencils(centers, count * own, INTERPOLATION_POINTS, order, count if periodic else None)
            for order in (0, 1)
        ]
        cells.append(rows[0].indices.reshape(len(own), -1))
        weights.append(np.reshape([each.data for each in rows], (2, len(own), -1)))
    near = grid.log[cells[2][:, :, None, None], cells[1][:, None, :, None], cells[0][:, None, None]]
    jets = np.einsum("pkji,api,bpj,cpk->pabc", near, *weights, optimize=True)
    return np.asarray(jets[:, *np.eye(3, dtype=int)] / grid.steps)


def _shear_errors(flow: Flow3D, grid: _Grid) -> Array:
    """Test curl u = ∇ln K × u between the nodes, relative to the typical shear."""
    fractions = even_fractions(_PROBES)
    velocity, gradient = flow.kinematics(flow.box.low + flow.box.size * fractions)
    slopes = _slopes(grid, fractions, flow.periodic)
    vorticity = (gradient - gradient.mT)[:, [2, 0, 1], [1, 2, 0]]
    errors = np.linalg.norm(vorticity - np.cross(slopes, velocity), axis=1)
    typical = np.median(np.linalg.norm(slopes, axis=1)) + 1e-6 / grid.steps.min()
    return np.asarray(errors / np.linalg.norm(velocity, axis=1) / typical)


def darcy_flow(
    conductivity: xr.DataArray | ArrayLike,
    *,
    mean: ArrayLike = (1, 0, 0),
    periodic: bool | None = None,
    smoothing: ArrayLike | None = None,
    subdivision: int | None = None,
    units: str | Sequence[str] | None = None,
) -> Flow3D:
    conductivity = _labelled(conductivity)
    factor, unit_names = solved_units(units, length_unit(conductivity))
    velocity = factor * arguments.triple("mean", mean)
    grid, level = _checked_grid(conductivity)
    cell, counts = grid.steps, np.array(grid.log.shape[::-1])
    if periodic is None:
        period = np.ravel(conductivity.attrs.get("period", []))
        periodic = len(period) == 3 and bool((abs(cell * counts - period) < 0.01 * cell).all())
    periodic = arguments.flag("periodic", periodic)
    if not velocity.any() or (not periodic and np.count_nonzero(velocity) > 1):
        allowed = "must not be zero" if periodic else "must lie along x, y or z in a bounded domain"
        raise ValueError(f"mean {allowed}, but is {as_triple(velocity)}")
    lengths = np.zeros(3)
    if smoothing is not None and arguments.finite_array("smoothing", smoothing).any():
        lengths = arguments.positive_triple("smoothing", smoothing)
    smooth = subdivision is None and (bool(lengths.any()) or _is_smooth(grid.log, periodic))
    if subdivision is not None:
        subdivision = arguments.count("subdivision", subdivision)
    if periodic and not smooth and subdivision is None and is_smooth(grid.log):
        raise ValueError(
            "periodic=True, but conductivity is smooth, and jumps across the sides of its box; "
            "pass periodic=False, or give `smoothing`"
        )
    resolution: dict[str, float] = {}
    if smooth or lengths.any():
        needed = _CELLS_PER_SMOOTHING * cell / lengths if lengths.any() else 0
        parts = np.ceil(np.maximum(needed, FEWEST_POINTS / counts) * (1 - 1e-9))
        grid = grid.refined(parts := np.full(3, subdivision) if subdivision else parts)
        if lengths.any():
            widths, mode = (lengths / grid.steps)[::-1], "wrap" if periodic else "reflect"
            log = ndimage.gaussian_filter(grid.log, widths, mode=mode, truncate=7)
            grid = grid._replace(log=log)
        field, solution = _solved(grid, velocity, periodic, smooth)
        field = field._replace(parts=(subdivision or 1,) * 3)
    else:
        field, solution, resolution = _through_cells(grid, subdivision, velocity, periodic)
        parts = np.array(field.parts)
    attrs = dict(
        kind="darcy",
        **{key: conductivity.attrs.get(key) for key in RECORDED},
        mean=as_triple(velocity),
        spacing=field.spacing,
        cell_size=None if smooth else as_triple(cell),
        subdivision=None if smooth else tuple(parts.tolist()) if np.ptp(parts) else int(parts[0]),
        **resolution,
        corner_share=solution.corner_share,
        smoothing=as_triple(lengths) if np.ptp(lengths) else float(lengths[0]),
        residual=solution.residual,
        iterations=solution.iterations,
        effective_conductivity=level * solution.conductivity,
        **unit_names,
    )
    errors = _shear_errors(Flow3D(field, attrs), grid) if smooth else np.array([np.nan])
    if (error := float(np.median(errors))) > MOST_SHEAR_ERROR:
        warn(
            f"the grid does not resolve the shear: its median error is about {error:.0%}; give K a "
            "finer grid, or a larger `smoothing`",
            ResolutionWarning,
        )
    quality = {
        "shear_error": error,
        "unresolved_volume": float(np.mean(np.heaviside(errors - 10 * MOST_SHEAR_ERROR, 0))),
        "resolved": int(not error > MOST_SHEAR_ERROR),
    }
    return Flow3D(field, attrs | quality)
