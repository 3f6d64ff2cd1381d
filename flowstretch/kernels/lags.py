"""Sums of lagged products along lines, kept apart by region."""

from flowstretch.common.arrays import Array
from flowstretch.kernels.compiling import kernel
from flowstretch.kernels.packs import LANES, load, store


@kernel
def add_lagged_products(series: Array, regions: Array, stride: int, sums: Array) -> None:
    """Add series[line, i]·series[line, i + lag] to sums[regions[line, i], lag].

    One origin i is taken from every `stride` samples, as neighbors would add little. Each line
    ends in LANES zeros, and the number of lags is a multiple of LANES.
    """
    lines, samples = len(series), series.shape[1] - LANES
    for line in range(lines):
        for block in range(0, samples, stride):
            # Knuth's multiplicative hash scatters the origins, so they cannot lock onto a period.
            origin = block + (((line + block) * 2654435761) >> 11) % stride
            if origin < samples and series[line, origin] != 0:
                value, region = series[line, origin], regions[line, origin]
                for lag in range(0, min(sums.shape[1], samples - origin), LANES):
                    products = value * load(series, (line, origin + lag))
                    store(sums, (region, lag), load(sums, (region, lag)) + products)
