"""Sums of the elongation over the lines in each band, and the averages that follow from them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any

import numpy as np
import xarray as xr

from flowstretch.common.arrays import Array
from flowstretch.common.intervals import replicated
from flowstretch.common.metadata import inherited, labelled
from flowstretch.common.threads import side_by_side
from flowstretch.stretching.bands import Bands
from flowstretch.stretching.curve import Curve, CurveSet, late_window
from flowstretch.stretching.logarithms import COLUMNS, sums_of_logarithms
from flowstretch.stretching.sampled_mean import in_rare_faces
from flowstretch.stretching.selection import LEAST_REACH, clock_dimension, reached_clock
from flowstretch.tracing.deformation import (
    angle_averages,
    as_ellipses,
    even_angles,
    principal_stretches,
)

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
LEVELS = np.linspace(0, 1, 201)  # of the quantiles that are kept, so that fields can be mixed
ROWS = 6
COUNT, MEAN, LOG, LOG_SQUARE, DISTANCE, DISTANCE_SQUARE = range(ROWS)

_STRIPS = 2**15  # about this many stand for all lines and angles in the quantiles
_RINGS = 2**11  # of them, in 3D
_BLOCK = 2**14  # samples at a time, so that the temporaries stay in the cache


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
    logarithms: Array | None

    def dataset(self) -> xr.Dataset:
        """Return the averages as the Dataset that `elongation_curves` gives."""
        dim, window = self.dim, late_window(np.abs(self.clock))
        variables = self.curves.variables(dim, self.clock, window) | {
            "elongation_quantiles": ((dim, "quantile"), self.quantiles),
            "reach": (dim, self.reach),
            "largest_share": (dim, self.largest_share),
            "lines": self.lines,
        }
        if self.logarithms is not None:
            variables["log_sums"] = (dim, "log_column"), self.logarithms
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
    logarithms: Array | None = None  # `sums_of_logarithms`, which only a study's one field has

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
            logarithms=None if self.logarithms is None else self.logarithms[kept],
        )


@lru_cache(maxsize=1)
def _squared_cosines(lines: int) -> Array:
    """Return cos² of the strips' angles to the principal axis, on (line, angle)."""
    return np.asarray(np.cos(even_angles(lines, -(-_STRIPS // lines), np.pi / 2)) ** 2)


def _quantiles(largest: Array, smallest: Array) -> Array:
    """Return the quantiles of the elongation over lines and strip angles, at `LEVELS`."""
    share = _squared_cosines(len(largest))
    squares = share + (1 - share) * (smallest / largest)[:, None] ** 2
    ordered = np.sort((largest[:, None] * np.sqrt(squares)).ravel())
    ranks = LEVELS * (len(ordered) - 1)
    beside = np.union1d(np.floor(ranks), np.ceil(ranks)).astype(int)
    return np.interp(ranks, beside, ordered[beside])


class _Adder:
    """Sums that grow chunk by chunk, in constant memory."""

    def __init__(
        self, first: xr.Dataset, bands: Bands, wants_quantiles: bool, wants_logarithms: bool
    ) -> None:
        self._dim, self._bands = clock_dimension(first), bands
        self._clock, self._attrs = first[self._dim].values, inherited(first.attrs)
        self._lines, size = 0, len(self._clock)
        self._sums = np.zeros((ROWS, bands.number, size))
        self._largest, self._origin = np.zeros((2, size))
        self._quantiles = np.full((size, len(LEVELS)), np.nan)
        self._wants_quantiles = wants_quantiles
        self._logarithms = np.zeros((size, COLUMNS)) if wants_logarithms else None
        self.add(first)

    def _begin(self, deformation: Array, distances: Array) -> None:
        """Set the origin of the distances, and the quantiles."""
        reached = np.isfinite(np.einsum("ltij->lt", deformation))
        self._origin = np.where(reached, distances, 0).sum(axis=0) / np.maximum(reached.sum(0), 1)

        def find_quantiles(sample: int) -> None:
            stretches = principal_stretches(deformation[reached[:, sample], sample])
            self._quantiles[sample] = _quantiles(*as_ellipses(stretches, _RINGS))

        samples = np.flatnonzero(reached.any(axis=0) & self._wants_quantiles)
        side_by_side([partial(find_quantiles, sample) for sample in samples.tolist()])

    def add(self, lines: xr.Dataset) -> None:
        deformation = lines["F"].transpose("line", self._dim, "i", "j").values
        distances = np.full(deformation.shape[:2], np.nan)
        if has_distance(lines):
            distances = lines["distance"].transpose("line", "time").values
        if not self._lines:
            self._begin(deformation, distances)
        labels, times = self._bands.label(lines), len(self._clock)
        for first in range(0, len(labels), size := max(1, _BLOCK // times)):
            block = slice(first, first + size)
            mean, log = angle_averages(*(stretches := principal_stretches(deformation[block])))
            if self._logarithms is not None:
                self._logarithms += sums_of_logarithms(stretches)
            reached, distance = np.isfinite(log), distances[block] - self._origin
            # Samples that were not reached go to a cell 0, which is dropped.
            cells = (reached * (labels[block, None] * times + np.arange(1, times + 1))).ravel()
            rows = reached, mean, log, log**2, distance, distance**2
            for sums, values in zip(self._sums, rows, strict=True):
                sums += np.bincount(cells, values.ravel(), sums.size + 1)[1:].reshape(sums.shape)
            self._largest = np.fmax(self._largest, np.fmax.reduce(mean, axis=0))
        self._lines += lines.sizes["line"]

    def result(self) -> BandSums:
        return BandSums(
            self._dim, self._clock, self._sums, self._lines, self._lines, self._origin,
            self._largest, self._quantiles, self._attrs, logarithms=self._logarithms,
        )  # fmt: skip


def has_distance(lines: xr.Dataset) -> bool:
    return clock_dimension(lines) == "time" and "distance" in lines


def sum_chunks(
    chunks: Iterator[xr.Dataset], bands: Bands, *, quantiles: bool = True, logarithms: bool = False
) -> BandSums:
    """Sum chunks of lines by band. The first sets the quantiles, so it must be a fair sample."""
    adder = _Adder(next(chunks), bands, quantiles, logarithms)
    for chunk in chunks:
        adder.add(chunk)
    return adder.result()


def sum_lines(lines: xr.Dataset, *, quantiles: bool = True) -> BandSums:
    """Among cells, the mean's interval allows for the rarest lines that graze faces."""
    sums = sum_chunks(iter([lines]), Bands.of(lines), quantiles=quantiles)
    return replace(sums, unseen=sums.lines * in_rare_faces(lines, sums.clock, sums.lines))
