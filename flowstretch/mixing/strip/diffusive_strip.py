"""`diffusive_strip`: lamellae for as long as they hold, and a grid from then on."""

import math
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from flowstretch.common import arguments
from flowstretch.common.alerts import TracingWarning, warn
from flowstretch.common.arrays import Array
from flowstretch.common.memory import available_bytes
from flowstretch.common.metadata import labelled
from flowstretch.common.progress import progress_bar, share_of
from flowstretch.common.seeds import Seed, resolve_seed
from flowstretch.flow.flow import Flow, require_flow
from flowstretch.material.nodes import Polyline, Request
from flowstretch.mixing import lamellae
from flowstretch.mixing.grid.advection import BYTES_PER_NODE
from flowstretch.mixing.grid.initial import InitialStrip
from flowstretch.mixing.grid.plan import USUAL_TOLERANCE, Plan
from flowstretch.mixing.grid.solve import MOST_SECONDS, SECONDS_PER_COST, TooCostly, solve
from flowstretch.mixing.strip.lamellar import MEASURES, EvenLamellae, Laid, lay_lamellae, no_product
from flowstretch.mixing.strip.sections import LINE_TOLERANCE, StripSolute
from flowstretch.mixing.strip.stored_patches import as_blobs, patch_variables
from flowstretch.mixing.strip.strip import BLOB_VARIABLES, DiffusiveStrip
from flowstretch.particles.motion import Motion, checked_spreading

_TOLERANCES = 1e-4, 1.0
_LOOSER = 1.5  # the factor between the tolerances that a refusal tries
_NOTICEABLE_LOSS = 1e-3
_PROBES = 4096  # along the line, for the part of it that starts in the fluid


def _refusal(seconds: float, tolerance: float, latest: float | None = None) -> ValueError:
    """`tolerance` is one that would do, and `latest` a time up to which the present one would."""
    cost = (
        f"about {seconds / 3600:.2g} hours"
        if seconds > MOST_SECONDS
        else "more memory than there is"
    )
    remedies = [
        "a larger diffusivity",
        "earlier times" if not latest else f"times up to {latest:.2g}",
    ]
    if tolerance <= _TOLERANCES[1]:
        remedies.insert(0, f"a `tolerance` of {min(1.06 * tolerance, _TOLERANCES[1]):.2g}")
    return ValueError(
        f"lamellae do not describe this strip to its tolerance, and a grid would take {cost}; "
        f"ask for {', or '.join(remedies)}"
    )


def _require_affordable(plan: Plan, even: EvenLamellae, of_lamellae: float) -> None:
    """Refuse a grid that would take too long. Lamellae would meet the tolerance `of_lamellae`."""

    def forecast(tolerance: float) -> tuple[Array, Array]:
        own = Plan(plan.motion, plan.strip, plan.times, tolerance)
        nodes, cost = own.forecast(even.times, even.thickness, even.elongation, even.places)
        seconds, memory = cost * SECONDS_PER_COST, np.maximum.accumulate(nodes) * BYTES_PER_NODE
        return seconds, (seconds <= MOST_SECONDS) & (memory <= available_bytes())

    seconds, fits = forecast(looser := plan.tolerance)
    if fits.all():
        return
    while looser < min(of_lamellae, 1) and not forecast(looser / _LOOSER)[1].all():
        looser *= _LOOSER
    enough = min(of_lamellae, looser if looser < 1 else math.inf)
    raise _refusal(seconds[-1], enough, even.times[fits].max(initial=0))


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


def _length_in_fluid(flow: Flow, line: Polyline) -> float:
    points = line.at((np.arange(_PROBES) + 0.5) / _PROBES * line.length)
    if not (share := np.isfinite(flow.kinematics(*points.T).psi).mean()):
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
    tolerance, seed = (
        arguments.between("tolerance", tolerance, *_TOLERANCES),
        resolve_seed(seed or 0),
    )
    solute = StripSolute(arguments.positive("width", width), motion.typical_diffusivities[0])
    ascending, order = np.unique(clock, return_inverse=True)
    request = Request(flow, line, ascending, 1.0, LINE_TOLERANCE, with_history=True)
    length, period = _length_in_fluid(flow, line), flow.domain.period

    with progress_bar("strip", 1.0) as bar:
        even, laid = EvenLamellae(request, solute), list[Laid]()
        if not any(motion.spreading[1:]):
            laid = lay_lamellae(request, solute, tolerance, share_of(bar, 0.3))
        errors = np.maximum.accumulate([each.curves["error"] for each in laid])
        holding, median = int(np.sum(errors <= tolerance)), even.median_mixing_time()
        rows = [each.curves | {"is_lamellar": True} for each in laid[:holding]]
        blobs, patches = [each.blobs for each in laid[:holding]], {}
        if holding < len(ascending):
            strip = InitialStrip(line, solute.width, period)
            plan = Plan(motion, strip, ascending[holding:], tolerance)
            of_lamellae = errors[-1] if len(laid) == len(ascending) else math.inf
            _require_affordable(plan, even, of_lamellae)
            try:
                solution, of_grid = solve(plan, seed, share_of(bar, 0.7))
            except TooCostly as error:
                raise _refusal(error.seconds, min(error.reached, of_lamellae)) from None
            median = solution.median_mixing_time
            for index, (snapshot, own) in enumerate(
                zip(solution.snapshots, of_grid, strict=True), holding
            ):
                tried = (
                    laid[index].curves if index < len(laid) else dict.fromkeys(MEASURES, math.nan)
                )
                row = snapshot.curves | {name: tried[name] for name in MEASURES}
                lost = max(1 - row.pop("mass") / solution.first_mass, 0)
                can_lose = flow.domain.bounded or flow.domain.walls.has_gaps
                rows.append(
                    row | {"lost_share": lost * can_lose, "error": own, "is_lamellar": False}
                )
                blobs.append(as_blobs(snapshot))
            fields = [solution.snapshots[at - holding].field for at in order if at >= holding]
            patches = patch_variables(fields)

    data = _dataset(line, clock, [rows[at] for at in order], [blobs[at] for at in order]).assign(
        patches
    )
    data["median_mixing_time"] = median
    data["doubtful_time"] = np.append(ascending, np.inf)[holding]
    attrs = {
        "width": solute.width,
        "diffusivity": motion.spreading.diffusivity,
        "dispersivity": motion.spreading[1:],
        "tolerance": tolerance,
        "seed": seed,
        "initial_length": laid[0].initial_length if laid else length,
        "box": period,
        "grid_corner": flow.domain.region.corner if patches else None,
        "no_product": no_product(data),
    }
    if (is_lost := data["lost_share"] > _NOTICEABLE_LOSS).any():
        warn(
            f"from t = {float(data['time'][is_lost].min()):.4g}, part of the strip has left the "
            "data, and the curves are those of the rest (see `lost_share`)",
            TracingWarning,
        )
    return DiffusiveStrip(labelled(data, "diffusive_strip", attrs | flow.provenance))
