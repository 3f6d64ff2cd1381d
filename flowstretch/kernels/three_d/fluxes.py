"""Darcy's operator, −∇·(K(∇φ + G)), on a grid whose layers lie end to end as rows."""

from flowstretch.common.arrays import Array
from flowstretch.kernels.compiling import inline, summing_kernel
from flowstretch.kernels.grids.taps import Taps, across_rows, along_row


@inline
def _to_fluxes(slopes: Array, conductivity: Array, drive: float) -> float:
    total = 0.0
    for i in range(len(conductivity)):
        slopes[i] = conductivity[i] * (slopes[i] + drive)
        total += slopes[i]
    return total


@summing_kernel
def fluxes_across_rows(
    rows: Array,
    spare: Array,
    slope: Taps,
    conductivity: Array,
    drive: float,
    potential: Array,
    flux: Array,
    sums: Array,
) -> None:
    for j in rows:
        across_rows(slope, j, potential, flux[j])
        sums[j] = _to_fluxes(flux[j], conductivity[j], drive)


@summing_kernel
def convergences(
    rows: Array,
    spare: Array,
    slope: Taps,
    conductivity: Array,
    drive: float,
    potential: Array,
    convergence: tuple[Taps, Taps, Taps],
    fluxes: tuple[Array, Array],
    result: Array,
    sums: Array,
) -> None:
    """The `fluxes` are along y and z. Those along x are made here, and `sums` gets their sums."""
    for j in rows:
        own, part = result[j], spare[: result.shape[1]]
        along_row(slope, potential[j], spare)
        sums[j] = _to_fluxes(spare, conductivity[j], drive)
        along_row(convergence[0], spare, own)
        for axis in range(2):
            across_rows(convergence[axis + 1], j, fluxes[axis], part)
            for i in range(len(own)):
                own[i] += part[i]
