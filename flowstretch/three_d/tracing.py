"""Where 3D lines start, and the lines with their deformation."""

from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from flowstretch.common import arguments
from flowstretch.common.alerts import ResolutionWarning, warn
from flowstretch.common.arrays import Array
from flowstretch.common.memory import require_memory
from flowstretch.common.metadata import labelled
from flowstretch.common.seeds import Seed, resolve_seed, stream
from flowstretch.common.threads import run_chunks
from flowstretch.kernels.packs import LANES, QUAD
from flowstretch.kernels.three_d import equations, stepper
from flowstretch.kernels.three_d.equations import CARTESIAN, POSITIONS, STREAMLINE, Task
from flowstretch.kernels.three_d.jets import velocity_and_gradient
from flowstretch.kernels.three_d.space import FAILED, FATE, LEFT, OK, STAGNANT, new_space
from flowstretch.three_d.flow import Flow3D
from flowstretch.tracing.deformation import axes_of, log_transverse_stretch
from flowstretch.tracing.driver import MAX_STEPS
from flowstretch.tracing.inject import draw_by_weight
from flowstretch.tracing.origin import resolved_until
from flowstretch.tracing.trace import checked_clock, start_positions, warn_of_trouble

STATUSES = np.array(["ok", "left_domain", "stagnant", "failed"])
STEPS_PER_SLICE = 20_000
SHEARS = "shear_12", "shear_13", "shear_23"
_OF_THE_DEFORMATION = "F", "log_stretches", "log_transverse_stretch"
_FURTHER_DIMS = {"F": ("i", "j"), "axes": ("i", "j"), "log_stretches": ("i",)}
_FRAMES = {"streamline": STREAMLINE, "cartesian": CARTESIAN}
_SAMPLES_AT_ONCE = 2**14


def draw_starts(
    flow: Flow3D, low: Array, size: Array, n: int, by_flux: bool, rng: np.random.Generator
) -> Array:
    """Draw points in a box. On a plane, the flux is the velocity across it."""
    across = size == 0 if np.count_nonzero(size) == 2 else np.full(3, True)

    def propose(count: int) -> tuple[Array, Array]:
        points = low + size * rng.random((count, 3))
        return points, np.linalg.norm(flow.kinematics(points)[0][:, across], axis=1)

    return draw_by_weight(propose, n, by_flux, rng)


def inject(
    flow: Flow3D,
    n: int,
    *,
    weighting: str = "flux",
    bounds: ArrayLike | None = None,
    seed: Seed = None,
) -> Array:
    n = arguments.count("n", n)
    by_flux = arguments.choice("weighting", weighting, ("flux", "uniform")) == "flux"
    require_memory(160 * n, f"{n:,} starts", "draw fewer at a time")
    ends = arguments.finite_array("bounds", flow.bounds if bounds is None else bounds)
    if ends.shape != (6,) or (ends[::2] > ends[1::2]).any():
        raise ValueError(f"bounds must be the least and greatest x, y and z, not {bounds!r}")
    rng = stream(resolve_seed(seed), "starts")
    return draw_starts(flow, ends[::2], np.diff(ends)[::2], n, by_flux, rng)


def shears_in(axes: Array, gradient: Array) -> Array:
    """Return ε′₁₂, ε′₁₃ and ε′₂₃, on the last axis."""
    turned = axes.mT @ gradient @ axes
    return np.asarray((turned + turned.mT)[..., [0, 0, 1], [1, 2, 2]])


def positions_of(lines: xr.Dataset) -> Array:
    return np.stack([lines[name].values for name in "xyz"], axis=-1)


def new_task(
    flow: Flow3D, traced: int, *, by_distance: bool = False, tolerance: float = 1e-6
) -> Task:
    return Task(traced, by_distance, 1.0, tolerance, flow.box.length, flow.box.speed, MAX_STEPS)


def _cartesian_f(states: Array) -> Array:
    """Return a view of F, whose columns are the quads after the position's."""
    return states.reshape(*states.shape[:-1], QUAD, QUAD)[..., 1:, :3].mT


def _streamline_deformation(states: Array, log_ratio: Array) -> dict[str, Array]:
    log_second = states[..., equations.LOG_F22]
    logs = np.stack([log_ratio, log_second, -log_ratio - log_second], axis=-1)
    deformation = np.zeros((*logs.shape, 3)) + 0 * log_second[..., None, None]
    deformation[..., range(3), range(3)] = np.exp(logs)
    above = states[..., [equations.F12, equations.F13, equations.F23]]
    deformation[..., [0, 0, 1], [1, 2, 2]] = above * np.exp(log_second)[..., None]
    transverse = log_transverse_stretch(logs[..., 1], logs[..., 2], above[..., 2])
    return dict(zip(_OF_THE_DEFORMATION, (deformation, logs, transverse), strict=True))


def _cartesian_deformation(
    deformation: Array, axes: Array, first_axes: Array, log_ratio: Array
) -> dict[str, Array]:
    """The least stretch is lost in F's rounding, so it is taken from det F = 1."""
    row = (axes[..., 1:2].mT @ deformation @ first_axes)[..., 0, :]
    logs = np.stack([log_ratio, np.log(row[..., 1]), -log_ratio - np.log(row[..., 1])], axis=-1)
    transverse = log_transverse_stretch(logs[..., 1], logs[..., 2], row[..., 2] / row[..., 1])
    return dict(zip(_OF_THE_DEFORMATION, (deformation, logs, transverse), strict=True))


@np.errstate(over="ignore", invalid="ignore", divide="ignore")
def _described(
    flow: Flow3D, task: Task, states: Array, first_axes: Array, first_speed: Array, names: set[str]
) -> dict[str, Array]:
    """Return the variables that follow from states on (line, sample, entry)."""
    found = {name: states[..., index] for index, name in enumerate("xyz")}
    found["time"] = found["distance"] = states[..., equations.OTHER_CLOCK]
    if task.traced == CARTESIAN:
        found["F"] = _cartesian_f(states)
    if names <= found.keys():
        return found
    velocity, gradient = velocity_and_gradient(flow.field, states[..., :3])
    found["speed"] = np.linalg.norm(velocity, axis=-1) + 0 * found["x"]
    log_ratio, first_axes = np.log(found["speed"] / first_speed[:, None]), first_axes[:, None]
    if task.traced == CARTESIAN:
        second = (found["F"] / abs(found["F"]).max((2, 3), keepdims=True)) @ first_axes[..., 1:2]
        found["axes"] = axes_of(velocity, second[..., 0])
        found |= _cartesian_deformation(found["F"], found["axes"], first_axes, log_ratio)
    elif task.traced == STREAMLINE:
        if names & {"axes", *SHEARS}:
            found["axes"] = axes_of(velocity, states[..., equations.E2 : equations.E2 + 3])
        if names & set(_OF_THE_DEFORMATION):
            found |= _streamline_deformation(states, log_ratio)
    if names & set(SHEARS):
        found |= zip(SHEARS, np.moveaxis(shears_in(found["axes"], gradient), -1, 0), strict=True)
    return found


def _first_states(task: Task, starts: Array, axes: Array) -> Array:
    states = np.zeros((len(starts), LANES))
    states[:, :3] = starts
    if task.traced == CARTESIAN:
        _cartesian_f(states)[:] = np.eye(3)
    elif task.traced == STREAMLINE:
        states[:, equations.E2 : equations.E2 + 3], states[:, equations.F33] = axes[..., 1], 1
    return states


def trace_along(
    flow: Flow3D,
    task: Task,
    starts: Array,
    clock: Array,
    variables: Collection[str],
    *,
    toward: Array | None = None,
    threads: int | None = None,
) -> xr.Dataset:
    """Do the work of `trace`, without its checks and warnings. Each e₂ starts `toward` a vector."""
    count, dim = len(starts), "distance" if task.by_distance else "time"
    further = {name: _FURTHER_DIMS.get(name, ()) for name in variables}
    require_memory(
        count * (8.0 * len(clock) * sum(3 ** len(each) for each in further.values()) + 500),
        f"{count:,} lines with {len(clock):,} samples each",
        "trace fewer lines at a time, or ask for fewer samples or `variables`",
    )
    results = {
        name: np.full((count, len(clock), *[3] * len(dims)), np.nan)
        for name, dims in further.items()
    }
    velocity = flow.kinematics(starts)[0]
    axes, speed = axes_of(velocity, toward), np.linalg.norm(velocity, axis=1)
    fates = np.zeros(count, FATE)
    fates["x"], fates["y"], fates["z"] = starts.T
    causes = ~np.isfinite(starts).all(axis=1), np.isnan(speed), speed == 0
    fates["status"] = np.select(causes, [FAILED, LEFT, STAGNANT])
    (moving,), states = np.nonzero(fates["status"] == OK), _first_states(task, starts, axes)
    box, span = flow.box, np.zeros((count, 3))
    tubes = box.tubes(starts)
    # Neighbors find each other's coefficients in the cache.
    moving = moving[np.lexsort((starts[moving, box.main_axis], tubes[moving]))]

    def work(chunk: slice) -> Iterator[None]:
        lines = moving[chunk]
        for sign in (-1.0, 1.0):
            if not (columns := np.flatnonzero((clock < 0) == (sign < 0))).size:
                continue
            columns = columns[np.argsort(sign * clock[columns])]
            samples = np.full((len(lines), len(columns), LANES), np.nan)
            ends, space = np.zeros(len(lines), FATE), new_space(task)
            batch = space, states[lines], sign * clock[columns], samples, ends, STEPS_PER_SLICE
            while not stepper.trace(flow.field, task._replace(direction=sign), *batch):
                yield
            found = _described(flow, task, samples, axes[lines], speed[lines], set(results))
            for name, values in results.items():
                values[lines[:, None], columns] = found[name]
            fates[lines] = np.where(fates["status"][lines] == OK, ends, fates[lines])
            span[lines] += sign * (np.column_stack([ends[each] for each in "xyz"]) - starts[lines])
        yield

    largest = max(1, _SAMPLES_AT_ONCE // len(clock))
    run_chunks(work, len(moving), smallest=1, largest=largest, threads=threads, label="tracing")
    data: dict[str, Any] = {
        name: (("line", dim, *further[name]), results[name]) for name in results
    }
    has_ended = fates["status"] != OK
    per_line = {
        "tube": tubes,
        "status": STATUSES[fates["status"]],
        "wrapped": flow.periodic & (span @ box.direction > box.reach),
    } | {f"exit_{name}": np.where(has_ended, fates[name], np.nan) for name in ("time", *"xyz")}
    data |= {name: ("line", values) for name, values in per_line.items()}
    data["initial_axes"] = ("line", "i", "j"), axes
    lines = xr.Dataset(data, {dim: clock.copy()})
    if "F" in lines:
        lines["F"].attrs["frame"] = "cartesian" if task.traced == CARTESIAN else "streamline"
    settings = {"tolerance": task.tolerance, "max_steps": task.max_steps}
    return labelled(lines, "lines", settings | flow.provenance)


def withhold_unresolved(lines: xr.Dataset) -> None:
    """Make the deformation NaN beyond where a map of cells resolves it, and say why."""
    dim = "time" if "time" in lines.dims else "distance"
    last = resolved_until(lines, dim)
    names = lines.keys() & _OF_THE_DEFORMATION
    if names and (is_late := abs(lines[dim].values) > last).any():
        for name in names:
            lines[name].values[:, is_late] = np.nan
        warn(
            f"F is NaN beyond a {dim} of {last:.3g}. From there on, the stretching in this map of "
            "cells may be off by over 10 %, for want of finer volumes. Give `smoothing` for a "
            "medium that is resolved, or a `subdivision` for the F on those volumes",
            ResolutionWarning,
        )


def trace(
    flow: Flow3D,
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
    if arguments.flag("mixing", mixing):
        raise TypeError("mixing is for 2D flows only, and this one is 3D")
    positions, (clock, by_distance) = start_positions(starts, 3), checked_clock(times, distances)
    traced = _FRAMES[arguments.choice("frame", frame, _FRAMES)]
    kept = [*"xyz", "time" if by_distance else "distance", "speed", *SHEARS, "axes"]
    kept += _OF_THE_DEFORMATION
    if variables is not None:
        names = [variables] if isinstance(variables, str) else variables
        wanted = {arguments.choice("each of variables", name, kept) for name in names}
        if "F" in wanted:
            wanted.add("log_transverse_stretch")
        kept = [name for name in kept if name in wanted]
    if not set(kept) & {*SHEARS, "axes", *_OF_THE_DEFORMATION}:
        traced = POSITIONS
    tolerance = arguments.between("tolerance", tolerance, 1e-14, 1e-3)
    task = new_task(flow, traced, by_distance=by_distance, tolerance=tolerance)
    task = task._replace(max_steps=arguments.count("max_steps", max_steps))
    lines = trace_along(flow, task, positions, clock, kept, threads=threads)
    if "F" in kept and flow.is_cellwise:  # so that an average can tell what these lines miss
        lines.attrs |= flow.faces.grazing(positions, clock, by_distance).attrs
    warn_of_trouble(lines, flow.box.reach)
    withhold_unresolved(lines)
    return lines
