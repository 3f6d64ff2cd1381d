"""What the walks may know of the flow, and of each half of it."""

from collections.abc import Callable, Mapping
from functools import cache, partial
from typing import Any, NamedTuple

from flowstretch.common.alerts import InsufficientData, Missing, unless_insufficient
from flowstretch.common.arrays import Array, Pair
from flowstretch.common.seeds import stream
from flowstretch.common.threads import side_by_side
from flowstretch.flow.collection import Collection
from flowstretch.parameters.sampling import FlowSample, draw_pilot, sample_flow
from flowstretch.parameters.statistics import Statistics
from flowstretch.parameters.tiles import Places, Tiles
from flowstretch.validation.split import Split
from flowstretch.walks.pieces import Pieces, PieceSample, default_length

NO_PARAMETERS = "The walk has no parameters"
IN_ONE_HALF = " in one half"
# Of samples for the correlations, and of pieces for the segment walk. The noise of each is then
# below that of a field of the usual size.
SAMPLES = 500_000
PIECES = 2**14


class RegionalPieces(NamedTuple):
    pieces: Pieces
    attrs: Mapping[str, Any]
    regions: Array  # the nearly independent region that each piece is from


class Evidence(NamedTuple):
    """What a walk is made from, for the whole flow or for one half.

    `pieces` raises `InsufficientData` if there are none.
    """

    statistics: Statistics
    pieces: Callable[[], RegionalPieces]


class Calibration(NamedTuple):
    whole: Evidence | Missing
    halves: tuple[Evidence, ...] | Missing

    @property
    def statistics(self) -> Statistics | None:
        return None if isinstance(self.whole, Missing) else self.whole.statistics


class Samples(NamedTuple):
    """All that is sampled for the walks, in one field or in several."""

    for_statistics: FlowSample
    pieces: PieceSample | None  # None if no walk is made of pieces

    @property
    def flux(self) -> float:
        """∫V dA over the open lines, by which a field counts among others."""
        return self.for_statistics.pieces.measure

    def joined(self, other: "Samples") -> "Samples":
        pieces = self.pieces and other.pieces and self.pieces.joined(other.pieces)
        return Samples(self.for_statistics.joined(other.for_statistics), pieces)


def sample_field(
    split: Split,
    index: int,
    earlier: Samples | None,
    *,
    seed: int,
    slow_speeds: Pair | None,
    with_pieces: bool,
) -> Samples:
    """Sample the field with this index. The `earlier` ones, if any, have set how."""
    flow, region, rng = split.flow, split.injector.region, stream(seed, "calibration", index)
    pilot = draw_pilot(flow, region, rng)
    sample = sample_flow(
        flow,
        region,
        pilot,
        rng,
        earlier.for_statistics if earlier else None,
        samples=SAMPLES,
        slow_speeds=slow_speeds,
        half_of=split.half_of,
    )
    if not with_pieces:
        return Samples(sample, None)
    rng, pieces = stream(seed, "pieces", index), earlier.pieces if earlier else None
    if pieces is None:
        length = default_length(flow, region, sample.plan.correlation_length, rng)
        pieces = PieceSample(length, PIECES)
    try:
        return Samples(sample, pieces.of_flow(flow, region, pilot.area, rng, split.half_of))
    except InsufficientData:  # the field still serves the other walks
        return Samples(sample, pieces._replace(kept=None))


def _evidence(samples: Samples, flows: Collection, seed: int, half: int | None) -> Evidence:
    @cache
    def regional_pieces() -> RegionalPieces:
        assert samples.pieces is not None
        (pieces, fields), plan = samples.pieces.part(half), samples.for_statistics.plan
        places = Places(pieces.points[:, 0], pieces.points[:, 1], fields)
        regions = Tiles(places, plan.correlation_length, plan.spacing).label(places)
        return RegionalPieces(pieces, {"piece_length": samples.pieces.length}, regions)

    return Evidence(samples.for_statistics.statistics(flows, seed, half), regional_pieces)


def calibrate(samples: Samples | Missing, flows: Collection, seed: int) -> Calibration:
    if isinstance(samples, Missing):
        return Calibration(samples, samples)
    return in_halves(partial(_evidence, samples, flows, seed))


def in_halves(gather: Callable[[int | None], Evidence]) -> Calibration:
    """Gather the evidence of the whole flow, which is the half None, and of each half."""

    def evidence(half: int | None) -> Evidence | Missing:
        subject = NO_PARAMETERS if half is None else NO_PARAMETERS + IN_ONE_HALF
        return unless_insufficient(partial(gather, half), subject)

    whole, first, second = side_by_side([partial(evidence, half) for half in (None, 0, 1)])
    if isinstance(whole, Missing):
        return Calibration(whole, whole)
    if isinstance(first, Missing):
        return Calibration(whole, first)
    return Calibration(whole, second if isinstance(second, Missing) else (first, second))
