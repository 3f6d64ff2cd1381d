"""The true mean elongation: sampled lines, lines through slow spots, and separatrices.

Up to a cap, a line's elongation is taken from the sampled lines alone. What exceeds the cap is
shared between them and the importance samples of `slow_spots.py`, each in proportion to how often
it draws that start (the balance heuristic of Veach and Guibas). The two shares add up to 1 for
every start, so the sum is unbiased, and no line has much weight in it.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from flowstretch.common.arrays import Array
from flowstretch.flow.flow import Flow
from flowstretch.flow.region import Region
from flowstretch.flow.stagnation.search import Found, Tiling, search
from flowstretch.strands.separatrices import SeparatrixStarts
from flowstretch.strands.slow_spots import ImportanceSamples
from flowstretch.stretching.bands import Bands
from flowstretch.stretching.sums import MEAN, BandSums
from flowstretch.theory.strands import strand_growth
from flowstretch.tracing.deformation import angle_averages, principal_stretches
from flowstretch.tracing.inject import Injector

_POINTS = 2**17
_SURVEYED = 2**12  # of those; each needs a line traced, to learn whether it is open
_NEARLY_AT_REST = 0.15  # of the rms speed: a field with such a spot could as well have a saddle

# Times the geometric elongation. Any cap is unbiased; this one leaves a mild flow to the sample.
_CAP = 4
_FEWEST_EXTRA = 256  # importance samples or saddles
_MOST_EXTRA = 4096  # beyond it, the error is that of the field's own finite size
# Lines that pass a stagnation point within this share of an eddy's flux are in a strand.
_STRAND_FLUX = 1e-3


def extra_lines(lines: int) -> int:
    return int(np.clip(lines // 2, _FEWEST_EXTRA, _MOST_EXTRA))


class AreaAverages(NamedTuple):
    start_weight: float  # ∫V dA over the points at which a line may start
    open_area: float
    mean_speed: float  # V̄, over the open area
    speed_scale: float  # v_c = ⟨V²⟩/⟨V⟩, over the same
    saddles: Array  # all that are in the region or near it, on open lines or not
    could_have_saddles: bool


def _stagnation(flow: Flow, region: Region) -> Found:
    if not flow.can_have_saddles:
        return Found(*np.empty((3, 0, 2)))
    tiling = Tiling(flow)
    tiles = tiling.covering(region, flow.scales.length)
    centers = tiling.origin + (tiles + 0.5) * tiling.size
    return search(flow, tiles[region.contains(centers, tiling.size.max() + flow.scales.length)])


def area_averages(injector: Injector) -> AreaAverages:
    flow, region = injector.flow, injector.region
    points = region.even_points(_POINTS)
    local = flow.kinematics(*points.T)
    kept = local.speed > 0
    points, powers = points[kept], local.speed[kept] ** np.arange(3)[:, None]

    # All the points give the integrals, and the first few give the share of each that counts.
    few, weights = points[:_SURVEYED], powers[:, :_SURVEYED]
    counted = injector.counts(few)
    starts = counted & flow.domain.walls.in_fluid(*few.T)
    starts &= injector.has_room(injector.ahead(few))
    integrals = powers.sum(axis=1) * np.prod(region.size) / _POINTS / weights.sum(axis=1)
    area, first, second = integrals * (weights @ counted)

    found = _stagnation(flow, region)
    slowest = np.fmin.reduce(flow.kinematics(*found.slow_spots.T).speed, initial=np.inf)
    return AreaAverages(
        start_weight=integrals[1] * (weights[1] @ starts),
        open_area=area,
        mean_speed=first / area,
        speed_scale=second / first,
        saddles=found.saddles,
        could_have_saddles=bool(
            len(found.saddles) or slowest < _NEARLY_AT_REST * flow.scales.speed
        ),
    )


class Strands(NamedTuple):
    """What strands add to the mean. `found` and `law` are sums over the lines, at each time."""

    found: Array  # the part of the mean that lies in strands
    law: Array
    saddles: float  # on open separatrices
    open_area: float

    def joined(self, other: "Strands", factor: float) -> "Strands":
        """Add the strands of another field, each of whose lines counts as `factor`."""
        return Strands(
            self.found + factor * other.found,
            self.law + factor * other.law,
            self.saddles + other.saddles,
            self.open_area + other.open_area,
        )


class TrueMean:
    """Takes the sampled lines chunk by chunk, then adds what they miss, and gives the mean."""

    def __init__(
        self,
        injector: Injector,
        bands: Bands,
        lines: int,
        times: Array,
        angle: float | None,
        rng: np.random.Generator,
    ) -> None:
        """`angle` is that of the strips to the flow, or None for the mean over all angles."""
        # Only the part of a strip that lies across the flow straddles a separatrix.
        self._angle, self._across = angle, 1.0 if angle is None else abs(np.sin(angle)) * np.pi / 2
        self._injector, self._lines, self._times, self._rng = injector, lines, times, rng
        self._averages = averages = area_averages(injector)
        extra, duration = extra_lines(lines), times[-1]
        self._on_separatrices = SeparatrixStarts(injector, averages.saddles, duration, extra, rng)
        self._importance = ImportanceSamples(
            injector, averages.saddles, self._on_separatrices.flux, duration, extra, rng
        )
        self._bands, self._added = bands, 0
        self._sums = np.zeros((bands.number, len(times)))
        self._largest, self._cap = np.zeros((2, len(times)))
        growth = strand_growth(1 / averages.open_area, averages.speed_scale, averages.mean_speed)
        self._per_saddle = self._across * growth * times**2

    def _importance_share(
        self, times: Array, initial_speed: Array, strain_integral: Array
    ) -> Array:
        """The share of a line's excess that is left to the importance samples."""
        # No error control holds that integral, and within a step at a face it can dip below zero.
        by_importance = self._importance.density * np.maximum(strain_integral, 0)
        by_sample = self._lines / self._averages.start_weight * initial_speed * times
        return np.asarray(
            by_importance / np.maximum(by_importance + by_sample, np.finfo(float).tiny)
        )

    def add(self, lines: xr.Dataset, starts: int) -> None:
        """Add a chunk of sampled lines, with `starts` entries for each line.

        The first chunk sets the cap, so it must be a fair sample.
        """
        mean, log = angle_averages(*principal_stretches(lines["F"].values))
        reached = np.isfinite(mean)
        if not self._added:
            self._cap = _CAP * np.exp(np.nansum(log, axis=0) / np.maximum(reached.sum(axis=0), 1))
        speed = lines["initial_speed"].values[:, None]
        part = self._importance_share(
            self._times, speed, lines["strain_integral"].values / speed**2
        )
        credited = np.where(reached, mean - part * np.maximum(mean - self._cap, 0), 0)
        labels = self._bands.label(lines)
        np.add.at(self._sums, labels, credited)
        by_line = credited.reshape(-1, starts, len(self._times)).sum(axis=1)
        self._largest = np.maximum(self._largest, by_line.max(axis=0, initial=0))
        self._added += len(labels)

    def _credit(self, psi: Array, amounts: Array) -> Array:
        """Add amounts to their bands, in the unit of the sums: the elongation of one line."""
        credited = amounts * self._added / self._averages.start_weight
        np.add.at(self._sums, self._bands.label_psi(psi), credited)
        return np.asarray(credited)

    def completed(self, sampled: BandSums) -> tuple[BandSums, Strands]:
        """Add slow spots and separatrices, after the last lines, and put the mean in `sampled`."""
        scales, times = self._injector.flow.scales, self._times
        in_strands = np.zeros(len(times))
        passages = self._importance.passages(times, self._angle, self._rng)
        for psi, gap, weight, elongation, speed, bound in passages:
            excess = np.maximum(elongation - self._cap[:, None], 0)
            part = self._importance_share(times[:, None], speed, bound)
            credited = self._credit(psi, (weight * excess * part).sum(axis=2))
            self._largest = np.maximum(self._largest, credited.max(axis=0))
            in_strands += credited[gap < _STRAND_FLUX * scales.eddy_flux].sum(axis=0)
        for psi, amounts in self._on_separatrices.amounts(times, self._rng):
            in_strands += self._credit(psi, self._across * amounts).sum(axis=0)
        saddles = 0.0 if self._injector.closed else self._on_separatrices.open_count()
        per_saddle = self._per_saddle * self._added
        # A field may by chance lack a line like its largest, or a saddle that would carry the mean.
        unseen = self._largest
        if self._averages.could_have_saddles and not self._injector.closed:
            unseen = np.maximum(unseen, per_saddle)
        sums = sampled.sums.copy()
        sums[MEAN] = self._sums
        found, area = in_strands * self._on_separatrices.exist, self._averages.open_area
        return (
            replace(sampled, sums=sums, largest=self._largest, unseen=unseen),
            Strands(found, saddles * per_saddle, saddles, area),
        )
