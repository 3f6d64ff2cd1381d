"""What a paper shows of a study: the distribution of ln ℓ, and a solute's transport and mixing.

Each realization stores its own, and they are pooled one at a time, in memory that does not grow.
All realizations count alike, and the intervals are from leaving out each group of them in turn.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from flowstretch.common.arrays import Array, rounded
from flowstretch.common.intervals import MOST_REGIONS, bounds, replicated, with_ends
from flowstretch.particles.averages import dispersion
from flowstretch.report.validation import Validation
from flowstretch.stretching import logarithms
from flowstretch.stretching.logarithms import FIRST_CLASS, LOG_EDGES

_MIXING = "squared_concentration", "peak_concentration", "dissipation", "mixed_share"
_NARROWEST_WINDOW = 0.25  # of the standard deviation of ln ℓ, over which its density is a mean
_WAYS = "longitudinal", "transverse"
# Edges of the classes of ln t, from the median and in standard deviations of one realization
_ARRIVAL_EDGES = np.sinh(0.15 * np.arange(-35, 46))
_LEAST_SPREAD = 1e-3  # of ln t
_FARTHEST_EDGE = 50  # from the median, in ln t


def _stored_logarithms(sums: Array) -> list[list[float]]:
    """For each time, give both moments, the first class that has a strip, and the counts."""
    rows = []
    for row in sums[sums[:, logarithms.COUNT] > 0]:
        counts = row[FIRST_CLASS:].astype(int)
        first, last = np.flatnonzero(counts)[[0, -1]].tolist()
        moments = row[logarithms.FIRST_MOMENT : FIRST_CLASS] / row[logarithms.COUNT]
        rows.append([*moments.tolist(), first, *counts[first : last + 1].tolist()])
    return rows


def stored_distributions(
    report: Validation, sources: list[str], particles: xr.Dataset | None
) -> dict[str, Any]:
    """Return those of one realization as plain values."""
    sums, mixing = report.curves["log_sums"], report.mixing
    stored: dict[str, Any] = {
        "logarithms": {each: _stored_logarithms(sums.sel(source=each).values) for each in sources}
    }
    if mixing is not None:
        mixing = mixing.isel(diffusivity=0)
        stored["merging_time"] = float(mixing["merging_time"])
        stored["mixing"] = {
            source: rounded(own[[*_MIXING, "dilution_index"]].to_dataarray().values)
            for source, own in ((each, mixing.sel(source=each)) for each in sources)
        }
    if particles is not None and "arrival_time" in particles:
        stored["arrivals"] = rounded(particles["arrival_time"].values.T)
    if particles is not None and "x" in particles:
        plume = dispersion(particles)
        stored["plume"] = [
            [plume[f"{way}_{moment}"].values.tolist() for moment in ("mean", "variance")]
            for way in _WAYS
        ]
    return stored


class _Mean:
    """The mean of arrays that come one at a time. It is NaN wherever one of them is."""

    def __init__(self) -> None:
        self._groups: list[Array] = []
        self._count = 0

    def add(self, values: Array) -> None:
        if self._count < MOST_REGIONS:
            self._groups.append(np.array(values, float))
        else:
            self._groups[self._count % MOST_REGIONS] += values
        self._count += 1

    def replicates(self) -> Array:
        sizes = np.bincount(np.arange(self._count) % MOST_REGIONS)
        return np.asarray((replicated(np.array(self._groups)).T / replicated(sizes)).T)


def _not_negative(replicates: Array) -> tuple[Array, Array, Array]:
    value, low, high = bounds(replicates)
    return value, np.maximum(low, 0), high


def _at(places: Array, times: Array, rows: Array) -> Array:
    """Lay a realization's rows on all the study's times. A walk's may end early."""
    result = np.full((len(times), rows.shape[1]), np.nan)
    result[places[: len(rows)]] = rows
    return result


def _log_shares(stored: list[list[float]]) -> Array:
    """Return rows of both moments and the share of each class."""
    rows = np.zeros((len(stored), 1 + len(LOG_EDGES)))
    for row, (mean, square, first, *counts) in zip(rows, stored, strict=True):
        row[:2], row[2 + int(first) :][: len(counts)] = (mean, square), counts
        row[2:] /= sum(counts)
    return rows


def _log_density(shares: Array, spread: float) -> Array:
    """Return replicates of the density at one time. The classes near zero are too fine by then."""
    widths = np.fmax(np.diff(LOG_EDGES), _NARROWEST_WINDOW * spread)
    ends = (LOG_EDGES[1:] + LOG_EDGES[:-1] + widths * np.array([[-1], [1]])) / 2
    below = np.array([np.interp(ends, LOG_EDGES, np.append(0, each.cumsum())) for each in shares])
    return np.asarray((below[:, 1] - below[:, 0]) / widths)


def _log_variables(replicates: Array) -> dict[str, Any]:
    mean, square, shares = replicates[..., 0], replicates[..., 1], replicates[..., 2:]
    pairs = zip(np.swapaxes(shares, 0, 1), np.sqrt(np.maximum(square - mean**2, 0))[0], strict=True)
    density = _not_negative(np.stack([_log_density(*pair) for pair in pairs], axis=1))
    return (
        with_ends("log_elongation_mean", "time", bounds(mean))
        | with_ends("log_elongation_variance", "time", _not_negative(square - mean**2))
        | with_ends("log_elongation_pdf", ("time", "log_elongation"), density)
    )


def _mixing_variables(replicates: Array) -> dict[str, Any]:
    *means, entropy = np.moveaxis(replicates, -1, 0)
    variables = with_ends("dilution_index", "time", tuple(np.exp(bounds(entropy))))
    for name, own in zip(_MIXING, means, strict=True):
        variables |= with_ends(name, "time", _not_negative(own))
    return variables


def _arrival_edges(arrivals: Array) -> Array:
    """Return classes on (plane, edge), which are fine where most particles arrive."""
    edges = np.full((len(arrivals), len(_ARRIVAL_EDGES)), np.nan)
    for row, own in zip(edges, arrivals, strict=True):
        if (logs := np.log(own[own > 0])).size:
            low, median, high = np.quantile(logs, [0.16, 0.5, 0.84])
            offsets = max((high - low) / 2, _LEAST_SPREAD) * _ARRIVAL_EDGES
            row[:] = np.exp(median + offsets.clip(-_FARTHEST_EDGE, _FARTHEST_EDGE))
    return edges


def _arrival_shares(arrivals: Array, edges: Array) -> Array:
    """For each plane, return the share that has arrived by each edge, the recovery and the mean."""
    arrived = [
        np.searchsorted(np.sort(own), at, "right") for own, at in zip(arrivals, edges, strict=True)
    ]
    shares = np.where(np.isnan(edges), np.nan, arrived) / arrivals.shape[1]
    return np.column_stack([shares, np.isfinite(arrivals).mean(axis=1), arrivals.mean(axis=1)])


def _arrival_variables(replicates: Array, edges: Array) -> dict[str, Any]:
    """As in `breakthrough`, each density is the mean since the time before."""
    shares, recovery, mean = replicates[..., :-2], replicates[..., -2], replicates[..., -1]
    density = np.diff(shares, prepend=0) / np.diff(edges, prepend=0)
    has_any = np.diff(shares[0], prepend=0) > 0
    is_used = (has_any.cumsum(axis=1) > 0) & (has_any[:, ::-1].cumsum(axis=1)[:, ::-1] > 0)
    is_used[:, :-1] |= is_used[:, 1:]
    both, kept = ("plane", "arrival_class"), np.where(is_used, 1, np.nan)
    return (
        {"arrival_time": (both, kept * edges)}
        | with_ends("arrived_share", both, tuple(np.clip(bounds(kept * shares), 0, 1)))
        | with_ends("arrival_pdf", both, _not_negative(kept * density))
        | with_ends("recovery", "plane", tuple(np.clip(bounds(recovery), 0, 1)))
        | with_ends("mean_arrival_time", "plane", bounds(mean))
    )


def _plume_variables(replicates: Array, times: Array) -> dict[str, Any]:
    """The moments are those of all the particles together, about their common mean."""
    variables: dict[str, Any] = {}
    advance = np.diff(replicates[:, 0, 0], prepend=0)
    for way, (mean, square) in zip(_WAYS, np.moveaxis(replicates, 0, 2), strict=True):
        growth = np.diff(variance := square - mean**2, prepend=0) / 2
        found = {
            "mean": bounds(mean),
            "variance": _not_negative(variance),
            "dispersion": bounds(growth / np.diff(times, prepend=0)),
            "dispersivity": bounds(growth / advance),
        }
        for name, values in found.items():
            variables |= with_ends(f"{way}_{name}", "plume_time", values)
    return variables


def coordinates(solute: Mapping[str, Any]) -> dict[str, Any]:
    """Return those of the pooled distributions. `solute` is the study's table."""
    coords: dict[str, Any] = {
        "log_elongation": (LOG_EDGES[1:] + LOG_EDGES[:-1]) / 2,
        "log_class_width": ("log_elongation", np.diff(LOG_EDGES)),
    }
    if "planes" in solute:
        coords["plane"] = np.array(solute["planes"], float, ndmin=1)
    if "times" in solute:
        coords["plume_time"] = np.unique(solute["times"]).astype(float)
    return coords


def pooled_distributions(
    summaries: Iterable[Mapping[str, Any]],
    sources: list[str],
    times: Array,
    solute: Mapping[str, Any],
) -> xr.Dataset:
    """Pool those of the summaries that have any. Formats before 12 have none."""
    means: defaultdict[Any, _Mean] = defaultdict(_Mean)
    edges = np.empty(0)
    for summary in summaries:
        stored, places = summary.get("distributions", {}), np.searchsorted(times, summary["time"])
        for source, rows in stored.get("logarithms", {}).items():
            means[_log_variables, source].add(_at(places, times, _log_shares(rows)))
        for source, (*linear, index) in stored.get("mixing", {}).items():
            rows = np.column_stack([*linear, np.log(index)])
            means[_mixing_variables, source].add(_at(places, times, rows))
        if "merging_time" in stored:
            means["merging_time"].add(stored["merging_time"])
        if (arrivals := np.array(stored.get("arrivals", []))).size:
            edges = edges if edges.size else _arrival_edges(arrivals)
            means["arrivals"].add(_arrival_shares(arrivals, edges))
        if "plume" in stored:
            mean, variance = np.swapaxes(stored["plume"], 0, 1)
            means["plume"].add(np.stack([mean, variance + mean**2], axis=1))

    result = xr.Dataset()
    for variables in (_log_variables, _mixing_variables):
        if known := [source for source in sources if (variables, source) in means]:
            each = [xr.Dataset(variables(means[variables, own].replicates())) for own in known]
            by_source = xr.concat(each, "source").assign_coords(source=known)
            result.update(by_source.reindex(source=sources).drop_vars("source"))
    if "merging_time" in means:
        result["merging_time"] = means["merging_time"].replicates()[0]
    if "arrivals" in means:
        result.update(_arrival_variables(means["arrivals"].replicates(), edges))
    if "plume" in means:
        plume_times = coordinates(solute)["plume_time"]
        result.update(_plume_variables(means["plume"].replicates(), plume_times))
    return result
