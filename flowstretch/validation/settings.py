"""The arguments of `validate`, checked."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from flowstretch.common import arguments
from flowstretch.common.arrays import Array, Pair
from flowstretch.common.seeds import Seed, resolve_seed
from flowstretch.mixing.sums import Solute
from flowstretch.parameters.slow_laws import checked_slow_speeds
from flowstretch.validation.judge import MARGIN
from flowstretch.validation.models import Model, Models, chosen_models

_USUAL_LINES = 2000, 800  # if each line has one start, and if it has many


@dataclass(frozen=True)
class Settings:
    models: dict[str, Model]
    lines: int
    lines_with_many_starts: int
    times: Array | None
    walkers: int
    margin: float
    seed: int
    solute: Solute | None
    slow_speeds: Pair | None
    angle: float | None = None  # of the strips, if the mean is not over all angles
    quantiles: bool = True  # whether those of the elongation are wanted
    for_study: bool = False  # it wants the sums of ln ℓ, no scene, and default times that are alike

    @property
    def last_time(self) -> float:
        return math.inf if self.times is None else float(self.times[-1])


def checked_settings(
    *,
    lines: int | None,
    times: ArrayLike | None,
    walkers: int,
    seed: Seed,
    models: Models = None,
    margin: float = MARGIN,
    width: float | None = None,
    diffusivity: ArrayLike | None = None,
    theory: str | None = None,
    slow_speeds: ArrayLike | None = None,
    angle: float | None = None,
) -> Settings:
    clock = None if times is None else np.unique(arguments.series("times", times))
    if clock is not None and (clock[0] < 0 or clock[-1] == 0):
        raise ValueError(f"times must be positive, but go down to {clock[0]:g}")
    margin = arguments.factor("margin", margin)
    counts = _USUAL_LINES if lines is None else (arguments.count("lines", lines, least=2),) * 2
    walkers = arguments.count("walkers", walkers, least=2)
    if (width is None) != (diffusivity is None):
        raise TypeError("to compare mixing, give both `width` and `diffusivity`")
    angle = None if angle is None else arguments.number("angle", angle)
    solute = (
        None
        if width is None or diffusivity is None
        else Solute.checked(width, diffusivity, angle, theory)
    )
    seed = resolve_seed(seed)
    speeds = checked_slow_speeds(slow_speeds)
    return Settings(
        chosen_models(models), *counts, clock, walkers, margin, seed, solute, speeds, angle
    )
