"""Where lines start in a 3D flow, and for how long they meet fresh parts of it."""

import math
from typing import NamedTuple

import numpy as np

from flowstretch.common.arrays import Array
from flowstretch.common.seeds import stream
from flowstretch.kernels.three_d.equations import POSITIONS
from flowstretch.three_d.box import Box
from flowstretch.three_d.flow import Flow3D
from flowstretch.three_d.tracing import draw_starts, new_task, trace_along
from flowstretch.tracing.inject import UPSTREAM_SHARE
from flowstretch.validation.split import EARLY_SHARE, FARTHEST, PILOT_LINES

_WITHOUT_A_MEAN = 100  # lengths that lines then go


class Room(NamedTuple):
    flow: Flow3D
    duration: float = math.nan  # nearly all lines last this long
    fresh_time: float = math.inf  # from then on, they may meet the same slow zones again

    @classmethod
    def of(cls, flow: Flow3D, seed: int) -> "Room":
        box, room = flow.box, cls(flow)
        most = (
            FARTHEST * box.lengths[box.main_axis]
            if box.mean.any()
            else _WITHOUT_A_MEAN * box.length
        )
        return room.timed(room.draw(PILOT_LINES, stream(seed, "layout")), most)

    def timed(self, starts: Array, farthest: float) -> "Room":
        """Find the two times from these lines, which go no farther than given."""
        flow = self.flow
        fresh = flow.box.reach * (1 if flow.periodic else 1 - UPSTREAM_SHARE)
        travel = min(fresh, farthest)
        task = new_task(flow, POSITIONS, by_distance=True, tolerance=1e-4)
        pilot = trace_along(flow, task, starts, np.array([travel]), ["time"])
        lasting = np.fmin(pilot["time"].values[:, 0], pilot["exit_time"].values)
        duration = float(np.quantile(lasting, EARLY_SHARE))
        return self._replace(duration=duration, fresh_time=duration * (fresh / travel))

    @property
    def start_share(self) -> float:
        """Of the box, at its upstream end."""
        return 1.0 if self.flow.periodic else UPSTREAM_SHARE

    @property
    def starting_box(self) -> Box:
        box = self.flow.box
        size = np.where(np.arange(3) == box.main_axis, self.start_share, 1) * box.size
        return box._replace(low=box.low + (box.size - size) * (box.direction < 0), size=size)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        box = self.starting_box
        return draw_starts(self.flow, box.low, box.size, count, True, rng)
