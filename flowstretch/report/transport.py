"""Arrival times and spreading, as tables and as plain values."""

from typing import Any

import numpy as np
import xarray as xr

from flowstretch.common.dimensions import are_tracks
from flowstretch.common.intervals import Estimate, stored_estimate
from flowstretch.common.metadata import describe_spreading
from flowstretch.common.text import Table, position

_SHOWN_QUANTILES = [0.1, 0.5, 0.9, 0.99]
_SPREADING = "mean", "variance", "dispersion", "dispersivity"


def _with_unit(value: xr.DataArray) -> str:
    return f"{float(value):.3g} {value.attrs.get('units', '')}".rstrip()


def _named(name: str, quantity: xr.DataArray) -> str:
    return f"{name} ({quantity.attrs['units']})" if "units" in quantity.attrs else name


def _last_known(curves: xr.Dataset, name: str, dim: str) -> xr.Dataset:
    """Return the curves at the last place along `dim` at which this variable has any value."""
    is_known = curves[name].notnull().any([each for each in curves[name].dims if each != dim])
    return curves.isel({dim: np.flatnonzero(is_known).max(initial=0)})


def _quantiles(at_plane: xr.Dataset) -> dict[float, Estimate]:
    return {
        level: stored_estimate(at_plane.sel(quantile=level), "arrival_quantiles")
        for level in _SHOWN_QUANTILES
    }


def _statuses(particles: xr.Dataset) -> dict[str, int]:
    names, counts = np.unique(particles.get("status", []), return_counts=True)
    return dict(zip(names.tolist(), counts.tolist(), strict=True))


def transport_summary(
    particles: xr.Dataset, arrivals: xr.Dataset, spreading: xr.Dataset
) -> dict[str, Any]:
    late = _last_known(spreading, "longitudinal_variance", "time")
    planes = [
        {"plane": float(own["plane"]), "arrival_quantiles": _quantiles(own)}
        | {
            name: stored_estimate(own, name)
            for name in ("recovery", "mean_arrival_time", "arrival_variance")
        }
        for own in (arrivals.isel(plane=index) for index in range(arrivals.sizes["plane"]))
    ]
    names = (f"{way}_{name}" for way in ("longitudinal", "transverse") for name in _SPREADING)
    moments = {name: stored_estimate(late, name) for name in names}
    return {
        "statuses": _statuses(particles),
        "breakthrough": planes,
        "dispersion": {"time": float(late["time"]), **moments},
    }


def transport_tables(
    particles: xr.Dataset, arrivals: xr.Dataset, spreading: xr.Dataset
) -> list[Table]:
    facts, late = (
        transport_summary(particles, arrivals, spreading),
        _last_known(spreading, "longitudinal_variance", "time"),
    )
    rows = [
        [
            f"{position(own['plane'])} {arrivals['plane'].attrs.get('units', '')}".rstrip(),
            f"{own['recovery']:.2%}",
            repr(own["mean_arrival_time"]),
            *(f"{each:.3g}".replace("nan", "–") for each in own["arrival_quantiles"].values()),
        ]
        for own in facts["breakthrough"]
    ]
    if are_tracks(particles):
        title = f"Arrival times of the tracks, at planes from {arrivals.attrs['planes_from']}"
    else:
        title = f"Arrival times of {particles.sizes['particle']:,} particles, "
        title += f"with {describe_spreading(particles.attrs)}"
    header = (
        "plane",
        "recovery",
        _named("mean", arrivals["time"]),
        *(f"{q:.0%}" for q in _SHOWN_QUANTILES),
    )
    ends = ", ".join(f"{count:,} {name}" for name, count in facts["statuses"].items())
    moments = [
        [
            _named(name, late[f"longitudinal_{name}"]),
            *(repr(facts["dispersion"][f"{way}_{name}"]) for way in ("longitudinal", "transverse")),
        ]
        for name in _SPREADING
    ]
    note = "The intervals cover the noise of the particles, and not that of the medium."
    return [
        Table(title, rows, header, [f"At their last time or plane: {ends}."] if ends else []),
        Table(
            f"Displacement at t = {_with_unit(late['time'])}",
            moments,
            ("", "along the flow", "across it"),
            [note],
        ),
    ]


def _late_transit(transit: xr.Dataset) -> xr.Dataset:
    traced = transit.sel(source="traced", drop=True)
    plane = _last_known(traced, "arrival_quantiles", "plane")["plane"].item()
    return transit.sel(
        plane=plane, time=_last_known(traced, "longitudinal_variance", "time")["time"].item()
    )


def transit_summary(transit: xr.Dataset) -> dict[str, Any]:
    """For each source of a report, the arrivals at the farthest plane and the last variance."""
    late = _late_transit(transit)
    sources = {str(source): late.sel(source=source) for source in late["source"].values}
    return {
        "plane": float(late["plane"]),
        "time": float(late["time"]),
        "arrival_quantiles": {name: _quantiles(own) for name, own in sources.items()},
        "longitudinal_variance": {
            name: stored_estimate(own, "longitudinal_variance") for name, own in sources.items()
        },
    }


def transit_table(transit: xr.Dataset) -> Table:
    late = _late_transit(transit)
    values = np.column_stack([late["arrival_quantiles"], late["longitudinal_variance"]])
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = values[1:] / values[0]
    rows = [["traced", *(f"{each:.3g}" for each in values[0])]]
    for name, own in zip(late["source"].values[1:], ratios, strict=True):
        rows.append([f"{name} / traced", *(f"{each:.2f}" for each in own)])
    title = f"Arrival times {_with_unit(late['plane'])} downstream, "
    title += f"and the spreading at t = {_with_unit(late['time'])}"
    return Table(title, rows, ("", *(f"{q:.0%}" for q in _SHOWN_QUANTILES), "variance"))
