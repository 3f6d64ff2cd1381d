"""What users are told of rare, long strips: their share of a mean, or that lines miss them."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from flowstretch.common.alerts import StrandWarning, warn
from flowstretch.common.arrays import Array
from flowstretch.common.dimensions import is_three_d
from flowstretch.flow.stagnation.stagnation_points import Abundance
from flowstretch.tracing.origin import Origin

NOTICEABLE = 0.05  # of the mean
_MINOR_SHARE = 0.1  # of the mean; a report then says that strands will take over
_DOMINANT_SHARE = 0.5  # a report then says that they have
_FEWEST_LINES = 10  # an average over fewer is of those lines, and nobody takes it for the flow's
_FEW = 3  # a sample that is due this many lines of a kind has none once in twenty
_RARE = 0.01  # of the lines; a small sample's interval allows for what is more common
_LEAST_SEEN = 1 / 3  # of what those should add, which is only a rough estimate
_LONE_SHARE = 0.2  # of a mean, in one line
ADVICE = "The geometric elongation is sound; in 2D, `mean_elongation` gives the true mean"


def describe_strands(share: float, law: float, *, without_slip: bool) -> list[str]:
    """Write a report's sentences on strands.

    `share` is the share of the mean that lies in strands, and `law` is the strand law's mean, both
    at the last time.
    """
    if not share and not law:
        return []
    if without_slip:  # the slow tail holds the strands, and the walks have that
        return [f"The strand law, which grows as t², gives a mean of {law:.3g}."] if law else []
    sentences = [f"Strands hold {share:.0%} of the traced mean."]
    if law:
        sentences[0] += f" The strand law, which grows as t², gives {law:.3g}."
    cause = (
        "saddles and solids pin material lines, which then trail ever longer strands, and "
        "neither the paper's model nor the walks have those"
    )
    if share >= _DOMINANT_SHARE:
        sentences.append(
            f"The paper's exponent does not apply to this mean: {cause}. The strands are too thin "
            "to matter to mixing, for which the geometric elongation is the better guide."
        )
    elif law and share >= _MINOR_SHARE:
        sentences.append(f"The paper's exponent will not apply to it at later times: {cause}.")
    return sentences


def unseen_time(times: Array, lines: int, saddles: Abundance) -> Array:
    """Return the times to put into the strand law, to get what a sample of lines misses.

    The sample has the strands up to its longest delay, and lacks their growth from then on.
    """
    return np.asarray(np.maximum(times - saddles.longest_delay(lines), 0))


class Missed(NamedTuple):
    """The times at which a sample misses too much of a mean to stand for it, and why."""

    mask: Array
    reason: str = ""


class Sampled(NamedTuple):
    """The mean of ℓ^order over some lines, at each time or distance."""

    dim: str
    clock: Array
    lines: int
    mean: Array
    largest_share: Array  # of it, in one line
    order: float = 1.0
    longest: Array | float = 1.0  # of the strips


def missed_strands(saddles: Abundance | None, sampled: Sampled) -> Missed:
    """Find from when on strands would noticeably raise the mean.

    `saddles` is None for lines from a release that did not count them. For a moment of another
    order, each missed strand counts as if it were the longest strip in the sample.
    """
    dim, clock, lines, order = sampled.dim, np.abs(sampled.clock), sampled.lines, sampled.order
    if saddles is None:
        return Missed(clock > 0, "these lines are from a release that did not look for saddles")
    if not saddles.saddle_density or lines < _FEWEST_LINES:
        return Missed(np.zeros(len(clock), bool))
    speed = saddles.rms_speed
    # At a saddle, most samples miss what only a few lines show, so count on the √N-th nearest line.
    nearest_of = lines if saddles.without_slip else math.isqrt(lines)
    unseen = unseen_time(clock / (speed if dim == "distance" else 1), nearest_of, saddles)
    missed = 2 / math.pi * speed**2 * saddles.saddle_density * unseen**2
    missed *= sampled.longest ** (order - 1)
    if order < 1:  # each further delay of 1/λ adds less, by the factor exp(order − 1)
        missed /= np.maximum(1, (1 - order) * saddles.saddle_rate * unseen / 2)
    first = clock[missed > NOTICEABLE * sampled.mean].min(initial=math.inf)
    reason = (
        f"that of sampled lines is too low from about {dim} = {first:.3g} on, since this flow has "
        "saddles or solids, which draw out strands too thin for any sample to find"
    )
    return Missed(clock >= first, reason if first < math.inf else "")


def _carried_by_few(sampled: Sampled) -> Missed:
    """Find from when on one line makes so much of a 3D mean that rarer ones must be missing.

    Exponential growth spreads ln ℓ without end, so that time comes for any number of lines.
    """
    clock, most = np.abs(sampled.clock), max(_LONE_SHARE, _FEWEST_LINES / sampled.lines)
    first = clock[sampled.largest_share > most].min(initial=math.inf)
    reason = f"from about {first:.3g} on, it rests on a few lines, and a sample misses rarer ones"
    return Missed(clock >= first, reason if first < math.inf else "")


def in_rare_faces(lines: xr.Dataset, clock: Array, count: int, order: float = 1.0) -> Array:
    """Return what the rarest lines that graze faces add to a mean over this many of these lines."""
    origin, share = Origin.of(lines), min(_FEW / count, _RARE) * (count >= _FEWEST_LINES)
    across = 1 / 2 if is_three_d(lines) else 2 / math.pi  # the share of a strip's length
    if origin.angle is not None:
        across = abs(math.sin(origin.angle))
    return across**order * origin.grazing.in_rarest(share, np.abs(clock), order)


def _missed_faces(lines: xr.Dataset, sampled: Sampled) -> Missed:
    allowed = _MINOR_SHARE * sampled.mean * (1 - sampled.largest_share)  # a lucky hit is no help
    rarest = in_rare_faces(lines, sampled.clock, sampled.lines, sampled.order)
    rare = in_rare_faces(lines, sampled.clock, min(sampled.lines, _FEWEST_LINES), sampled.order)
    # However many they are, starts on a grid may all pass between the faces.
    mask = (rarest > allowed) | (rare > np.maximum(allowed, (sampled.mean - 1) / _LEAST_SEEN))
    reason = (
        "the flow runs along faces of cells, as it does between beds, and too few of these lines "
        "meet the shear there. `validate` seeks such lines out"
    )
    return Missed(mask, reason if mask.any() else "")


def missed_in(lines: xr.Dataset, sampled: Sampled) -> Missed:
    """Find where an average over these lines cannot stand for that of their flow."""
    saddles, faces = Origin.of(lines).saddles, _missed_faces(lines, sampled)
    rare = _carried_by_few(sampled) if is_three_d(lines) else missed_strands(saddles, sampled)
    return Missed(rare.mask | faces.mask, "; and ".join(filter(None, (rare.reason, faces.reason))))


def withheld(data: xr.Dataset, masks: Mapping[str, Any], reason: str) -> xr.Dataset:
    """Keep each named mean as `sampled_…`, and put NaN under its own name where its mask is set.

    If there is a `reason`, it is warned of, and becomes the attribute `not_measurable`.
    """
    for name, mask in masks.items():
        for key in (name, f"{name}_low", f"{name}_high"):
            data[f"sampled_{key}"] = data[key].drop_attrs(deep=False)
            data[key] = data[key].where(~data[key].copy(data=mask))
    if reason and any(np.any(mask) for mask in masks.values()):
        data = data.assign_attrs(not_measurable=reason)
        warn(f"the mean elongation is not measurable: {reason}. {ADVICE}", StrandWarning)
    return data
