"""The mixing curves of the traced lines beside those of the walks."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from flowstretch.common.arrays import Array
from flowstretch.mixing.mixing_curves import finished_curves, sum_mixing
from flowstretch.mixing.sums import MixingSums, Solute
from flowstretch.stretching.bands import MOST_BANDS


class MixingTotal:
    """Adds up the mixing sums of lines or walkers, chunk by chunk, if there is a solute."""

    def __init__(self, solute: Solute | None) -> None:
        self._solute = solute
        self.sums: MixingSums | None = None

    def add(self, lines: xr.Dataset, groups: Array) -> None:
        """Add a chunk of lines. Those with the same number in `groups` are resampled together."""
        if self._solute:
            own = sum_mixing(lines, self._solute, groups % MOST_BANDS, MOST_BANDS)
            self.sums = own if self.sums is None else self.sums.plus(own)


def joined_curves(
    by_source: Mapping[str, MixingSums],
    solute: Solute,
    times: Array,
    eddy_size: float,
    attrs: Mapping[str, Any],
) -> xr.Dataset:
    """Join the mixing curves of all sources, on (source, diffusivity, time)."""
    each = [sums.dataset(solute, np.isin(sums.times, times)) for sums in by_source.values()]
    curves = xr.concat(each, "source").assign(source=list(by_source))
    return finished_curves(curves, solute, eddy_size, attrs)
