"""Numbers with 95 % intervals, and the jackknife that gives those.

An array of *replicates* has the estimate from all the data first, and then one for each region
left out.
"""

import math
import operator
from collections.abc import Callable
from numbers import Real
from typing import Any, Self

import numpy as np
import xarray as xr
from scipy.special import stdtrit

from flowstretch.common.arrays import Array

FEWEST_REGIONS = 8  # with fewer, the jackknife's own error is too uncertain
MOST_REGIONS = 64  # more would barely sharpen it


def _triple(number: Any) -> Array:
    if isinstance(number, Estimate):
        return np.array([number.value, number.low, number.high])
    return np.full(3, float(number))


def _on_the_value(operation: Callable[[Any, Any], Any], reflected: bool = False) -> Any:
    def method(self: "Estimate", other: Any) -> Any:
        return operation(other, self.value) if reflected else operation(self.value, other)

    return method


def _arithmetic(operation: Callable[[Any, Any], Any], reflected: bool = False) -> Any:
    """Return a method that applies an operation to the values, and to the ends of the intervals."""

    def method(self: "Estimate", other: Any) -> Any:
        if not isinstance(other, Real):
            return _on_the_value(operation, reflected)(self, other)
        left, right = _triple(self), _triple(other)
        left, right = (right, left) if reflected else (left, right)
        with np.errstate(divide="ignore", invalid="ignore"):
            value, ends = operation(left[0], right[0]), operation(left[1:, None], right[1:])
        if operation is operator.truediv and right[1] <= 0 <= right[2]:
            ends = np.array([-math.inf, math.inf])
        return Estimate(value, ends.min(), ends.max())

    return method


class Estimate(float):
    """A `value`, and its 95 % interval from `low` to `high`. All are NaN if it is not measurable.

    It is a float, and stands for its value wherever a number is wanted, in NumPy too. Sums,
    differences, products and quotients with a number carry the interval along. Between two
    estimates they give the widest interval that the ends allow, since the errors may be related.
    `value, low, high = estimate` unpacks it.

    Examples
    --------
    >>> length = fs.Estimate(2.0, 1.5, 3.0)
    >>> print(length * 10, 3 - length, f"{length:.2f}", length**2)
    20 [15, 30] 1 [0, 1.5] 2.00 4.0
    """

    low: float
    high: float

    def __new__(cls, value: float, low: float, high: float) -> Self:
        self = super().__new__(cls, value)
        self.low, self.high = float(low), float(high)
        return self

    @property
    def value(self) -> float:
        """The estimate itself, as a plain float."""
        return float(self)

    def reaching(self, end: float) -> "Estimate":
        """Return it with an interval that is widened, if need be, to reach `end`."""
        return Estimate(self, min(self.low, end), max(self.high, end))

    def _asdict(self) -> dict[str, float]:
        return {"value": self.value, "low": self.low, "high": self.high}

    def __getitem__(self, index: int) -> float:
        # This lets it unpack. With `__iter__`, pandas and xarray would take it for three numbers.
        return (self.value, self.low, self.high)[index]

    def __reduce__(self) -> tuple[Any, ...]:
        return Estimate, (self.value, self.low, self.high)

    def __repr__(self) -> str:
        if math.isnan(self):
            return "not measurable"
        # A narrow interval gets the digits that tell its ends apart.
        digits = next((n for n in (3, 4, 5) if f"{self.low:.{n}g}" != f"{self.high:.{n}g}"), 3)
        return "{} [{}, {}]".format(*(f"{each:.{digits}g}" for each in _triple(self)))

    def __neg__(self) -> "Estimate":
        return Estimate(-self.value, -self.high, -self.low)

    def __abs__(self) -> "Estimate":
        nearest = max(self.low, -self.high, 0.0)
        return Estimate(abs(self.value), nearest, max(-self.low, self.high))

    # NumPy then leaves its operators to the methods below, so that its scalars keep the interval.
    __array_priority__ = 1000
    __add__, __radd__ = _arithmetic(operator.add), _arithmetic(operator.add, reflected=True)
    __sub__, __rsub__ = _arithmetic(operator.sub), _arithmetic(operator.sub, reflected=True)
    __mul__, __rmul__ = _arithmetic(operator.mul), _arithmetic(operator.mul, reflected=True)
    __truediv__ = _arithmetic(operator.truediv)
    __rtruediv__ = _arithmetic(operator.truediv, reflected=True)
    __rpow__ = _on_the_value(operator.pow, reflected=True)
    __rfloordiv__ = _on_the_value(operator.floordiv, reflected=True)
    __rmod__ = _on_the_value(operator.mod, reflected=True)
    __lt__, __le__ = _on_the_value(operator.lt), _on_the_value(operator.le)
    __gt__, __ge__ = _on_the_value(operator.gt), _on_the_value(operator.ge)
    __eq__, __ne__ = _on_the_value(operator.eq), _on_the_value(operator.ne)
    __hash__ = float.__hash__


NO_ESTIMATE = Estimate(math.nan, math.nan, math.nan)


def replicated(sums: Array) -> Array:
    """Return the replicates of a total, given each region's part along the first axis."""
    total = sums.sum(axis=0, keepdims=True)
    return np.concatenate([total, total - sums])


def replicated_mean(values: Array) -> Array:
    """Return the replicates of the mean over the first axis, skipping rows with no value.

    A column is NaN if any other row lacks it, since the rows that have it are not a fair sample.
    """
    values = values[np.isfinite(values).any(axis=tuple(range(1, values.ndim)))]
    if not len(values):
        return np.full((2, *values.shape[1:]), np.nan)
    return np.asarray((replicated(values).T / replicated(np.ones(len(values)))).T)


def standard_error(replicates: Array) -> Array:
    """Return the jackknife's error. It is infinite with one region, or if a replicate is NaN."""
    regions = len(replicates) - 1
    with np.errstate(invalid="ignore"):
        error = np.sqrt((regions - 1) * np.var(replicates[1:], axis=0))
    return np.where(np.isnan(error) | (regions < 2), np.inf, error)


def student_factor(replicates: Array) -> float:
    """Return the half-width of a 95 % interval, in standard errors."""
    return float(stdtrit(max(len(replicates) - 2, 1), 0.975))


def bounds(replicates: Array, *, log: bool = False) -> tuple[Array, Array, Array]:
    """Return the value and both ends of its 95 % interval. `log` suits positive quantities."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        scaled = np.log(replicates) if log else replicates
        half = student_factor(replicates) * standard_error(scaled)
        low, high = scaled[0] - half, scaled[0] + half
        return (replicates[0], np.exp(low), np.exp(high)) if log else (replicates[0], low, high)


def interval(replicates: Array, *, log: bool = False) -> Estimate:
    return Estimate(*map(float, bounds(replicates, log=log)))


def with_ends(name: str, dims: Any, values: tuple[Any, Any, Any] | Estimate) -> dict[str, Any]:
    """Return Dataset variables for a value and the ends of its interval."""
    names = name, f"{name}_low", f"{name}_high"
    return {key: (dims, values[index]) for index, key in enumerate(names)}


def stored_estimate(data: xr.Dataset, name: str) -> Estimate:
    return Estimate(*(float(data.variables[name + end].values) for end in ("", "_low", "_high")))
