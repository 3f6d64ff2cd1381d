"""The second step of `validate`: what the walks may know of the flow, and of each half of it."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache, partial
from typing import Any, NamedTuple

from flowstretch.common.alerts import InsufficientData, Missing, unless_insufficient
from flowstretch.common.arrays import Array, Pair
from flowstretch.common.seeds import stream
from flowstretch.common.threads import side_by_side
from flowstretch.flows.collection import Collection
from flowstretch.parameters.sampling import Sampler
from flowstretch.parameters.statistics import Statistics
from flowstretch.parameters.tiles import Places, Tiles
from flowstretch.validation.split import Split
from flowstretch.walks.pieces import Pieces, PieceSampler

NO_PARAMETERS, IN_ONE_HALF = "The walk has no parameters", " in one half"
# Of samples for the correlations, and of pieces for the segment walk. The noise of each is then
# below that of a field of the usual size.
_SAMPLES = 500_000
_PIECES = 2**14


class PieceSample(NamedTuple):
    pieces: Pieces
    attrs: Mapping[str, Any]
    regions: Array  # the nearly independent region that each piece is from


class Evidence(NamedTuple):
    """What a walk is made from, for the whole flow or for one half.

    `pieces` raises `InsufficientData` if there are none.
    """

    statistics: Statistics
    pieces: Callable[[], PieceSample]


class Calibration(NamedTuple):
    whole: Evidence | Missing
    halves: tuple[Evidence, ...] | Missing

    @property
    def statistics(self) -> Statistics | None:
        return None if isinstance(self.whole, Missing) else self.whole.statistics


class Calibrator:
    """Samples the fields one at a time, for the statistics and the pieces of the walks."""

    def __init__(
        self, flows: Collection, seed: int, slow_speeds: Pair | None, *, with_pieces: bool
    ) -> None:
        self._flows, self._seed, self._with_pieces = flows, seed, with_pieces
        self._samples, self._pieces = Sampler(_SAMPLES, slow_speeds), PieceSampler(_PIECES)
        self._missing: Missing | None = None

    def add(self, index: int, halves: Split) -> float:
        """Sample one more field, and return the flux by which it is weighted.

        A field without parameters is refused by an ensemble. Alone, it still gets its curves.
        """
        if not self._flows.is_single:
            if halves.no_open_lines:
                raise InsufficientData("it has next to no open lines")
            return self._sample(index, halves)
        self._missing = halves.no_open_lines
        if not self._missing:
            found = unless_insufficient(lambda: self._sample(index, halves), NO_PARAMETERS)
            self._missing = found if isinstance(found, Missing) else None
        return 1.0

    def _sample(self, index: int, halves: Split) -> float:
        flow, region = halves.injector.flow, halves.injector.region
        rng = stream(self._seed, "calibration", index)
        pilot = self._samples.add(flow, region, rng, halves.half_of)
        if self._with_pieces:
            rng = stream(self._seed, "pieces", index)
            if self._pieces.length is None:
                self._pieces.fit_length(flow, region, self._samples.plan.correlation_length, rng)
            with suppress(InsufficientData):  # the field still serves the other walks
                self._pieces.add(flow, region, pilot.area, rng, halves.half_of)
        return pilot.flux

    def _evidence(self, half: int | None) -> Evidence:
        @cache
        def piece_sample() -> PieceSample:
            (pieces, fields), plan = self._pieces.part(half), self._samples.plan
            places = Places(pieces.points[:, 0], pieces.points[:, 1], fields)
            regions = Tiles(places, plan.correlation_length, plan.spacing).label(places)
            return PieceSample(pieces, {"piece_length": self._pieces.length}, regions)

        return Evidence(self._samples.statistics(self._flows, self._seed, half), piece_sample)

    def result(self) -> Calibration:
        if self._missing:
            return Calibration(self._missing, self._missing)
        whole, first, second = side_by_side(
            [
                partial(unless_insufficient, partial(self._evidence, half), NO_PARAMETERS + where)
                for half, where in ((None, ""), (0, IN_ONE_HALF), (1, IN_ONE_HALF))
            ]
        )
        if isinstance(whole, Missing):
            return Calibration(whole, whole)
        if isinstance(first, Missing):
            return Calibration(whole, first)
        return Calibration(whole, second if isinstance(second, Missing) else (first, second))
