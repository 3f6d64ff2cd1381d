"""Differences and interpolation along either axis of a grid, and the fluxes that they make."""

from typing import NamedTuple

from numba import uint64

from flowstretch.common.arrays import Array, Pair
from flowstretch.kernels.compiling import inline, kernel

TAPS = 8  # the most values that a result is made of. A fixed number lets the loops unroll.


class Taps(NamedTuple):
    """A narrow matrix: result i is Σ weights[i]·values[places[i]].

    From `first` to `stop`, the results share their weights, on a window that slides with them.
    """

    places: Array
    weights: Array
    first: int
    stop: int


@inline
def _weights_of(taps: Taps, index: int) -> tuple[float, ...]:
    w = taps.weights[index]
    return w[0], w[1], w[2], w[3], w[4], w[5], w[6], w[7]


@inline
def along_row(taps: Taps, values: Array, result: Array) -> None:
    for first, stop in ((0, taps.first), (taps.stop, len(taps.places))):
        for i in range(first, stop):
            total = 0.0
            for k in range(TAPS):
                total += taps.weights[i, k] * values[taps.places[i, k]]
            result[i] = total
    weights, window = _weights_of(taps, taps.first), values[taps.places[taps.first, 0] :]
    middle = result[taps.first : taps.stop]
    for i in range(len(middle)):
        total = 0.0
        for k in range(TAPS):
            total += weights[k] * window[uint64(i + k)]
        middle[i] = total


@inline
def across_rows(taps: Taps, row: int, values: Array, result: Array) -> None:
    weights, p = _weights_of(taps, row), taps.places[row]
    places = p[0], p[1], p[2], p[3], p[4], p[5], p[6], p[7]
    for i in range(len(result)):
        total = 0.0
        for k in range(TAPS):
            total += weights[k] * values[uint64(places[k]), i]
        result[i] = total


@kernel
def resample(rows: Array, spare: Array, x: Taps, y: Taps, values: Array, result: Array) -> None:
    """Apply the taps along x and along y.

    Taps without places leave their axis as it is. One of the two must have some.
    """
    for j in rows:
        if not len(x.places):
            across_rows(y, j, values, result[j])
        elif not len(y.places):
            along_row(x, values[j], result[j])
        else:
            across_rows(y, j, values, spare[: values.shape[1]])
            along_row(x, spare, result[j])


@kernel
def fluxes_along_y(
    rows: Array, spare: Array, slope: Taps, resistance: Array, drive: Pair, psi: Array, flux: Array
) -> None:
    for j in rows:
        own, resisting = flux[j], resistance[j]
        across_rows(slope, j, psi, own)
        for i in range(len(own)):
            own[i] = resisting[i] * (own[i] + drive[0])


@kernel
def converging_fluxes(
    rows: Array,
    spare: Array,
    operators: tuple[Taps, Taps, Taps],
    resistance: Array,
    drive: Pair,
    psi: Array,
    flux_along_y: Array,
    result: Array,
) -> None:
    """−∇·(R∇ψ). The fluxes along x are made here, one row at a time."""
    slope_x, convergence_x, convergence_y = operators
    flux, from_y = spare[: resistance.shape[1]], spare[: result.shape[1]]
    for j in rows:
        own, resisting = result[j], resistance[j]
        along_row(slope_x, psi[j], flux)
        for i in range(len(flux)):
            flux[i] = resisting[i] * (flux[i] - drive[1])
        along_row(convergence_x, flux, own)
        across_rows(convergence_y, j, flux_along_y, from_y)
        for i in range(len(own)):
            own[i] += from_y[i]


@kernel
def twisting_fluxes(
    rows: Array,
    spare: Array,
    slopes: tuple[Taps, Taps],
    resistance: Array,
    psi: Array,
    flux: Array,
    sums: Array,
) -> None:
    """R·∂²ψ/∂x∂y in each cell. `sums` gets Σ R·(∂²ψ/∂x∂y)² for each row."""
    for j in rows:
        own, resisting, total = flux[j], resistance[j], 0.0
        across_rows(slopes[1], j, psi, spare[: psi.shape[1]])
        along_row(slopes[0], spare, own)
        for i in range(len(own)):
            total += resisting[i] * own[i] ** 2
            own[i] *= resisting[i]
        sums[j] = total


@kernel
def subtract_resampled(
    rows: Array, spare: Array, x: Taps, y: Taps, values: Array, result: Array
) -> None:
    half_way, whole = spare[: values.shape[1]], spare[values.shape[1] :]
    for j in rows:
        own = result[j]
        across_rows(y, j, values, half_way)
        along_row(x, half_way, whole)
        for i in range(len(own)):
            own[i] -= whole[i]


@kernel
def dissipations(
    rows: Array,
    spare: Array,
    slope_x: Taps,
    resistances: tuple[Array, Array],
    drive: Pair,
    psi: Array,
    flux_along_y: Array,
    sums: Array,
) -> None:
    """Σ R·|∇ψ|² for each row. There may be one more row of faces along y than along x, or fewer."""
    on_x_faces, on_y_faces = resistances
    for j in rows:
        total = 0.0
        if j < len(on_x_faces):
            along_row(slope_x, psi[j], spare)
            for i in range(on_x_faces.shape[1]):
                total += on_x_faces[j, i] * (spare[i] - drive[1]) ** 2
        if j < len(on_y_faces):
            for i in range(on_y_faces.shape[1]):
                total += flux_along_y[j, i] ** 2 / on_y_faces[j, i]
        sums[j] = total
