"""The mixing of small strips on samples of lines or walkers, alone or side by side."""

from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from flowstretch.common.alerts import MixingWarning, warn
from flowstretch.common.arrays import Array
from flowstretch.common.metadata import inherited, labelled
from flowstretch.mixing.lamellae import merging_time
from flowstretch.mixing.sums import Histories, MixingSums, Solute, histories_of
from flowstretch.stretching.bands import MOST_BANDS, Bands
from flowstretch.stretching.selection import LEAST_REACH, clock_dimension, open_lines, reached_clock
from flowstretch.tracing.origin import Origin

_CHUNK_SAMPLES = 2**17
_FOR_UNIT_LENGTH = "squared_concentration", "dissipation", "dilution_index"


def sum_mixing(lines: xr.Dataset, solute: Solute, labels: Array, bands: int) -> MixingSums:
    """Sum the mixing terms by band. `lines` are in order of time, and `labels` are their bands."""
    times, *parts = histories_of(lines)
    size = max(1, _CHUNK_SAMPLES // len(times))
    chunks = (slice(first, first + size) for first in range(0, len(labels), size))
    sums = (
        MixingSums.of(
            Histories(times, *(part[chunk] for part in parts)), solute, labels[chunk], bands
        )
        for chunk in chunks
    )
    return reduce(MixingSums.plus, sums)


def finished_curves(
    curves: xr.Dataset, solute: Solute, eddy_size: float, attrs: Mapping[Any, Any]
) -> xr.Dataset:
    """Label the curves, and add `merging_time`, when √(s₀² + 4Dt) reaches the merging width.

    Unless the solute asks for the theory at all times, they are NaN beyond it.
    """
    curves["merging_time"] = (
        "diffusivity",
        merging_time(solute.width, solute.diffusivities, eddy_size),
    )
    if not solute.at_all_times:
        merging = curves["merging_time"]
        is_late, mixes_late = curves["time"] > merging, curves["median_mixing_time"] > merging
        for name, values in curves.drop_vars("merging_time").items():
            curves[name] = values.where(~(is_late if "time" in values.dims else mixes_late))
    theory = "lamellar" if solute.at_all_times else None
    own = {"width": solute.width, "angle": solute.angle, "theory": theory}
    return labelled(curves, "mixing", {**attrs, **own}, per_length=_FOR_UNIT_LENGTH)


def _warn_of_merging(curves: xr.Dataset) -> None:
    merging = curves["merging_time"]
    if (late := merging[merging < curves["time"].max()]).size:
        cases = (f"t = {each:.3g} for D = {each['diffusivity']:.3g}" for each in late)
        warn(
            f"lamellae may merge or meet a wall from about {', '.join(cases)}, so the curves are "
            'NaN from then on. `diffusive_strip` goes on, and theory="lamellar" gives this theory '
            "at all times",
            MixingWarning,
        )


def mixing_curves(
    lines: xr.Dataset,
    *,
    width: float,
    diffusivity: ArrayLike,
    angle: float | None = None,
    closed: bool = False,
    theory: str | None = None,
) -> xr.Dataset:
    """Compute how short strips exp(−n²/width²) mix, averaged over lines and initial angles.

    Parameters
    ----------
    lines : Dataset
        From `trace`, in either frame, or from a walk's `simulate`, with `mixing=True`. Without
        that, ∫FᵀF dt is summed from the samples of F, which takes many times.
    width : float
        s₀, the strips' initial width, a length.
    diffusivity : float or (k,) array
        D, in length²/time. Several add the dimension `diffusivity`.
    angle : float, optional
        The one angle to the streamline, in radians, at which all strips start.
    closed : bool
        Whether to count closed lines.
    theory : {"lamellar"}, optional
        Ask for the theory of separate lamellae even where it does not hold.

    Returns
    -------
    Dataset
        On `time`, for unit initial length: `peak_concentration`, `squared_concentration` (∫c² dA),
        `dissipation`, `dilution_index`, `concentration_pdf` (over the solute's mass), and
        `mixed_share`, the distribution function of the mixing time. That is when the peak has
        fallen to 1/√2, and `median_mixing_time` is NaN unless it lies between two times that are
        within a decade. Each has a 95 % interval in `…_low` and `…_high`.

    Warns
    -----
    MixingWarning
        If the times go beyond `merging_time`, when lamellae start to meet each other or a wall.
        Unless you name the `theory`, the curves are NaN from then on. That time is NaN for lines
        that do not say how large their flow's eddies are, and they get the theory at all times.

    Examples
    --------
    >>> lines = fs.trace(fs.shear_flow(), [(0, 1), (0, 2)], times=[1, 10], mixing=True)
    >>> curves = fs.mixing_curves(lines, width=0.1, diffusivity=1e-4, angle=np.pi / 2)
    >>> print(curves["peak_concentration"].values.round(2))
    [0.97 0.26]
    """
    solute, counted = Solute.checked(width, diffusivity, angle, theory), open_lines(lines, closed)
    counted = counted.sortby(clock_dimension(counted))
    bands = Bands.of(counted)
    sums = sum_mixing(counted, solute, bands.label(counted), bands.number)
    reach = sums.lines.sum(axis=0) / counted.sizes["line"]
    curves = sums.dataset(solute, reached_clock(reach, LEAST_REACH, "time"))
    origin = Origin.of(lines)
    curves = finished_curves(curves, solute, origin.eddy_size, inherited(lines.attrs))
    if not solute.at_all_times:
        _warn_of_merging(curves)
    return curves if np.ndim(diffusivity) else curves.squeeze("diffusivity")


class MixingTotal:
    """Adds up the mixing sums of lines or walkers, chunk by chunk, if there is a solute."""

    def __init__(self, solute: Solute | None) -> None:
        self._solute = solute
        self.sums: MixingSums | None = None

    def add(self, lines: xr.Dataset, groups: Array) -> None:
        """Add a chunk of lines. Those with the same number in `groups` are resampled together."""
        if self._solute:
            own = sum_mixing(lines, self._solute, groups % MOST_BANDS, MOST_BANDS)
            self.sums = own if self.sums is None else self.sums.plus(own)


def joined_curves(
    by_source: Mapping[str, MixingSums],
    solute: Solute,
    times: Array,
    eddy_size: float,
    attrs: Mapping[str, Any],
) -> xr.Dataset:
    """Join the mixing curves of all sources, on (source, diffusivity, time)."""
    each = [sums.dataset(solute, np.isin(sums.times, times)) for sums in by_source.values()]
    curves = xr.concat(each, "source").assign(source=list(by_source))
    return finished_curves(curves, solute, eddy_size, attrs)
