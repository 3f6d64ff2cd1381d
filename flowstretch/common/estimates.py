"""`Estimate`: a number with its interval."""

import math
import operator
from collections.abc import Callable
from numbers import Real
from typing import Any, NamedTuple

import numpy as np


def _arithmetic(operation: Callable[[Any, Any], Any], reflected: bool = False) -> Any:
    """Return a method that applies an operation to the values, and to the ends of the intervals."""

    def method(self: "Estimate", other: Any) -> Any:
        if not isinstance(other, Real | Estimate):
            return operation(other, self.value) if reflected else operation(self.value, other)
        left, right = np.array(self), np.broadcast_to(np.array(other, dtype=float), 3)
        left, right = (right, left) if reflected else (left, right)
        with np.errstate(divide="ignore", invalid="ignore"):
            value, ends = operation(left[0], right[0]), operation(left[1:, None], right[1:])
        if operation is operator.truediv and right[1] <= 0 <= right[2]:
            ends = np.array([-math.inf, math.inf])
        return Estimate(float(value), float(ends.min()), float(ends.max()))

    return method


def _comparison(operation: Callable[[Any, Any], Any]) -> Any:
    def method(self: "Estimate", other: Any) -> Any:
        return operation(self.value, other.value if isinstance(other, Estimate) else other)

    return method


class Estimate(NamedTuple):
    """A `value`, and its 95 % interval from `low` to `high`. All are NaN if it is not measurable.

    It acts as its value in `float`, in formats such as `f"{e:.2f}"`, in `<` and `>`, and beside an
    array. Arithmetic with a number carries the interval along. Between two estimates it gives the
    widest interval that their ends allow, since their errors may be related.

    Examples
    --------
    >>> length = fs.Estimate(2.0, 1.5, 3.0)
    >>> print(length * 10, 3 - length, f"{length:.2f}")
    20 [15, 30] 1 [0, 1.5] 2.00
    """

    value: float
    low: float
    high: float

    def __repr__(self) -> str:
        if math.isnan(self.value):
            return "not measurable"
        # A narrow interval gets the digits that tell its ends apart.
        digits = next((n for n in (3, 4, 5) if f"{self.low:.{n}g}" != f"{self.high:.{n}g}"), 3)
        return "{} [{}, {}]".format(*(f"{each:.{digits}g}" for each in self))

    def __float__(self) -> float:
        return float(self.value)

    def __format__(self, spec: str) -> str:
        return format(self.value, spec) if spec else repr(self)

    def __round__(self, digits: int | None = None) -> float:
        return round(self.value, digits)

    def __neg__(self) -> "Estimate":
        return Estimate(-self.value, -self.high, -self.low)

    def __abs__(self) -> "Estimate":
        nearest = max(self.low, -self.high, 0.0)
        return Estimate(abs(self.value), nearest, max(-self.low, self.high))


# NumPy then leaves `array * estimate` to us, and does not take the estimate for three numbers.
setattr(Estimate, "__array_priority__", 1000)  # noqa: B010
for _name in ("add", "sub", "mul", "truediv"):
    setattr(Estimate, f"__{_name}__", _arithmetic(getattr(operator, _name)))
    setattr(Estimate, f"__r{_name}__", _arithmetic(getattr(operator, _name), reflected=True))
for _name in ("lt", "le", "gt", "ge"):
    setattr(Estimate, f"__{_name}__", _comparison(getattr(operator, _name)))

NO_ESTIMATE = Estimate(math.nan, math.nan, math.nan)
