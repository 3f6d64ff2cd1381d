"""`trace`: streamlines and their deformation, as a labelled dataset."""

import math
from collections.abc import Collection, Iterator
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from flowstretch.common import arguments
from flowstretch.common.alerts import TracingWarning, WrapWarning, warn
from flowstretch.common.arrays import Array
from flowstretch.common.memory import require_memory
from flowstretch.common.metadata import labelled
from flowstretch.flows.flow import Flow, require_flow
from flowstretch.flows.kinematics import Kinematics
from flowstretch.flows.region import rotated
from flowstretch.kernels import workspace
from flowstretch.kernels.equations import CARTESIAN, COMPANION, DEFORMATION, SHEAR_INTEGRAL, X, Y
from flowstretch.kernels.field import NO_MASK
from flowstretch.kernels.jets import jets_at, points_per_moment
from flowstretch.kernels.workspace import Batch, Task
from flowstretch.tracing.solver import MAX_STEPS, ORBITS, STATUSES, new_task, solve

_ROUTES = {"streamline": SHEAR_INTEGRAL, "cartesian": CARTESIAN}
_STATE_ROWS = {"x": X, "y": Y, "time": COMPANION, "distance": COMPANION}
_BLOCK = 2**13  # samples finished at a time, so that the temporaries stay in cache


def start_positions(starts: ArrayLike) -> Array:
    positions = arguments.real_array("starts", starts)
    positions = positions[None] if positions.shape == (2,) else positions
    if positions.ndim != 2 or positions.shape[1] != 2 or not len(positions):
        raise ValueError(f"starts must have shape (n, 2), with n ≥ 1, not {positions.shape}")
    return positions


def _finish(
    flow: Flow, task: Task, columns: Array, results: dict[str, Array], chunk: slice, batch: Batch
) -> Iterator[None]:
    """Turn a chunk's states into the variables asked for."""
    # A sample may graze the edge of the data between two stages that did not.
    field = flow._field._replace(margin=1.0, masked=NO_MASK)
    initial_speed = Kinematics(batch.initial_jets).speed
    needs_flow = bool(results.keys() - _STATE_ROWS.keys())
    block = min(_BLOCK, points_per_moment(field))
    lines_at_once = max(1, block // len(columns))
    for line in range(0, len(initial_speed), lines_at_once):
        for first in range(0, len(columns), block):
            own = slice(line, min(line + lines_at_once, len(initial_speed)))
            states = batch.samples[:, own, first : first + block]
            where = (
                slice(chunk.start + own.start, chunk.start + own.stop),
                _as_slice(columns[first : first + block]),
            )
            local = Kinematics(jets_at(field, states[X], states[Y])) if needs_flow else None
            for name, result in results.items():
                if name in _STATE_ROWS:
                    result[where] = states[_STATE_ROWS[name]]
                elif name != "F":
                    result[where] = getattr(local, name)
                elif local is not None and task.route == SHEAR_INTEGRAL:
                    with np.errstate(divide="ignore", invalid="ignore"):
                        ratio = local.speed / initial_speed[own, None]
                        entries = ratio, ratio * states[DEFORMATION], 0 * ratio, 1 / ratio
                    for index, entry in zip(np.ndindex(2, 2), entries, strict=True):
                        result[*where, *index] = entry
                else:
                    entries = np.moveaxis(states[DEFORMATION:], 0, -1)
                    result[where] = entries.reshape(*states.shape[1:], 2, 2)
            yield


def _as_slice(indices: Array) -> Array | slice:
    """Consecutive indices as a slice, through which NumPy writes much faster."""
    return slice(indices[0], indices[-1] + 1) if (np.diff(indices) == 1).all() else indices


def _merged(first: Array, second: Array) -> Array:
    """The fates of lines traced both ways: any trouble, and the most that either way learned."""
    merged = np.where(first["status"] != workspace.OK, first, second)
    merged["orbit"] = np.maximum(first["orbit"], second["orbit"])
    merged["period"] = np.fmin(first["period"], second["period"])
    return merged


def _wrapped(flow: Flow, starts: Array, ends: list[Array], fates: Array) -> Array:
    """Whether each line has been traced far enough to meet its own periodic image."""
    if not flow.periodic:
        return np.zeros(len(starts), dtype=bool)
    points = [np.column_stack([end["x"], end["y"]]) for end in ends]
    span = points[0] - (points[1] if len(points) > 1 else starts)
    if any(flow.mean):
        beyond = np.abs(rotated(span, -flow._scales.direction)[:, 0]) > flow._repeat_distance
    else:
        beyond = (np.abs(span) > flow._region.size).any(axis=1)
    return beyond & (fates["orbit"] != workspace.CLOSED)


def trace_along(
    flow: Flow,
    task: Task,
    starts: Array,
    clock: Array,
    variables: Collection[str],
    threads: int | None = None,
) -> xr.Dataset:
    """`trace` for checked arguments, without its warnings."""
    dim = "distance" if task.by_distance else "time"
    shape = len(starts), len(clock)
    require_memory(
        8.0 * math.prod(shape) * (len(variables) + 3 * ("F" in variables)) + 250.0 * len(starts),
        f"{shape[0]:,} lines with {shape[1]:,} samples each",
        "trace fewer lines at a time, or ask for fewer samples or `variables`",
    )
    results = {name: np.empty((*shape, 2, 2) if name == "F" else shape) for name in variables}
    ends = []
    backward = clock < 0 if (clock > 0).any() or not clock.any() else clock <= 0
    for direction, chosen in ((1.0, ~backward), (-1.0, backward)):
        if (columns := np.flatnonzero(chosen)).size:
            columns = columns[np.argsort(np.abs(clock[columns]), kind="stable")]
            one_way = task._replace(direction=direction)
            finish = partial(_finish, flow, one_way, columns, results)
            ends.append(solve(flow, one_way, starts, np.abs(clock[columns]), finish, threads))
    fates = _merged(*ends) if len(ends) > 1 else ends[0]

    initial = flow._kinematics(*starts.T)
    data: dict[str, Any] = {
        name: (("line", dim, "i", "j")[: values.ndim], values) for name, values in results.items()
    }
    per_line = {
        "initial_heading": initial.heading,
        "psi": initial.psi,
        "orbit": ORBITS[fates["orbit"]],
        "period": fates["period"],
        "status": STATUSES[fates["status"]],
        "wrapped": _wrapped(flow, starts, ends, fates),
    }
    lines = xr.Dataset(data | {name: ("line", values) for name, values in per_line.items()})
    lines = lines.assign_coords({dim: clock.copy()})
    if "F" in lines:
        lines["F"].attrs["frame"] = "cartesian" if task.route == CARTESIAN else "streamline"
    parameters: dict[str, Any] = {"tolerance": task.tolerance, "max_steps": task.max_steps}
    if flow.periodic:
        parameters["box"] = flow._region.size
        parameters["box_mean"] = flow.mean
    return labelled(lines, "lines", parameters | flow._provenance)


def warn_of_trouble(flow: Flow, lines: xr.Dataset) -> None:
    total = lines.sizes["line"]
    if wrapped := int(lines["wrapped"].sum()):
        warn(
            f"{wrapped:,} of {total:,} lines wrap around the periodic box, which repeats after "
            f"{flow._repeat_distance:.4g}; from there on they stretch linearly. Use a longer box",
            WrapWarning,
        )
    if failed := int((lines["status"] == "failed").sum()):
        warn(
            f"{failed:,} of {total:,} lines failed: the start is not finite, F overflows, or the "
            f"line needs more than max_steps={lines.attrs['max_steps']:,} steps",
            TracingWarning,
        )


def trace(
    flow: Flow,
    starts: ArrayLike,
    *,
    times: ArrayLike | None = None,
    distances: ArrayLike | None = None,
    frame: str = "streamline",
    tolerance: float = 1e-8,
    variables: Collection[str] | None = None,
    max_steps: int = MAX_STEPS,
    threads: int | None = None,
) -> xr.Dataset:
    """Trace streamlines and their deformation.

    Parameters
    ----------
    flow : Flow
    starts : (n, 2) array of positions, such as from `inject`
    times, distances : where to sample; give one of the two. Negative values trace backward.
    frame : "streamline" gives F′ = A(t)ᵀ F A(0), from the shear integral. "cartesian" gives F,
        by solving dF/dt = εF directly.
    tolerance : the relative error allowed in one step, from 1e-14 to 1e-3
    variables : which of "x", "y", "speed", "shear", "heading", "F" and "time" or "distance" to
        keep. The default is all. A Cartesian F brings "heading" with it.
    max_steps : a line that needs more steps than this ends as "failed"
    threads : by default, FLOWSTRETCH_THREADS or the number of cores. Results do not depend on it.

    Returns
    -------
    Dataset on (line, time) or (line, distance), with F on (…, i, j). Samples that a line did not
    reach are NaN, and positions are never wrapped. Each line also has `initial_heading`, `psi`,
    `orbit` ("open", "closed" or "unknown"), its `period` if closed, `wrapped`, and `status`
    ("ok", "left_domain", "masked", "stagnant" or "failed").
    """
    require_flow(flow)
    positions = start_positions(starts)
    if (times is None) == (distances is None):
        raise TypeError("give either `times` or `distances`, and not both")
    by_distance = times is None
    clock = arguments.series(*(("distances", distances) if by_distance else ("times", times)))
    task = new_task(
        flow,
        route=_ROUTES[arguments.choice("frame", frame, _ROUTES)],
        by_distance=by_distance,
        tolerance=arguments.between("tolerance", tolerance, 1e-14, 1e-3),
        max_steps=arguments.count("max_steps", max_steps),
    )
    kept = ["x", "y", "time" if by_distance else "distance", "speed", "shear", "heading", "F"]
    if variables is not None:
        names = [variables] if isinstance(variables, str) else variables
        wanted = {arguments.choice("each of variables", name, kept) for name in names}
        if "F" in wanted and task.route == CARTESIAN:
            wanted.add("heading")
        kept = [name for name in kept if name in wanted]
    lines = trace_along(flow, task, positions, clock, kept, threads)
    warn_of_trouble(flow, lines)
    return lines
