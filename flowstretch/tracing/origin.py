"""What a caller's lines say of where they come from.

Lines reach us as plain Datasets: ours, saved by any release, cut down with xarray, or made by hand.
Their `attrs` are read here, once, and the rest of the library goes by the typed result.
"""

import math
from typing import NamedTuple

import xarray as xr

from flowstretch.common import arguments
from flowstretch.common.alerts import InsufficientData
from flowstretch.common.arrays import Array, Pair
from flowstretch.flow.cells.grazing import Grazing
from flowstretch.flow.stagnation.stagnation_points import NO_SADDLES, Abundance

_WITHOUT_STRANDS = ("darcy", "shear", "saddle", "vortex", "abc")
_WITHOUT_CLOSED_LINES = ("darcy", "shear", "saddle", "abc")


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
    grazing: Grazing = Grazing()  # the faces whose shear they may miss
    angle: float | None = None  # of the strips, if F was reduced to theirs
    beta: float = math.inf  # of a walk
    elongation_factor: float | None = None  # of a Lévy walk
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
        grazing = Grazing(**{key: attrs[key] for key in Grazing._fields if key in attrs})
        return cls(**known)._replace(
            saddles=saddles,
            grazing=grazing,
            may_close=may_close,
            is_cellwise="flow_cell_size" in attrs,
        )


def resolved_until(lines: xr.Dataset, dim: str) -> float:
    """Return the time or distance up to which a 3D map resolves the stretching of these lines."""
    return float(lines.attrs.get(f"flow_resolved_{dim}", math.inf))


def require_resolved(clock: Array, dim: str, last: float) -> None:
    if clock.size and abs(clock).min() > last:
        raise InsufficientData(
            f"this map of cells resolves its stretching only up to a {dim} of {last:.3g}; "
            "sample earlier, or give `darcy_flow` a `smoothing` or a `subdivision`"
        )


def is_cartesian(lines: xr.Dataset) -> bool:
    """Whether F is in Cartesian axes, and not in the streamline's."""
    frame = lines["F"].attrs.get("frame")
    return arguments.choice('F.attrs["frame"]', frame, ("streamline", "cartesian")) == "cartesian"
