"""The parameters that tracks give: all but those of the shear.

Tracks are sampled in time, and the walk's statistics are in distance. So the speed is resampled
along each path for the correlation, and in p_v each sample counts by the distance that it covers.

Tracks end at a rate that goes as V^γ: γ is 0 where a recording stops, 1 where they leave the view,
and more where a tracker loses the fast ones. In the clock ∫V^γ dt, ends do not depend on the speed.
So once a track has run for a while by that clock, the rest is a fair sample, however it was seeded.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr

from flowstretch.common.alerts import InsufficientData
from flowstretch.common.arrays import Array, Pair, numbered_within
from flowstretch.common.intervals import NO_ESTIMATE, with_ends
from flowstretch.common.memory import require_memory
from flowstretch.common.metadata import inherited, labelled
from flowstretch.parameters.assumptions import Assumption, as_variables, stored_assumptions
from flowstretch.parameters.correlation import rough_scale
from flowstretch.parameters.estimator import summarize
from flowstretch.parameters.flow_points import Points, Rest
from flowstretch.parameters.record import Record, new_record
from flowstretch.parameters.speed_sums import SpeedSums, bin_edges
from flowstretch.parameters.statistics import Statistics
from flowstretch.parameters.tiles import Places, Tiles
from flowstretch.tracks.paths import Paths, Velocities, is_clear, position_noise, velocities

_NO_SHEAR = "tracks do not show the shear"
_NO_LIMIT = "tracks seldom find the slowest fluid; `slow_speeds` fits a range that they do"
_TOO_COARSE = "the samples are too far apart, too noisy or too often stray to resolve the speed"
_CAPPED = "many tracks end at the top speed, so faster fluid is missing; widen the tracker's search"
_CLOSED_TURN = 3 * math.pi  # an open line cannot turn so far, since it would cross itself
_POWERS = np.linspace(0, 3, 31)  # the values of γ that are tried
_LEAST_SPEED = 1e-3  # of the mean; a particle at rest has no logarithm
_FORGETTING = 0.25  # of a typical track, at its start, which p_v leaves out
_MOST_SAMPLES = 2_000_000
_LONGEST_ROW = 4096  # samples; a longer path is cut, so that it does not pad all the others
_SHORTEST_TRACK = 12  # in λ_c; tracks of 8 give one that is an eighth too short
_LONGEST_WINDOW = 3.7  # of a velocity's fit, in decorrelation lengths; λ_c is then 10 % too long
_NEAR_THE_TOP = 0.85
_BEYOND_CHANCE = 4  # standard deviations
_MOST_MISSED = 0.005  # of v_c, by runs above the top speed; λ_c falls several times as much
_LEAST_CLEAR = 0.9  # of the samples in a range of speeds, for a fit to it
# By how much the mean and the variance of p_v may change when every other sample is dropped
_MOST_CHANGE_OF_MEAN = 0.03
_MOST_CHANGE_OF_VARIANCE = 0.2


class _Legs(NamedTuple):
    """The way from each sample to the next. That from one track to another has no length."""

    paths: Paths
    found: Velocities
    speeds: Array  # (start or end, leg)
    duration: Array  # zero across a gap
    length: Array

    @classmethod
    def of(cls, paths: Paths, found: Velocities) -> "_Legs":
        speed, is_seen = found.speed, paths.pieces.is_step
        speeds = np.array([speed[:-1], speed[:-1] if paths.frame_interval() is None else speed[1:]])
        duration = is_seen * np.diff(paths.time)
        chord = paths.is_step * np.linalg.norm(np.diff(found.places, axis=0), axis=1)
        return cls(
            paths, found, speeds, duration, np.where(is_seen, duration * speeds.mean(0), chord)
        )

    def is_fair(self) -> Array:
        """Return a mask of the legs that are past the start. γ is fitted by maximum likelihood."""
        paths, speed = self.paths, self.speeds.mean(axis=0)
        logs = np.log(np.maximum(speed / speed.mean(), _LEAST_SPEED))
        at_ends = logs[paths.lasts - 1].mean()
        likelihoods = [
            each * at_ends - np.log(self.duration @ np.exp(each * logs)) for each in _POWERS
        ]
        ticks = self.duration * np.exp(_POWERS[np.argmax(likelihoods)] * logs)
        typical = np.median(np.bincount(paths.track[1:], ticks))
        return np.asarray(paths.summed(ticks)[1:] >= _FORGETTING * typical)

    def moments(self) -> Array:
        """Return the mean and the variance of the speed along the paths."""
        weights = self.duration * self.speeds
        mean = np.average(self.speeds, weights=weights)
        return np.array([mean, np.average((self.speeds - mean) ** 2, weights=weights)])


def _is_closed(paths: Paths, found: Velocities) -> Array:
    """Return a mask of the tracks that go around an eddy."""
    result, clear = np.zeros(len(paths.counts), bool), is_clear(found) & (found.speed > 0)
    if paths.places.shape[1] == 2 and clear.any():
        headings = np.unwrap(np.arctan2(*found.velocity[clear].T))
        tracks, firsts = np.unique(paths.track[clear], return_index=True)
        turn = np.maximum.reduceat(headings, firsts) - np.minimum.reduceat(headings, firsts)
        result[tracks] = turn > _CLOSED_TURN
    return result


def _typical(lengths: Array) -> float:
    """Return the median length, with each piece counted by its length."""
    return float(np.quantile(lengths, 0.5, weights=lengths, method="inverted_cdf"))


def _resampled(legs: _Legs) -> Record:
    paths, found, distance = legs.paths, legs.found, np.append(0, legs.length.cumsum())
    spacing = max(_typical(legs.length * (legs.duration > 0)) / 2, distance[-1] / _MOST_SAMPLES)
    starts = distance[paths.firsts]
    track, place = numbered_within((np.diff(starts, append=distance[-1]) // spacing).astype(int))
    wanted = starts[track] + spacing * (place + 0.5)
    leg = np.searchsorted(distance, wanted) - 1
    share = np.where(legs.duration[leg], (wanted - distance[leg]) / legs.length[leg], np.nan)
    row, column = np.cumsum(place % _LONGEST_ROW == 0) - 1, place % _LONGEST_ROW
    shape = row.max(initial=0) + 1, column.max(initial=0) + 1
    require_memory(150.0 * math.prod(shape), f"{shape[0]:,} tracks", "pass fewer")

    def on_rows(first: Array, last: Array) -> Array:
        rows = np.full(shape, np.nan)
        rows[row, column] = first[leg] + share * (last - first)[leg]
        return rows

    x, y = (on_rows(each[:-1], each[1:]) for each in found.places.T[:2])
    onward = np.diff(found.places, axis=0) @ paths.direction() / np.maximum(legs.length, 1e-300)
    speed, heading = on_rows(*legs.speeds), np.arccos(on_rows(onward, onward).clip(-1, 1))
    record = new_record(speed, 0 * speed, spacing, Places(x, y))
    return record._replace(misses_shear=_NO_SHEAR, heading=heading)


def _speed_sums(legs: _Legs, record: Record, slow_speeds: Pair | None) -> SpeedSums:
    """The samples in time are dense where the flow is slow, and so show its tail best."""
    length = max(rough_scale(record).replicates[0], record.spacing / 2)
    tiles = Tiles(record.places, length, record.spacing).label(Places(*legs.found.places.T[:2]))
    distances = legs.is_fair() * legs.duration * legs.speeds / 2
    end, leg = np.nonzero(distances)
    speed, clear = legs.speeds[end, leg], is_clear(legs.found)[leg]
    points = Points(speed, 0 * speed, distances[end, leg], clear, tiles[leg])
    edges = bin_edges(float(np.nanmean(record.speed)), slow_speeds)
    return SpeedSums.of_points(edges, points, Rest())


def _is_too_coarse(legs: _Legs, noise: float, decorrelation_length: float) -> bool:
    """Whether the windows are longer than the eddies, or half of the samples give another p_v."""
    if legs.paths.at_faces:
        return False
    fewer = legs.paths.only(numbered_within(legs.paths.counts)[1] % 2 == 0)
    windows = (legs.found.speed * legs.found.duration)[:-1]
    window = np.quantile(windows, 0.5, weights=legs.length, method="inverted_cdf")
    if window > _LONGEST_WINDOW * decorrelation_length or not fewer.is_step.any():
        return True
    fewer = fewer.in_pieces(noise)
    changes = _Legs.of(fewer, velocities(fewer, noise)).moments() / legs.moments() - 1
    return bool((np.abs(changes) > (_MOST_CHANGE_OF_MEAN, _MOST_CHANGE_OF_VARIANCE)).any())


def _is_capped(legs: _Legs, decorrelation_length: float) -> bool:
    """Whether tracks end at the top speed so often that the runs above it would matter."""
    if (paths := legs.paths).at_faces:
        return False
    # A tracker's limit is on the raw step, and a fit is at its worst at the end of a track.
    steps = np.linalg.norm(np.diff(paths.places, axis=0), axis=1)
    speed = steps / np.where(legs.duration, legs.duration, np.inf)
    top = np.quantile(speed, 0.999, weights=legs.length, method="inverted_cdf")
    is_fast, rates = speed > _NEAR_THE_TOP * top, legs.length * speed**2  # the steepest γ
    ends = paths.lasts[paths.counts > 1] - 1
    expected = len(ends) * rates[is_fast].sum() / rates.sum()
    excess = is_fast[ends].sum() - expected
    # Each lost run is about half of an eddy long, and at least as fast as the top.
    missed = excess * decorrelation_length / 2 / legs.length.sum() * (top / legs.moments()[0] - 1)
    return bool(excess > _BEYOND_CHANCE * math.sqrt(expected + 1) and missed > _MOST_MISSED)


def _is_hidden(found: Velocities, speed: float) -> bool:
    clear = is_clear(found)[(found.speed >= speed) & (found.speed < 2 * speed)]
    return bool(clear.sum() < _LEAST_CLEAR * clear.size)


def _withheld(data: xr.Dataset, reasons: Mapping[str, str]) -> xr.Dataset:
    obstacles = data["obstacle"].to_series()
    for name, reason in reasons.items():
        obstacles[name] = reason
        data.update(with_ends(name, (), NO_ESTIMATE))
    assumptions = stored_assumptions(data)
    del assumptions["flux_weighting"]  # both sides would be the same samples
    if "beta" in reasons:
        unknown = Assumption(None, reasons["beta"])
        assumptions |= dict.fromkeys(("power_law", "finite_transit"), unknown)
    data = data.drop_vars([name for name in data if "line_pdf" in str(name)]).drop_dims(
        "assumption"
    )
    data["obstacle"] = "parameter", np.array(obstacles, str)
    return data.assign(as_variables(assumptions))


def statistics_of_tracks(tracks: xr.Dataset, slow_speeds: Pair | None) -> Statistics:
    noise = position_noise(paths := Paths.of(tracks))
    found = velocities(paths := paths.in_pieces(noise), noise)
    if (is_closed := _is_closed(paths, found)).all():
        raise InsufficientData("all tracks are closed, and the model holds for open lines only")
    is_open = ~is_closed[paths.track]
    legs = _Legs.of(paths.only(is_open), Velocities(*(each[is_open] for each in found)))
    if not legs.length.any():
        raise InsufficientData("no particle moves")
    record = _resampled(legs)._replace(closed_share=float(is_closed.mean()))
    attrs = inherited(tracks.attrs) | {"position_noise": noise, "tracks": len(is_closed)}
    data = summarize(record, attrs, _speed_sums(legs, record, slow_speeds), slow_speeds).dataset

    reasons, typical = {}, _typical(np.bincount(legs.paths.track[1:], legs.length))
    if slow_speeds is None:
        reasons["beta"] = _NO_LIMIT
    elif _is_hidden(legs.found, slow_speeds[0]):
        reasons["beta"] = "the noise of the positions hides the lowest of those speeds"
    if typical < _SHORTEST_TRACK * data["correlation_length"]:
        reasons["correlation_length"] = (
            f"a typical track is {typical:.3g} long, and it takes {_SHORTEST_TRACK} λ_c"
        )
    length = float(data["decorrelation_length"])
    fault = (
        _CAPPED if _is_capped(legs, length) else _TOO_COARSE * _is_too_coarse(legs, noise, length)
    )
    if fault:
        names = "correlation_length", "decorrelation_length", "speed_scale", "beta"
        reasons |= dict.fromkeys(names, fault)
        for name in ("speed_pdf", "speed_correlation", "tortuosity"):
            data.update(with_ends(name, data[name].dims, (np.nan * data[name].values,) * 3))
    data = _withheld(data, reasons)
    return Statistics(labelled(data, "statistics", data.attrs))
