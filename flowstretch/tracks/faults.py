"""What keeps the speeds along tracks from being those of their flow."""

import math

import numpy as np

from flowstretch.common.arrays import Array, numbered_within
from flowstretch.tracks.legs import POWERS, Legs
from flowstretch.tracks.paths import velocities

_TOO_COARSE = "the samples are too far apart, too noisy or too often stray to resolve the speed"
_CAPPED = "many tracks end at the top speed, so faster fluid is missing; widen the tracker's search"
_HIDDEN = "particles vanish while they are fast or slow, so those speeds are missing"
_BRIEF = "the tracks hardly pass an eddy, and how long they last depends on their speed"
_SEEDED = "the tracks start at other speeds than they end at, and are too short to forget that"
_LONGEST_WINDOW = 3.7  # of a velocity's fit, in decorrelation lengths; λ_c is then 10 % too long
_STEPS_TO_THE_EDGE = 4
_NEAR_THE_TOP = 0.85
_BEYOND_CHANCE = 4  # standard deviations
_MOST_MISSED = 0.005  # of the speed's variance, by hidden runs; λ_c may fall ten times as much
_FEWEST_EDDIES = 2  # decorrelation lengths in a mean track
_UNFAIR_START = 3  # standard errors
_MOST_SEEDING_BIAS = 0.025  # of v_c
# By how much the mean and the variance of p_v may change when every other sample is dropped
_MOST_CHANGE_OF_MEAN = 0.03
_MOST_CHANGE_OF_VARIANCE = 0.2


def _is_too_coarse(legs: Legs, noise: float, decorrelation_length: float) -> bool:
    """Whether the windows are longer than the eddies, or half of the samples give another p_v."""
    if legs.paths.at_faces:
        return False
    fewer = legs.paths.only(numbered_within(legs.paths.counts)[1] % 2 == 0)
    windows = (legs.found.speed * legs.found.duration)[:-1]
    window = np.quantile(windows, 0.5, weights=legs.length, method="inverted_cdf")
    if window > _LONGEST_WINDOW * decorrelation_length or not fewer.is_step.any():
        return True
    fewer = fewer.in_pieces(noise)
    changes = Legs.of(fewer, velocities(fewer, noise)).moments() / legs.moments() - 1
    return bool((np.abs(changes) > (_MOST_CHANGE_OF_MEAN, _MOST_CHANGE_OF_VARIANCE)).any())


def _remembers_its_seeding(legs: Legs, are_short: bool) -> bool:
    """Whether an unfair seeding still moves v_c, in the part of the tracks that counts.

    In a fair sample, tracks start as fast as they end. If the seeding favors a speed by its power
    a, then ln V falls along a track by a times half the variance of that change.
    """
    paths, logs = legs.paths, legs.logs()
    changes = logs[legs.ends()] - logs[legs.starts()]
    if abs(changes.mean()) <= _UNFAIR_START * changes.std() / math.sqrt(len(changes)):
        return False
    power = min(abs(changes.mean()) / max(changes.var() / 2, 1e-12), POWERS[-1])
    distances = legs.is_fair() * legs.duration * legs.speeds
    excess = legs.speeds / np.average(legs.speeds, weights=distances) - 1
    favor = np.append(logs, 0)[paths.firsts][paths.track[1:]]
    bias = abs(power * np.average(favor * excess, weights=distances))
    return bool(are_short or bias > _MOST_SEEDING_BIAS)


def _in_view(legs: Legs, chosen: Array, direction: int = 1) -> Array:
    """Return the `chosen` legs that do not leave the view, or with −1 do not enter it."""
    places = legs.found.places
    beyond = places[chosen] + direction * _STEPS_TO_THE_EDGE * (places[chosen + 1] - places[chosen])
    is_inside = (places.min(axis=0) <= beyond) & (beyond <= places.max(axis=0))
    return np.asarray(chosen[is_inside.all(axis=1)])


def _is_capped(legs: Legs, decorrelation_length: float) -> bool:
    """Whether tracks end at the top speed so often that the runs above it would matter."""
    if (paths := legs.paths).at_faces:
        return False
    # A tracker's limit is on the raw step, and a fit is at its worst at the end of a track.
    steps = np.linalg.norm(np.diff(paths.places, axis=0), axis=1)
    speed = steps / np.where(legs.duration, legs.duration, np.inf)
    top = np.quantile(speed, 0.999, weights=legs.length, method="inverted_cdf")
    if (is_fast := speed > _NEAR_THE_TOP * top)[legs.duration > 0].all():
        return False
    ends = _in_view(legs, legs.ends())
    at_the_top = is_fast[ends]
    ticks = legs.ticks(ends[~at_the_top], ~is_fast)
    expected = np.sum(~at_the_top) * ticks[is_fast].sum() / ticks[~is_fast].sum()
    excess, (mean, variance) = at_the_top.sum() - expected, legs.moments()
    # Each lost run is about half of an eddy long, and at least as fast as the top.
    missed = excess * decorrelation_length / 2 / legs.length.sum() * (top - mean) ** 2
    return bool(
        excess > _BEYOND_CHANCE * math.sqrt(expected + 1) and missed > _MOST_MISSED * variance
    )


def _hides_speeds(legs: Legs, decorrelation_length: float) -> bool:
    """Whether particles vanish while they are slow, or vanish and reappear while they are fast.

    Fast ones that are lost for good are allowed for, by the clock of `Legs`.
    """
    paths, logs = legs.paths, legs.logs()
    if not (interval := paths.frame_interval()):
        return False
    mean, variance = np.average(logs, weights=legs.length), np.cov(logs, aweights=legs.length)
    ends, starts = _in_view(legs, legs.ends()), _in_view(legs, legs.starts(), -1)
    ends = ends[paths.time[ends + 1] < paths.time.max() - interval]
    starts = starts[paths.time[starts] > paths.time.min() + interval]

    def matters(excess: Array) -> bool:
        """Each hidden run is about half of an eddy long."""
        if not excess.sum() > _BEYOND_CHANCE * np.linalg.norm(excess):
            return False
        missed = excess.sum() * excess.mean() * decorrelation_length / 2 / legs.length.sum()
        return bool(missed > _MOST_MISSED * variance)

    are_slow = matters(np.average(logs, weights=legs.duration) - logs[ends])
    return are_slow or (matters(logs[ends] - mean) and matters(logs[starts] - mean))


def _ends_before_an_eddy(legs: Legs, decorrelation_length: float) -> bool:
    """Whether tracks start together, are shorter than an eddy, and end sooner if they are fast."""
    starts = legs.paths.time[legs.paths.firsts]
    lengths = np.bincount(legs.paths.track[1:], legs.length)
    if np.median(starts) > starts.min() or lengths.mean() > _FEWEST_EDDIES * decorrelation_length:
        return False
    times = np.bincount(legs.paths.track[1:], legs.duration)
    speeds, times = lengths[times > 0] / times[times > 0], times[times > 0]
    found, evenly = (np.average(speeds, weights=speeds * each) for each in (times, 1))
    return bool(abs(found / evenly - 1) > _MOST_SEEDING_BIAS)


def fault_of(legs: Legs, noise: float, decorrelation_length: float, are_short: bool) -> str:
    """Return why the tracks' speeds are not the flow's, if they are not."""
    if math.isnan(decorrelation_length):  # it is then longer than the tracks
        decorrelation_length = legs.length.sum() / len(legs.paths.counts)
    if _is_capped(legs, decorrelation_length):
        return _CAPPED
    if _hides_speeds(legs, decorrelation_length):
        return _HIDDEN
    if _is_too_coarse(legs, noise, decorrelation_length):
        return _TOO_COARSE
    if _ends_before_an_eddy(legs, decorrelation_length):
        return _BRIEF
    return _SEEDED * _remembers_its_seeding(legs, are_short)
