"""The third step of `validate`: the curves of the flow itself, which the walks must predict."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from flowstretch.common.arrays import Array
from flowstretch.kernels.state import WITH_STRAIN
from flowstretch.stretching.curve import CurveSet
from flowstretch.stretching.curve_sums import Averages, CurveSums
from flowstretch.stretching.selection import counted_lines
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
    strands: Strands
    frames: FrameCheck


def _checked_frames(injector: Injector, duration: float, rng: np.random.Generator) -> FrameCheck:
    flow = injector.flow
    last = min(duration, _CHECKED_DURATION * flow.scales.length / flow.scales.speed)
    return check_frames(flow, injector.draw(_CHECKED_LINES, rng), np.linspace(0, last, 6))


def trace_lines(
    halves: Split, lines: int, times: Array, rng: np.random.Generator, bar: Any
) -> Traced:
    """Times that too few lines reach are left out. `bar` advances by 1."""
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

    sums = CurveSums.of((chunk(min(size, lines - first)) for first in range(0, lines, size)), bands)
    kept = sums.reached()
    none = np.zeros(kept.sum())
    strands = Strands(none, none, 0.0) if mean is None else mean.add_strands(kept)

    def averages(chosen: Array | bool) -> Averages:
        sampled = sums.averages(kept, chosen)
        if mean is None:
            return sampled
        curve, largest_share = mean.curve(kept, chosen)
        curves = sampled.curves._replace(mean=curve)
        return replace(sampled, curves=curves, largest_share=largest_share)

    frames = _checked_frames(injector, times[kept][-1], rng)
    bar.update(0.5)
    in_halves = tuple(averages(half).curves for half in bands.halves())
    return Traced(averages(True), in_halves, strands, frames)
