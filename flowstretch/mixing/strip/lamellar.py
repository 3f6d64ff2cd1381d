"""A strip by the theory of lamellae, with an estimate of that theory's error."""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from flowstretch.common.arrays import Array
from flowstretch.common.progress import share_of
from flowstretch.material.nodes import Request, trace_nodes
from flowstretch.material.refinement import as_complex
from flowstretch.mixing import lamellae
from flowstretch.mixing.grid.plan import USUAL_TOLERANCE
from flowstretch.mixing.strip import measures
from flowstretch.mixing.strip.blobs import blob_chain
from flowstretch.mixing.strip.sections import (
    Lamellae,
    Sections,
    StripSolute,
    cut_into_sections,
    front_product,
)

# What only lamellae give, whether or not they give the rest
MEASURES = (
    "product", "lamellar_squared_concentration", "overlap", "field_excess", "bending", "wall_share",
    "merged_front_share",
)  # fmt: skip

_EVEN_NODES = 255
_TIME_SHARES = np.geomspace(1e-6, 1, 61)  # of the last time
_REST_PROBES = 17
# Each measure times its factor bounds the errors that it causes, in tolerances. They were chosen
# against grids, for ten strips in smooth flows and a pack.
_PER_FIELD = 1.15
_PER_OVERLAP = 3.0
_PER_EXCESS = 1.5


class Laid(NamedTuple):
    """The strip at one time."""

    curves: dict[str, Any]
    blobs: Array
    initial_length: float  # of the part that starts in the fluid


@np.errstate(invalid="ignore")  # a strip that has left the data has no averages
def _at_one_time(request: Request, sections: Sections, solute: StripSolute) -> Laid:
    at, weights, chords = sections.lamellae, sections.weights, sections.chords()
    growth, length = solute.growth(at.stretching), weights.sum()
    terms = lamellae.terms_of_strips(growth, at.length**2)
    mean = lamellae.Terms(*((weights * term).sum() / length for term in terms))
    row: dict[str, Any] = lamellae.curves_of(mean, *solute, length)
    mass = lamellae.mass_by_class(growth, weights, 0, 1)[0]
    row["concentration_pdf"] = mass / length / np.diff(lamellae.CLASS_EDGES)

    chain = blob_chain(request, chords, solute)
    merging, bending = measures.merging(request, chain), measures.bending(request, chords, solute)
    square, lost = row["squared_concentration"], max(1 - length / sections.initial_length, 0)
    excess = measures.summed_square(request, chain.field) / (square * (1 + merging.overlap)) - 1
    # What has gone through an outlet is rightly left out, but not what rests against a solid.
    stuck = lost if request.flow.domain.walls.has_solids else 0
    of_shape = measures.ends_and_corners(request, chords, solute)
    of_field = math.sqrt(bending**2 + of_shape**2 + merging.wall_share + stuck)
    error = np.nanmax(
        [_PER_FIELD * of_field, _PER_OVERLAP * merging.overlap, _PER_EXCESS * abs(excess)]
    )
    row |= {
        "highest_concentration": terms.peak.max(initial=merging.highest),
        "product": front_product(request, sections, solute.diffusivity),
        "lamellar_squared_concentration": square,
        "field_excess": excess,
        "overlap": merging.overlap,
        "merged_front_share": merging.merged_front_share,
        "wall_share": merging.wall_share,
        "bending": bending,
        "lost_share": lost,
        "error": min(error, 1),
    }
    return Laid(row, chain.field, sections.initial_length)


def lay_lamellae(request: Request, solute: StripSolute, tolerance: float, bar: Any) -> list[Laid]:
    """Return the strip at the first times, up to one at which lamellae give nothing that holds."""
    line, looseness = request.line, max(tolerance / USUAL_TOLERANCE, 1)
    speeds = request.flow.kinematics(*line.at(np.linspace(0, line.length, _REST_PROBES)).T).speed
    last = (
        lamellae.merging_time(*solute, looseness * request.scale)
        if solute.diffusivity
        else math.inf
    )
    request, laid = request.at(request.times[request.times <= last]), list[Laid]()
    if not request.times.size or np.sum(speeds == 0) > 1:  # fluid at rest has no streamlines
        return laid
    cut = cut_into_sections(request, solute, share_of(bar, 0.6))
    has_field = has_product = True
    for sections in cut:
        laid.append(now := _at_one_time(request, sections, solute))
        bar.update(0.4 / len(cut))
        has_field &= now.curves["error"] <= tolerance
        has_product &= now.curves["merged_front_share"] <= tolerance
        if not has_product:
            now.curves["product"] = math.nan
        if not (has_field or has_product):
            break
    return laid


def no_product(curves: xr.Dataset) -> str | None:
    """Return from when the product is NaN and why, if it ever is."""
    if not (times := curves["time"][curves["product"].isnull()]).size:
        return None
    return (
        f"from t = {float(times.min()):.4g}: it is known only for a front that has not met itself "
        "or a wall, and that spreads by diffusion alone"
    )


class EvenLamellae:
    """Lamellae at even labels along the strip, and at log-spaced times. All is on (label, time)."""

    def __init__(self, request: Request, solute: StripSolute) -> None:
        self.times, self._solute = request.times[-1] * _TIME_SHARES, solute
        self._request = request.at(self.times)

    @cached_property
    def _at(self) -> Lamellae:
        line = self._request.line
        labels = line.even_labels(_EVEN_NODES)
        nodes = trace_nodes(self._request, labels, np.full(len(labels), np.inf))
        return Lamellae(nodes, as_complex(line.direction(labels, labels))[:, None])

    @property
    def elongation(self) -> Array:
        return np.where(self._at.moving, self._at.length, np.nan)

    @property
    def thickness(self) -> Array:
        """The standard deviation across the lamella."""
        growth = self._solute.growth(self._at.stretching)
        return np.asarray(self._solute.width * np.sqrt(growth / 2) / self.elongation)

    @property
    def places(self) -> Array:
        return np.where(self._at.moving, self._at.position, complex(np.nan, np.nan))

    def median_mixing_time(self) -> float:
        width, diffusivity = self._solute
        if not (diffusivity and self.times[-1]):
            return math.nan
        started, needed = self._at.moving[:, 0], width**2 / (4 * diffusivity)
        stretching, rates = self._at.stretching[started], self._at.length[started] ** 2
        times = lamellae.mixing_times(self.times, stretching, rates, needed)
        median = np.median(times) if times.size else math.nan
        return float(median) if 0 < median < math.inf else math.nan
