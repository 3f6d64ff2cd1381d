"""Sums of lagged products along lines, kept apart by region."""

from flowstretch.common.arrays import Array
from flowstretch.kernels.compiling import kernel


@kernel
def add_lagged_products(series: Array, regions: Array, stride: int, sums: Array) -> None:
    """Add series[line, i]·series[line, i + lag] to sums[regions[line, i], lag].

    One origin i is taken from every `stride` samples, as neighbors would add little.
    """
    lines, samples = series.shape
    for line in range(lines):
        for block in range(0, samples, stride):
            # Knuth's multiplicative hash scatters the origins, so they cannot lock onto a period.
            origin = block + (((line + block) * 2654435761) >> 11) % stride
            if origin < samples and series[line, origin] != 0:
                value, later = series[line, origin], series[line, origin:]
                row = sums[regions[line, origin]]
                for lag in range(min(len(row), len(later))):
                    row[lag] += value * later[lag]
