"""Turns the tracer's raw states into the variables that a caller asked for."""

import itertools
from collections.abc import Iterator

import numpy as np

from flowstretch.common.arrays import Array
from flowstretch.flows.flow import Flow
from flowstretch.flows.kinematics import Kinematics
from flowstretch.kernels.equations import (
    COMPANION,
    DEFORMATION,
    EXTRA_INTEGRAL,
    X,
    Y,
    uses_shear_integral,
)
from flowstretch.kernels.field import NO_MASK
from flowstretch.kernels.jets import jets_at, points_per_moment
from flowstretch.kernels.workspace import Batch, Task

_STATE_ROWS = {
    "x": X,
    "y": Y,
    "time": COMPANION,
    "distance": COMPANION,
    "strain_integral": EXTRA_INTEGRAL,
}
_BLOCK = 2**13  # samples finished at a time, so that the temporaries stay in cache


def _as_slice(indices: Array) -> Array | slice:
    """Consecutive indices as a slice, through which NumPy writes much faster."""
    return slice(indices[0], indices[-1] + 1) if (np.diff(indices) == 1).all() else indices


def _deformation(route: int, states: Array, speed: Array, initial_speed: Array) -> list[Array]:
    """The four entries of F, row by row."""
    if not uses_shear_integral(route):
        return list(states[DEFORMATION:])
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = speed / initial_speed
        return [ratio, ratio * states[DEFORMATION], 0 * ratio, 1 / ratio]


def write_samples(
    flow: Flow, task: Task, columns: Array, results: dict[str, Array], chunk: slice, batch: Batch
) -> Iterator[None]:
    """Write a finished chunk of lines into the given columns of `results`."""
    # A sample may graze the edge of the data between two stages that did not.
    field = flow._field._replace(margin=1.0, clearance=NO_MASK)
    initial_speed = Kinematics(batch.initial_jets).speed[:, None]
    block = min(_BLOCK, points_per_moment(field))
    height = max(1, block // len(columns))
    for top, left in itertools.product(
        range(0, len(initial_speed), height), range(0, len(columns), block)
    ):
        lines, samples = slice(top, top + height), slice(left, left + block)
        states, where = batch.samples[:, lines, samples], (lines, _as_slice(columns[samples]))
        for name in results.keys() & _STATE_ROWS.keys():
            results[name][chunk][where] = states[_STATE_ROWS[name]]
        if derived := results.keys() - _STATE_ROWS.keys():
            local = Kinematics(jets_at(field, states[X], states[Y]))
            for name in derived - {"F"}:
                results[name][chunk][where] = getattr(local, name)
            if "F" in derived:
                entries = _deformation(task.route, states, local.speed, initial_speed[lines])
                for index, entry in zip(np.ndindex(2, 2), entries, strict=True):
                    results["F"][chunk][*where, *index] = entry
        yield
