"""The curves of the flow itself, against which the walks are judged."""

from typing import Any

import numpy as np
import xarray as xr

from flowstretch.common.arrays import Array
from flowstretch.kernels.state import WITH_STRAIN
from flowstretch.stretching.curve_sums import CurveSums
from flowstretch.stretching.selection import counted_lines
from flowstretch.tracing.driver import new_task
from flowstretch.tracing.trace import trace_along
from flowstretch.validation.mean.true_mean import TrueMean
from flowstretch.validation.split import Injector

STRAND_FACTS = ["strand_share", "strand_law", "saddle_density"]

_TOLERANCE = 1e-6  # the error of F is then far below the sampling error
_CHUNK_LINES, _CHUNK_SAMPLES = 4096, 2**21


def traced_curves(
    injector: Injector, lines: int, times: Array, rng: np.random.Generator, bar: Any
) -> xr.Dataset:
    """`elongation_curves` with the true mean, and the `STRAND_FACTS`. `bar` advances by 1."""
    flow = injector.flow
    task = new_task(flow, layout=WITH_STRAIN, tolerance=_TOLERANCE)
    size = max(64, min(_CHUNK_LINES, _CHUNK_SAMPLES // len(times)))
    # A textbook flow stretches no line far more than the rest, so a sample misses nothing.
    mean = TrueMean(injector, lines, times, rng) if flow.domain.has_eddies else None

    def chunk(count: int) -> xr.Dataset:
        starts = injector.draw(count)
        traced = trace_along(flow, task, starts, times, ["distance", "F", "strain_integral"])
        traced["initial_speed"] = "line", flow.kinematics(*starts.T).speed
        traced = traced.isel(line=counted_lines(traced, closed=injector.closed))
        if mean is not None:
            mean.add(traced)
        bar.update(0.5 * count / lines)
        return traced

    curves = CurveSums.of(
        chunk(min(size, lines - first)) for first in range(0, lines, size)
    ).curves()
    if mean is None:
        none = xr.zeros_like(curves["reach"]).drop_attrs(deep=False)
        curves = curves.assign(strand_share=none, strand_law=none.copy(), saddle_density=0.0)
    else:
        curves = mean.corrected(curves)
    bar.update(0.5)
    return curves
