"""The legs of tracks, from sample to sample, and which of them are a fair sample of the flow.

Tracks end at a rate that goes as V^γ: γ is 0 where a recording stops, 1 where they leave the view,
and more where a tracker loses the fast ones. In the clock ∫V^γ dt, ends do not depend on the speed.
So once a track has run for a while by that clock, the rest is a fair sample, however it was seeded.
"""

from typing import NamedTuple

import numpy as np

from flowstretch.common.arrays import Array
from flowstretch.tracks.paths import Paths, Velocities

POWERS = np.linspace(0, 3, 31)  # the values of γ that are tried
_LEAST_SPEED = 1e-3  # of the mean; a particle at rest has no logarithm
_FORGETTING = 0.25  # of a typical track, at its start, which p_v leaves out


class Legs(NamedTuple):
    """The way from each sample to the next. That from one track to another has no length."""

    paths: Paths
    found: Velocities
    speeds: Array  # (start or end, leg)
    duration: Array  # zero across a gap
    length: Array

    @classmethod
    def of(cls, paths: Paths, found: Velocities) -> "Legs":
        speed, is_seen = found.speed, paths.pieces.is_step
        speeds = np.array([speed[:-1], speed[:-1] if paths.frame_interval() is None else speed[1:]])
        duration = is_seen * np.diff(paths.time)
        chord = paths.is_step * np.linalg.norm(np.diff(found.places, axis=0), axis=1)
        return cls(
            paths, found, speeds, duration, np.where(is_seen, duration * speeds.mean(0), chord)
        )

    def logs(self) -> Array:
        speed = self.speeds.mean(axis=0)
        return np.asarray(np.log(np.maximum(speed / speed.mean(), _LEAST_SPEED)))

    def ticks(self, ends: Array, among: Array | bool = True) -> Array:
        """Return ∫V^γ dt over each leg. γ is the likeliest for these `ends`, `among` some legs."""
        logs, duration = self.logs(), self.duration * among
        likelihoods = [
            each * logs[ends].sum() - len(ends) * np.log(duration @ np.exp(each * logs))
            for each in POWERS
        ]
        return np.asarray(self.duration * np.exp(POWERS[np.argmax(likelihoods)] * logs))

    def starts(self) -> Array:
        return np.asarray(self.paths.firsts[self.paths.counts > 1])

    def ends(self) -> Array:
        return np.asarray(self.paths.lasts[self.paths.counts > 1] - 1)

    def is_fair(self) -> Array:
        """Return a mask of the legs that are past the start."""
        ticks = self.ticks(self.ends())
        typical = np.median(np.bincount(self.paths.track[1:], ticks))
        return np.asarray(self.paths.summed(ticks)[1:] >= _FORGETTING * typical)

    def moments(self) -> Array:
        """Return the mean and the variance of the speed along the paths."""
        weights = self.duration * self.speeds
        mean = np.average(self.speeds, weights=weights)
        return np.array([mean, np.average((self.speeds - mean) ** 2, weights=weights)])
