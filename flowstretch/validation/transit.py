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
from flowstretch.kernels.solutes.noise import Spreading
from flowstretch.particles.averages import Moments, quantiles_with_ends
from flowstretch.particles.motion import Motion
from flowstretch.particles.transport import Stops, follow
from flowstretch.tracing.driver import survey
from flowstretch.validation.first_speeds import FirstSpeeds, resampled
from flowstretch.validation.split import Split
from flowstretch.walks.base import Walk

_LEVELS = np.array([0.1, 0.5, 0.9, 0.99])
_LINES = 4000  # they give the last percentile to a few percent
_PILOT_LINES = 256
_FARTHEST = 100  # in length scales, along a line
_PLANE_SHARES = np.array([1 / 16, 1 / 4, 1])
_TIME_SHARES = np.geomspace(1 / 64, 1, 7)
_TOLERANCE = 1e-4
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


def trace_transit(
    split: Split, index: int, flux: float, earlier: Transit | None, seed: int
) -> Transit | None:
    """Trace the field with this index, which counts by its `flux`. The first one sets the stops."""
    flow, rng = split.flow, stream(seed, "transit", index)
    if (stops := earlier.stops if earlier else _stops(split, rng)) is None:
        return None
    count = share_of_draws(_LINES, flux, earlier.trips.measure if earlier else 0)
    starts, axis = split.injector.draw_evenly(count, rng), flow.axis
    origins = starts @ [math.cos(axis), math.sin(axis)]
    motion = Motion(flow, Spreading(0.0, 0.0, 0.0), highest_accuracy=_TOLERANCE)
    x, y, arrivals, _ = follow(motion, starts, stops, seed, origins=origins)
    trips = Trips(arrivals, x * math.cos(axis) + y * math.sin(axis) - origins[:, None])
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
                edges = first_speeds.class_edges(half if len(walks) > 1 else None)
                trips = chosen_rows(trips, resampled(speeds, edges, rng))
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
