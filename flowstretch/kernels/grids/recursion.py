"""The recursive filter that turns values on a grid into the coefficients of their spline."""

from numba import uint64

from flowstretch.common.arrays import Array
from flowstretch.kernels.compiling import kernel

Feedback = tuple[float, float, float, float]  # the weights of a value, and of the last 3 results


@kernel
def filter_rows(rows: Array, spare: Array, feedback: Feedback, values: Array) -> None:
    """Filter each row in place, forward and then backward."""
    own, a, b, c = feedback
    width = values.shape[1]
    for j in rows:
        for start, step in ((0, 1), (width - 1, -1)):
            last = second = third = 0.0
            for count in range(width):
                i = uint64(start + step * count)
                values[j, i] = new = own * values[j, i] + c * third + b * second + a * last
                last, second, third = new, last, second


@kernel
def filter_columns(columns: Array, spare: Array, feedback: Feedback, values: Array) -> None:
    """Filter a run of neighboring columns in place, forward and then backward.

    Each pass leaves its first three rows as they are.
    """
    own, a, b, c = feedback
    height, first, count = len(values), columns[0] if len(columns) else 0, len(columns)
    for start, step in ((0, 1), (height - 1, -1)):
        for j in range(start + 3 * step, start + height * step, step):
            for offset in range(count):
                i = uint64(first + offset)
                earlier = b * values[j - 2 * step, i] + c * values[j - 3 * step, i]
                values[j, i] = own * values[j, i] + a * values[j - step, i] + earlier
