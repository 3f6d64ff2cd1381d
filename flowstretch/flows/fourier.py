"""The package's FFTs: real, two-dimensional, and the same bits in every process."""

from threading import Lock

import numpy as np
import pyfftw

from flowstretch.common.arrays import Array, Pair

# FFTW's planner is not thread-safe, and neither is swapping its wisdom.
_planning = Lock()


def _transform(source: Array, result: Array, direction: str) -> Array:
    with _planning:
        # Timed plans differ from run to run, and so would plans that reuse the user's wisdom.
        wisdom = pyfftw.export_wisdom()
        pyfftw.forget_wisdom()
        try:
            plan = pyfftw.FFTW(
                source, result, axes=(0, 1), direction=direction, flags=["FFTW_ESTIMATE"]
            )
        finally:
            pyfftw.import_wisdom(wisdom)
    plan.execute()
    return result


def _aligned_copy(values: Array, dtype: type) -> Array:
    copy = pyfftw.empty_aligned(values.shape, dtype)
    copy[...] = values
    return copy


def analyze(values: Array) -> Array:
    """The coefficients c, for kx ≥ 0, in values = Σ c exp(ik·x)."""
    rows, columns = values.shape
    result = pyfftw.empty_aligned((rows, columns // 2 + 1), complex)
    _transform(_aligned_copy(values, float), result, "FFTW_FORWARD")
    result /= values.size
    return result


def synthesize(coefficients: Array, shape: tuple[int, ...]) -> Array:
    """The inverse of `analyze`."""
    result = pyfftw.empty_aligned(shape, float)
    return _transform(_aligned_copy(coefficients, complex), result, "FFTW_BACKWARD")


def wavenumbers(shape: tuple[int, ...], spacing: Pair) -> tuple[Array, Array]:
    """kx as a row and ky as a column, for the coefficients of a grid on (y, x)."""
    kx = 2 * np.pi * np.fft.rfftfreq(shape[1], spacing[0])
    ky = 2 * np.pi * np.fft.fftfreq(shape[0], spacing[1])
    return kx[None, :], ky[:, None]


def fast_size(least: float) -> int:
    """The smallest size from `least` up that FFTW transforms quickly."""
    return int(pyfftw.next_fast_len(max(1, int(np.ceil(least - 1e-9)))))
