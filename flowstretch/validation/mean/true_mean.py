"""Joins sampled lines, pivots and cores into one estimate of the mean elongation.

Up to a cap, a line's elongation is taken from the sampled lines alone. What exceeds the cap is
shared between them and the pivots, each in proportion to how often it draws that start (the
balance heuristic of Veach and Guibas). The sum is unbiased, and no line has much weight in it.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from flowstretch.common.arrays import Array
from flowstretch.common.jackknife import bounds, bounds_with_allowance, replicated, with_ends
from flowstretch.stretching.bands import Bands
from flowstretch.stretching.slopes import fitted_slope
from flowstretch.tracing.deformation import angle_averages, principal_stretches
from flowstretch.validation.mean.census import take_census
from flowstretch.validation.mean.cores import Cores
from flowstretch.validation.mean.pivots import Pivots
from flowstretch.validation.split import Injector
from flowstretch.walks.theory.strand_law import strand_growth

# Times the geometric elongation. Any cap is unbiased; this one leaves a mild flow to the sample.
_CAP = 4
# Beyond this many pivots or saddles, the error is that of the field's own finite size.
_FEWEST_EXTRA, _MOST_EXTRA = 256, 4096
STRAND_FLUX = (
    1e-3  # of an eddy's flux: lines that pass this near a stagnation point are in a strand
)


class TrueMean:
    """Takes the sampled lines chunk by chunk, and then corrects their curves."""

    def __init__(
        self, injector: Injector, lines: int, times: Array, rng: np.random.Generator
    ) -> None:
        self._injector, self._lines, self._times, self._rng = injector, lines, times, rng
        self._census = census = take_census(injector)
        extra, duration = int(np.clip(lines // 2, _FEWEST_EXTRA, _MOST_EXTRA)), times[-1]
        self._cores = Cores(injector, census.saddles, duration, extra, rng)
        self._pivots = Pivots(injector, census.saddles, self._cores.flux, duration, extra, rng)
        self._bands: Bands | None = None

    def _pivots_part(self, times: Array, initial_speed: Array, strain_integral: Array) -> Array:
        """The share of a line's excess that is left to the pivots."""
        by_pivots = self._pivots.density * strain_integral
        by_sample = self._lines / self._census.start_weight * initial_speed * times
        return np.asarray(by_pivots / np.maximum(by_pivots + by_sample, np.finfo(float).tiny))

    def add(self, lines: xr.Dataset) -> None:
        """The first chunk sets the bands and the cap, so it must be a fair sample."""
        mean, log = angle_averages(*principal_stretches(lines["F"].values))
        reached = np.isfinite(mean)
        if self._bands is None:
            self._bands = Bands(lines)
            self._cap = _CAP * np.exp(np.nansum(log, axis=0) / np.maximum(reached.sum(axis=0), 1))
            self._counts, self._sums = np.zeros((2, self._bands.count, len(self._times)))
            self._largest, self._added = np.zeros(len(self._times)), 0
        speed = lines["initial_speed"].values[:, None]
        part = self._pivots_part(self._times, speed, lines["strain_integral"].values / speed**2)
        credited = np.where(reached, mean - part * np.maximum(mean - self._cap, 0), 0)
        labels = self._bands.label(lines)
        np.add.at(self._counts, labels, reached)
        np.add.at(self._sums, labels, credited)
        self._largest = np.maximum(self._largest, credited.max(axis=0, initial=0))
        self._added += len(labels)

    def _credit(self, psi: Array, amounts: Array) -> Array:
        """Add amounts to their bands, in the unit of the sums: the elongation of one line."""
        assert self._bands is not None
        credited = amounts * self._added / self._census.start_weight
        np.add.at(self._sums, self._bands.label_psi(psi), credited)
        return np.asarray(credited)

    def _add_what_samples_miss(self) -> Array:
        """Returns the part of it that lies in strands."""
        scales, times = self._injector.flow.scales, self._times
        in_strands = np.zeros(len(times))
        for psi, gap, weight, elongation, speed, bound in self._pivots.passages(times, self._rng):
            excess = np.maximum(elongation - self._cap[:, None], 0)
            part = self._pivots_part(times[:, None], speed, bound)
            credited = self._credit(psi, (weight * excess * part).sum(axis=2))
            self._largest = np.maximum(self._largest, credited.max(axis=0))
            in_strands += credited[gap < STRAND_FLUX * scales.eddy_flux].sum(axis=0)
        for psi, amounts in self._cores.amounts(times, self._rng):
            in_strands += self._credit(psi, amounts).sum(axis=0)
        return in_strands * self._cores.exist

    def corrected(self, curves: xr.Dataset) -> xr.Dataset:
        """The curves of the same lines, with the true mean, its slope, and the facts on strands."""
        census, in_strands = self._census, self._add_what_samples_miss()
        kept, times = np.isin(self._times, curves["time"].values), curves["time"].values
        occupied = self._counts.any(axis=1) | self._sums.any(axis=1)
        sums, counts = (replicated(each[occupied][:, kept]) for each in (self._sums, self._counts))
        per_saddle = (
            strand_growth(1 / census.open_area, census.speed_scale, census.mean_speed) * times**2
        )
        saddles = 0.0 if self._injector.closed else self._cores.open_count()
        with np.errstate(invalid="ignore", divide="ignore"):
            mean = sums / counts

        def estimate(function: Callable[[Array], Array], log: bool) -> tuple[Array, Array, Array]:
            if self._injector.closed or not census.could_have_saddles:
                return bounds(function(mean), log=log)
            # A few saddles can carry the mean, and a field may by chance have fewer, or none.
            return bounds_with_allowance(function(mean), function(mean + per_saddle), log=log)

        slope = partial(fitted_slope, times, window=curves.attrs["growth_window"])
        variables: dict[str, Any] = {
            **with_ends("mean_elongation", "time", estimate(np.asarray, True)),
            **with_ends("growth_exponent", (), estimate(lambda each: slope(np.log(each)), False)),
            "largest_share": ("time", self._largest[kept] / sums[0]),
            "strand_share": ("time", in_strands[kept] / sums[0]),
            "strand_law": ("time", saddles * per_saddle),
            "saddle_density": saddles / census.open_area,
        }
        return curves.assign(variables)
