"""The parameters that tracks give: all but those of the shear.

Tracks are sampled in time, and the walk's statistics are in distance. So the speed is resampled
along each path for the correlation, and in p_v each sample counts by the distance that it covers.
"""

import math
from collections.abc import Mapping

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
from flowstretch.tracks.faults import fault_of
from flowstretch.tracks.legs import Legs
from flowstretch.tracks.paths import Paths, Velocities, is_clear, position_noise, velocities

_NO_SHEAR = "tracks do not show the shear"
_NO_LIMIT = "tracks seldom find the slowest fluid; `slow_speeds` fits a range that they do"
_TOO_NARROW = "the tracks cover too little of the flow, as when they start at one spot"
_CLOSED_TURN = 3 * math.pi  # an open line cannot turn so far, since it would cross itself
_MOST_SAMPLES = 2_000_000
_LONGEST_ROW = 4096  # samples; a longer path is cut, so that it does not pad all the others
_SHORTEST_TRACK = 12  # in λ_c; tracks of 8 give one that is an eighth too short
_LEAST_CLEAR = 0.9  # of the samples in a range of speeds, for a fit to it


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


def _resampled(legs: Legs) -> Record:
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


def _speed_sums(legs: Legs, record: Record, slow_speeds: Pair | None) -> SpeedSums:
    """The samples in time are dense where the flow is slow, and so show its tail best."""
    length = max(rough_scale(record).replicates[0], record.spacing / 2)
    tiles = Tiles(record.places, length, record.spacing).label(Places(*legs.found.places.T[:2]))
    distances = legs.is_fair() * legs.duration * legs.speeds / 2
    end, leg = np.nonzero(distances)
    speed, clear = legs.speeds[end, leg], is_clear(legs.found)[leg]
    points = Points(speed, 0 * speed, distances[end, leg], clear, tiles[leg])
    edges = bin_edges(float(np.nanmean(record.speed)), slow_speeds)
    return SpeedSums.of_points(edges, points, Rest())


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
    legs = Legs.of(paths.only(is_open), Velocities(*(each[is_open] for each in found)))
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
    length = float(data["decorrelation_length"])
    if are_short := bool(typical < _SHORTEST_TRACK * np.fmax(data["correlation_length"], length)):
        reasons["correlation_length"] = (
            f"a typical track is {typical:.3g} long, and it takes {_SHORTEST_TRACK} λ_c"
        )
    is_narrow = not are_short and bool(np.isinf(data["correlation_length_high"]))
    if fault := fault_of(legs, noise, length, are_short) or _TOO_NARROW * is_narrow:
        names = "correlation_length", "decorrelation_length", "speed_scale", "beta"
        reasons |= dict.fromkeys(names, fault)
        for name in ("speed_pdf", "speed_correlation", "tortuosity"):
            data.update(with_ends(name, data[name].dims, (np.nan * data[name].values,) * 3))
    data = _withheld(data, reasons)
    return Statistics(labelled(data, "statistics", data.attrs))
