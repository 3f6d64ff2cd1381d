"""The curves of the flow itself, which the walks must predict."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from flowstretch.common.alerts import DataWarning, WrapWarning, warn
from flowstretch.common.arrays import Array
from flowstretch.common.intervals import FEWEST_REGIONS
from flowstretch.common.seeds import stream
from flowstretch.flow.stagnation.stagnation_points import NO_SADDLES, Abundance, saddle_abundance
from flowstretch.kernels.state import WITH_STRAIN
from flowstretch.mixing.mixing_curves import MixingTotal
from flowstretch.mixing.sums import MixingSums
from flowstretch.strands.true_mean import Strands, TrueMean
from flowstretch.stretching.bands import MOST_BANDS
from flowstretch.stretching.curve import CurveSet
from flowstretch.stretching.selection import LEAST_REACH, counted_lines
from flowstretch.stretching.sums import MEAN, Averages, BandSums, sum_chunks
from flowstretch.tracing.check_frames import FrameCheck, check_frames
from flowstretch.tracing.deformation import as_met_by_strips
from flowstretch.tracing.driver import new_task
from flowstretch.tracing.inject import Injector
from flowstretch.tracing.trace import HISTORY, trace_along
from flowstretch.validation.first_speeds import FirstSpeeds
from flowstretch.validation.judge import ROUNDING
from flowstretch.validation.many_starts import STARTS, trace_from_many_starts
from flowstretch.validation.settings import Settings
from flowstretch.validation.split import Extent, Split

_TOLERANCE = 1e-6  # the error of F is then far below the sampling error
# These bound the memory of one chunk of lines.
CHUNK_LINES = 4096
_CHUNK_SAMPLES = 2**21
CHECKED_LINES = 32  # a wrong gradient shows on any line
_CHECKED_DURATION = 50  # in length scales over the rms speed, so that each passes many eddies
_MUCH_SHORTER = 3  # a field whose lines last this much less than the median cuts the curves short


@dataclass(frozen=True)
class LineSums:
    """The sums over the traced lines of one field, or of several."""

    sums: BandSums
    strands: Strands
    mixing: MixingSums | None
    first_speeds: FirstSpeeds
    frames: FrameCheck  # the worst
    saddles: Abundance  # of the first field that has any
    half: Array  # of each band
    field: Array  # of each band; more than MOST_BANDS fields are dealt out in turn
    extents: tuple[Extent, ...]  # of each field
    closed_lines: bool  # whether they count too
    # These are of the first field.
    flux_of_a_line: float
    lines: int
    eddy_size: float
    without_slip: bool

    def joined(self, other: "LineSums") -> "LineSums":
        """Add one more field, whose lines count by the flux that they stand for."""
        factor, extents = other.flux_of_a_line / self.flux_of_a_line, self.extents + other.extents
        sums, half = self.sums.joined(other.sums, factor), np.append(self.half, other.half)
        field = np.append(self.field, other.field + len(self.extents) % MOST_BANDS)
        if len(extents) >= FEWEST_REGIONS:  # enough to resample whole fields
            sums = sums.grouped(2 * field + half)
            field, half = np.divmod(np.arange(2 * field.max() + 2), 2)
        return replace(
            self,
            sums=sums,
            strands=self.strands.joined(other.strands, factor),
            mixing=self.mixing and other.mixing and self.mixing.plus(other.mixing, factor),
            first_speeds=self.first_speeds.joined(other.first_speeds, factor),
            frames=max(self.frames, other.frames, key=lambda each: (not each.passed, each.worst)),
            saddles=other.saddles if np.isnan(self.saddles.saddle_rate) else self.saddles,
            half=half,
            field=field,
            extents=extents,
            closed_lines=other.closed_lines,
        )


@dataclass(frozen=True)
class Traced:
    """Averages over all the lines, and over those in each half. The mean is the true one."""

    whole: Averages
    halves: tuple[CurveSet, ...]
    strand_share: Array
    strand_law: Array
    saddle_density: float
    saddles: Abundance
    frames: FrameCheck
    extents: tuple[Extent, ...]  # of each field
    fresh_time: float  # from then on, lines meet the same eddies again
    closed_lines: bool  # whether they count too
    mixing: MixingSums | None
    eddy_size: float
    without_slip: bool
    lines: int  # that were traced in the first field
    start_share: float  # of the flux, in which lines start
    first_speeds: FirstSpeeds | None  # None if lines start all over, as walkers do


def _checked_frames(injector: Injector, duration: float, rng: np.random.Generator) -> FrameCheck:
    flow = injector.flow
    last = min(duration, _CHECKED_DURATION * flow.scales.length / flow.scales.speed)
    return check_frames(flow, injector.draw(CHECKED_LINES, rng), np.linspace(0, last, 6))


def _lines_and_starts(injector: Injector, settings: Settings) -> tuple[int, int]:
    """How many lines to trace, and how many starts each one serves."""
    # ∫FᵀF dt from a later start would lose too many digits.
    if injector.is_stationary and not settings.solute:
        return settings.lines_with_many_starts, STARTS
    return settings.lines, 1


def trace_field(
    split: Split,
    index: int,
    flux: float,
    earlier: LineSums | None,
    *,
    settings: Settings,
    is_single: bool,
    bar: Any,
) -> LineSums:
    """Trace and sum the lines of the field with this index, which counts by its `flux`.

    The `earlier` fields, if any, have set the times. `bar` advances by 1.
    """
    injector, bands, flow = split.injector, split.bands, split.flow
    if (times := settings.times if earlier is None else earlier.sums.clock) is None:
        times = split.default_times(rounded=settings.for_study, is_single=is_single)
    rng, solute = stream(settings.seed, "lines", index), settings.solute
    mixing = MixingTotal(solute)
    layout = WITH_STRAIN.with_history() if solute else WITH_STRAIN
    task = new_task(flow, layout=layout, tolerance=_TOLERANCE)
    variables = ["distance", "F", "strain_integral"]
    if solute:
        variables.append(HISTORY)
    lines, each = _lines_and_starts(injector, settings)
    size = max(64, min(CHUNK_LINES, _CHUNK_SAMPLES // len(times) // each))
    # A textbook flow stretches no line far more than the rest, so a sample misses nothing.
    mean = None
    if flow.domain.has_eddies:
        mean = TrueMean(injector, bands, settings.lines, times, settings.angle, rng)
    first_speeds = FirstSpeeds.empty(flow.scales.flow_rate)

    def chunk(count: int) -> xr.Dataset:
        starts = injector.draw_evenly(count, rng)
        if each > 1:
            traced = trace_from_many_starts(flow, starts, times)
        else:
            traced = trace_along(flow, task, starts, times, variables)
            traced["initial_speed"] = "line", flow.kinematics(*starts.T).speed
        traced = traced.isel(line=counted_lines(traced, closed=injector.closed))
        first_speeds.add(traced["initial_speed"].values, split.half_of(traced["psi"].values))
        mixing.add(traced, bands.label(traced))
        traced["F"].values = as_met_by_strips(traced["F"].values, settings.angle)
        if mean is not None:
            mean.add(traced, each)
        bar.update(0.5 * count / lines)
        return traced

    chunks = (chunk(min(size, lines - first)) for first in range(0, lines, size))
    sums = sum_chunks(chunks, bands, quantiles=settings.quantiles, logarithms=settings.for_study)
    sums = replace(sums, lines=sums.lines // each)
    strands = Strands(0 * times, 0 * times, 0.0, 0.0)
    if mean is not None:
        sums, strands = mean.completed(sums)
    reached = times[sums.reach >= LEAST_REACH].max(initial=0) or split.duration
    frames = _checked_frames(injector, reached, rng)
    bar.update(0.5)
    of_mixing = mixing.sums
    if of_mixing and not is_single:  # whole fields are resampled
        of_mixing = of_mixing.in_band(index % MOST_BANDS)
    return LineSums(
        sums=sums,
        strands=strands,
        mixing=of_mixing,
        first_speeds=first_speeds,
        frames=frames,
        saddles=saddle_abundance(flow) if strands.saddles else NO_SADDLES,
        half=bands.halves()[1].astype(int),
        field=np.zeros(bands.number, int),
        extents=(Extent.of(split),),
        closed_lines=injector.closed,
        flux_of_a_line=flux / sums.weight,
        lines=lines,
        eddy_size=flow.scales.eddy_size,
        without_slip=flow.domain.walls.is_exact,
    )


def _warn_of_short_fields(extents: tuple[Extent, ...], names: list[str]) -> None:
    durations = np.array([extent.duration for extent in extents])
    if (short := durations < np.median(durations) / _MUCH_SHORTER).any():
        warn(
            f"lines last far less long in {', '.join(np.array(names)[short])} than "
            "in the other fields, and the curves may end early because of that",
            DataWarning,
        )


def warn_of_wrapping(times: Array, wrap_time: float) -> None:
    if (times > wrap_time * ROUNDING).any():
        warn(
            f"lines start to wrap around the periodic box at t = {wrap_time:.3g}; later times are "
            "given, but not judged. Use a longer box",
            WrapWarning,
        )


def average_lines(pooled: LineSums, settings: Settings, field_names: list[str]) -> Traced:
    """Turn the sums of all the fields into curves, at the times that their lines reach."""
    sums, strands, extents = pooled.sums, pooled.strands, pooled.extents
    # Any field limits what is judged. Only a periodic one ends the curves, or gets a warning.
    wrap_time = min(each.wrap_time for each in extents)
    kept, wrapped = sums.reached(), sums.clock > wrap_time * ROUNDING
    if settings.times is None:  # default times end before any field wraps
        kept[1:] &= ~wrapped[1:]
        _warn_of_short_fields(extents, field_names)
    warn_of_wrapping(sums.clock[kept], wrap_time)
    whole = sums.grouped(pooled.field) if len(extents) >= FEWEST_REGIONS else sums
    starts_in_a_part = any(each.starts_in_a_part for each in extents)
    return Traced(
        whole=whole.averages(kept),
        halves=tuple(sums.averages(kept, pooled.half == half).curves for half in (0, 1)),
        strand_share=strands.found[kept] / sums.sums[MEAN].sum(axis=0)[kept],
        strand_law=strands.law[kept] / sums.weight,
        saddle_density=strands.saddles and strands.saddles / strands.open_area,
        saddles=pooled.saddles,
        frames=pooled.frames,
        extents=extents,
        fresh_time=min(each.fresh_time for each in extents),
        closed_lines=pooled.closed_lines,
        mixing=pooled.mixing,
        eddy_size=pooled.eddy_size,
        without_slip=pooled.without_slip,
        lines=pooled.lines,
        start_share=float(np.mean([each.start_share for each in extents])),
        first_speeds=pooled.first_speeds if starts_in_a_part else None,
    )
