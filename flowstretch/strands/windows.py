"""Spans of time around a point of a line: from a start upstream of it to an end downstream."""

import numpy as np

from flowstretch.common.arrays import Array
from flowstretch.flow.kinematics import continued
from flowstretch.kernels.state import OTHER_CLOCK, POSITION, X, Y
from flowstretch.kernels.workspace import Task
from flowstretch.tracing.driver import States, trace_states
from flowstretch.tracing.inject import Injector


class Windows:
    """For each point and each duration, several spans that hold the point at evenly spread times.

    Arrays are on (point, duration, span).
    """

    def __init__(
        self, injector: Injector, count: int, times: Array, spans: int, rng: np.random.Generator
    ) -> None:
        self._injector = injector
        shares = (np.arange(spans) + rng.random((count, 1, 1))) / spans
        self._before, self._after = times[:, None] * shares, times[:, None] * (1 - shares)

    def _traced(self, task: Task, points: Array, marks: Array) -> States:
        flat = marks.reshape(len(points), -1)
        return trace_states(self._injector.flow, task, points, flat)

    def _shaped(self, rows: Array) -> Array:
        return rows.reshape(len(rows), *self._before.shape)

    def starts(self, task: Task, points: Array) -> Array:
        """The tracer's rows at the start of each span; NaN where the line has no such past."""
        return self._shaped(
            self._traced(task._replace(direction=-1.0), points, self._before).samples
        )

    def ends(self, task: Task, points: Array, *, held: bool = False) -> Array:
        """The tracer's rows at the end of each span. If `held`, a line that stops stays there."""
        states = self._traced(task, points, self._after)
        return self._shaped(states.held() if held else states.samples)

    def speed(self, rows: Array) -> Array:
        return continued(self._injector.flow.field, np.moveaxis(rows[POSITION], 0, -1)).speed

    def may_start(self, starts: Array, points: Array) -> Array:
        """Which spans begin where a sampled line could, if it goes on through `points`."""
        injector, known = self._injector, np.isfinite(starts[X])
        clear = injector.flow.domain.walls.in_fluid(starts[X], starts[Y])
        ahead = injector.ahead(points)[:, None, None] - starts[OTHER_CLOCK]
        return np.asarray(known & clear & injector.has_room(ahead))
