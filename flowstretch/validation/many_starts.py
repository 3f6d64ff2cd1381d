"""Several starts along each traced line, since F from t₁ to t₂ is F(t₂)F(t₁)⁻¹.

Moving every flux-weighted point by one distance along its line leaves the points flux-weighted.
So in a periodic flow, each of these starts is as fair as the first. Equal steps of time would
favor the slow places.
"""

from typing import NamedTuple

import numpy as np
import xarray as xr

from flowstretch.common.arrays import Array
from flowstretch.flow.flow import Flow
from flowstretch.flow.kinematics import continued
from flowstretch.kernels.state import OTHER_CLOCK, POSITION, WITH_STRAIN, layout_of
from flowstretch.kernels.workspace import Task
from flowstretch.tracing.driver import ORBITS, sampling_task, trace_states
from flowstretch.tracing.trace import attrs_of_lines
from flowstretch.walks.base import write_deformation

STARTS = 16  # on each line
_SPAN = 1 / 3  # of the distance that the mean flow covers: beyond that, new lines tell more
# F₁₂ is a difference of two integrals. Where the first is larger than this, after a very slow spot,
# rounding would spoil it, and the start gets a line of its own.
_LARGEST_INTEGRAL = 1e8


class _Spans(NamedTuple):
    """What a line does from each start, on (start, time).

    The integrals are in the unit of each start's own speed.
    """

    speed_ratio: Array
    distance: Array
    shear_integral: Array
    strain_integral: Array


def _spans(flow: Flow, task: Task, first: Array, delays: Array, times: Array) -> tuple[Array, ...]:
    """`_Spans` from starts at `delays` down each line, the integral before each, and the orbits."""
    marks = np.nan_to_num(delays)[..., None] + np.append(0, times)
    states = trace_states(flow, task, first, marks.reshape(len(first), -1))
    rows = states.samples.reshape(len(states.samples), delays.size, -1)
    rows[:, np.isnan(delays).ravel()] = np.nan  # the line ended before this start
    speed = continued(flow.field, np.moveaxis(rows[POSITION], 0, -1)).speed
    unit = (speed[:, :1] / continued(flow.field, first).speed.repeat(delays.shape[1])[:, None]) ** 2
    distance, shear, strain = (
        rows[row, :, 1:] - rows[row, :, :1]
        for row in (OTHER_CLOCK, WITH_STRAIN.shear_integral, WITH_STRAIN.strain_integral)
    )
    spans = np.array(_Spans(speed[:, 1:] / speed[:, :1], distance, unit * shear, unit * strain))
    return spans, rows[WITH_STRAIN.strain_integral, :, 0] * unit[:, 0], states.fates["orbit"]


def trace_from_many_starts(flow: Flow, first: Array, times: Array) -> xr.Dataset:
    """Trace as `trace_along` does, but return STARTS consecutive entries for each line."""
    task = sampling_task(flow, layout=WITH_STRAIN)
    length = _SPAN * min(np.hypot(*flow.mean) * times[-1], flow.scales.repeat_distance)
    by_distance = sampling_task(flow, layout=layout_of(), by_distance=True)
    found = trace_states(flow, by_distance, first, length / STARTS * np.arange(STARTS)).samples
    starts = found[POSITION].reshape(2, -1).T
    values, before, orbits = _spans(flow, task, first, found[OTHER_CLOCK], times)
    if (again := before > _LARGEST_INTEGRAL).any():
        values[:, again] = _spans(flow, task, starts[again], np.zeros((again.sum(), 1)), times)[0]
    spans, both = _Spans(*values), ("line", "time")
    deformation = np.empty((*spans.distance.shape, 2, 2))
    write_deformation(deformation, spans.speed_ratio, np.ones(1), spans.shear_integral)
    variables = {
        "F": ((*both, "i", "j"), deformation),
        "distance": (both, spans.distance),
        "strain_integral": (both, spans.strain_integral),
        "initial_speed": ("line", continued(flow.field, starts).speed),
        "psi": ("line", continued(flow.field, first).psi.repeat(STARTS)),
        "orbit": ("line", ORBITS[orbits].repeat(STARTS)),
    }
    return xr.Dataset(variables, {"time": times}, attrs_of_lines(flow, task))
