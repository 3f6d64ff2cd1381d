"""Makes the units of positions and velocities consistent."""

import re
from collections.abc import Mapping, Sequence

import xarray as xr

from flowstretch.common.alerts import DataWarning, warn
from flowstretch.common.text import printable
from flowstretch.io.names import axis_of

_METERS = {"nm": 1e-9, "um": 1e-6, "mm": 1e-3, "cm": 1e-2, "dm": 0.1, "m": 1.0, "km": 1e3}
_METERS |= {"in": 0.0254, "ft": 0.3048}
_SECONDS = {"us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
_SECONDS |= {"µs": 1e-6, "hr": 3600.0, "hour": 3600.0, "day": 86400.0, "days": 86400.0}
_SECONDS |= dict.fromkeys(("a", "yr", "year"), 365.25 * 86400)
_SPELLINGS = {
    r"[µμ]m|microns?|micromet(er|re)s?": "um",
    r"millimet(er|re)s?": "mm",
    r"centimet(er|re)s?": "cm",
    r"kilomet(er|re)s?": "km",
    r"met(er|re)s?": "m",
    r"pix|pixels?": "px",
    r"secs?|seconds?": "s",
    r"1|-|none|null|dimensionless|unknown|a\.u\.": "",
}


def _canonical(unit: str) -> str:
    unit = printable(unit).strip(" []()").lower()
    return next((to for pattern, to in _SPELLINGS.items() if re.fullmatch(pattern, unit)), unit)


def _shared_unit(data: xr.Dataset | xr.DataArray, names: Sequence[str]) -> str:
    units = {_canonical(str(data[name].attrs.get("units", ""))): name for name in names}
    units.pop("", None)
    if len(units) > 1:
        raise ValueError(
            " and ".join(f"{name} is in {unit!r}" for unit, name in units.items())
            + "; convert one of them"
        )
    return next(iter(units), "")


def length_unit(data: xr.Dataset | xr.DataArray) -> str:
    """The unit of the coordinates x and y, or an empty string."""
    variables = data.variables if isinstance(data, xr.Dataset) else data.coords
    names = [str(name) for name in variables if axis_of(str(name))]
    for name in names:
        unit = str(data[name].attrs.get("units", "")).lower()
        if unit.startswith(("deg", "°")) or name.lower().startswith(("lon", "lat")):
            raise ValueError("x and y are in degrees; project them to a plane, in units of length")
    return _shared_unit(data, ("x", "y") if {"x", "y"} <= set(names) else names)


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
    own, time = _canonical(rate[1]), _canonical(rate[2] or rate[3] or "frame")
    if own != length and not {own, length} <= _METERS.keys():
        raise ValueError(
            f"positions are in {length!r} and {name} is in {unit!r}, and no factor between them "
            "is known; convert one, or give the right `units`"
        )
    factor = 1.0 if own == length else (_METERS[own] / _METERS[length]) ** power
    return factor, known | {"time_units": time}


def velocity_units(data: xr.Dataset) -> tuple[float, Mapping[str, str]]:
    return _conversion("the velocity", _shared_unit(data, ("u", "v")), length_unit(data), 1)


def streamfunction_units(psi: xr.DataArray) -> tuple[float, Mapping[str, str]]:
    return _conversion("psi", _canonical(str(psi.attrs.get("units", ""))), length_unit(psi), 2)


def unit_factors(own: Mapping[str, str], wanted: Mapping[str, str]) -> tuple[float, float]:
    """The factors that put lengths and times into the `wanted` units. A missing unit gives 1."""
    factors = []
    for key, sizes in (("length_units", _METERS), ("time_units", _SECONDS)):
        old, new = own.get(key), wanted.get(key)
        if old is None or new is None or old == new:
            factors.append(1.0)
        elif {old, new} <= sizes.keys():
            factors.append(sizes[old] / sizes[new])
        else:
            raise ValueError(f"no factor between {old!r} and {new!r} is known; give `units`")
    return factors[0], factors[1]


def warn_of_a_lone_unit(data: xr.Dataset) -> None:
    """Warn if only the positions, or only the velocities, have a unit.

    Beside positions in mm, a bare velocity is as likely to be in m/s as in mm/s.
    """
    length, speed = length_unit(data), _shared_unit(data, ("u", "v"))
    given = _canonical(re.split(r"[\s/.*·]", length or speed)[0])
    if bool(length) != bool(speed) and given in _METERS and given != "m":
        known, other = ("positions", "velocities") if length else ("velocities", "positions")
        warn(
            f"the {known} are in {length or speed}, and the {other} have no unit, so their "
            f"length is taken to be in {given} too; give `units` to confirm or change that",
            DataWarning,
        )
