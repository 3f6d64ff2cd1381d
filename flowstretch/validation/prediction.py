"""Predicts each half of the flow by walks made from the other."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import stdtrit

from flowstretch.common.alerts import Missing, unless_insufficient
from flowstretch.common.arrays import Array
from flowstretch.common.seeds import stream
from flowstretch.common.threads import side_by_side
from flowstretch.mixing.mixing_curves import MixingTotal
from flowstretch.mixing.sums import MixingSums, Solute
from flowstretch.stretching.bands import MOST_BANDS, Bands
from flowstretch.stretching.curve import Curve, CurveSet
from flowstretch.stretching.sums import Averages, BandSums, sum_chunks
from flowstretch.validation.calibration import IN_ONE_HALF, NO_PARAMETERS, Calibration, Evidence
from flowstretch.validation.first_speeds import FirstSpeeds
from flowstretch.validation.models import Model, simulated
from flowstretch.validation.settings import Settings
from flowstretch.validation.traced import Traced
from flowstretch.validation.transit import Transit, Trips, walk_transit
from flowstretch.walks.base import Walk

_DRAWS = 10  # of the parameters; their scatter is then known to about a quarter
_CHUNK_SAMPLES = 2**20


@dataclass(frozen=True)
class Prediction:
    """A walk's curves for the whole flow, and for each half.

    If half of the flow is too little to make the walk from, `halves` says so. The walk is then made
    from the whole flow, and so describes it but cannot be judged on it.
    """

    whole: Averages
    halves: tuple[CurveSet, ...] | Missing
    mixing: MixingSums | None
    trips: Trips | None


def _walked(
    walks: Sequence[Any],
    times: Array,
    walkers: int,
    settings: Settings,
    *,
    quantiles: bool = False,
    logarithms: bool = False,
    solute: Solute | None = None,
    first_speeds: FirstSpeeds | None = None,
) -> tuple[BandSums, MixingSums | None]:
    """Sum the elongation and the mixing of walkers that are taken from `walks` in turn."""
    rng, mixing = stream(settings.seed, "chunks of walkers"), MixingTotal(solute)
    each, size = -(-walkers // len(walks)), max(512, _CHUNK_SAMPLES // len(times) // len(walks))

    def chunk(count: int) -> xr.Dataset:
        lines = simulated(
            walks, times, count, rng, solute is not None, first_speeds, settings.angle
        )
        mixing.add(lines, np.arange(lines.sizes["line"]))
        if settings.angle is not None:  # then every strip is to count as that one
            length = lines["elongation"].where(lines["F"][..., 0, 0].notnull())
            lines["F"].values = length.values[..., None, None] * np.eye(2)
        return lines

    chunks = (chunk(min(size, each - at)) for at in range(0, each, size))
    sums = sum_chunks(chunks, Bands(MOST_BANDS), quantiles=quantiles, logarithms=logarithms)
    return sums, mixing.sums


def _parameter_errors(model: Model, evidence: Evidence, times: Array, settings: Settings) -> Array:
    """How the curves scatter over draws of the parameters, as `errors` on (curve, draw, time)."""
    rng, everywhen = stream(settings.seed, "parameters"), np.ones(len(times), dtype=bool)

    def curves(walk: Any) -> list[Array]:
        sums, _ = _walked([walk], times, min(settings.walkers, model.walkers_per_draw), settings)
        return [curve.value for curve in sums.averages(everywhen).curves]

    def drawn() -> Array:
        walks = [model.redrawn(evidence, rng) for _ in range(_DRAWS)]
        if isinstance(walks[0], Walk):  # a user's own may not be safe in threads
            return np.stack(side_by_side([partial(curves, walk) for walk in walks]), 1)
        return np.stack(list(map(curves, walks)), 1)

    draws = unless_insufficient(drawn, "A draw")
    if isinstance(draws, Missing):  # a parameter is so uncertain that a draw is no walk
        return np.full((len(CurveSet._fields), 1, len(times)), np.inf)
    with np.errstate(invalid="ignore"):
        scatter = (draws - draws.mean(axis=1, keepdims=True)) / math.sqrt(_DRAWS - 1)
    return np.asarray(stdtrit(_DRAWS - 1, 0.975) * scatter)


def _walks(model: Model, evidence: Sequence[Evidence] | Missing, where: str) -> list[Any] | Missing:
    if isinstance(evidence, Missing):
        return evidence
    return unless_insufficient(lambda: list(map(model.walk, evidence)), NO_PARAMETERS + where)


def predict(
    model: Model,
    calibration: Calibration,
    traced: Traced,
    transit: Transit | None,
    settings: Settings,
) -> Prediction | Missing:
    """Run a model's walks. The intervals cover the noise of the walkers and of the parameters."""
    if isinstance(whole := calibration.whole, Missing):
        return whole
    swapped = _walks(model, calibration.halves, IN_ONE_HALF)
    walks = _walks(model, [whole], "") if isinstance(swapped, Missing) else swapped[::-1]
    if isinstance(walks, Missing):
        return walks
    times, walkers, seed = traced.whole.clock, settings.walkers, settings.seed
    sums, mixing = _walked(
        walks,
        times,
        walkers,
        settings,
        quantiles=settings.quantiles,
        logarithms=settings.for_study,
        solute=settings.solute,
        first_speeds=traced.first_speeds,
    )
    errors = _parameter_errors(model, whole, times, settings)
    trips = None
    if transit is not None:
        trips = walk_transit(walks, transit.stops, walkers, seed, traced.first_speeds)

    def averages(bands: Array | bool, share_of_flow: float) -> Averages:
        found = sums.averages(np.ones(len(times), dtype=bool), bands)
        more = errors / math.sqrt(share_of_flow)
        mean, *others = map(Curve.with_errors, found.curves, more)
        return replace(found, curves=CurveSet(mean.allowing_for(found.largest_share), *others))

    if isinstance(swapped, Missing):
        return Prediction(averages(True, 1), swapped, mixing, trips)
    in_halves = tuple(averages(half, 0.5).curves for half in Bands(MOST_BANDS).halves())
    return Prediction(averages(True, 1), in_halves, mixing, trips)
