"""Starts walkers as the traced lines start.

In a bounded field, lines start only where they have room ahead, and the speeds there need not be
those of the whole field. A walk is judged on what follows a start, so it is given the lines' own.
"""

from typing import NamedTuple

import numpy as np

from flowstretch.common.arrays import Array
from flowstretch.parameters.speed_sums import bin_edges
from flowstretch.stretching.bands import MOST_BANDS

# About these shares of the lines lie below the end of each class of speed. The outer classes are
# the smallest, since speeds differ most there.
_LEVELS = np.sin(np.linspace(0, np.pi / 2, 33)[1:]) ** 2


class SpeedClasses(NamedTuple):
    tops: Array
    counts: Array


class FirstSpeeds(NamedTuple):
    """A histogram of the speeds at which lines start, on (half of the flow, bin)."""

    edges: Array
    counts: Array

    @classmethod
    def empty(cls, flow_rate: float) -> "FirstSpeeds":
        # A bed may have just the flow rate, and its rounding must not straddle an edge.
        edges = bin_edges((1 + 1e-4) * flow_rate)
        return cls(edges, np.zeros((2, len(edges) - 1)))

    def add(self, speeds: Array, halves: Array) -> None:
        np.add.at(self.counts, (halves, np.searchsorted(self.edges[1:-1], speeds)), 1)

    def joined(self, other: "FirstSpeeds", factor: float) -> "FirstSpeeds":
        """Add a field at the same flow rate, each of whose lines counts as `factor`."""
        return self._replace(counts=self.counts + factor * other.counts)

    def classes(self, half: int | None) -> SpeedClasses:
        """Return those of one half of the flow, or of both.

        They hold whole bins. All lines in a bed have one speed, and finer classes would give their
        weight to the few walkers that start at the bed's faces.
        """
        below = (self.counts.sum(axis=0) if half is None else self.counts[half]).cumsum()
        lasts = np.unique(np.searchsorted(below, (below[-1] * (1 - 1e-9)) * _LEVELS))
        return SpeedClasses(self.edges[lasts + 1], np.diff(below[lasts], prepend=0))


def resampled(first_speeds: Array, of_lines: SpeedClasses, rng: np.random.Generator) -> Array:
    """Return indices of walkers, some repeated, that fill the classes as the lines do.

    A walker is only ever replaced by one of its own band, so the bands stay independent.
    """
    classes = np.searchsorted(of_lines.tops, first_speeds)
    counts = np.append(of_lines.counts, 0)  # no line starts above the last class
    weights, chosen = counts[classes] / np.bincount(classes)[classes], np.arange(len(classes))
    for band in range(min(MOST_BANDS, len(classes))):
        members = np.arange(band, len(classes), MOST_BANDS)
        in_order = members[np.argsort(first_speeds[members])]
        if not (totals := np.cumsum(weights[in_order]))[-1]:
            continue
        marks = (np.arange(len(members)) + rng.random()) / len(members) * totals[-1]
        chosen[members] = rng.permutation(in_order[np.searchsorted(totals, marks)])
    return chosen
