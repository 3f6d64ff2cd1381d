"""The limits within which a strip's curves and field hold, and the warnings beyond them.

docs/mixing.md has the errors that were measured at these limits.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import xarray as xr

from flowstretch.common.alerts import FlowstretchWarning, MixingWarning, TracingWarning, warn


class _Limit(NamedTuple):
    """The limits on one measure, beyond which the strip's curves or its field are in doubt."""

    of_curves: float
    of_field: float
    meaning: str
    outcome: str = "so its curves may overstate mixing"
    category: type[FlowstretchWarning] = MixingWarning


_LIMITS = {
    "lost_share": _Limit(
        1e-3,
        1e-3,
        "part of the strip has left the data or come to rest",
        "and is left out",
        TracingWarning,
    ),
    "wall_share": _Limit(
        0.005, 0.005, "the strip touches a wall or an edge, and is taken to diffuse into it"
    ),
    "bending": _Limit(0.2, 0.03, "the strip bends too sharply for its thickness"),
    "overlap": _Limit(
        0.01,
        math.inf,
        "lamellae merge",
        "which only ∫c², the dilution index and the highest concentration allow for. The other "
        "curves overstate mixing",
    ),
    "field_excess": _Limit(0.05, 0.05, "the strip has folded onto itself"),
    "merged_front_share": _Limit(
        0.05, math.inf, "parts of a front would merge or meet a wall", "so the product is too high"
    ),
}


def first_doubts(curves: xr.Dataset) -> dict[str, float]:
    """The first time at which each measure is beyond its limit, for those that ever are."""
    beyond = {
        name: curves["time"][curves[name] > limit.of_curves] for name, limit in _LIMITS.items()
    }
    return {name: float(times.min()) for name, times in beyond.items() if times.size}


def doubts_of_curves(curves: xr.Dataset) -> Iterator[tuple[str, type[FlowstretchWarning]]]:
    for name, first in sorted(first_doubts(curves).items(), key=lambda each: each[1]):
        limit = _LIMITS[name]
        yield (
            f"from t = {first:.4g}, {limit.meaning}, {limit.outcome} (see `{name}`)",
            limit.category,
        )


def field_is_doubtful(now: xr.Dataset) -> bool:
    """Whether any measure is beyond its limit for the field. `now` is the curves at one time."""
    return any(now[name] > limit.of_field for name, limit in _LIMITS.items())


def warn_of_field(now: xr.Dataset) -> None:
    for name, limit in _LIMITS.items():
        if now[name] > limit.of_field:
            warn(
                f"at t = {float(now['time']):.4g}, {limit.meaning}, so its field is only "
                f"approximate (`{name}` is {float(now[name]):.2g})",
                limit.category,
            )
