"""Sums over the lines in each band of streamlines, and the averages that follow from them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from flowstretch.common.arrays import Array
from flowstretch.common.jackknife import replicated
from flowstretch.common.metadata import labelled
from flowstretch.stretching.curve import Curve, CurveSet
from flowstretch.stretching.selection import LEAST_REACH, reached_clock
from flowstretch.stretching.slopes import late_window

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
LEVELS = np.linspace(0, 1, 201)  # of the quantiles that are kept, so that fields can be mixed
ROWS = 6
COUNT, MEAN, LOG, LOG_SQUARE, DISTANCE, DISTANCE_SQUARE = range(ROWS)


@dataclass(frozen=True)
class Averages:
    """Averages over lines, at the times or distances in `clock`."""

    dim: str
    clock: Array
    curves: CurveSet
    lines: int
    reach: Array
    largest_share: Array
    log_scatter: Array  # the standard deviation, over lines, of each line's ⟨ln ℓ⟩
    quantiles: Array
    attrs: Mapping[str, Any]

    def dataset(self) -> xr.Dataset:
        """Return the averages as the Dataset that `elongation_curves` gives."""
        dim, window = self.dim, late_window(np.abs(self.clock))
        variables = self.curves.variables(dim, self.clock, window) | {
            "elongation_quantiles": ((dim, "quantile"), self.quantiles),
            "reach": (dim, self.reach),
            "largest_share": (dim, self.largest_share),
            "lines": self.lines,
        }
        data = xr.Dataset(variables, {dim: self.clock, "quantile": list(QUANTILES)})
        return labelled(data, "curves", {**self.attrs, "growth_window": window})


def _mixed_quantiles(first: Array, second: Array, share_of_second: float) -> Array:
    """Return the quantiles of a mixture of two distributions, each given by its quantiles."""
    if np.isnan(first[0]) or np.isnan(second[0]):
        return np.fmax(first, second)
    values = np.sort(np.append(first, second))
    below = [np.interp(values, each, LEVELS) for each in (first, second)]
    return np.interp(LEVELS, below[0] + share_of_second * (below[1] - below[0]), values)


@dataclass(frozen=True)
class BandSums:
    """Sums of the elongation and the distance over the lines in each band, at each time."""

    dim: str
    clock: Array
    sums: Array  # (row, band, time)
    lines: int
    weight: float  # of all the lines, which each count 1 until fields are joined
    origin: Array  # distances are summed from here, to keep their digits
    largest: Array  # the most that one line adds to the sum of the mean
    quantiles: Array  # (time, level)
    attrs: Mapping[str, Any]
    unseen: Array | None = None  # what one more rare event would add to the sum of the mean

    @property
    def reach(self) -> Array:
        """The share of the lines that have a sample at each time."""
        return np.asarray(self.sums[COUNT].sum(axis=0) / self.weight)

    def reached(self, least_reach: float = LEAST_REACH) -> Array:
        """A mask of the times that enough lines reach. It is an error if there are none."""
        return reached_clock(self.reach, least_reach, self.dim)

    def grouped(self, groups: Array) -> "BandSums":
        """Sum the bands into these groups. A band in the group −1 is left out."""
        member = groups == np.arange(groups.max() + 1)[:, None]
        sums = np.stack([self.sums[:, bands].sum(axis=1) for bands in member], axis=1)
        return replace(self, sums=sums)

    def joined(self, other: "BandSums", factor: float) -> "BandSums":
        """Append the bands of another field, each of whose lines counts as `factor`."""
        sums, shift = factor * other.sums, other.origin - self.origin
        sums[DISTANCE_SQUARE] += shift * (2 * sums[DISTANCE] + shift * sums[COUNT])
        sums[DISTANCE] += shift * sums[COUNT]
        weight = self.weight + factor * other.weight
        pairs = zip(self.quantiles, other.quantiles, strict=True)
        unseen = [
            k * each.unseen for k, each in ((1, self), (factor, other)) if each.unseen is not None
        ]
        return replace(
            self,
            sums=np.concatenate([self.sums, sums], axis=1),
            lines=self.lines + other.lines,
            weight=weight,
            largest=np.maximum(self.largest, factor * other.largest),
            quantiles=np.array(
                [_mixed_quantiles(*pair, 1 - self.weight / weight) for pair in pairs]
            ),
            unseen=np.max(unseen, axis=0) if unseen else None,
        )

    @np.errstate(invalid="ignore", divide="ignore")  # bands without lines give NaN
    def averages(self, kept: Array, bands: Array | bool = True) -> Averages:
        """Average over the lines in a mask of `bands`, at a mask of times."""
        chosen = self.sums[[COUNT, MEAN]].any(axis=(0, 2)) & bands
        count, *totals = (replicated(sums[chosen][:, kept]) for sums in self.sums)
        mean, log, log_square, distance, square = (total / count for total in totals)
        logs = np.log(mean), log, np.log(np.maximum(square - distance**2, 0))
        curves = CurveSet(*map(Curve.from_replicates, logs))
        if self.unseen is not None:
            curves = curves._replace(
                mean=curves.mean.allowing_for(self.unseen[kept] / totals[0][0])
            )
        return Averages(
            dim=self.dim,
            clock=self.clock[kept],
            curves=curves,
            lines=self.lines,
            reach=self.reach[kept],
            largest_share=self.largest[kept] / totals[0][0],
            log_scatter=np.sqrt(np.maximum(log_square[0] - log[0] ** 2, 0)),
            quantiles=self.quantiles[kept][:, np.searchsorted(LEVELS, np.add(QUANTILES, -1e-9))],
            attrs=self.attrs,
        )
