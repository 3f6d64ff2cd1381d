"""Which vectors are real: not flagged, and not a number that stands for "missing"."""

import contextlib
import re
from collections.abc import Mapping

import numpy as np

from flowstretch.common.alerts import DataWarning, warn
from flowstretch.common.arrays import Array
from flowstretch.io.formats.stored import Contents, Stored
from flowstretch.io.limits import UNWRITTEN
from flowstretch.io.names import Chosen, role_of

FLAGS = ("valid", "flags", "mask", "solid")

_ENDS_OF_TYPES = (32767, 32768, 65504, 65535, 2**31 - 1, 2**31)
HOW_TO_NAME = "name it in `columns` as 'mask' (0 is valid) or 'valid' (positive is valid)"


def _looks_like_a_fill(value: float) -> bool:
    """−999, 9999.9, 9.99e9, 1e20 and their like. A float16 or float32 rounds them."""
    digits = f"{abs(value):.5e}".partition("e")[0].replace(".", "").rstrip("0")
    return abs(value) in _ENDS_OF_TYPES or bool(abs(value) > 98 and re.fullmatch("99+|1", digits))


def fill_values(*components: Array) -> list[float]:
    """Round numbers at the ends of the range, far beyond all the others."""
    values = np.concatenate([each[np.abs(each) < UNWRITTEN] for each in components])
    ends = {float(end(values, initial=0)) for end in (np.min, np.max)}
    suspects = [end for end in ends if _looks_like_a_fill(end)]
    others = np.abs(values[~np.isin(values, suspects)]).max(initial=0)
    return [end for end in suspects if abs(end) > 5 * others > 0]


def _kept_by(role: str, label: str, flags: Array, moving: Array, is_known: bool | None) -> Array:
    kept = flags > 0 if role == "valid" else flags == 0
    if is_known is False and not kept.all():
        # Either reading is safe if it drops only vectors that are zero or missing.
        if not moving[kept].any():
            return ~kept
        if moving[~kept].any():
            raise ValueError(f"{label!r} could mark valid or invalid points; {HOW_TO_NAME}")
    if moving.any() and not moving[kept].any():
        raise ValueError(
            f"{label!r} flags every vector that is not zero as invalid; {HOW_TO_NAME}, or "
            f"ignore it with {{{role!r}: None}}"
        )
    if is_known is None and role == "mask" and moving[~kept].any():
        warn(
            f"{label!r} is taken to be 0 at valid points, which leaves out {(~kept).mean():.0%} of "
            f"them; to confirm or change that, {HOW_TO_NAME}",
            DataWarning,
        )
    return kept


def warn_of_unused_masks(arrays: list[Stored], roles: Mapping[str, Stored], moving: Array) -> None:
    """An array of zeros and ones with an unknown name may mark the solids."""
    used = {each.label for each in roles.values()}
    for array in map(Stored.squeezed, arrays):
        if (
            array.shape != moving.shape
            or not array.label
            or array.label in used
            or role_of(array.label)
        ):
            continue
        with contextlib.suppress(ValueError):  # it is text
            if np.array_equal(np.unique(array.values()[moving]), [0, 1]):
                warn(
                    f"{array.label!r} holds only 0 and 1, and is ignored; "
                    f"if it is a flag, {HOW_TO_NAME}",
                    DataWarning,
                )


def valid_vectors(
    values: Mapping[str, Array], roles: Mapping[str, Stored], contents: Contents, chosen: Chosen
) -> tuple[Array, list[str]]:
    """Where u and v are valid, and what was taken to mark the other points."""
    u, v = values["u"], values["v"]
    valid, notes = (np.abs(u) < UNWRITTEN) & (np.abs(v) < UNWRITTEN), []
    moving = valid & ((u != 0) | (v != 0))
    for role in (role for role in FLAGS if role in values):
        is_known = role in ("valid", "solid", *chosen) or contents.zero_flag_is_valid
        kept = _kept_by(role, roles[role].label, values[role], moving, is_known)
        if dropped := np.count_nonzero(valid & ~kept):
            notes.append(f"{dropped:,} vectors are flagged by {roles[role].label!r}")
        valid &= kept
    for fill in fill_values(u[valid], v[valid]):
        valid &= (u != fill) & (v != fill)
        notes.append(f"{fill:g} is taken as a fill value")
    if contents.zeros_are_missing and (valid & ~moving).any():
        notes.append(f"{np.count_nonzero(valid & ~moving):,} vectors are missing, written as zeros")
        valid &= moving
    return valid, notes
