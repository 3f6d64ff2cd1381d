"""A line and a duration for a strip, where the user gives none."""

import numpy as np

from flowstretch.common.arrays import Array
from flowstretch.flow.flow import Flow
from flowstretch.material.nodes import Polyline
from flowstretch.tracing.driver import LEFT_DOMAIN, MASKED, ends_held, survey

_LENGTH = 12  # of the default strip, in length scales
_TRAVEL = 25  # of the default duration, in length scales
_MARGIN = 0.08  # of a bounded domain, between the line and each edge
_PROBES = 256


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
