"""The tracer's loop. Each lane has its own step, and a lane that finishes takes the next line."""

import math

import numpy as np

from flowstretch.kernels.compiling import inline, kernel
from flowstretch.kernels.equations import X
from flowstretch.kernels.field import Field
from flowstretch.kernels.lanes import (
    RUNNING,
    adapt_step,
    admit,
    commit_step,
    plan_step,
    release,
    write_samples,
)
from flowstretch.kernels.orbits import may_return, update_orbit
from flowstretch.kernels.packs import LANES
from flowstretch.kernels.stepper import (
    build_interpolant,
    estimate_error,
    return_to_contour,
    run_stages,
)
from flowstretch.kernels.workspace import (
    DENSE_STAGES,
    DENSE_TERMS,
    IDLE,
    STAGES,
    Batch,
    Task,
    Workspace,
)


@inline
def _fill_lanes(task: Task, batch: Batch, work: Workspace) -> bool:
    """Plan a step in every lane for which there is a line. Returns whether any has one."""
    busy = False
    for lane in range(LANES):
        while work.lanes[lane].line != IDLE or work.admitted[0] < len(batch.fates):
            if work.lanes[lane].line == IDLE:
                admit(batch, work, lane)
            status = plan_step(task, batch, work, lane)
            if status == RUNNING:
                busy = True
                break
            release(batch, work, lane, status)
    return busy


@inline
def _interpolates(batch: Batch, work: Workspace, lane: int) -> bool:
    tracked = work.lanes[lane]
    return tracked.returning != 0 or batch.marks[tracked.sample] < tracked.next_clock


@kernel
def advance(field: Field, task: Task, batch: Batch, work: Workspace, steps: int) -> bool:
    """Take up to `steps` steps in every lane. Returns whether the batch is finished."""
    for _ in range(steps):
        if not _fill_lanes(task, batch, work):
            return True
        run_stages(field, task, work, 0, STAGES)
        estimate_error(work)

        interpolating = False
        for lane in range(LANES):
            if work.lanes[lane].line != IDLE and work.error[lane] <= 1:
                work.lanes[lane].returning = may_return(task, batch, work, lane)
                interpolating |= _interpolates(batch, work, lane)
        if interpolating:
            run_stages(field, task, work, STAGES + 1, DENSE_STAGES - 1)
            build_interpolant(work)
        return_to_contour(work)

        for lane in range(LANES):
            if work.lanes[lane].line == IDLE:
                continue
            if work.error[lane] <= 1:
                # The interpolant's own stages may be the only ones to fall outside the data.
                unusable = math.isnan(work.dense[DENSE_TERMS - 1, X, lane])
                if unusable and _interpolates(batch, work, lane):
                    work.error[lane] = np.nan
                else:
                    write_samples(batch, work, lane)
                    update_orbit(task, batch, work, lane)
                    commit_step(work, lane)
            status = adapt_step(work, lane)
            if status != RUNNING:
                release(batch, work, lane, status)
    return False
