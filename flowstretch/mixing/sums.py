"""From ∫FᵀF dt of lines to sums of the lamellar terms in each band, and to their curves."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.integrate import cumulative_trapezoid

from flowstretch.common import arguments
from flowstretch.common.alerts import ResolutionWarning, warn
from flowstretch.common.arrays import Array
from flowstretch.common.dimensions import require_two_dimensions
from flowstretch.common.intervals import bounds, replicated, with_ends
from flowstretch.mixing import lamellae
from flowstretch.mixing.lamellae import count_by_class, median_of_classes, mixing_times
from flowstretch.stretching.selection import clock_dimension
from flowstretch.tracing.deformation import even_angles, require_variables
from flowstretch.tracing.origin import is_cartesian
from flowstretch.tracing.trace import HISTORY

_DIMS = "line", "time", "i", "j"
_MOST_ERROR = 0.01  # of ∫ρ² dt, which is half of that in a concentration
_REMEDY = "pass mixing=True to `trace` or `simulate`"

# About this many strips stand for all lines and angles, in the distributions of concentration and
# of mixing time.
_STRIPS = 2**13
_FEWEST_ANGLES = 4  # for each line


class Histories(NamedTuple):
    times: Array
    deformation: Array  # F, on (line, time, i, j)
    integral: Array
    heading: Array  # (line, 1): that of the flow at the start, in the frame of F


def _from_samples(times: Array, deformation: Array) -> Array:
    """Integrate FᵀF by the trapezoid rule from t = 0, where F is the identity. `times` ascend."""
    if np.count_nonzero(np.unique(times)) < 3:
        raise ValueError(f"mixing needs ∫FᵀF dt, or F at many times; {_REMEDY}")
    times, deformation = np.append(0, times), np.insert(deformation, 0, np.eye(2), axis=1)
    integral = np.asarray(cumulative_trapezoid(deformation.mT @ deformation, times, axis=1))
    # The rule's error, if F changed evenly between its samples
    errors = (
        np.cumsum(np.diff(times) * (np.diff(deformation, axis=1) ** 2).sum(axis=(2, 3)), axis=1) / 6
    )
    later = times[1:] > 0
    shares = errors[:, later] / np.einsum("ltii->lt", integral[:, later])
    if (error := np.ma.masked_invalid(shares).mean(axis=0).max()) > _MOST_ERROR:
        warn(
            f"∫FᵀF dt was summed from samples of F, which may leave it off by {error:.0%} on a "
            f"typical line; {_REMEDY}",
            ResolutionWarning,
        )
    return integral


def histories_of(lines: xr.Dataset) -> Histories:
    """Return F and ∫FᵀF dt of lines whose samples are in order of time."""
    require_two_dimensions(lines, "mixing")
    if clock_dimension(lines) != "time":
        raise ValueError("mixing is measured at given times; trace with `times`, not `distances`")
    times, deformation = lines["time"].values.astype(float), lines["F"].transpose(*_DIMS).values
    if times[0] < 0 or times[-1] == 0:
        raise ValueError(f"diffusion needs positive times, not {times[0]:g} to {times[-1]:g}")
    heading = np.zeros((len(deformation), 1))
    if "frame" in lines["F"].attrs and is_cartesian(lines):
        require_variables(lines, ("initial_heading",), "a Cartesian F")
        heading = lines["initial_heading"].values[:, None]
    if HISTORY in lines:
        return Histories(times, deformation, lines[HISTORY].transpose(*_DIMS).values, heading)
    return Histories(times, deformation, _from_samples(times, deformation), heading)


class Solute(NamedTuple):
    """The strips that are put on the lines. Without an angle, they take all angles evenly."""

    width: float
    diffusivities: Array
    angle: float | None = None
    at_all_times: bool = False  # whether their theory is wanted even where it does not hold

    @classmethod
    def checked(
        cls,
        width: float,
        diffusivity: ArrayLike,
        angle: float | None = None,
        theory: str | None = None,
    ) -> "Solute":
        values = arguments.series("diffusivity", diffusivity)
        arguments.positive("diffusivity", values.min())
        angle = None if angle is None else arguments.number("angle", angle)
        return cls(arguments.positive("width", width), values, angle, lamellae.is_named(theory))


def _stretching_of_strips(found: Histories, angles: Array) -> tuple[Array, Array]:
    """∫ρ² dt and ρ² on (line, time), for strips at these angles in the frame of F."""
    x, y, f, c = np.cos(angles), np.sin(angles), found.deformation, found.integral
    stretching = c[..., 0, 0] * x * x + 2 * c[..., 0, 1] * x * y + c[..., 1, 1] * y * y
    square = (f[..., 0, 0] * x + f[..., 0, 1] * y) ** 2 + (f[..., 1, 0] * x + f[..., 1, 1] * y) ** 2
    # By Minkowski's inequality, the integral's determinant is at least t². Rounding can lose that.
    least = found.times**2 / np.maximum(c[..., 0, 0] + c[..., 1, 1], np.finfo(float).tiny)
    return np.maximum(stretching, least), square


def _terms(found: Histories, solute: Solute) -> list[lamellae.Terms]:
    """Return the lamellar terms of each line, averaged over angles, for each diffusivity."""
    width, c = solute.width, found.integral
    if solute.angle is not None:
        stretching, square = _stretching_of_strips(found, found.heading + solute.angle)
        growths = (lamellae.growth_of(stretching, width, each) for each in solute.diffusivities)
        return [lamellae.terms_of_strips(growth, square) for growth in growths]
    axis = np.arctan2(2 * c[..., 0, 1], c[..., 0, 0] - c[..., 1, 1]) / 2
    (most, first), (least, second) = (
        _stretching_of_strips(found, axis),
        _stretching_of_strips(found, axis + np.pi / 2),
    )
    return [
        lamellae.terms_over_angles(
            (lamellae.growth_of(most, width, each), lamellae.growth_of(least, width, each)),
            (first, second),
        )
        for each in solute.diffusivities
    ]


def _strips(found: Histories, solute: Solute) -> Histories:
    """Give each line its own evenly spaced strip angles, which the result's `heading` holds."""
    if solute.angle is not None:
        return found._replace(heading=found.heading + solute.angle)
    lines = len(found.heading)
    count = max(_FEWEST_ANGLES, -(-_STRIPS // lines))
    angles = (found.heading + even_angles(lines, count, np.pi))[..., None]
    return Histories(found.times, found.deformation[:, None], found.integral[:, None], angles)


@dataclass(frozen=True)
class MixingSums:
    """Sums of the mixing terms over the lines in each band. The band is each array's first axis."""

    times: Array
    lines: Array  # (band, time): how many get that far
    terms: Array  # (band, term, diffusivity, time)
    classes: Array  # (band, diffusivity, time, class of concentration)
    mixing_times: Array  # (band, diffusivity, class of time)

    @classmethod
    def of(cls, found: Histories, solute: Solute, bands: Array, count: int) -> "MixingSums":
        """Sum these lines. `bands` has the band of each line, from 0 up to `count`."""
        times, member = found.times, 1.0 * (bands == np.arange(count)[:, None])
        reached = np.isfinite(found.deformation + found.integral).all(axis=(2, 3))
        terms = np.einsum("bl,dklt->bkdt", member, np.where(reached, _terms(found, solute), 0))

        strips = _strips(found, solute)
        stretching, rates = (
            each.reshape(-1, len(times)) for each in _stretching_of_strips(strips, strips.heading)
        )
        angles, later = len(rates) // len(bands), times > 0
        bands, weights = bands.repeat(angles), reached.repeat(angles, axis=0) / angles
        cells, classes, counts = bands[:, None] * len(times) + np.arange(len(times)), [], []
        for diffusivity in solute.diffusivities:
            growth = lamellae.growth_of(np.nan_to_num(stretching), solute.width, diffusivity)
            mass = lamellae.mass_by_class(growth, weights, cells, count * len(times))
            classes.append(mass.reshape(count, len(times), -1))
            needed = solute.width**2 / (4 * diffusivity)
            when = mixing_times(times[later], stretching[:, later], rates[:, later], needed)
            counts.append(count_by_class(when, times[later], bands, count) / angles)
        return cls(times, member @ reached, terms, np.stack(classes, 1), np.stack(counts, 1))

    @property
    def _sums(self) -> tuple[Array, ...]:
        return self.lines, self.terms, self.classes, self.mixing_times

    def plus(self, other: "MixingSums", factor: float = 1) -> "MixingSums":
        """Add the sums of more lines in the same bands, each of which counts as `factor`."""
        pairs = zip(self._sums, other._sums, strict=True)
        return MixingSums(self.times, *(own + factor * more for own, more in pairs))

    def in_band(self, band: int) -> "MixingSums":
        """Move all the lines into this one band."""
        only = np.arange(len(self.lines)) == band
        return MixingSums(
            self.times, *(np.multiply.outer(only, each.sum(0)) for each in self._sums)
        )

    @np.errstate(invalid="ignore", divide="ignore")  # a replicate without lines is NaN
    def dataset(self, solute: Solute, kept: Array) -> xr.Dataset:
        """The curves for unit initial length, at a mask of the times."""
        occupied = self.lines.any(axis=1)
        lines, terms, classes, counts = (replicated(each[occupied]) for each in self._sums)
        lines = lines[:, None, kept]
        mean = lamellae.Terms(*np.moveaxis(terms[..., kept], 1, 0) / lines)
        curves = lamellae.curves_of(mean, solute.width, solute.diffusivities[:, None], 1.0)
        dims, variables = ("diffusivity", "time"), dict[str, Any]()
        for name, replicates in curves.items():
            is_share = name == "mixed_share"
            ends = np.clip(bounds(replicates, log=not is_share), 0, 1 if is_share else np.inf)
            variables |= with_ends(name, dims, tuple(ends))
        density = classes[:, :, kept] / lines[..., None] / np.diff(lamellae.CLASS_EDGES)
        ends = np.maximum(bounds(density), 0)
        variables |= with_ends("concentration_pdf", (*dims, "concentration"), tuple(ends))
        median = median_of_classes(counts, self.times[self.times > 0])
        median[median > self.times[kept].max()] = np.nan
        variables |= with_ends("median_mixing_time", "diffusivity", bounds(median, log=True))
        coords = {"diffusivity": solute.diffusivities, "time": self.times[kept]}
        return xr.Dataset(variables, coords | lamellae.class_coordinates())
