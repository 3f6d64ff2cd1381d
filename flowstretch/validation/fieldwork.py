"""The steps of `validate` that need the flows themselves. It holds one field at a time."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from flowstretch.common.alerts import (
    DataWarning,
    InsufficientData,
    Missing,
    unless_insufficient,
    warn,
)
from flowstretch.common.arrays import Array
from flowstretch.common.progress import share_of
from flowstretch.common.seeds import stream
from flowstretch.flows.collection import Collection
from flowstretch.flows.flow import Flow
from flowstretch.validation.calibration import NO_PARAMETERS, Calibration, Calibrator
from flowstretch.validation.models import FromPieces
from flowstretch.validation.needs import Extent
from flowstretch.validation.scene import draw_scene
from flowstretch.validation.settings import Settings
from flowstretch.validation.split import Split, split
from flowstretch.validation.traced import Tally, Traced, trace_lines

_MUCH_SHORTER = 3  # a field whose lines last this much less than the median cuts the curves short


@dataclass(frozen=True)
class Fieldwork:
    """All that is kept of the fields."""

    calibration: Calibration
    traced: Traced
    extents: list[Extent]
    fresh_time: float
    wraps: bool  # whether open lines go around a periodic box at that time
    closed_lines: bool
    scene: xr.Dataset


class _Surveyor:
    def __init__(self, flows: Collection, settings: Settings, for_study: bool, bar: Any) -> None:
        self._flows, self._settings, self._for_study, self._bar = flows, settings, for_study, bar
        with_pieces = any(isinstance(model, FromPieces) for model in settings.models.values())
        self._calibrator = Calibrator(settings.seed, with_pieces=with_pieces)
        self._no_parameters: Missing | None = None
        self._extents: list[Extent] = []
        self._tally: Tally | None = None
        self._times: Array | None = settings.times
        self._fresh_time, self._scene = math.inf, xr.Dataset()
        self._wraps = self._closed = False

    def _calibrate(self, index: int, halves: Split) -> float:
        """Returns the flux that the field counts for. Alone, it may lack parameters."""
        if not self._flows.is_single:
            if halves.no_open_lines:
                raise InsufficientData("it has next to no open lines")
            return self._calibrator.add(index, halves).flux
        if halves.no_open_lines:
            self._no_parameters = halves.no_open_lines
        else:
            found = unless_insufficient(lambda: self._calibrator.add(index, halves), NO_PARAMETERS)
            self._no_parameters = found if isinstance(found, Missing) else None
        return 1.0

    def add(self, index: int, flow: Flow) -> None:
        seed, lines, bar = self._settings.seed, self._settings.lines, self._bar
        bar.set_description("estimating")
        halves = split(flow, lines, stream(seed, "layout", index))
        flux = self._calibrate(index, halves)
        bar.update(1 / 3)

        bar.set_description("tracing")
        if self._times is None:
            is_single = self._flows.is_single
            self._times = halves.default_times(rounded=self._for_study, is_single=is_single)
        rng = stream(seed, "lines", index)
        tally = trace_lines(halves, lines, self._times, rng, share_of(bar, 2 / 3))
        if self._tally is None:
            self._tally, self._flux_of_a_line = tally, flux / tally.sums.lines
            self._scene = self._scene if self._for_study else draw_scene(flow)
        else:
            self._tally = self._tally.joined(tally, flux / tally.sums.lines / self._flux_of_a_line)
        self._extents.append(Extent.of(halves))
        self._fresh_time = min(self._fresh_time, halves.fresh_time)
        self._wraps |= flow.periodic and not halves.no_open_lines
        self._closed = halves.injector.closed

    def _warn_of_short_fields(self) -> None:
        durations = np.array([extent.duration for extent in self._extents])
        short = durations < np.median(durations) / _MUCH_SHORTER
        if short.any() and self._settings.times is None:
            warn(
                f"lines last far less long in {', '.join(np.array(self._flows.names)[short])} than "
                "in the other fields, and the curves may end early because of that",
                DataWarning,
            )

    def result(self) -> Fieldwork:
        assert self._tally is not None
        self._warn_of_short_fields()
        if missing := self._no_parameters:
            calibration = Calibration(missing, missing)
        else:
            calibration = self._calibrator.result(self._flows)
        return Fieldwork(
            calibration, self._tally.averaged(), self._extents, self._fresh_time, self._wraps,
            self._closed, self._scene,
        )  # fmt: skip


def do_fieldwork(flows: Collection, settings: Settings, for_study: bool, bar: Any) -> Fieldwork:
    """`bar` advances by 1, if the number of fields is known."""
    share = 1 / flows.count if flows.count else 0
    surveyor = _Surveyor(flows, settings, for_study, share_of(bar, share))
    flows.go_through(surveyor.add)
    return surveyor.result()
