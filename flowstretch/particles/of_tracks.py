"""The arrivals and the displacements of tracks, each of which has its own start and end."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from flowstretch.common import arguments
from flowstretch.common.arrays import Array
from flowstretch.common.metadata import inherited, labelled
from flowstretch.particles.defaults import PLANE_SHARES
from flowstretch.tracks.paths import Paths, position_noise

MOST_ENDED = 0.02  # of the tracks; those that go on are no fair sample once more have ended
_ROUNDING = 1e-9
_TIMES = 21
_FIRST_TIME = 0.01  # as a share of the last


class Crossings(NamedTuple):
    """The tracks that count for one plane."""

    plane: float
    arrivals: Array  # NaN for a track that ends before it
    ends: Array  # the times at which those do


def _ages(paths: Paths) -> Array:
    return np.asarray(paths.time - paths.time[paths.firsts][paths.track])


def attrs_of(tracks: xr.Dataset) -> dict[str, Any]:
    """The direction is an angle in two dimensions, as for particles."""
    axis = Paths.of(tracks).direction()
    direction = axis if len(axis) == 3 else float(np.arctan2(axis[1], axis[0]))
    return inherited(tracks.attrs) | {"direction": direction}


def _crossings(paths: Paths, along: Array, plane: float, levels: Array) -> Crossings:
    """`levels` are where the plane is for each track."""
    ages, counts = _ages(paths), (along[paths.firsts] < levels) & (levels <= along.max())
    if not counts.any():
        raise ValueError(f"no track starts upstream of the plane at {plane:g}, and has room for it")
    (past,) = np.nonzero((along >= levels[paths.track]) & counts[paths.track])
    tracks, first = np.unique(paths.track[past], return_index=True)
    after, arrivals = past[first], np.full(len(levels), np.nan)
    share = (along[after] - levels[tracks]) / (along[after] - along[after - 1])
    arrivals[tracks] = ages[after] - share * (ages[after] - ages[after - 1])
    ends = ages[paths.firsts + paths.counts - 1]
    return Crossings(plane, arrivals[counts], ends[counts & np.isnan(arrivals)])


def crossings(
    tracks: xr.Dataset, planes: ArrayLike | None, distances: ArrayLike | None
) -> list[Crossings]:
    if planes is not None and distances is not None:
        raise TypeError("give either `planes` or `distances`, and not both")
    paths = Paths.of(tracks)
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


def as_particles(tracks: xr.Dataset, times: ArrayLike | None) -> tuple[xr.Dataset, float]:
    """Return the positions at times since each track's start, and the variance that noise adds.

    If tracks that start downstream end sooner, they are left out, whatever their own length.
    """
    paths = Paths.of(tracks)
    noise, ages, last = position_noise(paths), _ages(paths), paths.firsts + paths.counts - 1
    spans = [
        np.quantile(ages[last][each], MOST_ENDED / 2, method="lower")
        for each in (..., _upstream(paths))
    ]
    if times is None:
        times = max(spans) * np.geomspace(_FIRST_TIME, 1, _TIMES)
        if interval := paths.frame_interval():
            times = np.minimum(interval * np.maximum(np.round(times / interval), 1), max(spans))
    clock = np.unique(arguments.forward_times(times))
    is_kept = _upstream(paths) | (min(spans[1], clock[-1]) <= spans[0] * (1 + _ROUNDING))
    places = np.full((paths.places.shape[1], is_kept.sum(), len(clock)), np.nan)
    for row, (first, end) in enumerate(zip(paths.firsts[is_kept], last[is_kept] + 1, strict=True)):
        lasts = clock <= ages[end - 1] * (1 + _ROUNDING)
        for axis, own in enumerate(paths.places[first:end].T):
            places[axis, row, lasts] = np.interp(clock[lasts], ages[first:end], own)
    variables: dict[str, Any] = {}
    for name, own, initial in zip(
        "xyz", places, paths.places[paths.firsts[is_kept]].T, strict=False
    ):
        variables |= {name: (("particle", "time"), own), f"initial_{name}": ("particle", initial)}
    return labelled(
        xr.Dataset(variables, {"time": clock}), "particles", attrs_of(tracks)
    ), 2 * noise**2
