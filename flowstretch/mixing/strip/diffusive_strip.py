"""`diffusive_strip`: a strip of solute along a material line, and the default line for one."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from flowstretch.common import arguments
from flowstretch.common.alerts import warn
from flowstretch.common.arrays import Array
from flowstretch.common.metadata import labelled
from flowstretch.common.progress import progress_bar, share_of
from flowstretch.flow.flow import Flow, require_flow
from flowstretch.material.nodes import Polyline, Request, trace_nodes
from flowstretch.material.refinement import as_complex
from flowstretch.mixing import lamellae
from flowstretch.mixing.lamellae import mixing_times
from flowstretch.mixing.strip import measures
from flowstretch.mixing.strip.blobs import blob_chain
from flowstretch.mixing.strip.doubts import doubts_of_curves, first_doubts
from flowstretch.mixing.strip.sections import (
    LINE_TOLERANCE,
    Lamellae,
    Sections,
    StripSolute,
    cut_into_sections,
    front_product,
)
from flowstretch.mixing.strip.strip import BLOB_VARIABLES, DiffusiveStrip
from flowstretch.tracing.driver import LEFT_DOMAIN, MASKED, ends_held, survey

_EVEN_NODES = 255  # along the strip, for the median mixing time
_TIME_SHARES = np.geomspace(1e-6, 1, 61)  # of the last time, likewise

_LENGTH = 12  # of the default strip, in length scales
_TRAVEL = 25  # of the default duration, in length scales
_MARGIN = 0.08  # of a bounded domain, between the line and each edge
_PROBES = 256


@np.errstate(invalid="ignore")  # a strip that has left the data has no averages
def _at_one_time(
    request: Request, sections: Sections, solute: StripSolute
) -> tuple[dict[str, Any], Array]:
    """The value of each curve, and the blobs."""
    at, weights, chords = sections.lamellae, sections.weights, sections.chords()
    growth, length = solute.growth(at.stretching), weights.sum()
    terms = lamellae.terms_of_strips(growth, at.length**2)
    mean = lamellae.Terms(*((weights * term).sum() / length for term in terms))
    row: dict[str, Any] = lamellae.curves_of(mean, *solute, length)
    mass = lamellae.mass_by_class(growth, weights, 0, 1)[0]
    row["concentration_pdf"] = mass / length / np.diff(lamellae.CLASS_EDGES)

    chain = blob_chain(request, chords, solute)
    merging = measures.merging(request, chain)
    merged = row["squared_concentration"] * (1 + merging.overlap)
    return row | {
        "lamellar_squared_concentration": row["squared_concentration"],
        "squared_concentration": merged,
        "field_excess": measures.summed_square(request, chain.field) / merged - 1,
        "dilution_index": row["dilution_index"] * merging.crowding,
        "highest_concentration": terms.peak.max(initial=merging.highest),
        "product": front_product(request, sections, solute.diffusivity),
        "overlap": merging.overlap,
        "merged_front_share": merging.merged_front_share,
        "wall_share": merging.wall_share,
        "bending": measures.bending(request, chords, solute),
        "lost_share": max(1 - length / sections.initial_length, 0),
    }, chain.field


def _median_mixing_time(request: Request, solute: StripSolute) -> float:
    if not (solute.diffusivity and request.times[-1]):
        return np.nan
    labels = (np.arange(_EVEN_NODES) + 0.5) / _EVEN_NODES * request.line.length
    request = request.at(request.times[-1] * _TIME_SHARES)
    nodes = trace_nodes(request, labels, np.full(len(labels), np.inf))
    at = Lamellae(nodes, as_complex(request.line.direction(labels, labels))[:, None])
    needed, started = solute.width**2 / (4 * solute.diffusivity), at.moving[:, 0]
    times = mixing_times(request.times, at.stretching[started], at.length[started] ** 2, needed)
    median = np.median(times) if times.size else np.nan
    return float(median) if 0 < median < np.inf else np.nan


def _dataset(
    line: Polyline, times: Array, rows: list[dict[str, Any]], blobs: list[Array]
) -> xr.Dataset:
    variables: dict[str, Any] = {}
    for name in rows[0]:
        values = np.array([row[name] for row in rows])
        variables[name] = ("time", "concentration")[: values.ndim], values
    # CF's ragged array
    variables["blob_count"] = "time", list(map(len, blobs)), {"sample_dimension": "blob"}
    for name, stored in BLOB_VARIABLES.items():
        variables[stored] = "blob", np.concatenate([each[name] for each in blobs])
    for axis, name in enumerate("xy"):
        variables[f"initial_{name}"] = "vertex", line.vertices[:, axis]
    return xr.Dataset(variables, {"time": times.copy(), **lamellae.class_coordinates()})


def diffusive_strip(
    flow: Flow, points: ArrayLike, times: ArrayLike, *, width: float, diffusivity: float
) -> DiffusiveStrip:
    """Carry a strip of solute with the flow, and give its mixing curves and its concentration.

    The strip starts as exp(−n²/width²), with n the distance from a line. The curves take it for a
    piece of an endless strip, so they leave out what its two ends mix. `field_excess` shows that.

    Parameters
    ----------
    flow : Flow
        The flow that carries the strip.
    points : (n, 2) array
        The vertices of the line at t = 0, as in `material_line`. Parts in a solid are left out.
    times : float or (m,) array
        When to give the strip, from 0 up, in the flow's unit.
    width : float
        s₀, the initial width. It must be small beside the flow's length scale.
    diffusivity : float
        D, in length²/time.

    Returns
    -------
    DiffusiveStrip

    Warns
    -----
    MixingWarning
        From the time when lamellae merge, bend too sharply or touch a wall.
    TracingWarning
        If part of the strip leaves the data.

    Examples
    --------
    >>> flow, line = fs.shear_flow(), [(0, 1), (0, 11)]
    >>> strip = fs.diffusive_strip(flow, line, [1, 10], width=0.1, diffusivity=1e-4)
    >>> print(strip.curves["peak_concentration"].values.round(2))
    [0.97 0.26]
    """
    require_flow(flow)
    line, clock = Polyline(points), arguments.forward_times(times)
    solute = StripSolute(
        arguments.positive("width", width),
        arguments.positive("diffusivity", diffusivity, or_zero=True),
    )
    if (flow.kinematics(*line.at(np.linspace(0, line.length, 17)).T).speed == 0).all():
        raise ValueError(
            "the whole line is at rest, so it has no streamlines to follow; move it a little, or "
            "add a uniform velocity to the flow"
        )
    ascending, order = np.unique(clock, return_inverse=True)
    request = Request(flow, line, ascending, 1.0, LINE_TOLERANCE, with_history=True)
    with progress_bar("strip", 1.0) as bar:
        cut, results = cut_into_sections(request, solute, share_of(bar, 0.6)), []
        for sections in cut:
            results.append(_at_one_time(request, sections, solute))
            bar.update(0.399 / len(cut))
    data = _dataset(line, clock, [results[at][0] for at in order], [results[at][1] for at in order])
    data["median_mixing_time"] = _median_mixing_time(request, solute)
    data["doubtful_time"] = min(first_doubts(data).values(), default=np.inf)
    attrs = {"initial_length": cut[0].initial_length, "box": flow.domain.period}
    strip = DiffusiveStrip(
        labelled(data, "diffusive_strip", solute._asdict() | attrs | flow.provenance)
    )
    for doubt, category in doubts_of_curves(strip.curves):
        warn(doubt, category)
    return strip


def default_line(flow: Flow) -> Array:
    """Return the two ends of a line across the mean flow, near the domain's upstream end."""
    region, scales = flow.domain.region, flow.scales
    half = np.divide(region.size, 2)
    along = np.array([np.cos(scales.direction), np.sin(scales.direction)])
    across, middle = np.array([-along[1], along[0]]), region.corner + half
    if flow.bounds is None:
        return np.asarray(np.outer([-0.5, 0.5], _LENGTH * scales.length * across))
    room = half * (1 - 2 * _MARGIN)
    with np.errstate(divide="ignore"):
        reach = min(_LENGTH * scales.length / 2, *(room / np.abs(across)))
        back = ((room - reach * np.abs(across)) / (np.abs(along) + 1e-9)).min()
    # A mean flow that is a little off the axis must not keep the line from the upstream end.
    main = np.abs(along).argmax()
    if abs(along[main]) > 0.95:
        along = np.sign(along) * np.eye(2)[main]
        back = room[main] - reach * abs(across[main])
    return np.asarray(middle - back * along + np.outer([-reach, reach], across))


def default_duration(flow: Flow, points: Array) -> float:
    """The time for a fixed travel, or until the strip starts to leave or to lap its box."""
    scales, line = flow.scales, Polyline(points)
    if not scales.speed:
        raise ValueError("the flow is at rest, so it sets no time; give one")
    travel = min(_TRAVEL * scales.length, scales.repeat_distance / 2)
    duration = travel / scales.speed
    if flow.domain.bounded:
        starts = line.at(np.linspace(0, line.length, _PROBES))
        fates = survey(flow, starts, 8 * travel, until_classified=False)
        is_lost = np.isin(fates["status"], (LEFT_DOMAIN, MASKED)) & ~ends_held(flow, fates)
        leaving = fates["other_clock"][is_lost & (fates["steps"] > 0)]
        if leaving.size:  # a few lines beside a side of the domain may leave at once
            duration = min(duration, 0.9 * float(np.quantile(leaving, 0.05)))
    return float(f"{duration:.2g}")
