"""A caller's lines: what they say of where they come from, and their plain form.

Lines reach us as plain Datasets: ours, saved by any release, cut down with xarray, or made by hand.
Their `attrs` are read here, once, and the rest of the library goes by the typed result.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from flowstretch.common import arguments
from flowstretch.common.alerts import DataWarning, warn
from flowstretch.common.arrays import Pair
from flowstretch.flow.stagnation.stagnation_points import NO_SADDLES, Abundance
from flowstretch.tracing.deformation import require_variables

_WITHOUT_STRANDS = ("darcy", "shear", "saddle", "vortex")
_WITHOUT_CLOSED_LINES = ("darcy", "shear", "saddle")

_OF_EACH_LINE = "initial_heading", "psi", "orbit", "period", "status", "wrapped"
_OF_EACH_SAMPLE = "x", "y", "speed", "shear", "heading", "r"


def may_have_strands(kind: str | None) -> bool:
    """Whether a flow of this kind can pin a line. Walks have no kind of flow."""
    return kind is not None and kind not in _WITHOUT_STRANDS


class Origin(NamedTuple):
    """What lines record of the flow or the walk that they come from.

    The defaults describe independent lines, of which nothing more is known.
    """

    eddy_flux: float | None = None  # lines that are this near in ψ share their eddies
    eddy_size: float = math.nan  # the flow's length scale
    flux_period: float | None = None
    box: Pair | None = None
    saddles: Abundance | None = NO_SADDLES  # whose strands they miss; None if nobody counted
    beta: float = math.inf  # of a walk
    elongation_factor: float | None = None  # of a Lévy walk
    has_walls: bool = False  # whether their flow has solids, which would hold solute back
    may_close: bool = False  # whether they were traced in a flow that can have closed lines
    is_cellwise: bool = False  # whether their flow has part of its shear in the faces of cells

    @classmethod
    def of(cls, lines: xr.Dataset) -> "Origin":
        """Read the `attrs` of traced lines, of walkers, or of curves made from either."""
        attrs = lines.attrs
        saddles: Abundance | None
        if "walk" in attrs or "fresh_time" in attrs:  # walkers, or the true mean of a report
            saddles = NO_SADDLES
        elif "saddle_density" in attrs:
            saddles = Abundance(**{key: attrs[key] for key in Abundance._fields if key in attrs})
        else:
            saddles = None if may_have_strands(attrs.get("flow_kind")) else NO_SADDLES
        known = {key: attrs[key] for key in cls._fields if key in attrs}
        is_traced = attrs.get("flowstretch_kind") == "lines" and "walk" not in attrs
        may_close = is_traced and attrs.get("flow_kind") not in _WITHOUT_CLOSED_LINES
        return cls(**known)._replace(
            saddles=saddles, may_close=may_close, is_cellwise="flow_cell_size" in attrs
        )


def is_cartesian(lines: xr.Dataset) -> bool:
    """Whether F is in Cartesian axes, and not in the streamline's."""
    frame = lines["F"].attrs.get("frame")
    return arguments.choice('F.attrs["frame"]', frame, ("streamline", "cartesian")) == "cartesian"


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
    if lost:
        warn(f"these lines have lost what `trace` gave them: {'; and '.join(lost)}", DataWarning)
