"""Brings what earlier releases saved up to date, as it opens."""

import numpy as np
import xarray as xr

from flowstretch.common.jackknife import bounds, with_ends
from flowstretch.parameters.correlation import decorrelation_length


def current_statistics(data: xr.Dataset) -> xr.Dataset:
    """Add what the statistics of formats before 7 lack.

    Those gave a λ_c that is not measurable as the highest value of its integral. That value becomes
    `correlation_integral`, and λ_c becomes NaN.
    """
    if "correlation_integral" in data:
        return data
    ends = "", "_low", "_high", "_jackknife"
    data = data.assign({f"correlation_integral{e}": data[f"correlation_length{e}"] for e in ends})
    if np.isinf(data["correlation_length_high"]):
        data = data.assign({f"correlation_length{e}": np.nan for e in ends[:3]})
    correlation = np.vstack([data["speed_correlation"], data["speed_correlation_jackknife"]])
    length = bounds(decorrelation_length(correlation, float(data["lag"][1])), log=True)
    data = data.assign(with_ends("decorrelation_length", (), length))
    data["decorrelation_length"].attrs = {
        key: value for key, value in data["lag"].attrs.items() if key == "units"
    }
    return data.assign(tail_start=data["slowest_speed"])
