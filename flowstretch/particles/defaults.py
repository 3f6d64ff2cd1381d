"""Starts, planes and a duration for particles, where the user gives none."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from flowstretch.common.arrays import Array
from flowstretch.common.dimensions import also_in_three_d
from flowstretch.common.seeds import stream
from flowstretch.flow.flow import Flow
from flowstretch.flow.region import Region, rotated
from flowstretch.particles.transport import transport
from flowstretch.tracing.inject import draw_starts

TRAVEL = 50  # in length scales
_WIDTH = 256  # of the line of starts on the whole plane, in length scales
PLANE_SHARES = np.array([0.25, 0.5, 1])
_SECTIONS = 256  # across a bounded flow, among which the first and the last good ones are sought
_POINTS = 256  # on each of them
_LEAST_FLUX = 0.9  # of the median over the sections, for one to count as good
_PILOT = 2000
_EARLY_SHARE = 2e-4


def _in_flow_axes(flow: Flow) -> tuple[Array, Array]:
    """Return the least and the greatest position of the region, along the flow and across it."""
    corners = rotated(flow.domain.region.corners, -flow.axis)
    return corners.min(axis=0), corners.max(axis=0)


def _section(flow: Flow, along: float) -> Region:
    """Return a line across the flow, at this position along it."""
    (_, first), (_, last) = _in_flow_axes(flow)
    if flow.bounds is None:
        first, last = -_WIDTH * flow.scales.length / 2, _WIDTH * flow.scales.length / 2
    x, y = rotated(np.array([along, first]), flow.axis)
    return Region((x, y), (0.0, last - first), flow.axis)


def _good_span(flow: Flow) -> tuple[float, float]:
    """Return the first and the last position along a bounded flow at which nearly all of it passes.

    Boundary cells and missing data may keep that from its edges.
    """
    (first, _), (last, _) = _in_flow_axes(flow)
    margin = 1e-9 * (last - first)  # or rounding would put an edge outside
    places = np.linspace(first + margin, last - margin, _SECTIONS)
    shares = np.column_stack([np.zeros(_POINTS), (np.arange(_POINTS) + 0.5) / _POINTS])
    local = flow.kinematics(*np.array([_section(flow, at).points(shares) for at in places]).T)
    flux = np.nansum(local.u * math.cos(flow.axis) + local.v * math.sin(flow.axis), axis=0)
    good = places[flux >= _LEAST_FLUX * np.median(flux)]
    return good[0], good[-1]


@also_in_three_d("transport")
def upstream_starts(flow: Flow, count: int, by_flux: bool, seed: int) -> Array:
    """Draw starts on a line across the flow, which in a bounded one lies far upstream."""
    if not any(flow.mean):
        raise ValueError("the flow has no mean direction, so give `start` and `planes`")
    along = _good_span(flow)[0] if flow.domain.bounded else 0.0
    return draw_starts(flow, _section(flow, along), count, by_flux, stream(seed, "starts"))


@also_in_three_d("transport")
def planes_ahead(flow: Flow, starts: Array) -> Array:
    front = float(rotated(starts, -flow.axis)[:, 0].max())
    travel = min(TRAVEL * flow.scales.length, flow.scales.repeat_distance)
    if flow.domain.bounded and (travel := _good_span(flow)[1] - front) <= 0:
        raise ValueError("the starts reach to the outlet, so no plane lies ahead of them all")
    return front + travel * PLANE_SHARES


def duration(flow: Flow, starts: Array, plane: float, solute: Mapping[str, Any]) -> float:
    """Return when half of the particles have reached a plane, or before the first ones leave."""
    pilot = transport(flow, starts[:_PILOT], planes=plane, **solute)
    if (arrivals := pilot["arrival_time"].dropna("particle")).size == 0:
        raise ValueError(f"no particle reaches the plane at {plane:g}; give nearer `planes`")
    if flow.periodic or flow.bounds is None:
        return float(f"{float(arrivals.median()):.2g}")
    return float(f"{0.8 * float(arrivals.quantile(_EARLY_SHARE)):.2g}")
