"""Turns stored numbers into values by their fills, ranges and packing, in any format or memory."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from flowstretch.common.alerts import DataWarning, warn
from flowstretch.common.arrays import Array

UNWRITTEN = 1e30  # a number this large is a fill; NetCDF's default is 9.97e36

# The attributes that we obey, as CF and its imitators spell them, without case or underscores
_OBEYED = {
    "fill": r"fill(?:value)?|missing(?:value)?|nodata(?:value)?",
    "range": r"validrange",
    "least": r"validmin",
    "most": r"validmax",
    "scale": r"scalefactor",
    "offset": r"addoffset",
}
# Numeric attributes that are known not to change the values
_HARMLESS = re.compile(
    r"actualrange|(?:data)?(?:min|max)(?:imum)?|leastsignificantdigit|chunksizes|netcdf4\w+"
    r"|matlab\w+|quantize\w+|flag(?:values|masks)|version|gridorigin|gridangle"
    r"|len(?:gth)?scale"
)
# Parts of a name which suggest that an unknown attribute does change them
_ALARMING = re.compile(
    r"scal|factor|offset|slope|intercept|gain|fill|miss|valid|mult|calib|conver|discreti|spacing"
)
_UNIT_OF_FILE = re.compile(r"(?:length|distance|position|velocity)units?")
# The largest magnitudes of int16, float16, uint16 and int32, which programs use as fills
_TYPE_LIMITS = (32767, 32768, 65504, 65535, 2**31 - 1, 2**31)


def _normalized(name: Any) -> str:
    return re.sub(r"[\W_]", "", str(name).lower())


def _meaning(name: Any) -> str | None:
    return next(
        (each for each, names in _OBEYED.items() if re.fullmatch(names, _normalized(name))), None
    )


def is_obeyed(name: Any) -> bool:
    return _meaning(name) is not None


def text_of(value: Any) -> str:
    """Return an attribute as text, even if it is stored as bytes or in an array of one."""
    first = np.ravel(value)[0] if np.size(value) else ""
    return first.decode(errors="replace") if isinstance(first, bytes) else str(first)


def unit_among(attrs: Mapping[Any, Any]) -> str:
    return next(
        (text_of(attrs[name]) for name in attrs if _normalized(name) in ("units", "unit")), ""
    )


def stated(text: str) -> str:
    """Return the text, or "" if it is one of the ways in which programs write "none"."""
    is_none = re.fullmatch(
        r"-*|null|none|nan|n/a|unknown|undefined|unitless|\?+", text.strip().lower()
    )
    return "" if is_none else text


def _obeyed_numbers(label: str, attrs: Mapping[Any, Any]) -> dict[str, list[Array]]:
    found: dict[str, list[Array]] = {}
    for name, value in attrs.items():
        if (meaning := _meaning(name)) is None or not any(
            stated(text_of(each)) for each in np.ravel(value)
        ):
            continue
        numbers = np.ravel(value)
        try:
            numbers = numbers if numbers.dtype.kind in "fiu" else numbers.astype(float)
            if meaning != "fill":
                numbers = numbers.reshape(2 if meaning == "range" else 1)
        except (ValueError, TypeError):
            raise ValueError(f"the attribute {name!r} of {label!r} cannot be {value!r}") from None
        found.setdefault(meaning, []).append(numbers)
    if any(len(found.get(meaning, ())) > 1 for meaning in ("scale", "offset")):
        raise ValueError(f"{label!r} has two attributes that each scale it, or each shift it")
    return found


def decoded(label: str, stored: Array, attrs: Mapping[Any, Any]) -> Array:
    """Return the values as floats, with NaN where the attributes say missing or out of range."""
    said, stored_type = _obeyed_numbers(label, attrs), stored.dtype
    is_unsigned = stored_type.kind == "i" and text_of(attrs.get("_Unsigned", "")).lower() == "true"

    def as_stored(numbers: Array) -> Array:
        """Round numbers to the type of the data, so that a fill or a bound compares exactly."""
        if is_unsigned and numbers.dtype.kind == "i":
            numbers = np.where(numbers < 0, numbers + 2.0 ** (8 * stored_type.itemsize), numbers)
        with np.errstate(over="ignore"):
            return (numbers.astype(stored_type) if stored_type.kind == "f" else numbers).astype(
                float
            )

    values = np.array(as_stored(stored)) if is_unsigned else stored.astype(float)
    scale, offset = (float(said.get(k, [[n]])[0][0]) for k, n in (("scale", 1), ("offset", 0)))
    is_packed = (scale, offset) != (1, 0)
    fills = [as_stored(each) for each in said.get("fill", ())]
    if is_packed:  # an undeclared fill is a round number only before it is scaled
        fills.append(np.array(fill_values(values)))
        values[np.abs(values) >= UNWRITTEN] = np.nan
    if fills:
        values[np.isin(values, np.concatenate(fills))] = np.nan

    ranges = said.get("range", [])
    for side, name in ((-1, "least"), (1, "most")):
        for bound in said.get(name, []) + [np.sort(each)[[max(side, 0)]] for each in ranges]:
            # By CF a bound is on the packed numbers, but one of another type is on the values.
            on_values = is_packed and stored_type.kind != "f" and bound.dtype.kind == "f"
            judged = values * scale + offset if on_values else values
            values[side * judged > side * as_stored(bound)[0]] = np.nan
    return np.asarray(values * scale + offset) if is_packed else values


def _is_numeric(value: Any) -> bool:
    numbers = value if isinstance(value, list | tuple) else [value]
    return all(
        isinstance(each, int | float | np.number | np.ndarray)
        and np.asarray(each).dtype.kind in "fiu"
        for each in numbers
    )


def unapplied_attributes(label: str, attrs: Mapping[Any, Any]) -> list[str]:
    """Return a note for each numeric attribute that we neither obey nor know to be harmless."""
    if "flowstretch_kind" in attrs:
        return []
    notes = []
    for name, value in attrs.items():
        key = _normalized(name)
        is_known = _HARMLESS.fullmatch(key) or is_obeyed(name)
        if not is_known and _is_numeric(value):
            notes.append(f"the attribute {name!r} of {label!r} is not applied")
            if _ALARMING.search(key):
                warn(f"{notes[-1]}; if it changes the values, apply it yourself", DataWarning)
    return notes


def warn_of_group_attributes(attrs: Mapping[Any, Any], *, has_units: bool) -> None:
    """Warn of a scale, fill or unit among the attributes of a whole file or group.

    They do not say which arrays they are for, so none is applied.
    """
    if "flowstretch_kind" in attrs:
        return
    for name, value in attrs.items():
        is_numeric, key = _is_numeric(value), _normalized(name)
        if is_numeric and (is_obeyed(name) or re.search(r"discreti|calib", key)):
            advice = "if it changes the values or positions, apply it yourself"
        elif _UNIT_OF_FILE.fullmatch(key) and stated(text_of(value)) and not has_units:
            advice = "give `units`"
        else:
            continue
        warn(f"the file's attribute {name!r} is not applied; {advice}", DataWarning)


def _looks_like_a_fill(value: float) -> bool:
    """Whether a value is like −999, 9999.9, 9.99e9 or 1e20, even as float16 or float32 has it."""
    digits = f"{abs(value):.5e}".partition("e")[0].replace(".", "").rstrip("0")
    return abs(value) in _TYPE_LIMITS or bool(abs(value) > 98 and re.fullmatch("99+|1", digits))


def fill_values(*arrays: Array) -> list[float]:
    """Return the undeclared fills: round numbers at the ends of the range, far from the rest."""
    extremes = [float(end(each, initial=0)) for each in arrays for end in (np.min, np.max)]
    if all(abs(end) < UNWRITTEN and not _looks_like_a_fill(end) for end in extremes):
        return []  # most data ends here, and is spared the copies below
    values = np.concatenate([each[np.abs(each) < UNWRITTEN] for each in arrays])
    ends = {float(end(values, initial=0)) for end in (np.min, np.max)}
    suspects = [end for end in ends if _looks_like_a_fill(end)]
    if not suspects:
        return []
    others = np.abs(values[~np.isin(values, suspects)]).max(initial=0)
    return [end for end in suspects if abs(end) > 5 * others > 0]
