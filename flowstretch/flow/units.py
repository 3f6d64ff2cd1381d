"""Makes the units of positions and velocities consistent."""

import re
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import xarray as xr

from flowstretch.common.alerts import DataWarning, warn
from flowstretch.common.text import printable
from flowstretch.io.names import axis_of

# Pint lacks these, or takes them for something else: its px is a 96th of an inch.
_SPELLINGS = {
    r"px|pix|pixels?": "px",
    r"secs?|seconds?": "s",
    r"1|-|none|null|dimensionless|unknown|a\.u\.": "",
}


@cache
def _registry() -> Any:
    import pint  # slow to import

    return pint.UnitRegistry()


@cache
def _size(unit: str, base: str) -> float | None:
    """Return a unit in meters or in seconds, or None if it is no known unit of that kind."""
    is_known = unit != "px" and re.fullmatch(r"[^\W\d]+", unit) and unit in _registry()
    if is_known and (one := _registry().Quantity(1, unit)).is_compatible_with(base):
        return float(one.m_as(base))
    return None


def _ratio(old: str, new: str, base: str) -> float | None:
    if old == new:
        return 1.0
    sizes = _size(old, base), _size(new, base)
    return sizes[0] / sizes[1] if sizes[0] and sizes[1] else None


def canonical(unit: str) -> str:
    """Return the symbol of a length, however it is spelled, and any other unit as it is."""
    unit = printable(unit).strip(" []()").lower()
    unit = next((to for pattern, to in _SPELLINGS.items() if re.fullmatch(pattern, unit)), unit)
    if len(unit) > len("mm") and _size(spelled := unit.replace(" ", "_"), "m"):
        unit = _registry().get_symbol(spelled.replace("micron", "micrometer"))
    return re.sub("^[µμ]m$", "um", unit)


def _shared_unit(data: xr.Dataset | xr.DataArray, names: Sequence[str]) -> str:
    units = {canonical(str(data[name].attrs.get("units", ""))): name for name in names}
    units.pop("", None)
    if len(units) > 1:
        raise ValueError(
            " and ".join(f"{name} is in {unit!r}" for unit, name in units.items())
            + "; convert one of them"
        )
    return next(iter(units), "")


def length_unit(data: xr.Dataset | xr.DataArray) -> str:
    """The unit of the coordinates x, y and any z, or an empty string."""
    variables = data.variables if isinstance(data, xr.Dataset) else data.coords
    names = [str(name) for name in variables if axis_of(str(name))]
    for name in names:
        unit = str(data[name].attrs.get("units", "")).lower()
        if unit.startswith(("deg", "°")) or name.lower().startswith(("lon", "lat")):
            raise ValueError("x and y are in degrees; project them to a plane, in units of length")
    if not {"x", "y"} <= set(names):
        return _shared_unit(data, names)
    return _shared_unit(data, ("x", "y", "z") if data.sizes.get("z", 1) > 1 else ("x", "y"))


def _conversion(name: str, unit: str, length: str, power: int) -> tuple[float, Mapping[str, str]]:
    """The factor that puts length^power/time into the coordinates' length, and the new units."""
    known = {"length_units": length} if length else {}
    exponent = r"(?:\^|\*\*)?"
    raised = "" if power == 1 else rf"{exponent}[2²]"
    rate = re.fullmatch(
        rf"([^\W\d²]+){raised}(?:\s*(?:/|per )\s*([^\W\d]+)|[ .*·]([^\W\d]+?){exponent}(?:-1|⁻¹))?",
        unit,
    )
    if not unit or not length:
        return 1.0, known
    if rate is None:
        raise ValueError(f"cannot read the units {unit!r} of {name}; write them as in 'mm/s'")
    own, time = canonical(rate[1]), canonical(rate[2] or rate[3] or "frame")
    if (ratio := _ratio(own, length, "m")) is None:
        raise ValueError(
            f"positions are in {length!r} and {name} is in {unit!r}, and no factor between them "
            "is known; convert one, or give the right `units`"
        )
    return ratio**power, known | {"time_units": time}


def velocity_units(data: xr.Dataset) -> tuple[float, Mapping[str, str]]:
    return _conversion("the velocity", _shared_unit(data, ("u", "v")), length_unit(data), 1)


def named_length(unit: Any) -> str:
    """Check a unit of length that a caller gives, and return its symbol."""
    if not isinstance(unit, str) or not ((symbol := canonical(unit)) == "px" or _size(symbol, "m")):
        raise ValueError(f"`units` must name a unit of length, such as 'm' or 'um', not {unit!r}")
    return symbol


def named_time(unit: Any) -> str:
    """Check a unit of time that a caller gives. That of a velocity, such as "mm/s", will do."""
    name = canonical(unit.rpartition("/")[2]) if isinstance(unit, str) else ""
    if not (name == "frame" or _size(name, "s")):
        raise ValueError(f"`units` must name a unit of time, such as 's' or 'd', not {unit!r}")
    return name


def solved_units(units: Any, own_length: str) -> tuple[float, Mapping[str, str]]:
    """Return the factor on a solved flow's `mean`, and the flow's units.

    `units` is None, a length, or a length and the unit of the mean or of time. `own_length` is what
    the medium itself says, which `units` may not contradict.
    """
    given = [] if units is None else list(units) if isinstance(units, list | tuple) else [units]
    if len(given) > 2 or not all(isinstance(each, str) for each in given):
        raise ValueError(f"`units` must be (length, velocity), as in ('m', 'm/d'), not {units!r}")
    length = named_length(given[0]) if given else own_length
    if own_length and _ratio(own_length, length, "m") != 1:
        raise ValueError(f"the medium's lengths are in {own_length!r}, and `units` has {length!r}")
    rate = canonical(given[1]) if len(given) == 2 else ""
    rate = f"{length}/{rate}" if _size(rate, "s") else rate
    factor, found = _conversion("`mean`", rate, length, 1)
    if rate and not (_size(found["time_units"], "s") or rate.endswith("frame")):
        raise ValueError(f"`units` needs a velocity after the length, such as 'm/d', not {rate!r}")
    return factor, found


def streamfunction_units(psi: xr.DataArray) -> tuple[float, Mapping[str, str]]:
    return _conversion("psi", canonical(str(psi.attrs.get("units", ""))), length_unit(psi), 2)


def unit_factors(own: Mapping[str, str], wanted: Mapping[str, str]) -> tuple[float, float]:
    """The factors that put lengths and times into the `wanted` units. A missing unit gives 1."""
    factors = []
    for key, base in (("length_units", "m"), ("time_units", "s")):
        old, new = own.get(key), wanted.get(key)
        if (ratio := _ratio(old, new, base) if old and new else 1.0) is None:
            raise ValueError(f"no factor between {old!r} and {new!r} is known; give `units`")
        factors.append(ratio)
    return factors[0], factors[1]


def warn_of_a_lone_unit(data: xr.Dataset) -> None:
    """Warn if only the positions, or only the velocities, have a unit.

    Beside positions in mm, a bare velocity is as likely to be in m/s as in mm/s.
    """
    length, speed = length_unit(data), _shared_unit(data, ("u", "v"))
    given = canonical(re.split(r"[\s/.*·]", length or speed)[0])
    if bool(length) != bool(speed) and given != "m" and _size(given, "m"):
        known, other = ("positions", "velocities") if length else ("velocities", "positions")
        warn(
            f"the {known} are in {length or speed}, and the {other} have no unit, so their "
            f"length is taken to be in {given} too; give `units` to confirm or change that",
            DataWarning,
        )
