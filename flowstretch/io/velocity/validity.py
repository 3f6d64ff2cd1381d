"""Which vectors are real: not flagged, and not a number that stands for "missing"."""

import re
from collections.abc import Mapping

import numpy as np

from flowstretch.common.arrays import Array
from flowstretch.io.formats.stored import Contents, Stored
from flowstretch.io.limits import UNWRITTEN
from flowstretch.io.names import Chosen

FLAGS = ("valid", "flags", "mask", "solid")

_ENDS_OF_TYPES = (32767, 32768, 65504, 65535, 2**31 - 1, 2**31)
_HOW_TO_NAME = "name it in `columns` as 'mask' (0 is valid) or 'valid' (positive is valid)"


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


def _kept_by(role: str, label: str, flags: Array, moving: Array, is_known: bool) -> Array:
    kept = flags > 0 if role == "valid" else flags == 0
    if not is_known and not kept.all():
        # Either reading is safe if it drops only vectors that are zero or missing.
        if not moving[kept].any():
            return ~kept
        if moving[~kept].any():
            raise ValueError(f"{label!r} could mark valid or invalid points; {_HOW_TO_NAME}")
    if moving.any() and not moving[kept].any():
        raise ValueError(
            f"{label!r} flags every vector that is not zero as invalid; {_HOW_TO_NAME}, or "
            f"ignore it with {{{role!r}: None}}"
        )
    return kept


def valid_vectors(
    values: Mapping[str, Array], roles: Mapping[str, Stored], contents: Contents, chosen: Chosen
) -> tuple[Array, list[str]]:
    """Where u and v are valid, and what was taken to mark the other points."""
    u, v = values["u"], values["v"]
    valid, notes = (np.abs(u) < UNWRITTEN) & (np.abs(v) < UNWRITTEN), []
    moving = valid & ((u != 0) | (v != 0))
    for role in (role for role in FLAGS if role in values):
        is_known = contents.zero_flag_is_valid or role in chosen or role in ("valid", "solid")
        kept = _kept_by(role, roles[role].label, values[role], moving, is_known)
        if dropped := np.count_nonzero(valid & ~kept):
            notes.append(f"{dropped:,} vectors are flagged by {roles[role].label!r}")
        valid &= kept
    for fill in fill_values(u[valid], v[valid]):
        valid &= (u != fill) & (v != fill)
        notes.append(f"{fill:g} is taken as a fill value")
    if contents.zeros_are_missing:
        notes.append(f"{np.count_nonzero(valid & ~moving):,} vectors are missing, written as zeros")
        valid &= moving
    return valid, notes
