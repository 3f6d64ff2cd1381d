"""The sums over the traced lines of one field, and how those of several are joined."""

from typing import NamedTuple

import numpy as np

from flowstretch.common.arrays import Array
from flowstretch.common.jackknife import FEWEST_REGIONS
from flowstretch.flows.stagnation.abundance import Abundance
from flowstretch.stretching.band_sums import BandSums
from flowstretch.stretching.bands import MOST_BANDS
from flowstretch.tracing.check_frames import FrameCheck
from flowstretch.validation.first_speeds import FirstSpeeds
from flowstretch.validation.mean.true_mean import Strands


class Tally(NamedTuple):
    sums: BandSums
    strands: Strands
    frames: FrameCheck  # the worst
    saddles: Abundance  # of the first field that has any
    first_speeds: FirstSpeeds
    half: Array  # of each band
    field: Array  # of each band; more than MOST_BANDS fields are dealt out in turn
    fields: int = 1

    def joined(self, other: "Tally", factor: float) -> "Tally":
        """Add one more field, each of whose lines counts as `factor`."""
        sums, half = self.sums.joined(other.sums, factor), np.append(self.half, other.half)
        field = np.append(self.field, other.field + self.fields % MOST_BANDS)
        if self.fields + 1 >= FEWEST_REGIONS:  # enough to resample whole fields
            sums = sums.grouped(2 * field + half)
            field, half = np.divmod(np.arange(2 * field.max() + 2), 2)
        frames = max(self.frames, other.frames, key=lambda each: (not each.passed, each.worst))
        saddles = other.saddles if np.isnan(self.saddles.saddle_rate) else self.saddles
        strands = self.strands.joined(other.strands, factor)
        speeds = self.first_speeds.joined(other.first_speeds, factor)
        return Tally(sums, strands, frames, saddles, speeds, half, field, self.fields + 1)
