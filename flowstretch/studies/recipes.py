"""Flows from plain settings, as a study file or the command line gives them.

Stored studies rest on these keys and defaults, so they are written out here, and not taken from the
generators. A new key needs `since`, and a default that gives the flows of earlier releases.
"""

import inspect
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from flowstretch.common import arguments
from flowstretch.darcy.darcy_flow import darcy_flow
from flowstretch.flow.flow import Flow
from flowstretch.generators import textbook
from flowstretch.generators.conductivity import random_conductivity
from flowstretch.generators.gaussian import kraichnan_flow, spectral_flow
from flowstretch.generators.spectra import Spectrum
from flowstretch.stokes.disc_pack import ARRANGEMENTS, disc_pack
from flowstretch.stokes.stokes_flow import stokes_flow

REQUIRED = object()
FIRST_STUDY_FORMAT = 2
CONDUCTIVITY_LAWS = ("log_variance", "gamma_shape", "marginal")
_SPECTRA = ("gaussian", "matern", "exponential", "power_law", "shell")


class Key(NamedTuple):
    """One setting of a recipe, with its default and the study format that introduced it."""

    convert: Callable[[str, Any], Any]  # to what the library takes; a wrong type is an error
    default: Any = REQUIRED
    since: int = FIRST_STUDY_FORMAT

    def argument(self, name: str, value: Any) -> Any:
        return None if value is None else self.convert(name, value)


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
        arguments.known_key(parameter, inspect.signature(make).parameters, f"the {name} {key}")
    return make(**parameters)


def _marginal(key: str, value: Any) -> Any:
    from scipy import stats  # slow to import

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


def _one_to_three(key: str, value: Any) -> Any:
    is_triple = isinstance(value, list | tuple) and len(value) == 3
    return tuple(arguments.triple(key, value).tolist()) if is_triple else _one_or_two(key, value)


def _vector(key: str, value: Any) -> Any:
    return _one_to_three(key, value) if np.size(value) == 3 else arguments.pair(key, value)


def _darcy(
    *,
    mean: Any,
    periodic: Any,
    smoothing: Any,
    subdivision: int | None,
    gamma_shape: float | None,
    units: Any = None,
    **medium: Any,
) -> Flow:
    if gamma_shape is not None:
        shape = arguments.positive("gamma_shape", gamma_shape)
        medium["marginal"] = _marginal("marginal", {"name": "gamma", "a": shape})
    conductivity = random_conductivity(**medium)
    mean = (*mean, 0) if conductivity.ndim > len(mean) else mean
    return darcy_flow(
        conductivity,
        mean=mean,
        periodic=periodic,
        smoothing=smoothing,
        subdivision=subdivision,
        units=units,
    )


def _stokes(*, mean: Any, depth: Any, spacing: Any, units: Any = None, **pack: Any) -> Flow:
    return stokes_flow(disc_pack(**pack), mean=mean, depth=depth, spacing=spacing, units=units)


def _arrangement(key: str, value: Any) -> str:
    return arguments.choice(key, value, ARRANGEMENTS)


class Recipe(NamedTuple):
    make: Callable[..., Flow]
    keys: dict[str, Key]
    is_random: bool = True
    without_slip: bool = False  # whether its flows have such walls


_DEFAULT_ONE = Key(arguments.number, 1)
_RANDOM = {
    "mean": Key(arguments.pair, (1, 0)),
    "length_scale": Key(_one_or_two, 1),
    "angle": Key(arguments.number, 0),
}
_GAUSSIAN = _RANDOM | {
    "velocity_std": Key(arguments.number),
    "spectrum": Key(_spectrum, "gaussian"),
}
_GRID = {"size": Key(_one_or_two), "spacing": Key(_one_or_two, None)}
_DARCY = {
    "size": Key(_one_to_three),
    "spacing": Key(_one_to_three, None),
    "length_scale": Key(_one_to_three, 1),
    "mean": Key(_vector, (1, 0)),
    "log_variance": Key(arguments.number, None),
    "gamma_shape": Key(arguments.number, None),
    "marginal": Key(_marginal, None),
    "covariance": Key(_spectrum, "gaussian"),
    "periodic": Key(arguments.flag, None),
    "smoothing": Key(_one_to_three, None),
    "subdivision": Key(arguments.count, None, since=8),
}
_STOKES = {
    "size": Key(_one_or_two),
    "solid_fraction": Key(arguments.number),
    "radius": _DEFAULT_ONE,
    "arrangement": Key(_arrangement, "random"),
    "gap": Key(arguments.number, None),
    "spread": Key(arguments.number, 0),
    "jitter": Key(arguments.number, 0),
    "mean": _RANDOM["mean"],
    "depth": Key(arguments.number, None),
    "spacing": Key(arguments.number, None),
}
RECIPES = {
    "spectral": Recipe(spectral_flow, _GRID | _GAUSSIAN),
    "kraichnan": Recipe(kraichnan_flow, _GAUSSIAN | {"modes": Key(arguments.count, 256)}),
    "darcy": Recipe(_darcy, _GRID | _RANDOM | _DARCY),
    "stokes": Recipe(_stokes, _STOKES, without_slip=True),
    "cellular": Recipe(
        textbook.cellular_flow, {"amplitude": _DEFAULT_ONE, "wavenumber": _DEFAULT_ONE}, False
    ),
    "vortex": Recipe(textbook.vortex_flow, {"rate": _DEFAULT_ONE, "radius": _DEFAULT_ONE}, False),
    "shear": Recipe(textbook.shear_flow, {"rate": _DEFAULT_ONE}, False),
    "saddle": Recipe(textbook.saddle_flow, {"rate": _DEFAULT_ONE}, False),
}


def as_arguments(keys: Mapping[str, Key], settings: Mapping[str, Any]) -> dict[str, Any]:
    return {name: key.argument(name, settings.get(name, key.default)) for name, key in keys.items()}


def make_flow(settings: Mapping[str, Any], seed: int, units: Any = None) -> Flow:
    """Make the flow that `settings` describe: a `kind`, and any of that recipe's keys.

    Darcy and Stokes flows take `units`.
    """
    recipe = RECIPES[settings["kind"]]
    own = as_arguments(recipe.keys, settings) | ({} if units is None else {"units": units})
    return recipe.make(**own, seed=seed) if recipe.is_random else recipe.make(**own)
