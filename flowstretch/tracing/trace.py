"""`trace`: streamlines and their deformation, as a labelled dataset."""

import itertools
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
from flowstretch.common.dimensions import also_in_three_d
from flowstretch.common.memory import require_memory
from flowstretch.common.metadata import labelled
from flowstretch.flow.cells.grazing import faces_in
from flowstretch.flow.flow import Flow, require_flow
from flowstretch.flow.kinematics import Kinematics
from flowstretch.flow.region import rotated
from flowstretch.flow.stagnation.stagnation_points import saddle_abundance
from flowstretch.kernels import workspace
from flowstretch.kernels.field import NO_MASK
from flowstretch.kernels.jets import jets_at, jets_per_slice
from flowstretch.kernels.state import ABSENT, CARTESIAN, OTHER_CLOCK, STREAMLINE, Layout, X, Y
from flowstretch.kernels.workspace import Batch, Task
from flowstretch.tracing.driver import MAX_STEPS, ORBITS, STATUSES, new_task, solve

HISTORY = "cauchy_green_integral"
MATRICES = "F", HISTORY  # the variables on (…, i, j)
_BLOCK = 2**13  # samples finished at a time, so that the temporaries stay in cache

_FRAMES = {"streamline": STREAMLINE, "cartesian": CARTESIAN}


def _as_slice(indices: Array) -> Array | slice:
    """Consecutive indices as a slice, through which NumPy writes much faster."""
    return slice(indices[0], indices[-1] + 1) if (np.diff(indices) == 1).all() else indices


def _deformation(layout: Layout, states: Array, speed: Array, initial_speed: Array) -> list[Array]:
    """The four entries of F, row by row."""
    if layout.shear_integral == ABSENT:
        first = max(layout.cartesian, layout.rotated)
        return list(states[first : first + 4])
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = speed / initial_speed
        return [ratio, ratio * states[layout.shear_integral], 0 * ratio, 1 / ratio]


def write_samples(
    flow: Flow, task: Task, columns: Array, results: dict[str, Array], chunk: slice, batch: Batch
) -> Iterator[None]:
    """Write a finished chunk of lines into the given columns of `results`."""
    # A sample may graze the edge of the data between two stages that did not.
    field = flow.field._replace(margin=1.0, clearance=NO_MASK)
    initial_speed = Kinematics(batch.initial_jets).speed[:, None]
    rows = {"x": X, "y": Y, "time": OTHER_CLOCK, "distance": OTHER_CLOCK}
    rows["strain_integral"] = task.layout.strain_integral
    block = min(_BLOCK, jets_per_slice(field))
    height = max(1, block // len(columns))
    for top, left in itertools.product(
        range(0, len(initial_speed), height), range(0, len(columns), block)
    ):
        lines, samples = slice(top, top + height), slice(left, left + block)
        states, where = batch.samples[:, lines, samples], (lines, _as_slice(columns[samples]))
        for name in results.keys() & rows.keys():
            results[name][chunk][where] = states[rows[name]]
        if HISTORY in results:
            first = max(task.layout.history, task.layout.cartesian_history)
            for i, j in np.ndindex(2, 2):
                results[HISTORY][chunk][*where, i, j] = states[first + i + j]
        if derived := results.keys() - rows.keys() - {HISTORY}:
            local = Kinematics(jets_at(field, states[X], states[Y]))
            for name in derived - {"F"}:
                results[name][chunk][where] = getattr(local, name)
            if "F" in derived:
                entries = _deformation(task.layout, states, local.speed, initial_speed[lines])
                for index, entry in zip(np.ndindex(2, 2), entries, strict=True):
                    results["F"][chunk][*where, *index] = entry
        yield


def start_positions(starts: ArrayLike, dimensions: int = 2) -> Array:
    positions = arguments.real_array("starts", starts)
    positions = positions[None] if positions.shape == (dimensions,) else positions
    if positions.ndim != 2 or positions.shape[1] != dimensions or not len(positions):
        wanted = f"shape (n, {dimensions}), with n ≥ 1"
        raise ValueError(f"starts must have {wanted}, not {positions.shape}")
    return positions


def checked_clock(times: ArrayLike | None, distances: ArrayLike | None) -> tuple[Array, bool]:
    """Return where to sample, and whether that is by distance."""
    if (times is None) == (distances is None):
        raise TypeError("give either `times` or `distances`, and not both")
    if times is None:
        return arguments.series("distances", distances), True
    return arguments.series("times", times), False


def _merged(first: Array, second: Array) -> Array:
    """Merge the fates of lines traced both ways, keeping any failure and any known orbit."""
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
        beyond = np.abs(rotated(span, -flow.scales.direction)[:, 0]) > flow.scales.repeat_distance
    else:
        beyond = (np.abs(span) > flow.domain.region.size).any(axis=1)
    return beyond & (fates["orbit"] != workspace.CLOSED)


def _exits(fates: Array, by_distance: bool) -> dict[str, Array]:
    """When and where each line ended, if that was before its last sample."""
    fields = {"time": "other_clock" if by_distance else "clock", "x": "x", "y": "y"}
    has_ended = fates["status"] != workspace.OK
    return {f"exit_{name}": np.where(has_ended, fates[own], np.nan) for name, own in fields.items()}


def attrs_of_lines(flow: Flow, task: Task) -> dict[str, Any]:
    parameters: dict[str, Any] = {"tolerance": task.tolerance, "max_steps": task.max_steps}
    # Estimators need these to tell which lines share their eddies.
    parameters["eddy_flux"] = flow.scales.eddy_flux
    parameters["eddy_size"] = flow.scales.eddy_size
    if flow.periodic:
        parameters |= {"box": flow.domain.region.size, "flux_period": flow.scales.flux_period}
    return parameters | flow.provenance


def trace_along(
    flow: Flow,
    task: Task,
    starts: Array,
    clock: Array,
    variables: Collection[str],
    threads: int | None = None,
) -> xr.Dataset:
    """Do the work of `trace` on arguments that are already checked, without its warnings."""
    dim = "distance" if task.by_distance else "time"
    shape = len(starts), len(clock)
    require_memory(
        8.0 * math.prod(shape) * (len(variables) + 3 * sum(name in variables for name in MATRICES))
        + 250.0 * len(starts),
        f"{shape[0]:,} lines with {shape[1]:,} samples each",
        "trace fewer lines at a time, or ask for fewer samples or `variables`",
    )
    results = {name: np.empty((*shape, 2, 2) if name in MATRICES else shape) for name in variables}
    ends = []
    backward = clock < 0 if (clock > 0).any() or not clock.any() else clock <= 0
    for direction, chosen in ((1.0, ~backward), (-1.0, backward)):
        if (columns := np.flatnonzero(chosen)).size:
            columns = columns[np.argsort(np.abs(clock[columns]), kind="stable")]
            one_way = task._replace(direction=direction)
            finish = partial(write_samples, flow, one_way, columns, results)
            ends.append(solve(flow, one_way, starts, np.abs(clock[columns]), finish, threads))
            for name in ("clock", "other_clock"):
                ends[-1][name] = direction * np.abs(ends[-1][name])
    fates = _merged(*ends) if len(ends) > 1 else ends[0]

    initial = flow.kinematics(*starts.T)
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
    per_line |= _exits(fates, task.by_distance)
    data |= {name: ("line", values) for name, values in per_line.items()}
    lines = xr.Dataset(data, {dim: clock.copy()})
    if "F" in lines:
        lines["F"].attrs["frame"] = "streamline" if task.layout.cartesian == ABSENT else "cartesian"
    return labelled(lines, "lines", attrs_of_lines(flow, task))


def warn_of_trouble(lines: xr.Dataset, repeat_distance: float) -> None:
    total = lines.sizes["line"]
    if wrapped := int(lines["wrapped"].values.sum()):
        warn(
            f"{wrapped:,} of {total:,} lines wrap around the periodic box, which repeats after "
            f"{repeat_distance:.4g}; from there on their stretching is not that of the medium. "
            "Use a longer box",
            WrapWarning,
        )
    if failed := int((lines["status"].values == "failed").sum()):
        warn(
            f"{failed:,} of {total:,} lines failed: the start is not finite, F overflows, or the "
            f"line needs more than max_steps={lines.attrs['max_steps']:,} steps",
            TracingWarning,
        )


@also_in_three_d("tracing")
def trace(
    flow: Flow,
    starts: ArrayLike,
    *,
    times: ArrayLike | None = None,
    distances: ArrayLike | None = None,
    frame: str = "streamline",
    tolerance: float = 1e-8,
    variables: Collection[str] | None = None,
    mixing: bool = False,
    max_steps: int = MAX_STEPS,
    threads: int | None = None,
) -> xr.Dataset:
    """Trace streamlines and their deformation.

    Parameters
    ----------
    flow : Flow or Flow3D
        The flow to trace lines in.
    starts : (n, 2) or (n, 3) array
        Positions, such as from `inject`.
    times, distances : float or (m,) array
        Where to sample, in the flow's units; give one of the two. Negative values trace backward.
    frame : {"streamline", "cartesian"}
        "streamline" gives F′ = A(t)ᵀ F A(0), from the shear integral. "cartesian" gives F, by
        solving dF/dt = εF directly.
    tolerance : float
        The relative error allowed in one step, from 1e-14 to 1e-3.
    variables : list of str, optional
        Which of "x", "y", "speed", "shear", "heading", "F" and "time" or "distance" to keep. The
        default is all. A Cartesian F brings "heading" with it.
    mixing : bool
        Whether to add `cauchy_green_integral`, ∫FᵀF dt in the frame of F, for `mixing_curves`. It
        brings F with it.
    max_steps : int
        A line that needs more steps than this ends as "failed".
    threads : int, optional
        By default, FLOWSTRETCH_THREADS or the number of cores. Results do not depend on it.

    Returns
    -------
    Dataset
        On (line, time) or (line, distance), with F on (…, i, j). Samples that a line did not reach
        are NaN, and positions are never wrapped. Each line also has `initial_heading`, `psi`,
        `orbit` ("open", "closed" or "unknown"), its `period` if closed, `wrapped`, and `status`
        ("ok", "left_domain", "masked", "stagnant" or "failed"). Unless that is "ok", `exit_time`,
        `exit_x` and `exit_y` say when and where it ended. Lines in 3D have `z` and a 3 × 3 F,
        and the manual's page on three dimensions lists their other variables.

    Examples
    --------
    >>> lines = fs.trace(fs.shear_flow(), [(0, 1), (0, 2)], times=[1, 3])
    >>> print(lines["x"].sel(time=3).values.round(3))
    [3. 6.]
    >>> print(lines["F"].sel(time=3).values[0].round(3))
    [[1. 3.]
     [0. 1.]]
    """
    require_flow(flow)
    positions = start_positions(starts)
    clock, by_distance = checked_clock(times, distances)
    layout = _FRAMES[arguments.choice("frame", frame, _FRAMES)]
    task = new_task(
        flow,
        layout=layout.with_history() if arguments.flag("mixing", mixing) else layout,
        by_distance=by_distance,
        tolerance=arguments.between("tolerance", tolerance, 1e-14, 1e-3),
        max_steps=arguments.count("max_steps", max_steps),
    )
    kept = ["x", "y", "time" if by_distance else "distance", "speed", "shear", "heading", "F"]
    if variables is not None:
        names = [variables] if isinstance(variables, str) else variables
        wanted = {arguments.choice("each of variables", name, kept) for name in names}
        if mixing:
            wanted.add("F")
        if "F" in wanted and layout == CARTESIAN:
            wanted.add("heading")
        kept = [name for name in kept if name in wanted]
    lines = trace_along(flow, task, positions, clock, [*kept, HISTORY] if mixing else kept, threads)
    if "F" in kept:  # so that an average over these lines can tell what it misses
        counted = saddle_abundance(flow)._asdict()
        lines.attrs |= {key: value for key, value in counted.items() if not math.isnan(value)}
        if flow.domain.is_cellwise:
            lines.attrs |= faces_in(flow).grazing(positions, clock, by_distance).attrs
    warn_of_trouble(lines, flow.scales.repeat_distance)
    return lines
