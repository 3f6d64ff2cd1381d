"""Which vectors are real: not flagged, and not a number that stands for "missing"."""

import contextlib
import re
from collections.abc import Mapping
from typing import TypeVar

import numpy as np
import xarray as xr

from flowstretch.common.alerts import DataWarning, warn
from flowstretch.common.arrays import Array
from flowstretch.io.decoding import UNWRITTEN, fill_values, text_of
from flowstretch.io.formats.stored import Contents, Stored
from flowstretch.io.names import HOW_TO_NAME_A_FLAG, Chosen, role_of

Flags = TypeVar("Flags", Array, xr.DataArray)

PLAIN_FLAGS = ("valid", "invalid", "solid")  # their names say which value means valid
FLAGS = (*PLAIN_FLAGS, "flags", "mask")

_GOOD = re.compile(r"(?:probably_|quality_)?(?:good|valid|ok|pass(?:ed)?|fluid|active)(?:_\w+)?")


class AmbiguousFlag(ValueError):
    """A flag could mark either the valid points or the invalid ones."""


def marks_valid(role: str, flags: Flags) -> Flags:
    """Return where a flag says valid: where "valid" is positive, and where any other is zero."""
    return flags > 0 if role == "valid" else flags == 0


def _kept_by_meaning(flag: Stored, flags: Array) -> Array | None:
    """Return the valid points by CF's `flag_values` and `flag_meanings`, or None without them."""
    if not {"flag_values", "flag_meanings"} <= flag.attrs.keys():
        return None
    meanings = text_of(flag.attrs["flag_meanings"]).lower().split()
    pairs = zip(np.ravel(flag.attrs["flag_values"]), meanings, strict=False)
    if not (good := [float(code) for code, meaning in pairs if _GOOD.fullmatch(meaning)]):
        raise AmbiguousFlag(f"none of the meanings {meanings} of {flag.label!r} is plainly valid")
    return np.isin(flags, good)


def _kept_by(role: str, label: str, flags: Array, moving: Array, is_known: bool | None) -> Array:
    """Return the points that a flag keeps. `is_known` is as in `Contents.zero_flag_is_valid`."""
    kept = marks_valid(role, flags)
    if is_known is False and not kept.all():
        # Either reading is safe if it drops only vectors that are zero or missing.
        if not moving[kept].any():
            return ~kept
        if moving[~kept].any():
            raise AmbiguousFlag(
                f"{label!r} could mark valid or invalid points; {HOW_TO_NAME_A_FLAG}"
            )
    if moving.any() and not moving[kept].any():
        raise AmbiguousFlag(
            f"{label!r} flags every vector that is not zero as invalid; {HOW_TO_NAME_A_FLAG}, or "
            f"ignore it with {{{role!r}: None}}"
        )
    if is_known is None and role == "mask" and moving[~kept].any():
        warn(
            f"{label!r} is taken to be 0 at valid points, which leaves out {(~kept).mean():.0%} of "
            f"them; to confirm or change that, {HOW_TO_NAME_A_FLAG}",
            DataWarning,
        )
    return kept


def _by_unnamed_flags(
    arrays: list[Stored], roles: Mapping[str, Stored], valid: Array, moving: Array
) -> tuple[Array, list[str]]:
    """Apply arrays of zeros and ones that have unknown names, but may be flags.

    One is obeyed if it marks only vectors that are zero. Otherwise it gets a warning.
    """
    used, notes = {each.label for each in roles.values()}, []
    for array in map(Stored.squeezed, arrays):
        is_unknown = array.label and array.label not in used and not role_of(array.label)
        if array.shape != valid.shape or not is_unknown:
            continue
        if "flag_meanings" in array.attrs:
            warn(f"{array.label!r} holds flags, and is ignored; {HOW_TO_NAME_A_FLAG}", DataWarning)
            continue
        with contextlib.suppress(ValueError):  # it is text
            flags = array.values()
            if not np.array_equal(np.unique(flags[valid]), [0, 1]):
                continue
            if len(own := np.unique(flags[valid & moving])) == 1:
                kept = flags == own[0]
                notes.append(
                    f"{(valid & ~kept).sum():,} zero vectors are flagged by {array.label!r}"
                )
                valid = valid & kept
            else:
                warn(
                    f"{array.label!r} holds only 0 and 1, and is ignored; "
                    f"if it is a flag, {HOW_TO_NAME_A_FLAG}",
                    DataWarning,
                )
    return valid, notes


def valid_vectors(
    values: Mapping[str, Array], roles: Mapping[str, Stored], contents: Contents, chosen: Chosen
) -> tuple[Array, list[str]]:
    """Return a mask of the valid vectors, and notes on what marked the others as invalid."""
    u, v = values["u"], values["v"]
    valid, notes = (np.abs(u) < UNWRITTEN) & (np.abs(v) < UNWRITTEN), []
    moving = valid & ((u != 0) | (v != 0))
    for role in (role for role in FLAGS if role in values):
        if (kept := _kept_by_meaning(roles[role], values[role])) is None:
            is_known = role in (*PLAIN_FLAGS, *chosen) or contents.zero_flag_is_valid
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
    valid, more = _by_unnamed_flags(contents.arrays, roles, valid, moving)
    return valid, notes + more
