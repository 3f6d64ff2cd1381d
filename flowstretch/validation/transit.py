"""Arrival times and spreading along the mean flow: of the traced lines, and of the walks.

Both are measured from each start, and without diffusion.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from flowstretch.common.alerts import InsufficientData, collected_warnings
from flowstretch.common.arrays import Array
from flowstretch.common.intervals import with_ends
from flowstretch.common.metadata import labelled
from flowstretch.common.reservoir import Reservoir, chosen_rows, share_of_draws
from flowstretch.common.seeds import stream
from flowstretch.flow.flow import Flow
from flowstretch.kernels.state import OTHER_CLOCK, POSITION, layout_of
from flowstretch.particles.averages import Moments, quantiles_with_ends
from flowstretch.particles.transport import LONGEST_DETOUR, Stops
from flowstretch.tracing.driver import sampling_task, survey, trace_states
from flowstretch.validation.first_speeds import FirstSpeeds, resampled
from flowstretch.validation.split import Split
from flowstretch.walks.base import Walk

_LEVELS = np.array([0.1, 0.5, 0.9, 0.99])
_LINES = 4000  # they give the last percentile to a few percent
_PILOT_LINES = 256
_FARTHEST = 100  # in length scales, along a line
_PLANE_SHARES = np.array([1 / 16, 1 / 4, 1])
_TIME_SHARES = np.geomspace(1 / 64, 1, 7)
_SAMPLE_SPACING = 0.5  # in length scales; a line seldom crosses a plane and comes back within it
_SAMPLES_IN_A_LEG = 64
_FINE_SAMPLES = 16  # between two samples; straight lines between those give a time to about 1e-4
_MOST_LOST = 0.02  # of the lines; what more than these miss is not given


class Trips(NamedTuple):
    arrivals: Array  # (line, plane)
    positions: Array  # (line, time)


class Transit(NamedTuple):
    """The trips of lines in one field, or in several."""

    stops: Stops
    trips: Reservoir[Trips]

    def joined(self, other: "Transit") -> "Transit":
        return self._replace(trips=self.trips.joined(other.trips, _LINES))


def _stops(split: Split, rng: np.random.Generator) -> Stops | None:
    """Return planes and times that nearly all lines reach before they leave or wrap, if any."""
    flow, scales, starts = split.flow, split.flow.scales, split.injector.draw(_PILOT_LINES, rng)
    reach = min(_FARTHEST * scales.length, 0.75 * scales.repeat_distance, scales.random_distance)
    ends = survey(flow, starts, reach, until_classified=False)
    gains = (np.column_stack([ends["x"], ends["y"]]) - starts) @ [
        math.cos(flow.axis),
        math.sin(flow.axis),
    ]
    distance, time = (np.quantile(each, _MOST_LOST / 4) for each in (gains, ends["other_clock"]))
    if not (distance > 0 and any(flow.mean)):
        return None
    return Stops(time * _TIME_SHARES, distance * _PLANE_SHARES)


def _past(levels: Array, along: Array) -> tuple[Array, Array]:
    """Return the rows of `along` that pass their level, and the sample before each first does."""
    is_past = along >= levels[:, None]
    (rows,) = np.nonzero(is_past.any(axis=1))
    return rows, np.maximum(is_past[rows].argmax(axis=1) - 1, 0)


def _arrivals(flow: Flow, starts: Array, axis: Array, planes: Array) -> Array:
    """Return when lines first gain these distances along `axis`, on (line, plane).

    The kernel of `transport` would do, but compiling it would nearly double a first run.
    """
    task = sampling_task(flow, layout=layout_of(), by_distance=True)
    spacing = min(_SAMPLE_SPACING * flow.scales.length, planes[-1] / _SAMPLES_IN_A_LEG)
    leg, fine = spacing * np.arange(_SAMPLES_IN_A_LEG + 1), np.linspace(0, spacing, _FINE_SAMPLES)
    levels = (starts @ axis)[:, None] + planes
    before = np.full((OTHER_CLOCK + 1, *levels.shape), np.nan)  # the last sample before each plane
    lines, places, times = np.arange(len(starts)), starts, np.zeros(len(starts))
    for _ in range(math.ceil((LONGEST_DETOUR * planes[-1] + flow.scales.patience) / leg[-1])):
        states = trace_states(flow, task, places, leg).held()[: OTHER_CLOCK + 1]
        states[OTHER_CLOCK] += times[:, None]
        along = np.tensordot(axis, states[POSITION], 1)
        for plane, found in enumerate(np.moveaxis(before, -1, 0)):
            rows, last = _past(
                np.where(np.isnan(found[0, lines]), levels[lines, plane], np.inf), along
            )
            found[:, lines[rows]] = states[:, rows, last]
        goes_on = np.isnan(before[0, lines, -1]) & (along[:, -1] != along[:, -2])
        lines, last = lines[goes_on], states[:, goes_on, -1]
        places, times = last[POSITION].T, last[OTHER_CLOCK]
        if not lines.size:
            break
    is_found, arrivals = np.isfinite(before[0]), np.full(levels.shape, np.nan)
    states = trace_states(flow, task, before[POSITION][:, is_found].T, fine).held()
    along, level = np.tensordot(axis, states[POSITION], 1), levels[is_found]
    along[:, -1] = np.maximum(along[:, -1], level)  # a second tracing may fall just short
    rows, last = _past(level, along)
    (low, high), (early, late) = (
        each[rows, [last, last + 1]] for each in (along, states[OTHER_CLOCK])
    )
    share = (level - low) / (high - low)
    arrivals[is_found] = before[OTHER_CLOCK, is_found] + early + share * (late - early)
    return arrivals


def trace_trips(flow: Flow, starts: Array, stops: Stops) -> Trips:
    axis = np.array([math.cos(flow.axis), math.sin(flow.axis)])
    states = trace_states(flow, sampling_task(flow, layout=layout_of()), starts, stops.times)
    gains = np.tensordot(axis, states.samples[POSITION], 1) - (starts @ axis)[:, None]
    return Trips(_arrivals(flow, starts, axis, stops.planes), gains)


def trace_transit(
    split: Split, index: int, flux: float, earlier: Transit | None, seed: int
) -> Transit | None:
    """Trace the field with this index, which counts by its `flux`. The first one sets the stops."""
    flow, rng = split.flow, stream(seed, "transit", index)
    if (stops := earlier.stops if earlier else _stops(split, rng)) is None:
        return None
    count = share_of_draws(_LINES, flux, earlier.trips.measure if earlier else 0)
    trips = trace_trips(flow, split.injector.draw_evenly(count, rng), stops)
    return Transit(stops, Reservoir.of(trips, np.zeros(count), flux, count))


def walk_transit(
    walks: Sequence[Any], stops: Stops, walkers: int, seed: int, first_speeds: FirstSpeeds | None
) -> Trips | None:
    """Return the trips of walkers from each of the walks; None if they give no transport."""
    rng, parts = stream(seed, "walkers in transit"), []
    for half, walk in enumerate(walks):
        if not hasattr(walk, "transport"):
            return None
        draws: dict[str, Any] = {
            "walkers": -(-walkers // len(walks)),
            "seed": int(rng.integers(2**32)),
        }
        with collected_warnings():  # the report says what is known of the tail
            try:
                moved = walk.transport(times=stops.times, planes=stops.planes, **draws)
            except InsufficientData:
                return None
            trips = Trips(
                *(moved[name].transpose("particle", ...).values for name in ("arrival_time", "x"))
            )
            if first_speeds is not None and isinstance(walk, Walk):
                speeds = walk.simulate(0, **draws)["speed"].values[:, 0]
                classes = first_speeds.classes(half if len(walks) > 1 else None)
                trips = chosen_rows(trips, resampled(speeds, classes, rng))
        parts.append(trips)
    return Trips(*map(np.concatenate, zip(*parts, strict=True)))


@np.errstate(invalid="ignore", divide="ignore")
def _averages(trips: Trips) -> xr.Dataset:
    arrivals, positions = (
        np.where(np.isnan(each).mean(axis=0) > _MOST_LOST, np.nan, each) for each in trips
    )
    quantiles = [
        quantiles_with_ends(own[np.isfinite(own)], _LEVELS)
        if np.isfinite(own).any()
        else np.full((3, len(_LEVELS)), np.nan)
        for own in arrivals.T
    ]
    moments = Moments(positions)
    return xr.Dataset(
        with_ends("arrival_quantiles", ("plane", "quantile"), tuple(np.stack(quantiles, axis=1)))
        | with_ends("longitudinal_mean", "time", moments.with_ends(moments.mean))
        | with_ends("longitudinal_variance", "time", moments.with_ends(moments.variance, log=True))
    )


def transit_curves(
    traced: Transit, walked: Mapping[str, Trips], attrs: Mapping[str, Any]
) -> xr.Dataset:
    sources = {"traced": traced.trips.items, **walked}
    curves = xr.concat(list(map(_averages, sources.values())), "source").assign_coords(
        source=list(sources), time=traced.stops.times, plane=traced.stops.planes, quantile=_LEVELS
    )
    return labelled(curves, "transit", attrs)
