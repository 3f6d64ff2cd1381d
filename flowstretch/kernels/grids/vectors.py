"""The vector steps of Krylov methods. Sums are kept by row, so threads cannot change their bits."""

from flowstretch.common.arrays import Array
from flowstretch.kernels.compiling import kernel, summing_kernel


@kernel
def clear(rows: Array, spare: Array, values: Array) -> None:
    for j in rows:
        for i in range(values.shape[1]):
            values[j, i] = 0.0


@kernel
def combine(rows: Array, spare: Array, a: float, x: Array, b: float, y: Array) -> None:
    """Replace x with a·x + b·y."""
    for j in rows:
        for i in range(x.shape[1]):
            x[j, i] = a * x[j, i] + b * y[j, i]


@summing_kernel
def products(rows: Array, spare: Array, x: Array, y: Array, sums: Array) -> None:
    for j in rows:
        total = 0.0
        for i in range(x.shape[1]):
            total += x[j, i] * y[j, i]
        sums[j] = total


@summing_kernel
def scaled_products(
    rows: Array, spare: Array, x: Array, y: Array, diagonal: Array, sums: Array
) -> None:
    for j in rows:
        total = 0.0
        for i in range(x.shape[1]):
            total += x[j, i] * y[j, i] / diagonal[j, i]
        sums[j] = total


@summing_kernel
def take_step(
    rows: Array,
    spare: Array,
    length: float,
    direction: Array,
    change: Array,
    solution: Array,
    residual: Array,
    diagonal: Array,
    sums: Array,
) -> None:
    """Move the solution and its residual. `sums` gets the new residual's scaled squares."""
    for j in rows:
        total = 0.0
        for i in range(solution.shape[1]):
            solution[j, i] += length * direction[j, i]
            left = residual[j, i] = residual[j, i] - length * change[j, i]
            total += left * left / diagonal[j, i]
        sums[j] = total
