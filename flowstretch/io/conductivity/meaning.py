"""From a map's numbers to conductivities: fills, logarithms and facies codes."""

import math
import re
from collections.abc import Mapping

import numpy as np
import xarray as xr

from flowstretch.common import arguments
from flowstretch.common.alerts import DataWarning, warn
from flowstretch.common.arrays import Array
from flowstretch.io.decoding import UNWRITTEN, fill_values, text_of

BASES = {"ln": math.e, "log10": 10.0}
_LOG = re.compile(
    r"(?<![a-z])(?:(log_?10|lg)|(ln|log_?e|natural[ _]log\w*)|log(?:arithm)?)"
    r"(?=[\W_]|[kt](?:[shvxyz]|xx|sat)?(?![a-z])|perm|cond|trans|hk|$)"
)
_NO_DATA = r"-9{2,}(?:\.9*)?|-9966699"  # the last is SGeMS's
_CODE_LIMIT = 20  # a map of whole numbers below this looks like facies codes
_LEAST_ROUND_FILL = 1e20  # a smaller power of ten is as likely to be the K of a facies
_LOG_ADVICE = "give `log` as 'ln' or 'log10'"


def undeclared_fills(values: Array) -> list[float]:
    """Return the undeclared fills of a map, where high values are usual and negative ones not."""
    found = [
        fill
        for fill in fill_values(values)
        if not 0 < fill < _LEAST_ROUND_FILL
        or abs(math.log10(fill) - round(math.log10(fill))) > 1e-9
    ]
    negative = np.unique(values[(values < 0) & (values > -UNWRITTEN)])
    is_lone = len(negative) == 1 and re.fullmatch(_NO_DATA, f"{negative[0]:.7g}")
    return sorted({*found, *negative[: bool(is_lone)].tolist()})


def without_fills(field: xr.DataArray) -> tuple[xr.DataArray, list[str]]:
    notes = []
    for fill in undeclared_fills(field.values):
        notes.append(
            f"{fill:g} is taken as a fill value, in {int((field == fill).sum()):,} cell(s)"
        )
        warn(f"{notes[-1]}, since it is far from all the others", DataWarning)
        field = field.where(field != fill)
    return field, notes


def checked_facies(facies: Mapping[float, float]) -> dict[float, float]:
    arguments.instance(
        "facies", facies, Mapping, "map each code to its K, as in {0: 1e-6, 1: 1e-4}"
    )
    return {
        arguments.number("each code of facies", code): arguments.between(
            "each K of facies", value, 0, math.inf
        )
        for code, value in facies.items()
    }


def of_facies(field: xr.DataArray, facies: Mapping[float, float]) -> xr.DataArray:
    codes, index = np.unique(field.values, return_inverse=True)
    if unknown := [f"{code:g}" for code in codes if code not in facies and not np.isnan(code)]:
        more = f" and {len(unknown) - 8:,} more" * (len(unknown) > 8)
        raise ValueError(f"`facies` gives no K for the code(s) {', '.join(unknown[:8])}{more}")
    values = np.array([facies.get(code, np.nan) for code in codes.tolist()])
    return field.copy(data=values[index].reshape(field.shape)).drop_attrs(deep=False)


def _stated_log(field: xr.DataArray) -> str | None:
    """Return the logarithm that a field's name or attributes state.

    It is "ln" or "log10", or "" if the base is unclear, or None if no logarithm is mentioned.
    """
    texts = str(field.name), *(text_of(field.attrs.get(key, "")) for key in ("units", "long_name"))
    found = [each for text in texts if (each := _LOG.search(text.lower()))]
    bases = {"log10" if each[1] else "ln" for each in found if each[1] or each[2]}
    return None if not found else bases.pop() if len(bases) == 1 else ""


def _exponential(field: xr.DataArray, log: str) -> xr.DataArray:
    with np.errstate(over="ignore"):
        result = field.copy(data=BASES[log] ** field.values)
    if np.isinf(result.values).any():
        raise ValueError(f"its values reach {float(field.max()):g}, and so are no logarithms")
    unit = _LOG.sub("", text_of(field.attrs.get("units", ""))).strip(" _()[]")
    kept = {key: each for key, each in field.attrs.items() if key not in ("units", "long_name")}
    return result.drop_attrs(deep=False).assign_attrs(kept | ({"units": unit} if unit else {}))


def as_conductivity(
    field: xr.DataArray, log: str | None, file_name: str
) -> tuple[xr.DataArray, list[str]]:
    """Undo a logarithm, and return K and notes.

    `log` is "ln", "log10" or "none". With None, the field's name and attributes decide.
    """
    stated = _stated_log(field) if log is None else log
    if stated in BASES:
        reason = ", as its name or unit says" * (log is None)
        return _exponential(field, str(stated)), [f"its values are {stated} K{reason}"]
    values, doubt = field.values[np.isfinite(field.values)], ""
    if log is None and stated == "":
        doubt = f"it is named as a logarithm, but not of which base; {_LOG_ADVICE}"
    elif log is None and (negative := np.count_nonzero(values < 0)):
        doubt = (
            f"{negative:,} of its values are negative, so they look like logarithms; {_LOG_ADVICE}"
        )
    elif log is None and not field.name and _LOG.search(file_name.lower()):
        doubt = f"the file is named as a logarithm; {_LOG_ADVICE}, or 'none'"
    elif (
        log is None and values.size and np.ptp(values) and np.isin(values, range(_CODE_LIMIT)).all()
    ):
        doubt = "its values are small whole numbers, like facies codes; give each a K with `facies`"
    if doubt:
        warn(f"{doubt}. Until then, they are taken as they are", DataWarning)
    return field, [doubt] if doubt else []
