"""Tracks as arrays, and their velocities, with the noise of the positions taken out.

A velocity is the slope of a quintic through the samples around it. Each window is the shortest that
brings the noise well below the local speed, so it is long in time only where the particle is slow.
"""

import math
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.ndimage import median_filter

from flowstretch.common.arrays import Array

_NOISE_ORDER = 6  # of the differences that show the noise; a resolved path has next to none
_QUARTILE = 0.6745  # the median of |N(0, 1)|
_WINDOWS = 7, 9, 13, 19, 27, 41, 61, 91, 141  # in samples
_DEGREE = 5
_MOST_NOISE = 0.15  # of the speed
_MOST_OF_THE_SPREAD = 0.2  # of the speeds; such noise makes λ_c up to 4 % too short
_LONGEST_GAP = 3.5  # in frames; the path across a longer one is not known
_OFF_THE_BEAT = 0.2  # of a frame
_MOST_OFF_THE_BEAT = 0.05  # of the steps, in tracks that come from frames
_ALONG_AN_AXIS = 0.05  # a mean flow with a smaller share across an axis is taken to run along it
_NEIGHBORS = 5  # steps, against whose median a step shows as a jump
_JUMP_OVER_NOISE = 5  # in standard deviations of a step
_JUMP_OVER_CHANGE = 4  # in changes from step to step, around it
_STAIRS = 0.05  # of the steps; if so many are zero and all are whole, the positions are rounded
_ROUNDING = 1e-6
_AT_ONCE = 2**21  # values in the windows


class Paths(NamedTuple):
    """Samples in the order of track and time."""

    track: Array  # from 0, without a number left out
    time: Array
    places: Array  # (sample, axis)
    at_faces: bool  # whether a model's tracker gave a sample at each face of a cell
    piece: Array  # like `track`, but with a new number after each break; see `in_pieces`
    given_direction: Array | None

    @classmethod
    def of(cls, tracks: xr.Dataset) -> "Paths":
        """The caller may have selected, masked or reordered the samples."""
        if missing := [name for name in ("track", "time", "x", "y") if name not in tracks]:
            raise ValueError(f"tracks need {', '.join(missing)}; make them with read_tracks")
        names = ["track", "time", *(axis for axis in "xyz" if axis in tracks)]
        columns = np.array([tracks[name].values.ravel() for name in names], float)
        columns = columns[:, np.isfinite(columns).all(axis=0)]
        track, time, *places = columns[:, np.lexsort(columns[1::-1])]
        if (is_same := np.diff(track) == 0).sum() == 0:
            raise ValueError("no track has two samples")
        if not np.diff(time)[is_same].all():
            raise ValueError("a track has two samples at one time; joined sets need new numbers")
        numbers = np.unique(track, return_inverse=True)[1]
        at_faces = bool(tracks.attrs.get("sampled_at_faces", False))
        return cls(
            numbers,
            time,
            np.column_stack(places),
            at_faces,
            numbers,
            tracks.attrs.get("mean_direction"),
        )

    @property
    def counts(self) -> Array:
        return np.bincount(self.track)

    @property
    def firsts(self) -> Array:
        return np.asarray(self.counts.cumsum() - self.counts)

    @property
    def lasts(self) -> Array:
        return np.asarray(self.counts.cumsum() - 1)

    @property
    def is_step(self) -> Array:
        """A mask of the pairs of neighboring samples that are of one track."""
        return np.asarray(np.diff(self.track) == 0)

    def only(self, kept: Array) -> "Paths":
        track, piece = (
            np.unique(n[kept], return_inverse=True)[1] for n in (self.track, self.piece)
        )
        return self._replace(
            track=track, time=self.time[kept], places=self.places[kept], piece=piece
        )

    def summed(self, steps: Array) -> Array:
        """Add up what belongs to each pair of neighbors, from the start of each track."""
        total = np.append(0, np.cumsum(np.where(self.is_step, steps, 0)))
        return np.asarray(total - total[self.firsts][self.track])

    def direction(self) -> Array:
        """Return the unit vector along the mean flow."""
        moved = np.diff(self.places, axis=0)[self.is_step].sum(axis=0)
        moved[np.abs(moved) < _ALONG_AN_AXIS * np.linalg.norm(moved)] = 0
        moved = moved if self.given_direction is None else self.given_direction[: len(moved)]
        return np.asarray(moved / np.linalg.norm(moved) if moved.any() else np.eye(len(moved))[0])

    def frame_interval(self) -> float | None:
        """Return the time between frames, or None if the samples are events at any times."""
        steps = np.diff(self.time)[self.is_step]
        interval = float(np.median(steps[steps < 1.5 * np.quantile(steps, 0.1)]))
        is_off = np.abs(steps / interval - np.round(steps / interval)) > _OFF_THE_BEAT
        return None if self.at_faces or is_off.mean() > _MOST_OFF_THE_BEAT else interval

    @property
    def pieces(self) -> "Paths":
        return self._replace(track=self.piece)

    def _jumps(self, noise: float, interval: float) -> Array:
        """Return a mask of the steps that are unlike their neighbors, as false links are."""
        steps = np.diff(self.places, axis=0)[self.is_step]
        steps *= interval / np.diff(self.time)[self.is_step, None]
        misses = np.linalg.norm(
            steps - median_filter(steps, (_NEIGHBORS, 1), mode="mirror"), axis=1
        )
        changes = np.linalg.norm(np.diff(steps, axis=0, append=steps[-1:]), axis=1)
        usual = median_filter(changes, 2 * _NEIGHBORS - 1, mode="mirror")
        is_jump = np.zeros(len(self.track) - 1, bool)
        is_jump[self.is_step] = misses > np.maximum(
            _JUMP_OVER_NOISE * math.sqrt(2) * noise,
            _JUMP_OVER_CHANGE * usual + _ROUNDING * np.abs(steps).max(),
        )
        return is_jump & (self.counts[self.track[1:]] > _NEIGHBORS)

    def in_pieces(self, noise: float) -> "Paths":
        """Break the paths at long gaps and at jumps, and drop the samples that are then alone."""
        paths = self
        for _ in range(2):  # once a stray sample is gone, its neighbors may join again
            is_cut = ~paths.is_step
            if interval := paths.frame_interval():
                is_cut |= np.diff(paths.time) > _LONGEST_GAP * interval
                is_cut |= paths._jumps(noise, interval)
            paths = paths._replace(piece=np.append(0, is_cut.cumsum()))
            paths = paths.only(np.bincount(paths.piece)[paths.piece] > 1)
        return paths


def _rounding_noise(steps: Array) -> float:
    """A particle that stays in one pixel for several frames shows no noise, and yet has this."""
    sizes = np.abs(steps[steps != 0])
    if not sizes.size or len(sizes) > (1 - _STAIRS) * len(steps):
        return 0.0
    multiples = sizes / sizes.min()
    is_whole = np.abs(multiples - np.round(multiples)).mean() < _STAIRS
    return float(is_whole * sizes.min() / math.sqrt(12))


def position_noise(paths: Paths) -> float:
    return float(np.sqrt(np.mean(noise_by_axis(paths) ** 2)))


def noise_by_axis(paths: Paths) -> Array:
    """Return the standard deviation of each coordinate's error, from divided differences."""
    (first,) = np.nonzero(paths.track[:-_NOISE_ORDER] == paths.track[_NOISE_ORDER:])
    if paths.at_faces or not first.size:
        return np.zeros(paths.places.shape[1])
    window = first[:: 1 + len(first) // 100_000, None] + np.arange(_NOISE_ORDER + 1)
    time, places = paths.time[window], paths.places[window]
    apart = (time[:, :, None] - time[:, None]) / np.ptp(time, axis=1)[:, None, None]
    weights = 1 / (apart + np.eye(_NOISE_ORDER + 1)).prod(axis=2)
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    differences = np.einsum("nk,nka->na", weights, places - places[:, :1])
    of_rounding = list(map(_rounding_noise, np.diff(paths.places, axis=0)[paths.is_step].T))
    return np.maximum(np.median(np.abs(differences), axis=0) / _QUARTILE, of_rounding)


class Velocities(NamedTuple):
    velocity: Array  # (sample, axis)
    error: Array  # of each component, from the noise
    duration: Array  # of the window
    places: Array  # on the smoothed path

    @property
    def speed(self) -> Array:
        """Noise adds its variance to the square of each component, and that is taken out."""
        squares = np.sum(self.velocity**2, axis=1)
        noise = self.velocity.shape[1] * self.error**2
        return np.asarray(np.sqrt(np.maximum(squares - noise, squares / 4)))


def _of_chords(paths: Paths, noise: float) -> Velocities:
    """Give each sample the mean velocity of its next step, and the last one that of its last."""
    first = np.arange(len(paths.time)) - ~np.append(paths.is_step, False)
    duration = paths.time[first + 1] - paths.time[first]
    velocity = (paths.places[first + 1] - paths.places[first]) / duration[:, None]
    return Velocities(velocity, math.sqrt(2) * noise / duration, duration, paths.places.copy())


def _fit_weights(times: Array) -> Array:
    """Return, on (row, value or slope, sample), the weights of a polynomial's fit at time zero."""
    design = np.polynomial.polynomial.polyvander(times, _DEGREE)
    return np.asarray(np.linalg.solve(design.mT @ design, design.mT)[:, :2])


def _of_fits(paths: Paths, samples: Array, size: int, noise: float) -> Velocities:
    """Fit `size` samples around each of these. At the end of a track, the window shifts inward."""
    start = paths.firsts[track := paths.track[samples]]
    first = np.clip(samples - size // 2, start, start + paths.counts[track] - size)
    window, even = first[:, None] + np.arange(size), np.linspace(0, 1, size)
    duration = paths.time[window[:, -1]] - paths.time[first]
    times = (paths.time[window] - paths.time[samples, None]) / duration[:, None]
    weights = _fit_weights(even - even[:, None])[samples - first]  # most windows have no gap
    is_uneven = np.abs(times - times[:, :1] - even).max(axis=1) > _ROUNDING
    weights[is_uneven] = _fit_weights(times[is_uneven])
    fit = weights @ (paths.places[window] - paths.places[samples, None])
    error = noise * np.linalg.norm(weights[:, 1], axis=1) / duration
    places = paths.places[samples] + fit[:, 0]
    return Velocities(fit[:, 1] / duration[:, None], error, duration, places)


def is_clear(found: Velocities) -> Array:
    """Return a mask of the samples whose speed stands well above its noise."""
    return np.asarray(found.error <= _MOST_NOISE * found.speed)


def velocities(paths: Paths, noise: float) -> Velocities:
    """Events at uneven times keep their chords unless those are noisy, since a fit would ring.

    The paths must be `in_pieces`.
    """
    are_events, paths = paths.frame_interval() is None, paths.pieces
    found, lengths = _of_chords(paths, noise), paths.counts[paths.track]
    is_settled = np.zeros(len(lengths), bool)
    for size in _WINDOWS:
        if size > _WINDOWS[0] or are_events:
            # Noise adds to the spread of the speeds, so it is taken out.
            variance = np.var(found.speed) - np.median(found.error) ** 2
            is_settled |= is_clear(found) & (found.error**2 <= _MOST_OF_THE_SPREAD**2 * variance)
        (samples,) = np.nonzero(~is_settled & (lengths >= size))
        for first in range(0, len(samples), step := _AT_ONCE // size):
            part = samples[first : first + step]
            for whole, own in zip(found, _of_fits(paths, part, size, noise), strict=True):
                whole[part] = own
    return found
