"""The third step of `validate`: the curves of the flow itself, which the walks must predict."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from flowstretch.common.alerts import DataWarning, WrapWarning, warn
from flowstretch.common.arrays import Array
from flowstretch.common.jackknife import FEWEST_REGIONS
from flowstretch.common.seeds import stream
from flowstretch.flows.collection import Collection
from flowstretch.flows.stagnation.abundance import NO_SADDLES, Abundance, saddle_abundance
from flowstretch.kernels.state import WITH_STRAIN
from flowstretch.parameters.speed_sums import bin_edges
from flowstretch.stretching.band_sums import MEAN, Averages
from flowstretch.stretching.bands import MOST_BANDS
from flowstretch.stretching.curve import CurveSet
from flowstretch.stretching.curve_sums import sum_chunks
from flowstretch.stretching.selection import LEAST_REACH, counted_lines
from flowstretch.tracing.check_frames import FrameCheck, check_frames
from flowstretch.tracing.deformation import as_met_by_strips
from flowstretch.tracing.driver import new_task
from flowstretch.tracing.trace import trace_along
from flowstretch.tracing.variables import HISTORY
from flowstretch.validation.extent import Extent
from flowstretch.validation.first_speeds import FirstSpeeds
from flowstretch.validation.judge import ROUNDING
from flowstretch.validation.many_starts import STARTS, trace_from_many_starts
from flowstretch.validation.mean.true_mean import Strands, TrueMean
from flowstretch.validation.mixing_comparison import MixingTally
from flowstretch.validation.settings import Settings
from flowstretch.validation.split import Injector, Split
from flowstretch.validation.tally import Tally

_TOLERANCE = 1e-6  # the error of F is then far below the sampling error
_CHUNK_LINES, _CHUNK_SAMPLES = 4096, 2**21
_CHECKED_LINES, _CHECKED_DURATION = 32, 50  # the latter in length scales over the rms speed
_MUCH_SHORTER = 3  # a field whose lines last this much less than the median cuts the curves short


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
    mixing: MixingTally | None
    eddy_size: float
    lines: int  # that were traced in the first field
    start_share: float  # of the flux, in which lines start
    first_speeds: FirstSpeeds | None  # None if lines start all over, as walkers do


def _checked_frames(injector: Injector, duration: float, rng: np.random.Generator) -> FrameCheck:
    flow = injector.flow
    last = min(duration, _CHECKED_DURATION * flow.scales.length / flow.scales.speed)
    return check_frames(flow, injector.draw(_CHECKED_LINES, rng), np.linspace(0, last, 6))


def _lines_and_starts(injector: Injector, settings: Settings) -> tuple[int, int]:
    """How many lines to trace, and how many starts each one serves."""
    # ∫FᵀF dt from a later start would lose too many digits.
    if injector.is_stationary and not settings.solute:
        return settings.lines_with_many_starts, STARTS
    return settings.lines, 1


def _trace_lines(
    halves: Split,
    settings: Settings,
    times: Array,
    rng: np.random.Generator,
    bar: Any,
    mixing: MixingTally | None,
) -> Tally:
    """Trace and sum the lines of one field, and add them to `mixing`. `bar` advances by 1."""
    injector, bands, flow = halves.injector, halves.bands, halves.injector.flow
    layout = WITH_STRAIN.with_history() if mixing else WITH_STRAIN
    task = new_task(flow, layout=layout, tolerance=_TOLERANCE)
    variables = ["distance", "F", "strain_integral"] + [HISTORY] * bool(mixing)
    lines, each = _lines_and_starts(injector, settings)
    size = max(64, min(_CHUNK_LINES, _CHUNK_SAMPLES // len(times) // each))
    # A textbook flow stretches no line far more than the rest, so a sample misses nothing.
    has_eddies = flow.domain.has_eddies
    mean = (
        TrueMean(injector, bands, settings.lines, times, settings.angle, rng)
        if has_eddies
        else None
    )
    first_speeds = FirstSpeeds.empty(bin_edges(flow.scales.flow_rate))

    def chunk(count: int) -> xr.Dataset:
        starts = injector.draw_evenly(count, rng)
        if each > 1:
            traced = trace_from_many_starts(flow, starts, times)
        else:
            traced = trace_along(flow, task, starts, times, variables)
            traced["initial_speed"] = "line", flow.kinematics(*starts.T).speed
        traced = traced.isel(line=counted_lines(traced, closed=injector.closed))
        first_speeds.add(traced["initial_speed"].values, halves.half_of(traced["psi"].values))
        traced["F"].values = as_met_by_strips(traced["F"].values, settings.angle)
        if mean is not None:
            mean.add(traced, each)
        if mixing:
            mixing.add(traced, bands.label(traced))
        bar.update(0.5 * count / lines)
        return traced

    chunks = (chunk(min(size, lines - first)) for first in range(0, lines, size))
    sums = sum_chunks(chunks, bands, quantiles=settings.quantiles)
    sums = replace(sums, lines=sums.lines // each)
    strands = Strands(0 * times, 0 * times, 0.0, 0.0)
    if mean is not None:
        sums, strands = mean.completed(sums)
    reached = times[sums.reach >= LEAST_REACH].max(initial=0) or halves.duration
    frames = _checked_frames(injector, reached, rng)
    bar.update(0.5)
    saddles = saddle_abundance(flow) if strands.saddles else NO_SADDLES
    half, field = bands.halves()[1] * 1, np.zeros(bands.number, int)
    return Tally(sums, strands, frames, saddles, first_speeds, half, field)


class Tracer:
    """Takes the fields one at a time, and keeps only their sums. The first sets default times."""

    def __init__(self, flows: Collection, settings: Settings, *, rounded_times: bool) -> None:
        self._flows, self._settings, self._rounded_times = flows, settings, rounded_times
        self._extents: list[Extent] = []
        self._start_shares: list[float] = []
        self._starts_in_a_part = False
        self._mixing = MixingTally(settings.solute) if settings.solute else None
        # Any field limits what is judged. Only a periodic one ends the curves, or gets a warning.
        self._fresh_time = self._wrap_time = math.inf

    def add(self, index: int, halves: Split, flux: float, bar: Any) -> None:
        """Trace one more field, which is weighted by `flux`. `bar` advances by 1."""
        settings, is_first = self._settings, not self._extents
        if (times := settings.times if is_first else self._tally.sums.clock) is None:
            times = halves.default_times(
                rounded=self._rounded_times, is_single=self._flows.is_single
            )
        rng = stream(settings.seed, "lines", index)
        mixing = MixingTally(settings.solute) if settings.solute else None
        tally = _trace_lines(halves, settings, times, rng, bar, mixing)
        flux_of_a_line = flux / tally.sums.weight
        if is_first:
            self._unit_flux, self._eddy_size = flux_of_a_line, halves.injector.flow.scales.eddy_size
            self._lines, _ = _lines_and_starts(halves.injector, settings)
        else:
            tally = self._tally.joined(tally, flux_of_a_line / self._unit_flux)
        self._tally: Tally = tally
        if self._mixing and mixing:
            sums = mixing.sums if self._flows.is_single else mixing.sums.in_band(index % MOST_BANDS)
            self._mixing.add_sums(sums, flux_of_a_line / self._unit_flux)
        self._extents.append(Extent.of(halves))
        self._start_shares.append(halves.start_share)
        self._starts_in_a_part |= halves.starts_in_a_part
        self._closed_lines = halves.injector.closed
        self._fresh_time = min(self._fresh_time, halves.fresh_time)
        if halves.injector.flow.periodic and not self._closed_lines:
            self._wrap_time = min(self._wrap_time, halves.fresh_time)

    def _warn_of_wrapping(self) -> None:
        warn(
            f"lines start to wrap around the periodic box at t = {self._wrap_time:.3g}, and "
            "then stretch linearly; later times are given, but not judged. Use a longer box",
            WrapWarning,
        )

    def _warn_of_short_fields(self) -> None:
        durations = np.array([extent.duration for extent in self._extents])
        if (short := durations < np.median(durations) / _MUCH_SHORTER).any():
            warn(
                f"lines last far less long in {', '.join(np.array(self._flows.names)[short])} than "
                "in the other fields, and the curves may end early because of that",
                DataWarning,
            )

    def result(self) -> Traced:
        tally, sums, strands = self._tally, self._tally.sums, self._tally.strands
        kept, wrapped = sums.reached(), sums.clock > self._wrap_time * ROUNDING
        if self._settings.times is None:  # default times end before any field wraps
            kept[1:] &= ~wrapped[1:]
            self._warn_of_short_fields()
        if wrapped[kept].any():
            self._warn_of_wrapping()
        whole = sums.grouped(tally.field) if tally.fields >= FEWEST_REGIONS else sums
        return Traced(
            whole=whole.averages(kept),
            halves=tuple(sums.averages(kept, tally.half == half).curves for half in (0, 1)),
            strand_share=strands.found[kept] / sums.sums[MEAN].sum(axis=0)[kept],
            strand_law=strands.law[kept] / sums.weight,
            saddle_density=strands.saddles and strands.saddles / strands.open_area,
            saddles=tally.saddles,
            frames=tally.frames,
            extents=tuple(self._extents),
            fresh_time=self._fresh_time,
            closed_lines=self._closed_lines,
            mixing=self._mixing,
            eddy_size=self._eddy_size,
            lines=self._lines,
            start_share=float(np.mean(self._start_shares)),
            first_speeds=tally.first_speeds if self._starts_in_a_part else None,
        )
