"""`validate` for a 3D flow. The walks are run and judged as in two dimensions."""

import math
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
import xarray as xr

from flowstretch.common.alerts import Missing, unless_insufficient
from flowstretch.common.progress import progress_bar
from flowstretch.common.reservoir import chosen_rows
from flowstretch.common.seeds import stream
from flowstretch.common.threads import serial_blas
from flowstretch.flow.stagnation.stagnation_points import NO_SADDLES
from flowstretch.kernels.three_d.equations import STREAMLINE
from flowstretch.report.validation import Validation
from flowstretch.stretching.bands import MOST_BANDS, Bands
from flowstretch.stretching.sums import sum_chunks
from flowstretch.three_d.face_mean import FaceMean
from flowstretch.three_d.flow import Flow3D
from flowstretch.three_d.frames import check_frames
from flowstretch.three_d.parameters import Sample
from flowstretch.three_d.room import Room
from flowstretch.three_d.scene import draw_scene
from flowstretch.three_d.tracing import new_task, trace_along, withhold_unresolved
from flowstretch.three_d.walks import SegmentWalk3D, piece_length, require_enough, trace_pieces
from flowstretch.tracing.origin import require_resolved
from flowstretch.validation import calibration
from flowstretch.validation.calibration import Calibration, Evidence, RegionalPieces
from flowstretch.validation.first_speeds import FirstSpeeds
from flowstretch.validation.models import MODELS, FromPieces, Model
from flowstretch.validation.new_report import new_report
from flowstretch.validation.prediction import predict
from flowstretch.validation.settings import Settings, checked_settings
from flowstretch.validation.split import log_times
from flowstretch.validation.traced import CHECKED_LINES, CHUNK_LINES, Traced, warn_of_wrapping
from flowstretch.validation.validate import conditions_of, verdicts_on
from flowstretch.walks.pieces import Pieces

MODEL_NAMES = "levy", "segment"


def _models(models: dict[str, Model]) -> dict[str, Model]:
    if MODELS["markov"] in models.values():
        raise ValueError(f"the Markov walk is for 2D flows only; a 3D flow takes {MODEL_NAMES}")
    return {
        name: FromPieces(SegmentWalk3D) if isinstance(model, FromPieces) else model
        for name, model in models.items()
    }


def _calibrate(room: Room, settings: Settings) -> Calibration:
    flow, seed = room.flow, settings.seed
    sampling = partial(Sample, flow, room, calibration.SAMPLES, seed)
    if isinstance(sample := unless_insufficient(sampling, calibration.NO_PARAMETERS), Missing):
        return Calibration(sample, sample)
    length = piece_length(flow, sample.plan.correlation_length)

    @cache
    def all_pieces() -> Pieces:
        return trace_pieces(flow, calibration.PIECES, length, stream(seed, "pieces"))

    def regional_pieces(half: int | None) -> RegionalPieces:
        tubes = flow.box.tubes(all_pieces().points)
        is_used = tubes % 2 != (2 if half is None else 1 - half)
        pieces = require_enough(chosen_rows(all_pieces(), is_used), length)
        regions = np.unique(tubes[is_used], return_inverse=True)[1]
        return RegionalPieces(pieces, {"piece_length": length}, regions)

    def evidence(half: int | None) -> Evidence:
        return Evidence(
            sample.statistics(settings.slow_speeds, half), partial(regional_pieces, half)
        )

    return calibration.in_halves(evidence)


def _traced(room: Room, settings: Settings) -> Traced:
    flow, box, rng = room.flow, room.flow.box, stream(settings.seed, "lines")
    resolved = flow.attrs.get("resolved_time", math.inf)
    if (times := settings.times) is None:
        last = min(room.duration, resolved)
        first = min(0.1 * box.length / box.speed, last / 30)
        times = log_times(first, last, rounded=settings.for_study)
    require_resolved(times, "time", resolved)
    task, bands = new_task(flow, STREAMLINE), Bands(MOST_BANDS)
    is_grazed = flow.is_cellwise and any(each.shears.any() for each in flow.faces.all_over)
    mean = FaceMean(room, settings.lines, times) if is_grazed else None
    first_speeds = FirstSpeeds.empty(box.flow_rate)

    def chunk(count: int) -> xr.Dataset:
        starts = room.draw(count, rng)
        first_speeds.add(np.linalg.norm(flow.kinematics(starts)[0], axis=1), box.tubes(starts) % 2)
        lines = trace_along(flow, task, starts, times, ["distance", "F"])
        withhold_unresolved(lines)
        if mean is not None:
            mean.add(starts, lines)
        return lines

    counts = np.diff(np.append(np.arange(0, settings.lines, CHUNK_LINES), settings.lines))
    chunks = map(chunk, counts)
    sums = sum_chunks(chunks, bands, quantiles=settings.quantiles, logarithms=settings.for_study)
    if mean is not None:
        sums = mean.completed(sums, task, rng)
    sums = replace(sums, unseen=sums.largest)  # growth may be exponential, and so heavy-tailed
    kept = sums.reached()
    warn_of_wrapping(times[kept], room.fresh_time if flow.periodic else math.inf)
    checked = np.linspace(0, min(times[kept][-1], room.duration), 6)
    return Traced(
        whole=sums.averages(kept),
        halves=tuple(sums.averages(kept, half).curves for half in bands.halves()),
        strand_share=0 * times[kept],
        strand_law=0 * times[kept],
        saddle_density=0.0,
        saddles=NO_SADDLES,
        frames=check_frames(flow, room.draw(CHECKED_LINES, rng), checked),
        extents=(),
        fresh_time=room.fresh_time,
        closed_lines=False,
        mixing=None,
        eddy_size=box.length,
        without_slip=False,
        lines=settings.lines,
        start_share=room.start_share,
        first_speeds=None if flow.periodic else first_speeds,
    )


def compare(flow: Flow3D, settings: Settings) -> Validation:
    """Do the work of `validate` on checked arguments."""
    if settings.solute:
        raise TypeError("mixing is for 2D flows only, and this one is 3D")
    if settings.angle is not None:
        raise TypeError("a strip's angle is for 2D flows only, and this one is 3D")
    models, walks = _models(settings.models), {}
    with progress_bar("estimating", 2 + len(models), delay=0) as bar, serial_blas():
        calibrated = _calibrate(room := Room.of(flow, settings.seed), settings)
        bar.update()
        bar.set_description("tracing")
        traced = _traced(room, settings)
        bar.update()
        bar.set_description("walking")
        for name, model in models.items():
            walks[name] = predict(model, calibrated, traced, None, settings)
            bar.update()
    statistics = calibrated.statistics
    verdicts = verdicts_on(walks, traced, conditions_of(statistics, traced, ""), settings.margin)
    scene = xr.Dataset() if settings.for_study else draw_scene(flow)
    results = statistics, traced, walks, verdicts, None, scene, None
    return new_report(flow.provenance, 1, settings, *results)


def validate(flow: Flow3D, *, models: Any = None, **given: Any) -> Validation:
    settings: dict[str, Any] = dict(lines=None, times=None, walkers=10_000, seed=None) | given
    return compare(
        flow, checked_settings(models=MODEL_NAMES if models is None else models, **settings)
    )
