"""The kinds of flow that a study can generate, and their keys."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

from scipy import stats

from flowstretch.common import arguments
from flowstretch.flows import textbook_flows
from flowstretch.flows.darcy.darcy_flow import darcy_flow
from flowstretch.flows.flow import Flow
from flowstretch.flows.kraichnan_flow import kraichnan_flow
from flowstretch.flows.random_conductivity import random_conductivity
from flowstretch.flows.spectra import Spectrum
from flowstretch.flows.spectral_flow import spectral_flow

REQUIRED = inspect.Parameter.empty
CONDUCTIVITY_LAWS = ("log_variance", "gamma_shape", "marginal")

_SPECTRA = ("gaussian", "matern", "exponential", "power_law", "shell")
KINDS: dict[str, tuple[Callable[..., Any], ...]] = {
    "spectral": (spectral_flow,),
    "kraichnan": (kraichnan_flow,),
    "darcy": (random_conductivity, darcy_flow),
    "cellular": (textbook_flows.cellular_flow,),
    "vortex": (textbook_flows.vortex_flow,),
    "shear": (textbook_flows.shear_flow,),
    "saddle": (textbook_flows.saddle_flow,),
}


def defaults_of(function: Callable[..., Any]) -> dict[str, Any]:
    parameters = inspect.signature(function).parameters
    return {
        name: each.default
        for name, each in parameters.items()
        if name not in ("seed", "conductivity", "flow")
    }


def flow_defaults(kind: str) -> dict[str, Any]:
    keys = {name: value for step in KINDS[kind] for name, value in defaults_of(step).items()}
    return keys | {"gamma_shape": None} if kind == "darcy" else keys


def _name_and_parameters(key: str, value: Any) -> tuple[Any, dict[str, Any]]:
    if isinstance(value, str):
        return value, {}
    if not isinstance(value, Mapping) or "name" not in value:
        raise TypeError(f"{key} must be a name, or a table of `name` and parameters, not {value!r}")
    return value["name"], {name: each for name, each in value.items() if name != "name"}


def _spectrum(key: str, value: Any) -> Spectrum:
    name, parameters = _name_and_parameters(key, value)
    make = getattr(Spectrum, arguments.choice(key, name, _SPECTRA))
    for parameter in parameters:
        arguments.known_key(parameter, defaults_of(make), f"the {name} {key}")
    return make(**parameters)


def _marginal(key: str, value: Any) -> Any:
    name, parameters = _name_and_parameters(key, value)
    families = [
        each for each in dir(stats) if isinstance(getattr(stats, each), stats.rv_continuous)
    ]
    family = getattr(stats, arguments.known_key(name, families, "SciPy's distributions"))
    shapes = (family.shapes or "").replace(",", " ").split()
    for parameter, number in parameters.items():
        arguments.number(arguments.known_key(parameter, [*shapes, "loc", "scale"], name), number)
    if missing := [shape for shape in shapes if shape not in parameters]:
        raise ValueError(f"the marginal {name} needs {' and '.join(missing)}")
    return family(**parameters)


def _one_or_two(key: str, value: Any) -> Any:
    return (
        arguments.pair(key, value)
        if isinstance(value, list | tuple)
        else arguments.number(key, value)
    )


_CONVERSIONS: dict[str, Callable[[str, Any], Any]] = {
    **dict.fromkeys(("size", "length_scale", "spacing", "smoothing"), _one_or_two),
    **dict.fromkeys(("modes", "lines", "walkers"), arguments.count),
    "spectrum": _spectrum,
    "covariance": _spectrum,
    "marginal": _marginal,
    "mean": arguments.pair,
    "periodic": arguments.flag,
    "times": arguments.series,
}


def as_argument(key: str, value: Any) -> Any:
    """A value from a study file as the library takes it. A wrong type is an error."""
    return None if value is None else _CONVERSIONS.get(key, arguments.number)(key, value)


def make_flow(settings: Mapping[str, Any], seed: int) -> Flow:
    given = {key: as_argument(key, value) for key, value in settings.items() if key != "kind"}
    if (shape := given.pop("gamma_shape", None)) is not None:
        given["marginal"] = stats.gamma(arguments.positive("gamma_shape", shape))
    given["seed"], made = seed, list[Any]()
    for step in KINDS[settings["kind"]]:
        accepted = inspect.signature(step).parameters
        made = [step(*made, **{key: value for key, value in given.items() if key in accepted})]
    return made[0]
