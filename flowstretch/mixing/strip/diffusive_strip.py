"""`diffusive_strip`: lamellae for as long as they hold, and a grid from then on."""

import math
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from flowstretch.common import arguments
from flowstretch.common.alerts import TracingWarning, warn
from flowstretch.common.arrays import Array
from flowstretch.common.metadata import labelled
from flowstretch.common.progress import progress_bar, share_of
from flowstretch.common.seeds import Seed, resolve_seed
from flowstretch.flow.flow import Flow, require_flow
from flowstretch.material.nodes import Polyline, Request
from flowstretch.mixing import lamellae
from flowstretch.mixing.grid.initial import InitialStrip
from flowstretch.mixing.grid.plan import USUAL_TOLERANCE, Plan
from flowstretch.mixing.strip.lamellar import MEASURES, EvenLamellae, Laid, lay_lamellae, no_product
from flowstretch.mixing.strip.on_a_grid import Solved, solve_on_a_grid
from flowstretch.mixing.strip.sections import LINE_TOLERANCE, StripSolute
from flowstretch.mixing.strip.stored_patches import patch_variables
from flowstretch.mixing.strip.strip import BLOB_VARIABLES, DiffusiveStrip
from flowstretch.particles.motion import Motion, checked_spreading

_TOLERANCES = 1e-4, 1.0
_NOTICEABLE_LOSS = 1e-3
_PROBES = 4096  # along the line, for the part of it that starts in the fluid


def _rows(laid: list[Laid], holding: int, rest: Solved) -> list[dict[str, Any]]:
    """Return the curves at each time. Lamellae give the first ones, and then only measures."""
    rows = [each.curves | {"is_lamellar": True} for each in laid[:holding]]
    for index, solved in enumerate(rest.curves, holding):
        tried = laid[index].curves if index < len(laid) else {}
        measures = {name: tried.get(name, math.nan) for name in MEASURES}
        rows.append(solved | measures | {"is_lamellar": False})
    return rows


def _dataset(
    line: Polyline, times: Array, rows: list[dict[str, Any]], blobs: list[Array]
) -> xr.Dataset:
    variables: dict[str, Any] = {}
    for name in rows[0]:
        values = np.array([row[name] for row in rows])
        variables[name] = ("time", "concentration")[: values.ndim], values
    # CF's ragged array
    variables["blob_count"] = "time", list(map(len, blobs)), {"sample_dimension": "blob"}
    for name, stored in BLOB_VARIABLES.items():
        variables[stored] = "blob", np.concatenate([each[name] for each in blobs])
    for axis, name in enumerate("xy"):
        variables[f"initial_{name}"] = "vertex", line.vertices[:, axis]
    return xr.Dataset(variables, {"time": times.copy(), **lamellae.class_coordinates()})


def _length_in_fluid(motion: Motion, line: Polyline) -> float:
    points = line.at(line.even_labels(_PROBES))
    if not (share := motion.in_fluid(points).mean()):
        raise ValueError("no part of the line lies in the fluid")
    return float(share * line.length)


def diffusive_strip(
    flow: Flow,
    points: ArrayLike,
    times: ArrayLike,
    *,
    width: float,
    diffusivity: float = 0,
    dispersivity: ArrayLike = (0, 0),
    tolerance: float = USUAL_TOLERANCE,
    seed: Seed = None,
) -> DiffusiveStrip:
    """Carry a strip of solute with the flow, and give its mixing curves and its concentration.

    The strip starts as exp(−n²/width²), with n the distance from a line, and is cut square at the
    line's ends. It obeys the same equation as the particles of `transport`. The theory of lamellae
    gives it for as long as that holds, and from then on a grid that follows the solute.

    Parameters
    ----------
    flow : Flow
        The flow that carries the strip.
    points : (n, 2) array
        The vertices of the line at t = 0, as in `material_line`. Parts in a solid are left out.
    times : float or (m,) array
        When to give the strip, from 0 up, in the flow's unit.
    width : float
        s₀, the initial width.
    diffusivity : float
        D, in length²/time.
    dispersivity : (α_L, α_T)
        The lengths by which the speed disperses the solute, along the flow and across it.
    tolerance : float
        The relative error allowed in the field, as an rms, and in the peaks and the dilution index.
        ∫c² is good to two thirds of it, and the dissipation to five thirds. A request that would
        take over an hour is refused, with the tolerance that would do.
    seed : int, optional
        Seeds the points at which a grid's field is sampled, for the density of concentration and
        for the error. Without one, they are always the same.

    Returns
    -------
    DiffusiveStrip

    Warns
    -----
    TracingWarning
        If part of the strip leaves the data. The curves are then those of the rest.

    Examples
    --------
    >>> flow, line = fs.shear_flow(), [(0, 1), (0, 11)]
    >>> strip = fs.diffusive_strip(flow, line, [1, 10], width=0.1, diffusivity=1e-4)
    >>> print(strip.curves["peak_concentration"].values.round(2))
    [0.97 0.26]
    """
    require_flow(flow)
    line, clock = Polyline(points), arguments.forward_times(times)
    motion = Motion(flow, checked_spreading(diffusivity, dispersivity))
    tolerance = arguments.between("tolerance", tolerance, *_TOLERANCES)
    solute = StripSolute(arguments.positive("width", width), motion.typical_diffusivities[0])
    (ascending, order), seed = np.unique(clock, return_inverse=True), resolve_seed(seed or 0)
    request = Request(flow, line, ascending, 1.0, LINE_TOLERANCE, with_history=True)
    length, period = _length_in_fluid(motion, line), flow.domain.period

    with progress_bar("strip", 1.0) as bar:
        laid = list[Laid]()
        if not motion.has_dispersion:
            laid = lay_lamellae(request, solute, tolerance, share_of(bar, 0.3))
        errors = np.maximum.accumulate([each.curves["error"] for each in laid])
        holding = int(np.sum(errors <= tolerance))
        if holding == len(ascending):
            rest = Solved([], [], [], EvenLamellae(request, solute).median_mixing_time())
        else:
            plan = Plan(
                motion, InitialStrip(line, solute.width, period), ascending[holding:], tolerance
            )
            of_lamellae = errors[-1] if len(laid) == len(ascending) else math.inf
            rest = solve_on_a_grid(plan, request, solute, of_lamellae, seed, share_of(bar, 0.7))

    rows, blobs = (
        _rows(laid, holding, rest),
        [*(each.blobs for each in laid[:holding]), *rest.blobs],
    )
    data = _dataset(line, clock, [rows[at] for at in order], [blobs[at] for at in order])
    if rest.fields:
        data.update(patch_variables([rest.fields[at - holding] for at in order if at >= holding]))
    data["median_mixing_time"] = rest.median_mixing_time
    data["doubtful_time"] = np.append(ascending, np.inf)[holding]
    attrs = {
        "width": solute.width,
        "diffusivity": motion.spreading.diffusivity,
        "dispersivity": motion.spreading[1:],
        "tolerance": tolerance,
        "seed": seed,
        "initial_length": laid[0].initial_length if laid else length,
        "box": period,
        "grid_corner": flow.domain.region.corner if rest.fields else None,
        "no_product": no_product(data),
    }
    if (is_lost := data["lost_share"] > _NOTICEABLE_LOSS).any():
        warn(
            f"from t = {float(data['time'][is_lost].min()):.4g}, part of the strip has left the "
            "data, and the curves are those of the rest (see `lost_share`)",
            TracingWarning,
        )
    return DiffusiveStrip(labelled(data, "diffusive_strip", attrs | flow.provenance))
