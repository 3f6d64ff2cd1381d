"""Sums over the samples in each speed bin, from which all one-point statistics follow."""

from typing import NamedTuple

import numpy as np

from flowstretch.common.arrays import Array
from flowstretch.common.jackknife import replicated
from flowstretch.parameters.record import Record


class Binned(NamedTuple):
    """Replicates of sums, shape (replicate, bin), and the edges of the bins."""

    scores: Array
    speeds: Array
    samples: Array
    speed: Array
    log_speed: Array
    shear_squared: Array
    shear_sign: Array

    def below(self, score: float) -> int:
        """The number of bins below a normal score."""
        return int(np.searchsorted(self.scores, score - 1e-9))

    def regions_below(self, score: float) -> float:
        """The effective number of regions that hold the samples below a normal score."""
        counts = self.samples[:, : self.below(score)].sum(axis=1)
        each = counts[0] - counts[1:]
        return float(counts[0] ** 2 / (each**2).sum()) if counts[0] else 0.0


def sums_by_bin(
    bins: Array, regions: Array, shape: tuple[int, int], *weights: Array | None
) -> list[Array]:
    cells, count = regions * shape[1] + bins, shape[0] * shape[1]
    sums = (np.bincount(cells, each, minlength=count) for each in weights)
    return [replicated(each.reshape(shape).astype(float)) for each in sums]


def bin_samples(
    speed: Array,
    shear: Array,
    weight: Array | None,
    bins: Array,
    regions: Array,
    shape: tuple[int, int],
) -> list[Array]:
    """Sum the samples by speed bin, and return the sums in the order of `Binned`'s fields."""
    terms = speed, np.log(speed), shear * shear, np.sign(shear)
    weighted = terms if weight is None else (weight * term for term in terms)
    return sums_by_bin(bins, regions, shape, weight, *weighted)


def bin_record(record: Record, regions: Array, count: int) -> Binned:
    valid = np.isfinite(record.speed)
    bins, shape = record.bin_of(record.score[valid]), (count, len(record.edge_scores) - 1)
    sums = bin_samples(record.speed[valid], record.shear[valid], None, bins, regions[valid], shape)
    return Binned(record.edge_scores, record.edge_speeds, *sums)
