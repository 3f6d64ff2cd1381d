"""The arrivals and the displacements of tracks, each of which has its own start and end."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from flowstretch.common import arguments
from flowstretch.common.alerts import DataWarning, InsufficientData, warn
from flowstretch.common.arrays import Array
from flowstretch.common.metadata import inherited, labelled
from flowstretch.common.text import position
from flowstretch.particles.defaults import PLANE_SHARES
from flowstretch.tracks.paths import Paths, noise_by_axis, position_noise

MOST_ENDED = 0.02  # of the tracks; those that go on are no fair sample once more have ended
_ROUNDING = 1e-9
_FAR = 0.15  # of a time; if the nearest sample is farther from it, the place is a guess
_MOST_GUESSES = 0.1  # of the tracks; a few dropped frames do no harm
_NEXT_TO_NOTHING = 0.02  # of how far the others go
_STUCK = 10  # a track that stays within so many times its noise has not moved
_TIMES = 21
_FIRST_TIME = 0.01  # as a share of the last


class Crossings(NamedTuple):
    """The tracks that count for one plane."""

    plane: float
    arrivals: Array  # NaN for a track that ends before it
    ends: Array  # the times at which those do


def _ages(paths: Paths) -> Array:
    return np.asarray(paths.time - paths.time[paths.firsts][paths.track])


def moving_paths(tracks: xr.Dataset) -> Paths:
    """Leave out the particles that stick to a wall for at least half of a typical track's time."""
    paths = Paths.of(tracks)
    if tracks.attrs.get("format", "table") != "table":  # none of a model's do
        return paths
    low, high = (each.reduceat(paths.places, paths.firsts) for each in (np.minimum, np.maximum))
    durations = np.maximum.reduceat(_ages(paths), paths.firsts)
    extents = (high - low).max(axis=1)
    is_still = extents <= min(
        _STUCK * position_noise(paths), _NEXT_TO_NOTHING * np.quantile(extents, 0.9)
    )
    is_stuck = is_still & (durations >= np.median(durations) / 2)
    if is_stuck.all():
        raise InsufficientData("no particle moves at all")
    if is_stuck.any():
        share = f"{is_stuck.sum():,} of {len(is_stuck):,}"
        warn(f"{share} tracks never move, and are left out as stuck particles", DataWarning)
    return paths.only(~is_stuck[paths.track])


def attrs_of(tracks: xr.Dataset, paths: Paths) -> dict[str, Any]:
    """The direction is an angle in two dimensions, as for particles."""
    axis = paths.direction()
    direction = axis if len(axis) == 3 else float(np.arctan2(axis[1], axis[0]))
    return inherited(tracks.attrs) | {"direction": direction}


def _crossings(paths: Paths, along: Array, plane: float, levels: Array) -> Crossings:
    """`levels` are where the plane is for each track."""
    ages, counts = _ages(paths), (along[paths.firsts] < levels) & (levels <= along.max())
    if not counts.any():
        axis = ", ".join(f"{each:.3g}" for each in paths.direction())
        raise ValueError(
            f"no track has the plane at {plane:g} ahead of it. Along the mean flow ({axis}), the "
            f"tracks lie from {position(along.min())} to {position(along.max())}"
        )
    (past,) = np.nonzero((along >= levels[paths.track]) & counts[paths.track])
    tracks, first = np.unique(paths.track[past], return_index=True)
    after, arrivals = past[first], np.full(len(levels), np.nan)
    share = (along[after] - levels[tracks]) / (along[after] - along[after - 1])
    arrivals[tracks] = ages[after] - share * (ages[after] - ages[after - 1])
    ends, step = ages[paths.lasts], ages[after] - ages[after - 1]
    is_guess = np.minimum(share, 1 - share) * step > _FAR * arrivals[tracks]
    if not paths.at_faces and is_guess.sum() > _MOST_GUESSES * len(tracks):
        # Such a track is seen only up to its last sample before the plane.
        arrivals[tracks[is_guess]], ends[tracks[is_guess]] = np.nan, ages[after[is_guess] - 1]
    return Crossings(plane, arrivals[counts], ends[counts & np.isnan(arrivals)])


def crossings(
    paths: Paths, planes: ArrayLike | None, distances: ArrayLike | None
) -> list[Crossings]:
    if planes is not None and distances is not None:
        raise TypeError("give either `planes` or `distances`, and not both")
    along = paths.places @ paths.direction()
    starts = along[paths.firsts]
    if planes is not None:
        fixed = arguments.series("planes", planes)
        return [_crossings(paths, along, plane, plane + 0 * starts) for plane in fixed]
    if distances is None:
        gains = (np.maximum.reduceat(along, paths.firsts) - starts)[_upstream(paths)]
        usual = np.quantile(gains, MOST_ENDED / 2, method="lower")
        if not (reach := max(gains.min(), usual / 2)) > 0:
            raise ValueError("too many tracks make no headway; give `planes` or `distances`")
        distances = 0.999 * reach * PLANE_SHARES
    ahead = arguments.series("distances", distances)
    return [_crossings(paths, along, distance, starts + distance) for distance in ahead]


def _upstream(paths: Paths) -> Array:
    """Return a mask of the tracks that start in the upstream half of the view."""
    along = paths.places @ paths.direction()
    starts = along[paths.firsts]
    return np.asarray(starts <= max((along.min() + along.max()) / 2, starts.min()))


def as_particles(tracks: xr.Dataset, times: ArrayLike | None) -> tuple[xr.Dataset, Array]:
    """Return the positions at times since each track's start, and the noise of each axis.

    If tracks that start downstream end sooner, they are left out, whatever their own length.
    """
    paths = moving_paths(tracks)
    noise, ages, last = noise_by_axis(paths), _ages(paths), paths.lasts
    is_upstream = _upstream(paths)
    spans = [
        np.quantile(ages[last][each], MOST_ENDED / 2, method="lower") for each in (..., is_upstream)
    ]
    if times is None:
        times = max(spans) * np.geomspace(_FIRST_TIME, 1, _TIMES)
        if interval := paths.frame_interval():
            times = np.minimum(interval * np.maximum(np.round(times / interval), 1), max(spans))
    clock = np.unique(arguments.forward_times(times))
    is_kept = is_upstream | (min(spans[1], clock[-1]) <= spans[0] * (1 + _ROUNDING))
    guesses = np.zeros(len(clock))
    places = np.full((paths.places.shape[1], is_kept.sum(), len(clock)), np.nan)
    for row, (first, end) in enumerate(zip(paths.firsts[is_kept], last[is_kept] + 1, strict=True)):
        is_seen = clock <= ages[end - 1] * (1 + _ROUNDING)
        guesses += is_seen & (np.abs(ages[first:end, None] - clock).min(axis=0) > _FAR * clock)
        for axis, own in enumerate(paths.places[first:end].T):
            places[axis, row, is_seen] = np.interp(clock[is_seen], ages[first:end], own)
    places[..., (guesses > _MOST_GUESSES * is_kept.sum()) & (not paths.at_faces)] = np.nan
    variables: dict[str, Any] = {}
    for name, own, initial in zip(
        "xyz", places, paths.places[paths.firsts[is_kept]].T, strict=False
    ):
        variables |= {name: (("particle", "time"), own), f"initial_{name}": ("particle", initial)}
    return labelled(
        xr.Dataset(variables, {"time": clock}), "particles", attrs_of(tracks, paths)
    ), noise
