"""`Estimate`: a number with its interval."""

import math
import operator
from collections.abc import Callable
from numbers import Real
from typing import Any, Self

import numpy as np

from flowstretch.common.arrays import Array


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
