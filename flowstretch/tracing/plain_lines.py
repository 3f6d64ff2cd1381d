"""Undoes what ordinary xarray operations do to lines, and says what they have lost."""

from typing import Any

import numpy as np
import xarray as xr

from flowstretch.common.alerts import DataWarning, warn
from flowstretch.common.dimensions import is_three_d
from flowstretch.tracing.deformation import require_variables
from flowstretch.tracing.origin import Origin

_OF_EACH_LINE = "initial_heading", "psi", "orbit", "period", "status", "wrapped", "tube"
_OF_EACH_SAMPLE = "x", "y", "speed", "shear", "heading", "r", "log_transverse_stretch"


def _first_known(variable: xr.Variable, dims: list[Any]) -> xr.Variable:
    """Collapse `dims`, along which `where` or `concat` repeated a variable, to its first value."""
    variable = variable.stack(repeat=dims).transpose(..., "repeat")
    first = variable.notnull().values.argmax(axis=-1)[..., None]
    values = np.take_along_axis(variable.values, first, -1)[..., 0]
    return xr.Variable(variable.dims[:-1], values, variable.attrs)


def plain_lines(lines: Any, needed: tuple[str, ...], purpose: str) -> xr.Dataset:
    """Return the lines in memory, with each variable on the dimensions that `trace` gave it."""
    require_variables(lines, needed, purpose)
    if any(each.chunks for each in lines.variables.values()):
        lines = lines.compute()
    spread: dict[str, tuple[str, ...]] = {
        name: ("time", "distance", "i", "j") for name in _OF_EACH_LINE
    }
    spread |= {name: ("i", "j") for name in (*_OF_EACH_SAMPLE, "time", "distance")}
    mended = {}
    for name in spread.keys() & set(lines.data_vars):
        variable = lines[name].variable
        if dims := [dim for dim in variable.dims if dim in spread[name]]:
            mended[name] = variable = _first_known(variable, dims)
        if variable.dtype.kind in "OT":  # text that was masked, or read from a file
            mended[name] = variable.copy(data=variable.values.astype(object).astype(str))
    return lines.assign(mended) if mended else lines


def warn_of_lost_variables(lines: xr.Dataset, *, uses_psi: bool) -> None:
    """Warn if a selection such as lines[["F"]] dropped what marks closed or neighboring lines."""
    origin, lost = Origin.of(lines), []
    if origin.may_close and "orbit" not in lines:
        lost.append("without `orbit`, closed lines cannot be told from open ones, and are counted")
    if uses_psi and ("psi" in lines) == (origin.eddy_flux is None):
        lost.append(
            f"without {'their attrs' if 'psi' in lines else '`psi`'}, lines that share eddies are "
            "taken to be independent, so the intervals are too narrow"
        )
    if not uses_psi and origin.eddy_flux is not None and not {"x", "y"} <= set(lines.variables):
        lost.append(
            "without `x` and `y`, lines are taken to be independent, so intervals are too narrow"
        )
    if is_three_d(lines) and "tolerance" in lines.attrs and "tube" not in lines:
        lost.append(
            "without `tube`, lines are taken to be independent, so intervals are too narrow"
        )
    if lost:
        warn(f"these lines have lost what `trace` gave them: {'; and '.join(lost)}", DataWarning)
