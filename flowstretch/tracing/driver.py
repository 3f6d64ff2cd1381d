"""Runs the compiled tracer on chunks of lines."""

import math
from collections.abc import Callable, Generator, Iterator
from typing import Any, NamedTuple

import numpy as np

from flowstretch.common.arrays import Array
from flowstretch.common.threads import run_chunks
from flowstretch.flow import stand_in
from flowstretch.flow.flow import Flow
from flowstretch.kernels import workspace
from flowstretch.kernels.field import Field
from flowstretch.kernels.fields.cells import LAYER
from flowstretch.kernels.jets import jets_at, jets_per_slice
from flowstretch.kernels.packs import LANES
from flowstretch.kernels.state import STREAMLINE, Layout, layout_of
from flowstretch.kernels.tracer import advance
from flowstretch.kernels.workspace import FATE, Batch, Task, new_workspace

MAX_STEPS = 2_000_000
STATUSES = np.array(["ok", "left_domain", "stagnant", "failed", "masked"])
ORBITS = np.array(["unknown", "open", "closed"])
LEFT_DOMAIN = workspace.NO_DATA
MASKED = 4

_MOST_LINES = 1024  # in a chunk
_MOST_SAMPLES = 2**19  # in a chunk, unless that leaves lanes empty
_FEWEST_LINES = 4 * LANES  # in a chunk, so that a lane whose line ends can take another
_SAMPLING_TOLERANCE = 1e-4  # it moves an average by under 0.1 %
_TIMING_TOLERANCE = 1e-3  # away from walls, it gives travel times to about 0.1 %
_STRIDE_AT_WALLS = 3  # in cells: stages lie up to 0.27 of a step apart, so none skips a masked cell
_STRIDE = 4  # in length scales: stages are then about one apart, so none skips an eddy
_PSI_ROUNDINGS = 2e5  # well above the 1e4 at which the tracer itself gives up
_POSITION_ROUNDINGS = 1e3  # that the steps of a long line add up to
# Of a cell's flux. Rounding a solid's corners moves the ψ of its saddles apart by up to this.
_CORNER_ROUNDING = LAYER**2 / 4

Receiver = Callable[[slice, Batch], Iterator[None]]


def new_task(
    flow: Flow,
    *,
    layout: Layout = STREAMLINE,
    by_distance: bool = False,
    direction: float = 1.0,
    tolerance: float,
    max_steps: int = MAX_STEPS,
    until_classified: bool = False,
    stall_flux: float = 0.0,
) -> Task:
    domain, scales = flow.domain, flow.scales
    length = scales.length if domain.has_eddies else math.inf
    stride = _STRIDE * length
    if domain.is_cellwise:  # steps end at the faces
        stride = math.hypot(*domain.region.size)
    elif domain.walls.exist:
        stride = _STRIDE_AT_WALLS * min(domain.cell)
    return Task(
        layout, by_distance, direction, tolerance, max_steps, length, scales.speed, stride,
        scales.escape_distance, until_classified, max(stall_flux, domain.walls.leak),
    )  # fmt: skip


def sampling_task(flow: Flow, **settings: Any) -> Task:
    """A rough task for lines that only feed averages. Its error is far below their noise."""
    return new_task(flow, tolerance=_SAMPLING_TOLERANCE, **settings)._replace(quick_samples=True)


def stall_flux(flow: Flow, starts: Array, duration: float) -> float:
    """A flux well above the rounding of ψ along lines from these starts, and its error on walls.

    A line that is this near a separatrix is taken to be on it. Left to rounding, a line that does
    start on one would pass its saddle now and then.
    """
    if not flow.domain.has_eddies:
        return 0.0
    speed, length = flow.scales.speed, flow.scales.length
    psi = np.fmax.reduce(np.abs(flow.kinematics(*starts.T).psi), initial=0) + speed * length
    reach = np.abs(starts).max(initial=0) + speed * duration
    rounding = float(
        np.finfo(float).eps * (_PSI_ROUNDINGS * psi + _POSITION_ROUNDINGS * speed * reach)
    )
    if flow.domain.is_cellwise and flow.domain.walls.has_solids:
        return max(rounding, _CORNER_ROUNDING * speed * min(flow.domain.cell))
    return max(rounding, flow.domain.walls.leak)


def _classify_endings(flow: Flow, fates: Array) -> None:
    """Refine the status of lines whose data ended: at the domain's edge, at a mask, or failed."""
    ended = fates["status"] == workspace.NO_DATA
    finite = np.isfinite(fates["x"]) & np.isfinite(fates["y"])
    left = finite & flow.domain.is_at_an_edge(fates["x"], fates["y"], flow.scales.length)
    if flow.is_darcy and flow.domain.walls.has_gaps:  # they are the model's own boundary cells
        left |= finite & ~(flow.domain.walls.clearance(fates["x"], fates["y"]) < 0)
    masked = finite & flow.domain.walls.exist
    cause = np.select([left, masked], [LEFT_DOMAIN, MASKED], workspace.FAILED)
    fates["status"][ended] = cause[ended]
    undecided = fates["orbit"] == workspace.UNKNOWN
    fates["orbit"][ended & left & undecided & (fates["steps"] > 0)] = workspace.OPEN
    fates["orbit"][(fates["steps"] == 0) & (fates["status"] != workspace.OK)] = workspace.UNKNOWN


def _batch(field: Field, task: Task, starts: Array, marks: Array) -> Generator[None, None, Batch]:
    """Trace one chunk of lines, with a pause every few milliseconds."""
    (x, y), rows, fates = starts.T, task.layout.rows, np.zeros(len(starts), FATE)
    fates["period"] = np.nan
    initial = np.array(np.broadcast_arrays(x, y, 0.0, *task.layout.initial_blocks()), order="C")
    samples, final = np.full((rows, len(x), marks.shape[1]), np.nan), np.empty_like(initial)
    batch = Batch(marks, initial, jets_at(field, x, y), samples, final, fates)
    space, steps = new_workspace(rows), jets_per_slice(field) // (LANES * workspace.STAGES)
    while not advance(field, task, batch, space, max(1, steps)):
        yield
    return batch


def solve(
    flow: Flow,
    task: Task,
    starts: Array,
    marks: Array,
    receive: Receiver | None = None,
    threads: int | None = None,
) -> Array:
    """Trace lines to the clock readings `marks`, and return their fates.

    `marks` is one row for all lines, or a row for each. `receive` is handed each finished chunk,
    in that chunk's thread. A line that leaves the flow's stand-in is traced again, on the flow.
    """
    marks = np.ascontiguousarray(np.atleast_2d(marks), dtype=float)
    fates = np.zeros(len(starts), FATE)
    is_rough = task.tolerance >= stand_in.TOLERANCE and not task.stall_flux
    quick = flow.stand_in if is_rough else None

    def work(chunk: slice) -> Iterator[None]:
        own_marks = marks[chunk] if len(marks) > 1 else marks
        batch = yield from _batch(quick or flow.field, task, starts[chunk], own_marks)
        if quick and (left := batch.fates["status"] == workspace.NO_DATA).any():
            own_marks = own_marks[left] if len(marks) > 1 else marks
            again = yield from _batch(flow.field, task, starts[chunk][left], own_marks)
            batch.fates[left] = again.fates
            for name in ("initial_jets", "samples", "final"):
                getattr(batch, name)[:, left] = getattr(again, name)
        fates[chunk] = batch.fates
        if receive is not None:
            yield from receive(chunk, batch)

    largest = min(_MOST_LINES, _MOST_SAMPLES // marks.shape[1])
    smallest = max(1, min(_FEWEST_LINES, 4 * largest))
    run_chunks(
        work, len(starts), smallest=smallest, largest=largest, threads=threads, label="tracing"
    )
    _classify_endings(flow, fates)
    return fates


def ends_held(flow: Flow, fates: Array) -> Array:
    """Return a mask of the lines that came to rest at a stagnation point or against a solid."""
    in_solid = flow.domain.walls.clearance(fates["x"], fates["y"]) < 0
    stuck = (fates["status"] == MASKED) & (fates["steps"] > 0) & in_solid
    return np.asarray(stuck | (fates["status"] == workspace.STAGNANT))


class States(NamedTuple):
    """The tracer's own output. The rows are those of the task's layout."""

    samples: Array  # (row, line, mark); NaN where a line did not get that far
    final: Array  # (row, line) where each line ended
    fates: Array

    def held(self) -> Array:
        """The samples, with a line that ended early staying where it ended."""
        return np.where(np.isnan(self.samples[0]), self.final[:, :, None], self.samples)


def trace_states(flow: Flow, task: Task, starts: Array, marks: Array) -> States:
    """Trace lines to `marks`, which may be in any order, and keep their whole state."""
    marks = np.atleast_2d(marks)
    order = np.argsort(marks, axis=1, kind="stable")
    rows = task.layout.rows
    samples, final = np.empty((rows, len(starts), marks.shape[1])), np.empty((rows, len(starts)))

    def keep(chunk: slice, batch: Batch) -> Iterator[None]:
        places = order[chunk] if len(order) > 1 else order
        np.put_along_axis(samples[:, chunk], places[None], batch.samples, axis=2)
        final[:, chunk] = batch.final
        yield

    fates = solve(flow, task, starts, np.take_along_axis(marks, order, axis=1), keep)
    return States(samples, final, fates)


def survey(flow: Flow, starts: Array, distance: float, *, until_classified: bool) -> Array:
    """The fates of lines followed for a distance, at the modest accuracy that planning needs."""
    task = sampling_task(
        flow, layout=layout_of(), by_distance=True, until_classified=until_classified
    )
    if not (until_classified or flow.domain.walls.exist):
        task = task._replace(tolerance=_TIMING_TOLERANCE)
    return solve(flow, task, starts, np.array([distance]))
