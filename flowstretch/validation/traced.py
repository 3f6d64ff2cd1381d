"""The third step of `validate`: the curves of the flow itself, which the walks must predict."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from flowstretch.common.arrays import Array
from flowstretch.common.jackknife import FEWEST_REGIONS
from flowstretch.flows.stagnation.abundance import saddle_abundance
from flowstretch.kernels.state import WITH_STRAIN
from flowstretch.stretching.band_sums import MEAN, Averages, BandSums
from flowstretch.stretching.bands import MOST_BANDS
from flowstretch.stretching.curve import CurveSet
from flowstretch.stretching.curve_sums import sum_chunks
from flowstretch.stretching.selection import LEAST_REACH, counted_lines
from flowstretch.tracing.check_frames import FrameCheck, check_frames
from flowstretch.tracing.driver import new_task
from flowstretch.tracing.trace import trace_along
from flowstretch.validation.mean.true_mean import Strands, TrueMean
from flowstretch.validation.split import Injector, Split

_TOLERANCE = 1e-6  # the error of F is then far below the sampling error
_CHUNK_LINES, _CHUNK_SAMPLES = 4096, 2**21
_CHECKED_LINES, _CHECKED_DURATION = 32, 50  # the latter in length scales over the rms speed


@dataclass(frozen=True)
class Traced:
    """Averages over all the lines, and over those in each half. The mean is the true one."""

    whole: Averages
    halves: tuple[CurveSet, ...]
    strand_share: Array
    strand_law: Array
    saddle_density: float
    saddle_rate: float  # a typical λ, or NaN
    frames: FrameCheck


class Tally(NamedTuple):
    """The sums over the lines of one field, or of several."""

    sums: BandSums
    strands: Strands
    frames: FrameCheck  # the worst
    saddle_rate: float
    half: Array  # of each band
    field: Array  # of each band; more than MOST_BANDS fields are dealt out in turn
    fields: int = 1

    def joined(self, other: "Tally", factor: float) -> "Tally":
        """With one more field, each of whose lines counts as `factor`."""
        sums, half = self.sums.joined(other.sums, factor), np.append(self.half, other.half)
        field = np.append(self.field, other.field + self.fields % MOST_BANDS)
        if self.fields + 1 >= FEWEST_REGIONS:  # enough to resample whole fields
            sums = sums.grouped(2 * field + half)
            field, half = np.divmod(np.arange(2 * field.max() + 2), 2)
        frames = max(self.frames, other.frames, key=lambda each: (not each.passed, each.worst))
        rate = other.saddle_rate if np.isnan(self.saddle_rate) else self.saddle_rate
        strands = self.strands.joined(other.strands, factor)
        return Tally(sums, strands, frames, rate, half, field, self.fields + 1)

    def averaged(self) -> Traced:
        """Times that too few lines reach are left out."""
        sums, strands, kept = self.sums, self.strands, self.sums.reached()
        whole = sums.grouped(self.field) if self.fields >= FEWEST_REGIONS else sums
        mean = sums.sums[MEAN].sum(axis=0)[kept]
        return Traced(
            whole=whole.averages(kept),
            halves=tuple(sums.averages(kept, self.half == half).curves for half in (0, 1)),
            strand_share=strands.found[kept] / mean,
            strand_law=strands.law[kept] / sums.weight,
            saddle_density=strands.saddles and strands.saddles / strands.open_area,
            saddle_rate=self.saddle_rate,
            frames=self.frames,
        )


def _checked_frames(injector: Injector, duration: float, rng: np.random.Generator) -> FrameCheck:
    flow = injector.flow
    last = min(duration, _CHECKED_DURATION * flow.scales.length / flow.scales.speed)
    return check_frames(flow, injector.draw(_CHECKED_LINES, rng), np.linspace(0, last, 6))


def trace_lines(
    halves: Split, lines: int, times: Array, rng: np.random.Generator, bar: Any
) -> Tally:
    """`bar` advances by 1."""
    injector, bands, flow = halves.injector, halves.bands, halves.injector.flow
    task = new_task(flow, layout=WITH_STRAIN, tolerance=_TOLERANCE)
    size = max(64, min(_CHUNK_LINES, _CHUNK_SAMPLES // len(times)))
    # A textbook flow stretches no line far more than the rest, so a sample misses nothing.
    mean = TrueMean(injector, bands, lines, times, rng) if flow.domain.has_eddies else None

    def chunk(count: int) -> xr.Dataset:
        starts = injector.draw(count, rng)
        traced = trace_along(flow, task, starts, times, ["distance", "F", "strain_integral"])
        traced["initial_speed"] = "line", flow.kinematics(*starts.T).speed
        traced = traced.isel(line=counted_lines(traced, closed=injector.closed))
        if mean is not None:
            mean.add(traced)
        bar.update(0.5 * count / lines)
        return traced

    sums = sum_chunks((chunk(min(size, lines - first)) for first in range(0, lines, size)), bands)
    strands = Strands(0 * times, 0 * times, 0.0, 0.0)
    if mean is not None:
        sums, strands = mean.completed(sums)
    reached = times[sums.reach >= LEAST_REACH].max(initial=0) or halves.duration
    frames = _checked_frames(injector, reached, rng)
    bar.update(0.5)
    rate = saddle_abundance(flow).saddle_rate if strands.saddles else np.nan
    return Tally(sums, strands, frames, rate, bands.halves()[1] * 1, np.zeros(bands.number, int))
