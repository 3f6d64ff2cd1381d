"""The tracer's loop. Each lane has its own step, and a lane that finishes takes the next line."""

import math

import numpy as np

from flowstretch.kernels.compiling import inline, kernel
from flowstretch.kernels.field import Field
from flowstretch.kernels.lanes import (
    RUNNING,
    adapt_step,
    admit,
    commit_steps,
    gauge_lanes,
    next_mark,
    plan_step,
    release,
    undo_step,
    write_samples,
)
from flowstretch.kernels.orbits import may_return, update_orbit
from flowstretch.kernels.packs import LANES, by_lane
from flowstretch.kernels.state import X
from flowstretch.kernels.stepper import (
    build_interpolant,
    estimate_error,
    return_to_contour,
    run_stages,
)
from flowstretch.kernels.workspace import (
    DENSE_TERMS,
    IDLE,
    STAGES,
    Batch,
    Task,
    Workspace,
)


@inline
def _fill_lanes(field: Field, task: Task, batch: Batch, work: Workspace) -> bool:
    """Plan a step in every lane for which there is a line. Returns whether any has one."""
    busy, vacancies = False, True
    while vacancies:
        for lane in range(LANES):
            if work.admitted[0] < len(batch.fates) and work.lanes[lane].line == IDLE:
                admit(batch, work, lane)
        gauge_lanes(field, task, work)
        vacancies = False
        for lane in range(LANES):
            if work.lanes[lane].line == IDLE:
                continue
            status = plan_step(field, task, batch, work, lane)
            if status == RUNNING:
                busy = True
            else:
                release(batch, work, lane, status)
                vacancies = True
    return busy


@inline
def _needs_interpolant(batch: Batch, work: Workspace, lane: int) -> bool:
    tracked = work.lanes[lane]
    return tracked.returning != 0 or next_mark(batch, work, lane) < tracked.next_clock


@inline
def _finish_step(task: Task, batch: Batch, work: Workspace, lane: int) -> bool:
    """Record a step's samples and orbit, and size the next step. Returns whether it is accepted."""
    tracked = work.lanes[lane]
    batch.fates[tracked.line].steps += 1
    # The interpolant's own stages may be the only ones to fall outside the data.
    unusable = math.isnan(work.dense[DENSE_TERMS - 1, X, lane])
    if unusable and work.error[lane] <= 1 and _needs_interpolant(batch, work, lane):
        work.error[lane] = np.nan
    accepted = work.error[lane] <= 1
    if accepted:
        write_samples(batch, work, lane)
        update_orbit(task, batch, work, lane)
        tracked.clock = tracked.next_clock
    status = adapt_step(work, lane)
    if status != RUNNING:
        release(batch, work, lane, status)
    return bool(accepted)


@kernel
def advance(field: Field, task: Task, batch: Batch, work: Workspace, steps: int) -> bool:
    """Take up to `steps` steps in every lane. Returns whether the batch is finished."""
    work = by_lane(work)
    for _ in range(steps):
        if not _fill_lanes(field, task, batch, work):
            return True
        run_stages(field, task, work, 0, STAGES)
        estimate_error(task.layout, work)

        interpolating = False
        for lane in range(LANES):
            if work.lanes[lane].line != IDLE and work.error[lane] <= 1:
                work.lanes[lane].returning = may_return(task, batch, work, lane)
                interpolating |= _needs_interpolant(batch, work, lane)
        if interpolating:
            build_interpolant(field, task, work)
        return_to_contour(work)

        for lane in range(LANES):
            if work.lanes[lane].line == IDLE or not _finish_step(task, batch, work, lane):
                undo_step(work, lane)
        commit_steps(work)
    return False
