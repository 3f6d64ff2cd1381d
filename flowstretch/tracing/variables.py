"""Turns the tracer's raw states into the variables that a caller asked for."""

import itertools
from collections.abc import Iterator

import numpy as np

from flowstretch.common.arrays import Array
from flowstretch.flows.flow import Flow
from flowstretch.flows.kinematics import Kinematics
from flowstretch.kernels.field import NO_MASK
from flowstretch.kernels.jets import jets_at, jets_per_slice
from flowstretch.kernels.state import ABSENT, OTHER_CLOCK, Layout, X, Y
from flowstretch.kernels.workspace import Batch, Task

HISTORY = "cauchy_green_integral"
MATRICES = "F", HISTORY  # the variables on (…, i, j)
_BLOCK = 2**13  # samples finished at a time, so that the temporaries stay in cache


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
