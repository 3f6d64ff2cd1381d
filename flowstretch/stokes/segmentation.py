"""Says which pixels of a gray image are solid, and by how much at their gray edges."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from flowstretch.common.alerts import DataWarning, warn
from flowstretch.common.arrays import Array
from flowstretch.io.phases import Phases, find_phases

_QUIET_STRAYS = 0.02  # a larger share of a phase that is off its level gets a warning
_QUIET_SPECKS = 2  # lone solid pixels; more of them are noise, and not the odd small grain
_LEAST_SOLIDITY = 1e-6  # so that a pixel at the threshold still has a sign


class Segmented(NamedTuple):
    solidity: Array  # from −1 in pores to 1 in solids
    attrs: dict[str, float]  # `solid_value`, and the `threshold` if one was needed or given


def _of_two_values(gray: Array, values: Array, solid: float | None) -> Segmented:
    value = values[1] if solid is None else solid
    # A float32 file holds 0.1 only to its own precision.
    if not (matches := np.isclose(values, value, rtol=1e-7, atol=0)).any():
        raise ValueError(
            f"solid must be one of its values, {values[0]:g}, {values[1]:g}, and not {value:g}; "
            "they are those that a viewer shows, with 0 for black"
        )
    value = float(values[matches][-1])
    return Segmented(np.where(gray == value, np.float32(1), np.float32(-1)), {"solid_value": value})


def _distinct_phases(gray: Array, values: Array) -> Phases:
    if levels := (phases := find_phases(gray)).three_levels:
        raise ValueError(
            "it has three phases, at {:g}, {:g} and {:g}; give a `threshold` between the pores and "
            "the solids, or `crop` it to the medium".format(*levels)
        )
    if not phases.are_distinct:
        raise ValueError(
            f"its {len(values):,} values, from {values[0]:g} to {values[-1]:g}, do not fall into "
            "two phases; segment it, `crop` it to the medium, or give a `threshold`"
        )
    if phases.strays > _QUIET_STRAYS:
        warn(
            f"{phases.strays:.0%} of one phase is far from both levels, {phases.dark:g} and "
            f"{phases.light:g}, as with noise, uneven light or a third phase. The image is divided "
            f"at {phases.threshold:g}; give `threshold` to confirm or change that",
            DataWarning,
        )
    return phases


def _warn_of_specks(is_solid: Array) -> None:
    """In a plane, even one solid pixel has much of the drag of a grain."""
    around = ndimage.convolve(is_solid.view(np.uint8), np.ones((3, 3), np.uint8))
    if (specks := np.count_nonzero(is_solid & (around == 1))) > _QUIET_SPECKS:
        warn(
            f"the threshold leaves {specks:,} lone solid pixels, and each one is an obstacle; if "
            "they are noise, the permeability is too low, so filter the image first",
            DataWarning,
        )


def segment(gray: Array, solid: float | None, threshold: float | None) -> Segmented:
    """Take the values on the side of `solid` for solid, or else the higher ones."""
    values = np.unique(gray)
    if not np.isfinite(values).all():
        raise ValueError("some of its pixels are NaN or infinite; fill them, or `crop` them off")
    if len(values) == 1:
        raise ValueError(f"it has 1 value ({values[0]:g}), and so does not show two phases")
    if threshold is None and len(values) == 2:
        return _of_two_values(gray, values, solid)
    dark, light = float(values[0]), float(values[-1])
    if threshold is None:
        phases = _distinct_phases(gray, values)
        dark, light, threshold = phases.dark, phases.light, phases.threshold
    elif not dark <= threshold < light:
        raise ValueError(f"threshold must lie between {dark:g} and {light:g}, not {threshold:g}")
    if solid == 1 and dark != 1 and threshold >= 2:  # nearly black, but it may stand for True
        raise ValueError(
            f"solid=1 may mean black or white, since its phases are {dark:g} and {light:g}; "
            "give one of those"
        )
    is_light = solid is None or solid > threshold
    is_solid, purity = (gray > threshold) == is_light, np.ones(1)
    if len(values) > 2:
        _warn_of_specks(is_solid)
        span = max(light - threshold, threshold - dark)
        purity = np.clip(np.abs(gray - threshold) / span, _LEAST_SOLIDITY, 1)
    attrs = {"solid_value": light if is_light else dark, "threshold": threshold}
    return Segmented(np.where(is_solid, purity, -purity).astype(np.float32), attrs)
