"""The walks that `validate` can judge: ours by name, or a user's own."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from inspect import signature
from typing import Any

import numpy as np
import xarray as xr

from flowstretch.common import arguments
from flowstretch.common.alerts import collected_warnings
from flowstretch.common.arrays import Array
from flowstretch.parameters.statistics import Statistics
from flowstretch.stretching.selection import LEAST_REACH, clock_dimension, counted_lines
from flowstretch.tracing.strips import elongation
from flowstretch.tracing.trace import MATRICES
from flowstretch.validation.calibration import Evidence
from flowstretch.validation.first_speeds import FirstSpeeds, SpeedClasses, resampled
from flowstretch.walks.levy import LevyWalk
from flowstretch.walks.markov import MarkovWalk
from flowstretch.walks.segment import SegmentWalk

# A walk is anything with a method simulate(times, *, walkers, seed).
Models = Sequence[str] | Mapping[str, str | Callable[[Statistics], Any]] | None


@dataclass(frozen=True)
class FromStatistics:
    """A model whose walk is a function of the statistics."""

    make: Callable[[Statistics], Any]
    walkers_per_draw = 1500  # few are needed, since all draws use the same random numbers

    def walk(self, evidence: Evidence) -> Any:
        return self.make(evidence.statistics)

    def redrawn(self, evidence: Evidence, rng: np.random.Generator) -> Any:
        """The walk that another flow of this kind and size might have given."""
        return self.make(evidence.statistics._perturbed(rng))


@dataclass(frozen=True)
class FromPieces:
    """The model of the segment walk, which is made from traced pieces."""

    make: type[SegmentWalk] = SegmentWalk
    walkers_per_draw = 5000  # a change of weights sends walkers on other paths, which adds noise

    def walk(self, evidence: Evidence) -> SegmentWalk:
        pieces, attrs, _ = evidence.pieces()
        return self.make(pieces, attrs)

    def redrawn(self, evidence: Evidence, rng: np.random.Generator) -> SegmentWalk:
        """Reweight the regions by Rubin's Bayesian bootstrap, with the jackknife's variance."""
        pieces, attrs, regions = evidence.pieces()
        count = regions.max() + 1
        return self.make(pieces, attrs, rng.gamma(max(1 - 2 / count, 0.5), size=count)[regions])


Model = FromStatistics | FromPieces
MODELS: dict[str, Model] = {
    "levy": FromStatistics(LevyWalk.from_statistics),
    "markov": FromStatistics(MarkovWalk.from_statistics),
    "segment": FromPieces(),
}


def _model(name: Any, model: Any) -> Model:
    if not isinstance(name, str) or name in ("", "traced"):
        raise ValueError(f'a model\'s name must be a string other than "traced", not {name!r}')
    if isinstance(model, str):
        return MODELS[arguments.choice("each of models", model, MODELS)]
    if not callable(model):
        raise TypeError(
            f"the model {name!r} must be a function that takes Statistics and returns a walk, "
            f"not {type(model).__name__}; for a fixed walk, pass `lambda statistics: walk`"
        )
    return FromStatistics(model)


def chosen_models(models: Models) -> dict[str, Model]:
    """Check the argument `models`, and return each model by name."""
    if models is None:
        return dict(MODELS)
    if isinstance(models, str):
        models = [models]
    if isinstance(models, Mapping):
        return {name: _model(name, model) for name, model in models.items()}
    if not isinstance(models, list | tuple):
        raise TypeError(f"models must be a list of names or a mapping, not {models!r}")
    return {name: MODELS[arguments.choice("each of models", name, MODELS)] for name in models}


def _walkers(walk: Any, times: Array, count: int, seed: int, mixing: bool) -> xr.Dataset:
    """Simulate, and check that the result has the schema of traced lines."""
    name = type(walk).__name__
    if not hasattr(walk, "simulate"):
        raise TypeError(f"a model must return a walk with a `simulate` method, not {name}")
    with collected_warnings():  # the report says what is known of the tail
        is_offered = mixing and "mixing" in signature(walk.simulate).parameters
        lines = walk.simulate(
            times, walkers=count, seed=seed, **{"mixing": True} if is_offered else {}
        )
    arguments.instance(f"the result of {name}.simulate", lines, xr.Dataset, "return one like trace")
    at_times = clock_dimension(lines) == "time" and lines.sizes["time"] == len(times)
    if not (at_times and ("time" not in lines.coords or np.allclose(lines["time"], times, atol=0))):
        raise ValueError(f"{name}.simulate must return F at the times that it is given")
    if not (counted := counted_lines(lines)).any():
        raise ValueError(f"{name}.simulate returned no open lines")
    return lines if counted.all() else lines.isel(line=counted)


def _started_alike(
    walkers: xr.Dataset, classes: SpeedClasses, rng: np.random.Generator
) -> xr.Dataset:
    """Resample walkers to the first speeds of the lines, if they show theirs: V₀ = V/F′₁₁."""
    first = walkers.isel(time=0)
    if "speed" not in walkers or first["F"].isel(i=1, j=0).any():
        return walkers
    speeds = (first["speed"] / first["F"].isel(i=0, j=0)).values
    return walkers.isel(line=resampled(speeds, classes, rng))


def simulated(
    walks: Sequence[Any],
    times: Array,
    each: int,
    rng: np.random.Generator,
    mixing: bool,
    first_speeds: FirstSpeeds | None,
    angle: float | None,
) -> xr.Dataset:
    """Simulate `each` walkers of each walk, interleaved. A time that too few reach is all NaN.

    There is one walk for the whole flow, or one for each half. With `first_speeds`, the walkers
    start as the lines there do. With an `angle`, the result has the `elongation` of that strip too.
    """
    parts = [_walkers(walk, times, each, int(rng.integers(2**32)), mixing) for walk in walks]
    if first_speeds is not None:
        classes = map(first_speeds.classes, [None] if len(walks) == 1 else [0, 1])
        parts = [_started_alike(*pair, rng) for pair in zip(parts, classes, strict=True)]
    count, variables = min(part.sizes["line"] for part in parts), {}
    if angle is not None:
        parts = [part.assign(elongation=elongation(part, angle)) for part in parts]
    for name in (*MATRICES, "distance", "elongation"):
        dims = ("line", "time", "i", "j")[: 4 if name in MATRICES else 2]
        if all(name in part for part in parts):
            values = np.stack([part[name].transpose(*dims).values[:count] for part in parts], 1)
            variables[name] = dims, values.reshape(-1, *values.shape[2:]).astype(float, copy=False)
    deformation = variables["F"][1]
    deformation[:, np.isfinite(deformation[..., 0, 1]).mean(axis=0) < LEAST_REACH] = np.nan
    return xr.Dataset(variables, {"time": times})
