"""What a realization keeps of its field, so that a study's parameters are those of all the fields.

A mean of each field's own estimates would keep the bias of a small field, however many there are.
"""

from typing import Any, NamedTuple

import numpy as np

from flowstretch.common.arrays import Array
from flowstretch.parameters.flow_points import Rest
from flowstretch.parameters.speed_sums import COUNT, SpeedSums, bin_edges
from flowstretch.parameters.statistics import Statistics

_CORRELATIONS = "speed_correlation", "sign_correlation"


def _rounded(values: Array) -> list[Any]:
    """Return nested lists of five digits, which is far below the noise and keeps the file small."""
    return [_rounded(each) if each.ndim else float(f"{each:.5g}") for each in values]


def stored_sums(statistics: Statistics, flow_rate: float) -> dict[str, Any]:
    """Return the sums of one field as plain values."""
    data, sums = statistics.dataset, statistics._speed_sums
    assert sums is not None
    first, last = np.flatnonzero(sums.sums[COUNT].any(axis=0))[[0, -1]].tolist()
    return {
        "flow_rate": flow_rate,
        "first_bin": first,
        "by_speed": _rounded(sums.sums[..., first : last + 1]),
        "rest": list(sums.rest),
        "lag_spacing": float(data["lag"][1]),
        **{name: _rounded(data[name].values) for name in _CORRELATIONS},
        "independent_regions": float(data["independent_regions"]),
    }


class FieldSums(NamedTuple):
    flow_rate: float
    first_bin: int
    by_speed: Array  # (row, tile, bin), from `first_bin` on
    rest: Rest
    lag_spacing: float
    correlations: Array  # (speed or sign, lag)
    independent_regions: float

    @classmethod
    def read(cls, stored: dict[str, Any]) -> "FieldSums":
        return cls(
            stored["flow_rate"],
            stored["first_bin"],
            np.array(stored["by_speed"]),
            Rest(*stored["rest"]),
            stored["lag_spacing"],
            np.array([stored[name] for name in _CORRELATIONS]),
            stored["independent_regions"],
        )

    def speed_sums(self, flow_rate: float) -> SpeedSums:
        """Return the sums by speed, as they are with the field scaled to this flow rate."""
        edges, (rows, tiles, bins) = bin_edges(flow_rate), self.by_speed.shape
        sums = np.zeros((rows, tiles, len(edges) - 1))
        # Counts do not grow with the rate, fluxes grow as it does, and flux times σ² as its cube.
        factors = (flow_rate / self.flow_rate) ** np.array([0, 1, 3, 1])[:, None, None]
        sums[..., self.first_bin : self.first_bin + bins] = factors * self.by_speed
        return SpeedSums.of_tiles(edges, sums, self.rest)

    def correlations_at(self, lags: Array) -> Array:
        """Return both correlations at these lags. They are NaN beyond the field's own."""
        own = self.lag_spacing * np.arange(self.correlations.shape[1])
        return np.array([np.interp(lags, own, each, right=np.nan) for each in self.correlations])
