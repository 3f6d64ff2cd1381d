"""Sums by speed and by region, from which p_v and the rms shear follow.

The bins are the same for all fields at one flow rate, so the sums of several fields can be joined.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from flowstretch.common.alerts import InsufficientData
from flowstretch.common.arrays import Array, Pair
from flowstretch.common.intervals import FEWEST_REGIONS, MOST_REGIONS, replicated
from flowstretch.parameters.flow_points import Points, Rest

COUNT, FLUX, SHEAR_SQUARED, UNRESOLVED = range(4)  # rows; the last two are weighted by the flux

_CLASS_SCORES = 0.25  # the width of a class, in normal scores of the flux
_WIDEST_CLASS = 0.25  # in ln V
_FEWEST_IN_CLASS = 30  # samples, for an rms shear that is good to about 15 %


def _log_edges() -> Array:
    """Return the edges of the bins, in ln(speed/flow rate). Saved studies rest on them.

    The bins are 2e-4 wide at the flow rate, where a weak flow has all its speeds, and widen to 0.1.
    """
    side = [0.0]
    while side[-1] < 32:
        side.append(side[-1] + min(2e-4 + side[-1] / 24, 0.1))
    return np.concatenate([-np.array(side[:0:-1]), side])


_LOG_EDGES = _log_edges()


def bin_edges(flow_rate: float, slow_speeds: Pair | None = None) -> Array:
    """Return the speeds that bound the bins. The ends of `slow_speeds` are among them."""
    return np.union1d(flow_rate * np.exp(_LOG_EDGES), slow_speeds or ())


class Classes(NamedTuple):
    """Runs of bins that are wide enough to fit and to draw."""

    edges: Array
    firsts: Array  # the first bin of each class, and the end of the last
    log_speed: Array  # the mean over the flux
    sums: Array  # (row, replicate, class)

    @property
    def log_widths(self) -> Array:
        return np.diff(np.log(self.edges))

    @property
    @np.errstate(invalid="ignore")  # a replicate may leave out all of a class
    def rms_shear(self) -> Array:
        return np.sqrt(self.sums[SHEAR_SQUARED] / self.sums[FLUX])

    def density(self, flux: Array) -> Array:
        """Return p_v, from replicates of the flux in each class."""
        return np.asarray(flux / flux.sum(axis=1, keepdims=True) / np.diff(self.edges))


class SpeedSums(NamedTuple):
    """The sums of one field, or of several."""

    edges: Array
    sums: Array  # (row, region, bin)
    # Σ over the tiles of the squared flux below each bin's end, which outlasts merging the tiles
    squares: Array
    rest: Rest = Rest()

    @classmethod
    def of_tiles(cls, edges: Array, sums: Array, rest: Rest) -> "SpeedSums":
        sums = sums[:, sums[COUNT].any(axis=1)]
        return cls(edges, sums, (sums[FLUX].cumsum(axis=1) ** 2).sum(axis=0), rest)

    @classmethod
    def of_points(cls, edges: Array, points: Points, rest: Rest) -> "SpeedSums":
        shape = points.tile.max(initial=0) + 1, len(edges) - 1
        cells = points.tile * shape[1] + np.searchsorted(edges[1:-1], points.speed, "right")
        weights = (
            None,
            points.flux,
            points.flux * points.shear**2,
            points.flux * ~points.is_resolved,
        )
        sums = [np.bincount(cells, each, shape[0] * shape[1]) for each in weights]
        return cls.of_tiles(edges, np.reshape(sums, (-1, *shape)).astype(float), rest)

    def mean_speed(self) -> Array:
        """Return replicates of v_c, the mean of p_v."""
        flux = replicated(self.sums[FLUX])
        return np.asarray(flux @ np.sqrt(self.edges[1:] * self.edges[:-1]) / flux.sum(axis=1))

    def zones(self) -> Array:
        """Return the effective number of tiles that hold the flux below each bin's end."""
        below = self.sums[FLUX].sum(axis=0).cumsum()
        return np.asarray(below**2 / np.where(self.squares > 0, self.squares, np.inf))

    def in_classes(self, classes: Classes) -> Array:
        """Return replicates of the sums in the classes, on (row, replicate, class)."""
        return _grouped(self.sums, classes.firsts)

    def classes(self, cuts: Sequence[float] = ()) -> Classes:
        """Group the bins, from the slowest up. A class also ends at each of the speeds `cuts`."""
        count, flux = self.sums[[COUNT, FLUX]].sum(axis=1)
        counts, below = (np.append(0, each.cumsum()) for each in (count, flux))
        scores, logs = ndtri(np.clip(below / below[-1], 1e-300, 1)), np.log(self.edges)
        first, last = np.flatnonzero(count)[[0, -1]]
        firsts, is_cut = [first], np.isin(self.edges, cuts)
        for end in range(first + 1, last + 1):
            start = firsts[-1]
            is_wide = (
                scores[end] - scores[start] >= _CLASS_SCORES
                or logs[end] - logs[start] >= _WIDEST_CLASS
            )
            fewest = min(counts[end] - counts[start], counts[-1] - counts[end])
            if (is_wide and fewest >= _FEWEST_IN_CLASS) or (is_cut[end] and fewest):
                firsts.append(end)
        bounds = np.append(firsts, last + 1)
        sums = _grouped(self.sums, bounds)
        moments = np.add.reduceat(flux * (logs[1:] + logs[:-1]) / 2, firsts)
        return Classes(self.edges[bounds], bounds, moments / sums[FLUX, 0], sums)


def _grouped(sums: Array, firsts: Array) -> Array:
    """Sum runs of bins, and replicate. The outermost runs take in all that lies beyond them."""
    runs = np.add.reduceat(sums, np.append(0, firsts[1:-1]), axis=2)
    return np.array([replicated(row) for row in runs])


class SpeedPool(NamedTuple):
    """The sums of fields that have the same bins, in memory that does not grow.

    The regions are the fields' tiles, until there are enough fields to resample whole ones.
    """

    fields: tuple[SpeedSums, ...] = ()
    field_count: int = 0

    def with_fields(self, *more: SpeedSums) -> "SpeedPool":
        fields, count = list(self.fields), self.field_count
        for field in (each for each in more if each.sums.size):
            if (index := count % MOST_REGIONS) == len(fields):
                fields.append(field)
            else:  # further fields share their regions
                fields[index] = _side_by_side([fields[index], field])
            if (count := count + 1) >= FEWEST_REGIONS:
                fields = [each._replace(sums=each.sums.sum(1, keepdims=True)) for each in fields]
        return SpeedPool(tuple(fields), count)

    def result(self) -> SpeedSums:
        if not self.fields:
            raise InsufficientData("no point was found on an open line")
        return _side_by_side(self.fields)


def _side_by_side(parts: Sequence[SpeedSums]) -> SpeedSums:
    rest = Rest(*np.any([each.rest for each in parts], axis=0).tolist())
    sums = np.concatenate([each.sums for each in parts], axis=1)
    return SpeedSums(parts[0].edges, sums, np.sum([each.squares for each in parts], axis=0), rest)
