"""Long names, units and provenance, defined once and stored with every result."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import xarray as xr

from flowstretch.common.version import __version__

FORMAT_VERSION = 12
# Above this `corner_share`, cells that touch only at a corner pass much of a map's flow.
MOST_CORNER_SHARE = 0.05

CELL_SIDES = "cell_width", "cell_height", "cell_depth"

# name: (long name, power of length, power of time)
_QUANTITIES: dict[str, tuple[str, int, int]] = {
    "x": ("x", 1, 0),
    "y": ("y", 1, 0),
    "z": ("z", 1, 0),
    "time": ("time", 0, 1),
    "distance": ("distance along the streamline", 1, 0),
    "lag": ("lag along the streamline", 1, 0),
    "psi": ("stream function", 2, -1),
    "u": ("velocity along x", 1, -1),
    "v": ("velocity along y", 1, -1),
    "w": ("velocity along z", 1, -1),
    "speed": ("speed", 1, -1),
    "shear": ("shear rate in the streamline frame", 0, -1),
    "shear_12": ("shear rate along the line, toward e₂", 0, -1),
    "shear_13": ("shear rate along the line, toward e₃", 0, -1),
    "shear_23": ("shear rate across the line", 0, -1),
    "rms_shear_12": ("root-mean-square of ε′₁₂ along the sampled lines", 0, -1),
    "rms_shear_13": ("root-mean-square of ε′₁₃ along the sampled lines", 0, -1),
    "axes": ("streamline frame, whose columns are e₁, e₂ and e₃", 0, 0),
    "initial_axes": ("streamline frame at the start", 0, 0),
    "log_stretches": ("logarithm of the diagonal of F in the streamline frame", 0, 0),
    "log_transverse_stretch": ("mean ln elongation across the line, at a constant area", 0, 0),
    "tube": ("streamtube that the line starts in", 0, 0),
    "lyapunov_exponent": ("Lyapunov exponent", 0, -1),
    "crossover_time": ("time from which exponential growth overtakes the paper's law", 0, 1),
    "gradient": ("velocity gradient du_i/dx_j", 0, -1),
    "heading": ("direction of the velocity from the x axis, in radians", 0, 0),
    "initial_heading": ("heading at the start, in radians", 0, 0),
    "period": ("period of a closed line", 0, 1),
    "F": ("deformation gradient", 0, 0),
    "cauchy_green_integral": ("integral of FᵀF over time", 0, 1),
    "r": ("position of the Lévy walk", 0, 0),
    "elongation": ("elongation", 0, 0),
    "stretch": ("largest singular value of F", 0, 0),
    "ftle": ("finite-time Lyapunov exponent", 0, -1),
    "log_elongation": ("logarithm of the elongation", 0, 0),
    "log_elongation_pdf": ("density of the logarithm of the elongation", 0, 0),
    "log_elongation_mean": ("mean of the logarithm of the elongation", 0, 0),
    "log_elongation_variance": ("variance of the logarithm of the elongation", 0, 0),
    "plume_time": ("time", 0, 1),
    "strip_angle": ("angle from the streamline to the strip, in radians", 0, 0),
    "sampled_mean_elongation": ("mean elongation of the sampled lines alone", 0, 0),
    "start_share": ("share of the flux in which lines start", 0, 0),
    "mean_elongation": ("mean elongation", 0, 0),
    "geometric_elongation": ("geometric elongation", 0, 0),
    "elongation_quantiles": ("quantiles of elongation", 0, 0),
    "distance_variance": ("variance of the distance traveled", 2, 0),
    "correlation_length": ("integral scale of the speed's normal score", 1, 0),
    "correlation_integral": ("that integral, or its highest value if it does not settle", 1, 0),
    "decorrelation_length": ("lag at which the speed's correlation is 1/e", 1, 0),
    "flow_rate": ("size of a field's mean velocity, before it was scaled", 1, -1),
    "slowest_speed": ("slowest speed at which the measured p_v and shear are used", 1, -1),
    "tail_start": ("lowest speed of the fits of β and α̂", 1, -1),
    "tail_threshold": ("highest speed of the fit of β", 1, -1),
    "shear_threshold": ("highest speed of the fit of α̂", 1, -1),
    "beta": ("low-speed exponent of p_v", 0, 0),
    "speed_scale": ("mean of p_v", 1, -1),
    "shear_exponent": ("exponent of rms shear against speed, at low speed", 0, 0),
    "shear_scale": ("rms shear that the low-speed law gives at the mean of p_v", 0, -1),
    "sign_balance": ("mean sign of the shear", 0, 0),
    "sign_memory": ("correlation of the shear's sign over one correlation length", 0, 0),
    "speed_pdf": ("density of speed along streamlines", -1, 1),
    "line_pdf": ("density of speed in the sampled pieces of line", -1, 1),
    "speed_quantile": ("quantile of p_v, with the fitted tail", 1, -1),
    "score": ("normal score of the speed", 0, 0),
    "speed_correlation": ("correlation of the speed's normal score", 0, 0),
    "shear_correlation": ("correlation of the shear over its rms at that speed", 0, 0),
    "sign_correlation": ("correlation of the shear's sign", 0, 0),
    "closed_share": ("share of lines that are closed", 0, 0),
    "reach": ("share of lines that get this far", 0, 0),
    "largest_share": ("largest share that one line has of the mean elongation", 0, 0),
    "unseen_share": ("share of the mean that one more rare line or saddle would add", 0, 0),
    "beta_above": ("β at the highest threshold that its interval spans", 0, 0),
    "beta_below": ("β at the lowest threshold that its interval spans", 0, 0),
    "span_start": ("first time that the verdict on the geometric elongation covers", 0, 1),
    "span_end": ("last time that the verdict on the geometric elongation covers", 0, 1),
    "mean_span_start": ("first time that the verdict on the mean elongation covers", 0, 1),
    "mean_span_end": ("last time that the verdict on the mean elongation covers", 0, 1),
    "growth_exponent": ("late slope of the mean elongation", 0, 0),
    "geometric_growth_exponent": ("late slope of the geometric elongation", 0, 0),
    "predicted_exponent": ("the paper's long-time exponent for the measured α and β", 0, 0),
    "length": ("length of the material line", 1, 0),
    "area": ("area inside the material line", 2, 0),
    "lost_share": ("share that has left the data", 0, 0),
    "stuck_share": ("share of the initial length that has run into a solid", 0, 0),
    "initial_x": ("x at the start", 1, 0),
    "initial_y": ("y at the start", 1, 0),
    "initial_z": ("z at the start", 1, 0),
    "strand_share": ("share of the mean elongation that lies in strands", 0, 0),
    "strand_law": ("mean elongation by the strand law", 0, 0),
    "saddle_density": ("saddles on open separatrices, for each unit of open area", -2, 0),
    "cell_width": ("side along x of the cells of a cell-wise medium", 1, 0),
    "cell_height": ("side along y of the cells of a cell-wise medium", 1, 0),
    "cell_depth": ("side along z of the cells of a cell-wise medium", 1, 0),
    "missed_strands": ("what strands add to the mean elongation of a sample of walkers", 0, 0),
    "log_scatter": ("standard deviation over lines of ln elongation, averaged over angles", 0, 0),
    "shear_integral": ("integral of σ/V² over time from the start of a piece", -2, 2),
    "log_speed": ("logarithm of the speed", 0, 0),
    "diffusivity": ("diffusivity", 2, -1),
    "concentration": ("concentration, over the initial peak", 0, 0),
    "peak_concentration": ("peak concentration, averaged along the initial line", 0, 0),
    "highest_concentration": ("highest concentration", 0, 0),
    "squared_concentration": ("integral of c² over the area", 2, 0),
    "lamellar_squared_concentration": ("integral of c², if no lamellae merged", 2, 0),
    "dissipation": ("D times the integral of (∇c)² over the area", 2, -1),
    "dilution_index": ("dilution index", 2, 0),
    "concentration_pdf": ("density of the concentration over the mass of solute", 0, 0),
    "mixed_share": ("share of the initial line whose mixing time has passed", 0, 0),
    "median_mixing_time": ("median of the time at which 4T reaches 1", 0, 1),
    "merging_time": ("time from which lamellae may merge", 0, 1),
    "doubtful_time": ("first time at which the theory of lamellae does not hold", 0, 1),
    "blob_x": ("x of a blob", 1, 0),
    "blob_y": ("y of a blob", 1, 0),
    "product": ("product of an instantaneous reaction at a front along the line", 2, 0),
    "overlap": ("what merging adds to the integral of c², as a share of it", 0, 0),
    "field_excess": ("integral of c² in the summed field over that in the curves, less 1", 0, 0),
    "bending": ("estimated relative error of the field, from sharp bends", 0, 0),
    "wall_share": ("share of the integral of c² that reaches beyond a wall or an edge", 0, 0),
    "merged_front_share": (
        "share of the product that is made where lamellae merge or meet a wall",
        0,
        0,
    ),
    "error": ("estimated relative error", 0, 0),
    "covariance": ("covariance of the blob", 2, 0),
    "exit_time": ("time at which it left, or ended", 0, 1),
    "exit_x": ("x at which it left, or ended", 1, 0),
    "exit_y": ("y at which it left, or ended", 1, 0),
    "exit_z": ("z at which it left, or ended", 1, 0),
    "plane": ("position of the plane along the mean flow", 1, 0),
    "arrival_time": ("time of first arrival", 0, 1),
    "arrived_share": ("share of the particles that have arrived", 0, 0),
    "arrival_pdf": ("density of the time of first arrival", 0, -1),
    "arrival_quantiles": ("quantiles of the time of first arrival", 0, 1),
    "mean_arrival_time": ("mean time of first arrival", 0, 1),
    "arrival_variance": ("variance of the time of first arrival", 0, 2),
    "recovery": ("share of the particles that arrive at all", 0, 0),
    "remaining_share": ("share of the particles that have not left", 0, 0),
    "longitudinal_mean": ("mean displacement along the mean flow", 1, 0),
    "transverse_mean": ("mean displacement across the mean flow", 1, 0),
    "longitudinal_variance": ("variance of the displacement along the mean flow", 2, 0),
    "transverse_variance": ("variance of the displacement across the mean flow", 2, 0),
    "longitudinal_skewness": ("skewness of the displacement along the mean flow", 0, 0),
    "longitudinal_dispersion": ("half the rate at which the longitudinal variance grows", 2, -1),
    "transverse_dispersion": ("half the rate at which the transverse variance grows", 2, -1),
    **{
        f"{way}_{name}": (f"{meaning}, across the mean flow and {way}", of_length, of_time)
        for way in ("horizontal", "vertical")
        for name, meaning, of_length, of_time in (
            ("mean", "mean displacement", 1, 0),
            ("variance", "variance of the displacement", 2, 0),
            ("dispersion", "half the rate at which that variance grows", 2, -1),
            ("dispersivity", "dispersion over the mean velocity", 1, 0),
        )
    },
    "longitudinal_dispersivity": ("longitudinal dispersion over the mean velocity", 1, 0),
    "transverse_dispersivity": ("transverse dispersion over the mean velocity", 1, 0),
    "tortuosity": ("length of a streamline, over its progress along the mean flow", 0, 0),
    "progress": ("progress along the mean flow", 1, 0),
    "rms_shear": ("root-mean-square shear", 0, -1),
}
_SUFFIX_LABELS = {
    "low": ", low end of the 95 % interval",
    "high": ", high end of the 95 % interval",
    "jackknife": ", without each region in turn",
}


def unit_attrs(attrs: Mapping[Any, Any]) -> dict[str, str]:
    """Return the units of length and time among `attrs`, to hand on to a derived result."""
    return {key: attrs[key] for key in ("length_units", "time_units") if key in attrs}


def provenance_of(flow_attrs: Mapping[str, Any]) -> dict[str, Any]:
    """Return the attributes that a result stores to record which flow it came from."""
    units = unit_attrs(flow_attrs)
    return {f"flow_{key}": value for key, value in flow_attrs.items() if key not in units} | units


def describe_cells(attrs: Mapping[Any, Any]) -> str:
    """Return "cells of 2 × 1 m" for a result from a map of cells, and nothing for any other."""
    if "flow_cell_size" not in attrs:
        return ""
    sides = " × ".join(f"{side:.3g}" for side in attrs["flow_cell_size"])
    return f"cells of {sides} {attrs.get('length_units', '')}".rstrip()


def describe_subdivision(attrs: Mapping[Any, Any]) -> str:
    """Return a clause on how finely those cells were solved, if that is known."""
    if (parts := attrs.get("flow_subdivision")) is None:
        return ""
    counts = " × ".join(map(str, np.resize(parts, len(attrs["flow_cell_size"]))))
    clause = f", each solved in {counts} parts"
    if attrs.get("flow_corner_share", 0) > MOST_CORNER_SHARE:
        clause += ", with much flow through the corners at which cells touch (MODFLOW seals those)"
    if np.isfinite(last := attrs.get("flow_resolved_time", np.inf)):
        clause += f", which resolve its stretching up to a time of {last:.3g}"
    return clause


def describe_spreading(attrs: Mapping[Any, Any]) -> str:
    """Return "D = 0.01", with the dispersivities if there are any."""
    along, across = attrs["dispersivity"]
    lengths = f", α_L = {along:.3g}, α_T = {across:.3g}" if along or across else ""
    return f"D = {attrs['diffusivity']:.3g}{lengths}"


def pooled_part(point: xr.Dataset) -> xr.Dataset:
    """Return the pooled variables of a study, without their prefix."""
    names = {name: str(name).removeprefix("pooled_") for name in point if "pooled_" in str(name)}
    return point[list(names)].rename(names)


def cells_of_a_study(point: xr.Dataset) -> dict[str, Any]:
    """Return what `describe_cells` reads, for one point of a study's sweep."""
    sides = [float(point[name].max()) for name in CELL_SIDES if name in point]
    sides = [side for side in sides if np.isfinite(side)]
    return {"flow_cell_size": sides} if sides else {}


def _units(attrs: Mapping[Any, Any], length_power: int, time_power: int) -> str | None:
    factors = []
    for key, power in (("length_units", length_power), ("time_units", time_power)):
        if power and key not in attrs:
            return None
        if power:
            factors.append(attrs[key] + ("" if power == 1 else str(power)))
    return " ".join(factors) or None


def storable(value: Any) -> Any:
    """Return `value` in a form that a NetCDF attribute can hold."""
    if isinstance(value, bool | np.bool_):
        return int(value)
    if isinstance(value, int) and abs(value) >= 2**63:
        return str(value)
    if isinstance(value, tuple | list):
        return np.asarray(value)
    return value


def stamp(kind: str, parameters: Mapping[Any, Any]) -> dict[str, Any]:
    """Return the attributes that say what a result is and how it was made."""
    attrs = {key: storable(value) for key, value in parameters.items() if value is not None}
    return attrs | {
        "flowstretch_kind": kind,
        "flowstretch_version": __version__,
        "format_version": FORMAT_VERSION,
    }


def require_known_format(path: Any, version: int, writer: Any) -> None:
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {version}, from flowstretch {writer}, and this release "
            f"reads up to version {FORMAT_VERSION}; upgrade flowstretch"
        )


def inherited(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """Return the parameters among `attrs`, without the kind and the versions that `stamp` adds."""
    return {key: value for key, value in attrs.items() if key not in stamp("", {})}


def labelled_array(values: xr.DataArray, name: str, parameters: Mapping[Any, Any]) -> xr.DataArray:
    """Give a result that is one array its provenance, long name and units, as `labelled` does."""
    data = labelled(values.drop_attrs(deep=False).to_dataset(name=name), name, parameters)
    return data[name].assign_attrs(data.attrs)


def labelled(
    data: xr.Dataset, kind: str, parameters: Mapping[Any, Any], per_length: Collection[str] = ()
) -> xr.Dataset:
    """Give `data` its provenance, and its variables their long names and units.

    The quantities in `per_length` are those of a unit length of line.
    """
    data.attrs = stamp(kind, parameters)
    for name, variable in data.variables.items():
        stem, _, suffix = str(name).rpartition("_")
        role = _SUFFIX_LABELS.get(suffix, "")
        quantity = stem if role else str(name)
        if quantity.startswith("pooled_"):
            quantity, role = quantity.removeprefix("pooled_"), f", over all realizations{role}"
        if quantity in _QUANTITIES:
            long_name, *powers = _QUANTITIES[quantity]
            if quantity in per_length:
                long_name, powers[0] = f"{long_name}, for unit length", powers[0] - 1
            variable.attrs["long_name"] = long_name + role
            if units := _units(data.attrs, *powers):
                variable.attrs["units"] = units
    return data
