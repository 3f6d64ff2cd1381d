"""The package's inverse FFT: real, two-dimensional, and the same bits in every process."""

from threading import Lock

import numpy as np
import pyfftw

from flowstretch.common.arrays import Array, Pair

# FFTW's planner is not thread-safe, and neither is swapping its wisdom.
_planning = Lock()


def _planned(source: Array, result: Array) -> pyfftw.FFTW:
    with _planning:
        # Timed plans differ from run to run, and so would plans that reuse the user's wisdom.
        wisdom = pyfftw.export_wisdom()
        pyfftw.forget_wisdom()
        try:
            return pyfftw.FFTW(
                source, result, axes=(0, 1), direction="FFTW_BACKWARD", flags=["FFTW_ESTIMATE"]
            )
        finally:
            pyfftw.import_wisdom(wisdom)


def synthesize(coefficients: Array, shape: tuple[int, ...]) -> Array:
    """The values Σ c exp(ik·x), from the coefficients c for kx ≥ 0."""
    source = pyfftw.empty_aligned(coefficients.shape, complex)
    source[...] = coefficients
    result = pyfftw.empty_aligned(shape, float)
    _planned(source, result).execute()
    return result


def wavenumbers(shape: tuple[int, ...], spacing: Pair) -> tuple[Array, Array]:
    """kx as a row and ky as a column, for the coefficients of a grid on (y, x)."""
    kx = 2 * np.pi * np.fft.rfftfreq(shape[1], spacing[0])
    ky = 2 * np.pi * np.fft.fftfreq(shape[0], spacing[1])
    return kx[None, :], ky[:, None]


def fast_size(least: float) -> int:
    """The smallest size from `least` up that FFTW transforms quickly."""
    return int(pyfftw.next_fast_len(max(1, int(np.ceil(least - 1e-9)))))
