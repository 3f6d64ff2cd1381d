"""Hands a call on to the package `three_d`, which the packages for two dimensions do not import."""

import inspect
from collections.abc import Callable
from functools import wraps
from importlib import import_module
from typing import Any, ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
_OF_A_3D_STUDY = "lyapunov_exponent", "cell_depth"


class ThreeDimensional:
    """The base of `Flow3D`."""


def is_three_d(subject: Any) -> bool:
    """Whether this is a 3D flow, or a Dataset of its lines or its statistics."""
    if isinstance(subject, ThreeDimensional):
        return True
    names = getattr(subject, "data_vars", {})
    # A study has these at each point of its sweep, and they are NaN in two dimensions.
    is_pooled = any(names[name].notnull().any() for name in _OF_A_3D_STUDY if name in names)
    has_two_shears = "shear_12" in names or "rms_shear_12" in names
    return is_pooled or has_two_shears or (bool(names) and subject.sizes.get("i") == 3)


def are_tracks(subject: Any) -> bool:
    """Whether this is a Dataset from `read_tracks`."""
    return "track" in getattr(subject, "variables", ()) and "sample" in subject.dims


def require_two_dimensions(subject: Any, purpose: str, remedy: str = "") -> None:
    if is_three_d(subject):
        raise TypeError(f"{purpose} is for 2D flows only, and this one is 3D{remedy}")


def in_three_d(name: str) -> Any:
    """Return "module.member" of that package."""
    module, member = name.split(".")
    return getattr(import_module(f"flowstretch.three_d.{module}"), member)


def also_in_three_d(
    module: str, applies: Callable[[Any], bool] = is_three_d
) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """Call the function's namesake in that module, if `applies` holds of the first argument."""

    def decorate(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        first = next(iter(inspect.signature(function).parameters))

        @wraps(function)
        def dispatch(*given: Arguments.args, **named: Arguments.kwargs) -> Result:
            if applies(given[0] if given else named.get(first)):
                return in_three_d(f"{module}.{function.__name__}")(*given, **named)
            return function(*given, **named)

        return dispatch

    return decorate
