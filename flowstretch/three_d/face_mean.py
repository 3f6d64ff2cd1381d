"""The mean elongation in a 3D map, with the shear in the faces that its flow runs along.

Few sampled lines meet those, so more are started beside them, evenly in the logarithm of the
distance. Each line's excess over 1 then counts by the sample's share of all the starts that are
drawn at its place. That keeps the mean unbiased, as in `strands/true_mean.py`.
"""

from dataclasses import replace

import numpy as np
import xarray as xr

from flowstretch.common.arrays import Array
from flowstretch.kernels.three_d.equations import Task
from flowstretch.kernels.three_d.velocity import LAYER
from flowstretch.strands.true_mean import extra_lines
from flowstretch.stretching.bands import MOST_BANDS
from flowstretch.stretching.sums import COUNT, MEAN, BandSums
from flowstretch.three_d.box import even_fractions
from flowstretch.three_d.room import Room
from flowstretch.three_d.tracing import trace_along
from flowstretch.tracing.deformation import angle_averages, principal_stretches

_PROBES = 2**15  # for the mean speed


class FaceMean:
    """Takes the sampled lines chunk by chunk, then adds what they miss, and gives the mean."""

    def __init__(self, room: Room, lines: int, times: Array) -> None:
        flow, box = room.flow, room.starting_box
        self._flow, self._box, self._times = flow, box, times
        self._planes = flow.faces.planes
        self._layers = LAYER * np.array(flow.field.spacing)
        self._cells = np.multiply(flow.field.spacing, flow.field.parts)
        self._log_spans = np.log1p(self._cells / 2 / self._layers)
        shears = [each.shears.sum(axis=1) for each in flow.faces.all_over]
        total, self._extra = sum(map(np.sum, shears)), extra_lines(lines)
        self._chances = [each / total for each in shears]  # of the planes across each axis
        speeds = self._speeds(box.low + box.size * even_fractions(_PROBES))
        self._lines_per_speed = lines / speeds.mean()
        self._excess, self._largest = np.zeros((MOST_BANDS, len(times))), np.zeros(len(times))

    def _speeds(self, points: Array) -> Array:
        return np.asarray(np.linalg.norm(self._flow.kinematics(points)[0], axis=1))

    def _draw(self, rng: np.random.Generator) -> Array:
        """Return those of the extra starts that lie where sampled lines start."""
        box, starts = self._box, []
        counts = rng.multinomial(self._extra, [each.sum() for each in self._chances])
        for axis in np.flatnonzero(counts):
            count, chances = counts[axis], self._chances[axis]
            planes = rng.choice(len(chances), count, p=chances / chances.sum())
            away = self._layers[axis] * np.expm1(self._log_spans[axis] * rng.random(count))
            starts.append(box.low + box.size * rng.random((count, 3)))
            starts[-1][:, axis] = self._planes[axis].places[planes]
            starts[-1][:, axis] += away * rng.choice([-1, 1], count)
        points = np.concatenate(starts)
        return points[box.contains(points)]

    def _share_of_the_sample(self, starts: Array) -> Array:
        """Both densities are in starts for a volume as large as the starting box."""
        in_cells = (starts - self._flow.box.low) / self._cells
        nearest = np.round(in_cells).astype(int)
        distances = self._cells * np.abs(in_cells - nearest)
        profiles = self._box.size / (2 * self._log_spans * (distances + self._layers))
        chances = [each[nearest[:, axis] % len(each)] for axis, each in enumerate(self._chances)]
        sampled = self._lines_per_speed * self._speeds(starts)
        return np.asarray(sampled / (sampled + self._extra * np.sum(chances * profiles.T, axis=0)))

    def add(self, starts: Array, lines: xr.Dataset) -> None:
        mean = angle_averages(*principal_stretches(lines["F"].values))[0]
        excess = np.nan_to_num(mean - 1) * self._share_of_the_sample(starts)[:, None]
        np.add.at(self._excess, lines["tube"].values, excess)
        self._largest = np.maximum(self._largest, excess.max(axis=0, initial=0))

    def completed(self, sampled: BandSums, task: Task, rng: np.random.Generator) -> BandSums:
        """Trace the extra lines, after the last sampled ones, and put the mean in `sampled`."""
        starts = self._draw(rng)
        self.add(starts, trace_along(self._flow, task, starts, self._times, ["F"]))
        sums = sampled.sums.copy()
        sums[MEAN] = sums[COUNT] + self._excess
        return replace(sampled, sums=sums, largest=1 + self._largest)
